#include "spi/process.h"

#include <string.h>

#define BUFFERED_MAX (16 * MIB)

/* Those that can wait do so from here on, which always leaves a MiB for those that can't. */
#define BUFFERED_HIGH (BUFFERED_MAX - TASK_TRANSFER_MAX - MIB)

enum {
	TAGGED = 0x100
};

static struct pool *pool_of(const struct link *link)
{
	return &link->bus->target->loop->pool;
}

static void move_to(struct task *task, enum process_state state)
{
	struct process *process = container_of(task, struct process, task);

	process->state = state;
	loop_defer(process->link->bus->target->loop, &process->link->wake);
}

static void transfer(struct task *task)
{
	move_to(task, PROCESS_WANTS_ROOM);
}

static void complete(struct task *task)
{
	move_to(task, PROCESS_ENDED);
}

/* A second transfer extends the first, whose bytes stay. Short replies always have room. */
static bool make_room(struct task *task)
{
	struct process *process = container_of(task, struct process, task);
	struct link *link = process->link;
	const bool is_short_reply = task->direction == DATA_IN && task->length <= POOL_ALIGNMENT;
	const uint32_t counted = is_short_reply ? 0 : task->length;
	const uint64_t buffered = link->buffered - process->buffered + counted;
	uint8_t *data = buffered <= BUFFERED_MAX ? pool_get(pool_of(link), task->length) : NULL;

	if (!data)
		return false;
	if (process->pointer)
		memcpy(data, task->data, MIN(process->pointer, task->length));
	pool_put(pool_of(link), task->data, task->capacity);
	task->data = data;
	task->capacity = task->length;
	link->buffered = buffered;
	process->buffered = counted;
	return true;
}

static const struct transport transport = { .transfer = transfer,
					    .make_room = make_room,
					    .complete = complete };

uint64_t process_tag(const struct connection_state *now)
{
	return now->tagged ? TAGGED | now->tag : 0;
}

static bool is_live(const struct process *process)
{
	return !process->dropped && !process->task.silent;
}

struct process *process_find(const struct link *link)
{
	list_each(struct process, process, &link->processes, member) {
		if (is_live(process) && process->lun == link->now.lun &&
		    process->task.tag == process_tag(&link->now))
			return process;
	}
	return NULL;
}

struct process *process_start(struct link *link)
{
	const struct connection_state *now = &link->now;
	struct kept_sense *sense = &link->sense[now->lun];
	struct process *process = calloc(1, sizeof(*process));

	if (!process)
		return NULL;
	process->link = link;
	process->tagged = now->tagged;
	process->lun = now->lun;
	process->tag = now->tag;

	struct task *task = &process->task;

	task->transport = &transport;
	task->lun = lun_encode(now->lun);
	task->tag = process_tag(now);
	task->attribute = now->attribute;
	task->expected_in = task->expected_out = EXPECTED_UNKNOWN;
	task->kept_sense = sense->bytes;
	task->kept_sense_length = sense->length;
	memcpy(task->cdb, now->cdb, sizeof(task->cdb));

	/* SCSI-2 7.5.2: the core aborts what it has, and we drop what it has already ended. */
	task->overlapped = process_find(link) != NULL;
	if (task->overlapped)
		processes_drop(link, BUS_LUNS);
	list_append(&link->processes, &process->member);
	task_submit(link->nexus, task);
	sense->length = 0;
	return process;
}

void process_drop(struct process *process)
{
	process->dropped = true;
	loop_defer(process->link->bus->target->loop, &process->link->wake);
}

void processes_drop(struct link *link, uint8_t lun)
{
	list_each(struct process, process, &link->processes, member) {
		if (lun == BUS_LUNS || process->lun == lun)
			process_drop(process);
	}
	for (uint32_t i = 0; i < BUS_LUNS; i++)
		if (lun == BUS_LUNS || i == lun)
			link->sense[i].length = 0;
}

static void process_free(struct process *process)
{
	struct link *link = process->link;

	if (link->now.process == process)
		link->now.process = NULL;
	link->buffered -= process->buffered;
	list_remove(&process->member);
	pool_put(pool_of(link), process->task.data, process->task.capacity);
	free(process);
	loop_defer(link->bus->target->loop, &link->wake); /* an older one may be waiting for room */
}

static void give_room(struct process *process)
{
	struct task *task = &process->task;

	process->state = PROCESS_RUNNING;
	if (!make_room(task))
		task_transfer_failed(task, SENSE_INSUFFICIENT_RESOURCES);
	else if (task->direction == DATA_OUT)
		process->state = PROCESS_WANTS_DATA;
	else
		task_transferred(task);
}

/* Not if it holds up those that have the room: by keeping the bus, by its turn, or under ACA. */
static bool can_wait_for_room(const struct process *process)
{
	const struct link *link = process->link;
	const bool keeps_bus = process == link->now.process && !link->now.may_disconnect;

	return !keeps_bus && !process->buffered && process->task.attribute != ATTRIBUTE_ACA;
}

void processes_tend(struct link *link)
{
	bool full = false; /* it stays so for the pass, so that freed room goes to the oldest */

	list_each_safe(struct process, process, &link->processes, member) {
		if (process->state == PROCESS_ENDED && !is_live(process)) {
			process_free(process);
			continue;
		}
		full |= link->buffered >= BUFFERED_HIGH;
		while (process->state == PROCESS_WANTS_ROOM && is_live(process) &&
		       !(full && can_wait_for_room(process)))
			give_room(process);
	}
}

/* One set of sense data is kept, so a second CHECK CONDITION waits until that has been fetched. */
static bool needs_bus(const struct process *process)
{
	if (process->state == PROCESS_ENDED)
		return process->task.status != STATUS_CHECK_CONDITION ||
		       !process->link->sense[process->lun].length;
	return process->state == PROCESS_WANTS_DATA;
}

struct process *process_to_reselect(const struct link *link)
{
	list_each(struct process, process, &link->processes, member) {
		if (is_live(process) && needs_bus(process))
			return process;
	}
	return NULL;
}
