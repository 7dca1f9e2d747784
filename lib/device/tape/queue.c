/* The drive's queue of operations, which is also its object buffer (SSC-3 4.2.10). */
#include <errno.h>

#include "base/log.h"
#include "device/tape/tape.h"
#include "scsi/checks.h"
#include "scsi/nexus.h"

static struct loop *loop_of(const struct tape *tape)
{
	return tape->device.lu.target->loop;
}

static uint64_t room_for(const struct operation *operation)
{
	return MAX(operation->capacity, POOL_ALIGNMENT);
}

bool operation_check(struct operation *operation, enum cartridge_status status, bool writing)
{
	static const enum sense_code codes[] = {
		[CARTRIDGE_FULL] = SENSE_VOLUME_OVERFLOW,
		[CARTRIDGE_NO_SPACE] = SENSE_SPACE_ALLOCATION_FAILED,
		[CARTRIDGE_PROTECTED] = SENSE_WRITE_PROTECTED,
		[CARTRIDGE_WORM] = SENSE_WORM_OVERWRITE,
		[CARTRIDGE_INVALID] = SENSE_INTERNAL_TARGET_FAILURE,
		[CARTRIDGE_NO_MEMORY] = SENSE_INSUFFICIENT_RESOURCES,
		[CARTRIDGE_FAILED] = SENSE_NONE,
	};

	if (status == CARTRIDGE_OK)
		return true;
	operation->sense = (struct sense){
		.code = codes[status] != SENSE_NONE ? codes[status] : device_sense(EIO, writing),
		.stream = status == CARTRIDGE_FULL ? STREAM_EOM : 0,
	};
	return false;
}

/* SSC-3 4.2.12.4: fixed blocks or the bytes of variable ones, and filemarks. */
static void count_loss(struct operation *operation, struct deck *deck)
{
	const struct cartridge_loss loss = cartridge_take_loss(deck->cartridge);
	const struct cartridge_info *info = cartridge_info(deck->cartridge);

	if (!loss.objects)
		return;
	deck->position = info->partitions[deck->partition].objects;
	operation->sense.has_information = true;
	operation->sense.information =
		deck->fixed ? loss.objects : loss.data_bytes + loss.filemarks;
}

bool operation_synchronise(struct operation *operation, struct deck *deck)
{
	enum cartridge_status status = cartridge_sync(deck->cartridge);

	/* An injected error on an operation without objects is one of the flush. */
	if (status == CARTRIDGE_OK && deck->dirty && operation->faulty && !operation->objects)
		status = CARTRIDGE_FAILED;
	/* A host that tries again must not be told GOOD while there is still no room. */
	deck->dirty = status == CARTRIDGE_NO_SPACE;
	if (status == CARTRIDGE_FAILED)
		deck->loss = LOSS_UNTOLD;
	operation->synchronised = true;
	operation->sync_failed = !operation_check(operation, status, true);
	count_loss(operation, deck);
	return !operation->sync_failed;
}

void operation_conclude(struct operation *operation)
{
	if (operation->sense.code != SENSE_NONE || operation->sense.stream)
		task_fail_sense(operation->task, &operation->sense);
	else
		task_good(operation->task);
}

static void release(struct operation *operation)
{
	struct tape *tape = operation->tape;

	list_remove(&operation->link);
	if (tape->running == operation)
		tape->running = NULL;
	if (operation->buffered && (tape->buffered -= room_for(operation)) == 0)
		background_end(tape->writer);
	pool_put(&loop_of(tape)->pool, operation->data, operation->capacity);
	if (operation != &tape->flush)
		free(operation);
	loop_defer(loop_of(tape), &tape->advance);
}

static bool has_failed(const struct operation *operation)
{
	return sense_key_of(operation->sense.code) != KEY_NO_SENSE;
}

/*
 * What follows a failed write must not reach the tape, or there would be a gap. The residue counts
 * all that is lost (SSC-3 4.2.12.4), and the position is where the first of it belonged.
 */
static void fail_buffer(struct tape *tape, struct operation *failed)
{
	list_each_safe(struct operation, operation, &tape->queue, link) {
		if (operation == failed || !operation->buffered)
			continue;
		failed->sense.information +=
			operation->blocks.fixed ? operation->objects : operation->blocks.length;
		release(operation);
	}
	deferred_raise(tape->writer, &failed->sense);
	tape->lost_writes |= lu_is_removed(&tape->device.lu);
}

