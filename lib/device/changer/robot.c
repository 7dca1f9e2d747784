#include "device/changer/robot.h"

#include <string.h>

#include "base/log.h"
#include "device/changer/folder.h"
#include "device/tape/drive.h"
#include "scsi/store.h"

#define DRIVE_POLL_SECONDS 0.002
#define LATE_DRIVE_POLL_SECONDS 0.25

static const struct error out_of_memory = { "out of memory" };

/* A library that is closing has lost its drives, and their numbers may be another's by now. */
static struct lu *find_unit(const struct robot *robot, const struct element *element)
{
	if (element->kind != ELEMENT_DRIVE || lu_is_removed(robot->lu))
		return NULL;
	list_each(struct lu, lu, &robot->lu->target->lus, link)
		if (lu->number == element->number)
			return lu;
	return NULL;
}

struct lu *robot_drive(const struct robot *robot, const struct element *element)
{
	struct lu *lu = find_unit(robot, element);

	return lu && lu->offline == SENSE_NONE ? lu : NULL;
}

static struct tape *find_tape(const struct robot *robot, const struct element *element)
{
	const struct lu *lu = robot_drive(robot, element);

	return lu ? tape_of(lu->device) : NULL;
}

static void take_turn(struct call *call)
{
	struct robot *robot = container_of(call, struct robot, next_turn);

	if (lu_is_removed(robot->lu))
		robot_finish(robot, SENSE_LU_NOT_SUPPORTED,
			     &(struct error){ "the library is closing" });
	else
		robot->errand->start(robot->errand);
}

static void offer_turn(struct robot *robot)
{
	if (robot->errand)
		return;
	robot->errand = list_pop(&robot->waiting, struct errand, link);
	if (robot->errand)
		loop_defer(robot->lu->target->loop, &robot->next_turn);
}

void robot_submit(struct robot *robot, struct errand *errand)
{
	background_hold(robot->lu);
	list_append(&robot->waiting, &errand->link);
	offer_turn(robot);
}

void robot_withdraw(struct robot *robot, struct errand *errand)
{
	if (errand == robot->errand)
		return;
	list_remove(&errand->link);
	errand->done(errand, SENSE_COMMANDS_CLEARED, NULL);
	background_release(robot->lu);
}

void robot_finish(struct robot *robot, enum sense_code failure, const struct error *error)
{
	robot->errand->done(robot->errand, failure, error);
	robot->errand = NULL;
	robot->count = 0;
	offer_turn(robot);
	background_release(robot->lu);
}

/* Starts to put the element's cartridge into its drive. Otherwise `done` is called at once. */
static void insert(struct robot *robot, const struct element *element, tape_done *done)
{
	struct tape *tape = find_tape(robot, element);
	AUTO_FREE char *path = folder_path(robot->config, element->volume.barcode);

	if (!tape)
		done(robot, SENSE_LOAD_FAILED, &(struct error){ "the drive is offline" });
	else if (!path || !tape_insert(tape, path, done, robot))
		done(robot, SENSE_INSUFFICIENT_RESOURCES, &out_of_memory);
}

/* Once the library is closing, that is left to its next start. */
static bool needs_loading(const struct robot *robot, const struct element *element)
{
	const struct tape *tape = find_tape(robot, element);

	return element->kind == ELEMENT_DRIVE && element_is_full(element) &&
	       !lu_is_removed(robot->lu) && !(tape && tape_is_present(tape));
}

static void log_load_failure(const struct robot *robot, const struct element *drive,
			     const struct error *error)
{
	log_limited(LEVEL_ERROR, "%s cannot load %s into drive %u: %s", robot->lu->target->name,
		    drive->volume.barcode, drive->number, error->text);
}

/* The steps of a change. Each goes through the placements with `cursor`. */
static void unload_next(struct robot *robot);
static void load_next(struct robot *robot);

static void begin(struct robot *robot, void (*step)(struct robot *robot))
{
	robot->cursor = 0;
	step(robot);
}

/* Only the first failure is reported, and only the first is undone. */
static void fail(struct robot *robot, enum sense_code failure, const struct error *error,
		 void (*remedy)(struct robot *robot))
{
	if (robot->failure == SENSE_NONE) {
		robot->failure = failure;
		robot->error = *error;
	}
	begin(robot, remedy);
}

static void loaded(void *context, enum sense_code failure, const struct error *error)
{
	struct robot *robot = context;

	if (error)
		log_load_failure(robot, robot->placements[robot->cursor - 1].element, error);
	if (error && robot->failure == SENSE_NONE)
		fail(robot, failure, error, unload_next);
	else
		load_next(robot);
}

static void load_next(struct robot *robot)
{
	while (robot->cursor < robot->count) {
		const struct element *element = robot->placements[robot->cursor++].element;

		if (needs_loading(robot, element)) {
			insert(robot, element, loaded);
			return;
		}
	}
	robot_finish(robot, robot->failure, robot->failure == SENSE_NONE ? NULL : &robot->error);
}

