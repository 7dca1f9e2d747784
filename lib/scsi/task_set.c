#include "scsi/task_set.h"

#include "scsi/aca.h"
#include "scsi/handler.h"
#include "scsi/nexus.h"

/* So deep that only a configured limit is ever met. The transports bound the memory. */
enum {
	DEFAULT_DEPTH = 65535
};

/* Hosts that retry at a hung store would otherwise leave it ever more buffers. */
#define STRAY_BYTES_MAX TASK_TRANSFER_MAX

static bool is_barrier(const struct task *task)
{
	return task->attribute == ATTRIBUTE_ORDERED || task->attribute == ATTRIBUTE_HEAD_OF_QUEUE;
}

bool task_writes_medium(const struct task *task)
{
	return task->command &&
	       ((task->command->needs & NEEDS_WRITABLE) || (task->command->flags & MAY_WRITE));
}

static bool uses_medium(const struct task *task)
{
	return task->command && (task->command->needs & NEEDS_MEDIUM) &&
	       task->command->access <= ACCESS_READ;
}

/* SPC-4 7.5.8: with restricted reordering, an initiator's data comes out as if in order. */
static bool must_follow(const struct task *task, const struct list *older)
{
	list_each(const struct task, other, older, link) {
		if (other == task)
			break;
		if (other->nexus == task->nexus && uses_medium(other) &&
		    (task_writes_medium(task) || task_writes_medium(other)) &&
		    (!task->lu->type->overlap || task->lu->type->overlap(task, other)))
			return true;
	}
	return false;
}

/* A proxy is checked only later, when the unit may be back. */
static bool is_bound_to_fail(const struct task *task)
{
	return task->lu->offline != SENSE_NONE && task->attribute != ATTRIBUTE_PROXY;
}

/* A host that lost its path retries on another: the old write must not land on the new. */
static bool waits_for_strays(const struct task_set *set)
{
	return set->stray_writes > 0 || set->stray_bytes >= STRAY_BYTES_MAX;
}

/* SAM-5 8.6. `oldest` says that no dormant task is ahead of it. */
static bool may_start(const struct task_set *set, const struct task *task, bool oldest)
{
	if (set->paused)
		return false;
	if (waits_for_strays(set) && uses_medium(task) && !is_bound_to_fail(task))
		return false;
	if (task->attribute == ATTRIBUTE_PROXY)
		return true;
	if (set->faulted)
		return !aca_blocks(task);
	if (task->attribute == ATTRIBUTE_HEAD_OF_QUEUE)
		return true;
	if (task->attribute == ATTRIBUTE_ORDERED)
		return oldest && list_empty(&set->enabled);
	if (set->barriers)
		return false;
	return !task->lu->control.restricted_reordering || !uses_medium(task) ||
	       !(must_follow(task, &set->enabled) || must_follow(task, &set->dormant));
}

static void enable(struct task_set *set, struct task *task)
{
	list_append(&set->enabled, &task->link);
	set->barriers += is_barrier(task);
	if (task->attribute == ATTRIBUTE_PROXY) {
		task->state = TASK_RUNNING;
		task->command->run(task);
	} else {
		task_start(task);
	}
}

static struct task *next_to_start(const struct task_set *set)
{
	list_each(struct task, task, &set->dormant, link) {
		if (may_start(set, task, set->dormant.next == &task->link))
			return task;
		if (!set->faulted && task->attribute != ATTRIBUTE_HEAD_OF_QUEUE &&
		    (task->attribute == ATTRIBUTE_ORDERED || set->barriers))
			break;
	}
	return NULL;
}

static bool is_stopped(const struct task *task)
{
	return task->state == TASK_BLOCKED || task->state == TASK_HELD;
}

static bool needs_turn(const struct task *task, enum task_state step)
{
	return step == TASK_BLOCKED && (task->command->flags & EXCLUSIVE);
}