static void note_failure(struct tape *tape, const struct operation *operation)
{
	const struct lu *lu = &tape->device.lu;
	const enum sense_code code = operation->sense.code;

	if (code == SENSE_WORM_OVERWRITE)
		tape->alerts |= ALERT_BIT(ALERT_WORM_OVERWRITE);
	if (code == SENSE_WRITE_ERROR)
		tape->alerts |= ALERT_BIT(ALERT_HARD_ERROR) | ALERT_BIT(ALERT_WRITE_FAILURE);
	else if (code == SENSE_UNRECOVERED_READ_ERROR)
		tape->alerts |= ALERT_BIT(ALERT_HARD_ERROR) | ALERT_BIT(ALERT_READ_FAILURE);
	else if (code != SENSE_SPACE_ALLOCATION_FAILED)
		return;
	/* No operation is running, so the loop may look. */
	if (!operation->faulty && tape->deck.cartridge)
		log_limited(LEVEL_ERROR, "%s LUN %u: %s", lu->target->name, lu->number,
			    cartridge_error(tape->deck.cartridge));
}

static void note_synchronisation(struct tape *tape, const struct operation *operation)
{
	struct lu *lu = &tape->device.lu;
	const struct task *task = operation->task;
	const struct itl *told = task && !task->abort_number ? task->itl : NULL;

	/* The core would tell these writers too, but without the residue. */
	list_each(struct itl, itl, &lu->itls, link)
		if (operation->sync_failed && itl != told && itl->awaited_flush > lu->cache.clean)
			deferred_raise(itl, &operation->sense);
	cache_flush_end(lu, cache_flush_begin(lu),
			operation->sync_failed ? operation->sense.code : SENSE_NONE, told);
	tape->lost_writes |= operation->sync_failed && lu_is_removed(lu);
}

static void finish(struct operation *operation)
{
	/* A command that could not synchronise has not begun: the failure is of earlier writes. */
	if (operation->task && operation->sync_failed && operation->kind->synchronises) {
		operation->sense.deferred = true;
		operation_conclude(operation);
	} else if (operation->kind->finish) {
		operation->kind->finish(operation);
	} else if (operation->task) {
		operation_conclude(operation);
	}
	release(operation);
}

static void work_done(struct job *job)
{
	struct tape *tape = container_of(job, struct tape, job);
	struct operation *operation = tape->running;
	const bool changed_partition = tape->view.partition != tape->deck.partition;

	tape->view = tape->deck;
	if (changed_partition)
		mode_refresh(&tape->device.lu);
	note_failure(tape, operation);
	if (operation->kind->bufferable && (operation->task || operation->buffered))
		cache_note_write(operation->task ? operation->task->itl : tape->writer);
	if (operation->buffered && has_failed(operation))
		fail_buffer(tape, operation);
	if (operation->synchronised)
		note_synchronisation(tape, operation);
	finish(operation);
}

static void work(struct job *job)
{
	struct tape *tape = container_of(job, struct tape, job);
	struct operation *operation = tape->running;
	struct deck *deck = &tape->deck;
	const bool synchronised = !operation->kind->synchronises || !deck->dirty ||
				  operation_synchronise(operation, deck);

	if (operation->kind->work && (synchronised || !operation->task))
		operation->kind->work(operation, deck);
	if (operation->buffered && has_failed(operation))
		deck->loss = LOSS_UNTOLD;
	if (deck->cartridge)
		deck->info = *cartridge_info(deck->cartridge);
}

static void drop_aborted(struct operation *operation)
{
	task_end(operation->task, STATUS_TASK_ABORTED);
	release(operation);
}

static void passed_gate(struct io *io)
{
	struct tape *tape = container_of(io, struct tape, passage);
	struct operation *operation = tape->running;

	if (io->error == ECANCELED) {
		drop_aborted(operation);
		return;
	}
	operation->faulty = io->error != 0;
	operation->sound = io->error ? io->failed_at - io->offset : operation->objects;
	lane_submit(&tape->lane, &tape->job);
}

/* The unit may have changed while a command waited: a deferred error, or another cartridge. */
static bool still_stands(struct operation *operation)
{
	if (!operation->task || checks_pass(operation->task))
		return true;
	release(operation);
	return false;
}

static void start(struct tape *tape, struct operation *operation)
{
	const struct operation_kind *kind = operation->kind;

	if (!still_stands(operation))
		return;
	if (kind->admit && (operation->sense.code = kind->admit(operation)) != SENSE_NONE) {
		finish(operation);
		return;
	}
	tape->running = operation;
	tape->passage = (struct io){
		.op = kind->faults == IO_WRITE && !operation->objects ? IO_FLUSH : kind->faults,
		.offset = tape->view.position,
		.length = operation->objects,
		.data = (uint8_t *)tape, /* never touched */
		.done = passed_gate,
	};
	backend_submit(&tape->gate, &tape->passage);
}