static void swap_placements(struct robot *robot)
{
	for (size_t i = 0; i < robot->count; i++) {
		struct placement *placement = &robot->placements[i];
		const struct volume held = placement->element->volume;

		placement->element->volume = placement->volume;
		placement->volume = held;
	}
}

static void saved(void *context, bool success)
{
	struct robot *robot = context;

	if (!success) {
		fail(robot, SENSE_INTERNAL_TARGET_FAILURE,
		     &(struct error){ "cannot save the inventory: the daemon's log says why" },
		     load_next);
		return;
	}
	swap_placements(robot);
	begin(robot, load_next);
}

/* Nobody sees the new inventory before it is on stable storage. */
static void save(struct robot *robot)
{
	struct store *store = robot->lu->store;

	swap_placements(robot);

	json_t *value = inventory_encode(&robot->inventory);

	swap_placements(robot);
	if (value)
		store->save(store, INVENTORY_SECTION, value, saved, robot);
	else
		fail(robot, SENSE_INSUFFICIENT_RESOURCES, &out_of_memory, load_next);
}

static void unloaded(void *context, enum sense_code failure, const struct error *error)
{
	struct robot *robot = context;
	const struct element *drive = robot->placements[robot->cursor - 1].element;

	if (!error) {
		unload_next(robot);
		return;
	}
	log_limited(LEVEL_ERROR, "%s cannot unload %s from drive %u: %s", robot->lu->target->name,
		    drive->volume.barcode, drive->number, error->text);
	fail(robot, failure, error, load_next);
}

static void unload_next(struct robot *robot)
{
	while (robot->cursor < robot->count) {
		struct tape *tape = find_tape(robot, robot->placements[robot->cursor++].element);

		if (!tape || !tape_is_present(tape))
			continue;
		if (!tape_remove(tape, unloaded, robot))
			fail(robot, SENSE_INSUFFICIENT_RESOURCES, &out_of_memory, load_next);
		return;
	}
	save(robot);
}

void robot_change(struct robot *robot, const struct placement *placements, size_t count)
{
	memcpy(robot->placements, placements, count * sizeof(*placements));
	robot->count = count;
	robot->failure = SENSE_NONE;
	begin(robot, unload_next);
}

static void restore_next(struct robot *robot);

/* A cartridge that won't load stays in the drive's element, from where it can be moved. */
static void restored(void *context, UNUSED enum sense_code failure, const struct error *error)
{
	struct robot *robot = context;

	if (error)
		log_load_failure(robot, &robot->inventory.first[ELEMENT_DRIVE][robot->cursor],
				 error);
	robot->cursor++;
	restore_next(robot);
}

static bool is_serving(const struct robot *robot)
{
	return !lu_is_removed(robot->lu) && robot->lu->offline == SENSE_NONE;
}

static void poll_after(struct robot *robot, double seconds)
{
	ev_timer_set(&robot->drives_due, seconds, 0);
	ev_timer_start(robot->lu->target->loop->ev, &robot->drives_due);
}

/*
 * The drives are units of their own, which open beside the changer and tell it nothing. It waits
 * for one as long as that drive's own commands do, and comes back for one that takes longer.
 */
static void restore_next(struct robot *robot)
{
	for (; is_serving(robot) && robot->cursor < robot->config->counts[ELEMENT_DRIVE];
	     robot->cursor++) {
		const struct element *drive = &robot->inventory.first[ELEMENT_DRIVE][robot->cursor];
		const struct lu *lu = find_unit(robot, drive);

		if (robot->starting && lu && lu->tasks.paused) {
			poll_after(robot, DRIVE_POLL_SECONDS);
			return;
		}
		if (robot->restored[robot->cursor] || !robot_drive(robot, drive))
			continue;
		robot->restored[robot->cursor] = true;
		if (needs_loading(robot, drive)) {
			insert(robot, drive, restored);
			return;
		}
	}
	robot_finish(robot, SENSE_NONE, NULL);
}

static void poll_drives(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct robot *robot = container_of(timer, struct robot, drives_due);

	if (robot->starting)
		restore_next(robot);
	else if (is_serving(robot))
		robot_submit(robot, &robot->startup);
}

static void start_up(struct errand *errand)
{
	begin(container_of(errand, struct robot, startup), restore_next);
}

static void started_up(struct errand *errand, UNUSED enum sense_code failure,
		       UNUSED const struct error *error)
{
	struct robot *robot = container_of(errand, struct robot, startup);

	robot->starting = false;
	if (memchr(robot->restored, false, robot->config->counts[ELEMENT_DRIVE]))
		poll_after(robot, LATE_DRIVE_POLL_SECONDS);
}

void robot_start(struct robot *robot, struct lu *lu)
{
	robot->lu = lu;
	robot->starting = true;
	robot->startup = (struct errand){ .start = start_up, .done = started_up };
	list_init(&robot->waiting);
	call_init(&robot->next_turn, take_turn);
	ev_init(&robot->drives_due, poll_drives);
	robot_submit(robot, &robot->startup);
}

void robot_destroy(struct robot *robot)
{
	if (robot->lu)
		ev_timer_stop(robot->lu->target->loop->ev, &robot->drives_due);
	inventory_destroy(&robot->inventory);
}