static bool is_free_to_step(const struct task_set *set, const struct task *task,
			    enum task_state step)
{
	return !(set->faulted && aca_blocks(task)) &&
	       !(set->exclusive && set->exclusive != task && needs_turn(task, step));
}

static struct task *next_to_resume(const struct task_set *set)
{
	if (!set->stopped)
		return NULL;
	list_each(struct task, task, &set->enabled, link) {
		if (is_stopped(task) && is_free_to_step(set, task, task->state))
			return task;
	}
	return NULL;
}

static void dispatch(struct call *call)
{
	struct task_set *set = container_of(call, struct task_set, dispatch);

	for (struct task *task; (task = next_to_resume(set)) || (task = next_to_start(set));) {
		if (task->state == TASK_HELD) {
			task_end(task, task->status);
		} else if (task->state == TASK_BLOCKED) {
			task_transferred(task);
		} else {
			list_remove(&task->link);
			enable(set, task);
		}
	}
}

/* Deferred, so that no task starts in the middle of another's ending. */
static void schedule(struct lu *lu)
{
	if (!list_empty(&lu->tasks.dormant) || lu->tasks.stopped)
		loop_defer(lu->target->loop, &lu->tasks.dispatch);
}

void task_set_init(struct task_set *set)
{
	*set = (struct task_set){ .depth = DEFAULT_DEPTH };
	list_init(&set->dormant);
	list_init(&set->enabled);
	call_init(&set->dispatch, dispatch);
}

void task_set_destroy(struct task_set *set)
{
	loop_undefer(&set->dispatch);
}

void task_set_pause(struct lu *lu, bool paused)
{
	lu->tasks.paused = paused;
	schedule(lu);
}

void task_set_fault(struct lu *lu, const struct itl *faulted)
{
	lu->tasks.faulted = faulted;
	schedule(lu);
}

/*
 * What only reports the unit's condition may still overtake, to answer behind a stalled task. A
 * newcomer's scan always does, as SAM-5 8.2 allows: it starts at LUN 0, whatever hangs there.
 */
static void impose_order(struct task *task)
{
	const bool reports = task->command && (task->command->access == ACCESS_STATUS ||
					       task->command->access == ACCESS_ALWAYS);

	if (task->attribute == ATTRIBUTE_SIMPLE &&
	    (task->cdb[0] == OP_INQUIRY || task->cdb[0] == OP_REPORT_LUNS))
		task->attribute = ATTRIBUTE_HEAD_OF_QUEUE;
	else if (task->attribute == ATTRIBUTE_SIMPLE ||
		 (task->attribute == ATTRIBUTE_HEAD_OF_QUEUE && !reports))
		task->attribute = ATTRIBUTE_ORDERED;
}

void task_set_enter(struct task *task)
{
	if (task->lu->type->in_order)
		impose_order(task);

	struct task_set *set = &task->lu->tasks;
	const bool proxy = task->attribute == ATTRIBUTE_PROXY;
	const bool ahead = proxy || task->attribute == ATTRIBUTE_HEAD_OF_QUEUE || set->faulted;

	if (!proxy && !aca_admits(task))
		return;
	/* SAM-5 5.3.1: there is always room for an initiator's only task, so none is starved. */
	if (set->count >= set->depth && task->itl->task_count && !set->faulted && !proxy) {
		task_end(task, STATUS_TASK_SET_FULL);
		return;
	}
	set->count++;
	task->itl->task_count++;
	task->state = TASK_DORMANT;
	if ((ahead || list_empty(&set->dormant)) && may_start(set, task, true)) {
		enable(set, task);
		return;
	}
	if (ahead)
		list_prepend(&set->dormant, &task->link);
	else
		list_append(&set->dormant, &task->link);
	schedule(task->lu);
}

static void end_turn(struct task *task)
{
	if (task->lu->tasks.exclusive == task)
		task->lu->tasks.exclusive = NULL;
}

void task_set_yield(struct task *task)
{
	end_turn(task);
	schedule(task->lu);
}

