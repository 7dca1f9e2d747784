#include "scsi/lu.h"

#include "scsi/aca.h"
#include "scsi/nexus.h"
#include "scsi/peers.h"

#define PATIENCE_SECONDS 3.0

static const struct lu_part *const core_parts[] = {
	&mode_part,   &identifier_part,  &diagnostic_part,
	&buffer_part, &reservation_part, &medium_part,
};

/* The core's parts, then the device type's, then NULL. */
static const struct lu_part *part_at(const struct lu *lu, size_t index)
{
	if (index < ARRAY_SIZE(core_parts))
		return core_parts[index];
	return index == ARRAY_SIZE(core_parts) ? lu->type->part : NULL;
}

static bool init_parts(struct lu *lu)
{
	const struct lu_part *part;

	for (size_t i = 0; (part = part_at(lu, i)); i++)
		if (part->init && !part->init(lu))
			return false;
	return true;
}

static void stop_waiting(struct lu *lu)
{
	ev_timer_stop(lu->target->loop->ev, &lu->patience);
	task_set_pause(lu, false);
}

static void lose_patience(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	stop_waiting(container_of(timer, struct lu, patience));
}

static void start_waiting(struct lu *lu)
{
	task_set_pause(lu, true);
	ev_timer_stop(lu->target->loop->ev, &lu->patience);
	ev_timer_init(&lu->patience, lose_patience, PATIENCE_SECONDS, 0);
	ev_timer_start(lu->target->loop->ev, &lu->patience);
}

/* To those who may see the unit that comes or goes. */
static void announce_change(const struct lu *lu)
{
	list_each(const struct itl, itl, &lu->itls, link) {
		if (itl->right != RIGHT_NONE)
			nexus_announce_inventory(itl->nexus, itl);
	}
}

static bool attach_all(struct lu *lu, const struct list *nexuses)
{
	list_each(struct nexus, nexus, nexuses, link) {
		if (!nexus_attach(nexus, lu))
			return false;
	}
	return true;
}

static void detach_all(struct lu *lu)
{
	list_each(struct itl, itl, &lu->itls, link) {
		nexus_detach(itl);
	}
}

/* Searches from the end, as units mostly come in order. */
static void insert_in_order(struct scsi_target *target, struct lu *lu)
{
	struct list *after = target->lus.prev;

	while (after != &target->lus && container_of(after, struct lu, link)->number > lu->number)
		after = after->prev;
	list_insert_before(after->next, &lu->link);
	target->lu_count++;
}

bool lu_add(struct lu *lu, struct scsi_target *target, uint16_t number,
	    const struct device_type *type, void *device, const struct lun_access *access)
{
	*lu = (struct lu){ .type = type,
			   .device = device,
			   .target = target,
			   .number = number,
			   .profile = &profile_default,
			   .transfer_max = TASK_TRANSFER_MAX,
			   .registrations_max = REGISTRATIONS_DEFAULT,
			   .access = lun_access_copy(access),
			   .offline = SENSE_BECOMING_READY };
	task_set_init(&lu->tasks);
	list_init(&lu->itls);
	if (!command_index_init(&lu->commands, type->commands) || !init_parts(lu) || !lu->access ||
	    !attach_all(lu, &target->nexuses) || !attach_all(lu, &target->departed)) {
		detach_all(lu);
		lu_destroy(lu);
		return false;
	}
	announce_change(lu);
	insert_in_order(target, lu);
	start_waiting(lu);
	return true;
}

bool lu_restore(struct lu *lu, struct store *store, const json_t *sections, struct error *error)
{
	const struct lu_part *part;

	lu->store = store;
	for (size_t i = 0; (part = part_at(lu, i)); i++)
		if (part->restore &&
		    !part->restore(lu, json_object_get(sections, part->section), error))
			return false;
	return true;
}

void lu_set_online(struct lu *lu)
{
	/* Initiators may have been told that it was not ready. */
	if (!lu->tasks.paused)
		attention_raise_all(lu, SENSE_BECAME_READY, NULL);
	lu->offline = SENSE_NONE;
	stop_waiting(lu);
}

void lu_set_offline(struct lu *lu)
{
	lu->offline = SENSE_MANUAL_INTERVENTION_REQUIRED;
	stop_waiting(lu);
}

void lu_suspend(struct lu *lu)
{
	lu->offline = SENSE_PORT_UNAVAILABLE;
	start_waiting(lu);
	task_set_abort(lu, &(struct abort_scope){ .with_status = true });
}