/*
 * Only a write that can have nothing to report is answered early: it extends the data, and ends
 * before early warning even if nothing in the buffer compresses.
 */
static bool fits_buffer(const struct tape *tape, const struct operation *operation)
{
	const struct cartridge_partition *partition = deck_partition(&tape->view);
	const uint64_t total = tape->buffered + room_for(operation);

	return operation->kind->bufferable && !operation->durable && operation->task &&
	       !operation->task->abort_number && !tape->view.info.failed &&
	       total <= TAPE_BUFFER_SIZE &&
	       (!tape->buffered || tape->writer == operation->task->itl) &&
	       tape->view.position == partition->objects &&
	       partition->used + total < early_warning_of(partition);
}

/* As commands run in order, only the newest operation can be waiting for room. */
static void acknowledge(struct tape *tape)
{
	struct operation *operation = container_of(tape->queue.prev, struct operation, link);
	struct task *task = operation->task;
	const struct list *before = operation->link.prev;

	if (operation == tape->running || !fits_buffer(tape, operation) ||
	    (before != &tape->queue && !container_of(before, struct operation, link)->buffered) ||
	    !still_stands(operation))
		return;
	if (!tape->buffered && !(tape->writer = background_begin(task)))
		return;
	tape->buffered += room_for(operation);
	operation->buffered = true;
	operation->task = NULL;
	task_good(task);
}

static void advance(struct call *call)
{
	struct tape *tape = container_of(call, struct tape, advance);

	if (!list_empty(&tape->queue))
		acknowledge(tape);
	if (!list_empty(&tape->queue) && !tape->running)
		start(tape, container_of(tape->queue.next, struct operation, link));
	if (list_empty(&tape->queue) && tape->awake) {
		tape->awake = false;
		loop_undefer(&tape->advance);
		background_release(&tape->device.lu);
	}
}

static void enqueue(struct tape *tape, struct operation *operation)
{
	operation->tape = tape;
	list_append(&tape->queue, &operation->link);
	if (!tape->awake)
		background_hold(&tape->device.lu);
	tape->awake = true;
	loop_defer(loop_of(tape), &tape->advance);
}

static void cancel(struct task *task)
{
	struct operation *operation = *task_scratch(task, struct operation *);
	struct tape *tape = operation->tape;

	if (operation == tape->running)
		backend_cancel(&tape->gate, &tape->passage);
	else
		drop_aborted(operation);
}

bool tape_submit(struct tape *tape, const struct operation *operation)
{
	struct operation *copy = malloc(sizeof(*copy));
	struct task *task = operation->task;

	if (!copy) {
		pool_put(&loop_of(tape)->pool, operation->data, operation->capacity);
		if (task)
			task_fail(task, SENSE_INSUFFICIENT_RESOURCES);
		return false;
	}
	*copy = *operation;
	if (task) {
		*task_scratch(task, struct operation *) = copy;
		task->cancel = cancel;
	}
	enqueue(tape, copy);
	return true;
}

static void finish_flush(struct operation *operation)
{
	fence_release(&operation->tape->device.lu);
}

/* Nothing is acknowledged behind a flush that waits, so one serves any number of aborts. */
void tape_flush_after_abort(struct lu *lu)
{
	static const struct operation_kind flush = { IO_MAP, .synchronises = true,
						     .finish = finish_flush };
	struct tape *tape = lu->device;

	if (lu->holds_fences || (!tape->buffered && !tape->view.dirty))
		return;
	fence_hold(lu);
	tape->flush = (struct operation){ .kind = &flush };
	enqueue(tape, &tape->flush);
}

static void gate_submit(UNUSED struct backend *backend, struct io *io)
{
	io->done(io);
}

static void gate_close(UNUSED struct backend *backend)
{
}

void tape_queue_init(struct tape *tape)
{
	static const struct backend_ops gate_ops = { .submit = gate_submit, .close = gate_close };

	list_init(&tape->queue);
	call_init(&tape->advance, advance);
	lane_init(&tape->lane, loop_of(tape), 1);
	tape->job = (struct job){ .work = work, .done = work_done };
	tape->gate = (struct backend){ .ops = &gate_ops, .size = UINT64_MAX, .alignment = 1 };
	tape->device.backend = &tape->gate;
}