bool task_set_may_go_on(struct task *task, enum task_state otherwise)
{
	struct task_set *set = &task->lu->tasks;

	set->stopped -= is_stopped(task);
	if (is_free_to_step(set, task, otherwise)) {
		task->state = TASK_RUNNING;
		if (needs_turn(task, otherwise))
			set->exclusive = task;
		return true;
	}
	task->state = otherwise;
	set->stopped++;
	end_turn(task);
	schedule(task->lu);
	return false;
}

static void unlink_task(struct task *task)
{
	list_remove(&task->link);
	task->lu->tasks.stopped -= is_stopped(task);
	if (task->state != TASK_DORMANT)
		task->lu->tasks.barriers -= is_barrier(task);
}

void task_set_leave(struct task *task)
{
	struct lu *lu = task->lu;

	if (task->abort_number) {
		list_remove(&task->link);
		lu->tasks.stray_writes -= task->is_stray_write;
		lu->tasks.stray_bytes -= task->stray_bytes;
		if (!list_empty(&lu->target->fences))
			loop_defer(lu->target->loop, &lu->target->review_fences);
	} else if (task->state != TASK_NEW) {
		unlink_task(task);
	}
	if (task->state != TASK_NEW) {
		lu->tasks.count--;
		task->itl->task_count--;
		end_turn(task);
		schedule(lu);
	}
	if (task->status != STATUS_GOOD && !task->abort_number)
		aca_note_status(task);
}

static bool in_scope(const struct task *task, const struct abort_scope *scope)
{
	return (!scope->nexus || task->nexus == scope->nexus) &&
	       (!scope->tag || task->tag == *scope->tag) &&
	       (!scope->only_aca_task || task->attribute == ATTRIBUTE_ACA) &&
	       (!scope->only_beyond_reading || right_to_read_excludes(task)) &&
	       (!scope->only || task == scope->only) && task != scope->except &&
	       !(task->is_later && task->nexus == scope->except_later_of);
}

/* SAM-5 5.6 */
static void mark_aborted(struct task *task, const struct abort_scope *scope)
{
	struct lu *lu = task->lu;
	const bool by_another = scope->by_peer || (scope->cause && scope->cause != task->nexus);

	unlink_task(task);
	task->abort_number = ++lu->target->abort_count;
	task->is_stray_write = task_writes_medium(task) && !task->has_proxies;
	lu->tasks.stray_writes += task->is_stray_write;
	task->stray_bytes = (uint32_t)pool_size(task->capacity);
	lu->tasks.stray_bytes += task->stray_bytes;
	task->silent = !scope->with_status && !(by_another && lu->control.tas);
	if (by_another && task->silent && !scope->by_reset)
		attention_raise(task->itl, SENSE_COMMANDS_CLEARED);
}

uint32_t task_set_abort(struct lu *lu, const struct abort_scope *scope)
{
	struct list *const lists[] = { &lu->tasks.enabled, &lu->tasks.dormant };
	struct list victims;
	uint32_t count = 0;

	/* Mark them all first: the end of one can let the transport move another on. */
	list_init(&victims);
	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		list_each_safe(struct task, task, lists[i], link) {
			if (!in_scope(task, scope))
				continue;
			mark_aborted(task, scope);
			list_append(&victims, &task->link);
			count++;
		}
	}
	for (struct task *task; (task = list_pop(&victims, struct task, link));) {
		if (task->state != TASK_RUNNING) {
			task_end(task, STATUS_TASK_ABORTED);
			continue;
		}
		list_append(&lu->target->aborted, &task->link);
		if (task->cancel)
			task->cancel(task);
	}
	if (lu->type->after_abort)
		lu->type->after_abort(lu);
	schedule(lu);
	return count;
}

bool task_set_holds(const struct lu *lu, const struct abort_scope *scope)
{
	const struct list *const lists[] = { &lu->tasks.enabled, &lu->tasks.dormant };

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		list_each(const struct task, task, lists[i], link) {
			if (in_scope(task, scope))
				return true;
		}
	}
	return false;
}