void lu_resume(struct lu *lu)
{
	if (!lu->tasks.paused)
		attention_raise_all(lu, SENSE_ACCESS_STATE_CHANGED, NULL);
	lu->offline = SENSE_NONE;
	stop_waiting(lu);
}

enum sense_code lu_refusal(const struct lu *lu, enum command_needs needs)
{
	if (lu->offline != SENSE_NONE)
		return lu->offline;
	if (lu->diagnostics.foreground)
		return SENSE_SELF_TEST_IN_PROGRESS;
	if (lu->busy != SENSE_NONE)
		return lu->busy;
	if ((needs & NEEDS_MEDIUM) && lu->medium.not_ready != SENSE_NONE)
		return lu->medium.not_ready;
	if ((needs & NEEDS_MEDIUM) && !(needs & REPAIRS_MEDIUM) && lu->damage != SENSE_NONE)
		return lu->damage;
	if ((needs & NEEDS_WRITABLE) && lu->read_only)
		return SENSE_WRITE_PROTECTED;
	if ((needs & NEEDS_WRITABLE) && lu->control.swp)
		return SENSE_SOFTWARE_WRITE_PROTECTED;
	return SENSE_NONE;
}

struct sense lu_sense(const struct lu *lu, enum sense_code code)
{
	if (code == SENSE_NONE || code != lu->busy || !lu->type->progress)
		return (struct sense){ .code = code };
	return (struct sense){ .code = code, .specific = lu->type->progress(lu) };
}

static void reset(struct lu *lu, enum reset_kind kind, struct abort_scope scope)
{
	static const enum sense_code attentions[] = {
		[RESET_LU] = SENSE_DEVICE_RESET,
		[RESET_HARD] = SENSE_BUS_RESET,
		[RESET_POWER_ON] = SENSE_POWER_ON,
	};
	const struct lu_part *part;

	if (kind == RESET_POWER_ON)
		scope = (struct abort_scope){ 0 };
	scope.by_reset = true;
	task_set_abort(lu, &scope);
	task_set_fault(lu, NULL);
	for (size_t i = 0; (part = part_at(lu, i)); i++)
		if (part->reset)
			part->reset(lu, kind);
	attention_raise_all(lu, attentions[kind], NULL);
}

void lu_reset(struct lu *lu, enum reset_kind kind, const struct nexus *cause)
{
	reset(lu, kind, (struct abort_scope){ .cause = cause });
	peers_announce_reset(lu, kind);
}

void lu_reset_by_peer(struct lu *lu, enum reset_kind kind)
{
	reset(lu, kind, (struct abort_scope){ .by_peer = true });
}

void lu_greet_nexus(struct itl *itl)
{
	const struct lu_part *part;

	for (size_t i = 0; (part = part_at(itl->lu, i)); i++)
		if (part->attach)
			part->attach(itl);
}

bool lu_lose_nexus(struct itl *itl)
{
	const struct lu_part *part;
	bool lost = aca_clear(itl);

	itl->had_tape |= itl->has_tape;
	itl->has_tape = false;
	for (size_t i = 0; (part = part_at(itl->lu, i)); i++)
		lost |= part->lose && part->lose(itl);
	return lost;
}

void lu_review_removal(struct lu *lu)
{
	if (lu->tasks_gone && !lu->background)
		loop_defer(lu->target->loop, lu->removed);
}

static void finish_removal(struct fence *fence)
{
	struct lu *lu = container_of(fence, struct lu, removal);

	lu->tasks_gone = true;
	lu_review_removal(lu);
}

void lu_remove(struct lu *lu, struct call *removed)
{
	struct scsi_target *target = lu->target;

	ev_timer_stop(target->loop->ev, &lu->patience);
	task_set_abort(lu, &(struct abort_scope){ .with_status = true });
	detach_all(lu);
	list_remove(&lu->link);
	target->lu_count--;
	if (!list_empty(&target->nexuses))
		announce_change(lu);
	lu->removed = removed;
	fence_wait(&lu->removal, target, lu, finish_removal);
}

void lu_destroy(struct lu *lu)
{
	const struct lu_part *part;

	for (size_t i = 0; (part = part_at(lu, i)); i++)
		if (part->destroy)
			part->destroy(lu);
	list_each_safe(struct itl, itl, &lu->itls, link) {
		free(itl);
	}
	free(lu->access);
	usage_destroy(&lu->usage);
	task_set_destroy(&lu->tasks);
	command_index_destroy(&lu->commands);
}
