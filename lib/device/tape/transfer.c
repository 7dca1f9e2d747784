/* READ, WRITE, WRITE FILEMARKS and ERASE (SSC-3 6.4, 6.8, 6.9, 6.2). */
#include <inttypes.h>

#include "base/log.h"
#include "device/tape/tape.h"
#include "scsi/nexus.h"

static void refuse_length(struct task *task, const struct blocks *blocks)
{
	log_limited(LEVEL_WARNING,
		    "%s LUN %u refused a transfer of %" PRIu64
		    " bytes by %s: a tape drive moves at "
		    "most 8 MiB in one command, so use smaller or fewer blocks",
		    task->lu->target->name, task->lu->number,
		    (uint64_t)blocks->length * blocks->count, task->nexus->ports.initiator);
	task_fail_cdb(task, 2, FIELD_8);
}

/* Fails the task, or ends one that has nothing to move, and then returns false. */
static bool read_blocks(struct task *task, struct blocks *blocks, uint32_t variable_max)
{
	const struct tape *tape = task_device(task);
	const uint32_t length = get_be24(task->cdb + 2);
	const bool fixed = task->cdb[1] & TAPE_FIXED;

	*blocks = fixed ? (struct blocks){ tape->block_length, length, true }
			: (struct blocks){ length, 1, false };
	if (fixed && !tape->block_length)
		task_fail_cdb(task, 1, TAPE_FIXED);
	else if ((uint64_t)blocks->length * blocks->count >
		 (fixed ? TASK_TRANSFER_MAX : variable_max))
		refuse_length(task, blocks);
	else if (length == 0)
		task_good(task);
	else
		return true;
	return false;
}

/* What the command itself has left undone comes on top of what a sync has lost. */
static void add_residue(struct operation *operation, uint32_t done)
{
	const struct blocks *blocks = &operation->blocks;

	operation->sense.has_information = true;
	operation->sense.information +=
		(uint64_t)(blocks->count - done) * (blocks->fixed ? 1 : blocks->length);
}

static void report_length(struct operation *operation, uint32_t done, uint32_t actual)
{
	const struct blocks *blocks = &operation->blocks;
	const int64_t difference = (int64_t)blocks->length - actual;

	if (difference > 0 ? operation->tolerates_short : operation->tolerates_long)
		return;
	operation->sense =
		sense_with_residue(SENSE_NONE, STREAM_ILI,
				   blocks->fixed ? blocks->count - done : (uint64_t)difference);
}

/* Returns whether the command goes on. The head passes whatever it meets, even a bad block. */
static bool read_object(struct operation *operation, struct deck *deck, uint32_t done)
{
	const struct task *task = operation->task;
	const uint32_t wanted = operation->blocks.length;
	const uint32_t room = MIN(wanted, task->length - MIN(task->length, operation->moved));
	struct cartridge_object object;

	if (deck->position == deck_partition(deck)->objects) {
		operation->sense.code = SENSE_END_OF_DATA;
		operation->sense.stream =
			is_past_early_warning(deck_partition(deck)) ? STREAM_EOM : 0;
		add_residue(operation, done);
		return false;
	}

	const enum cartridge_status status =
		done == operation->sound
			? CARTRIDGE_DAMAGED
			: cartridge_read(deck->cartridge, deck->partition, deck->position,
					 room ? task->data + operation->moved : NULL, room,
					 &object);

	deck->position += status != CARTRIDGE_NO_MEMORY;
	if (status != CARTRIDGE_OK) {
		operation_check(operation, status, false);
		add_residue(operation, done);
		return false;
	}
	if (object.kind != CARTRIDGE_RECORD) {
		operation->sense = (struct sense){ SENSE_FILEMARK, .stream = STREAM_FILEMARK };
		add_residue(operation, done);
		return false;
	}
	operation->moved += MIN(object.length, wanted);
	if (object.length != wanted)
		report_length(operation, done, object.length);
	return object.length == wanted;
}

static void read_objects(struct operation *operation, struct deck *deck)
{
	for (uint32_t done = 0; done < operation->blocks.count; done++)
		if (!read_object(operation, deck, done))
			return;
}

static void finish_reading(struct operation *operation)
{
	struct task *task = operation->task;

	task->wanted = operation->moved;
	task->length = MIN(task->length, operation->moved);
	if (operation->sense.has_information)
		task_end_with_sense(task, &operation->sense);
	else
		task_good(task);
}

static void submit_read(struct task *task)
{
	static const struct operation_kind kind = { IO_READ, .synchronises = true,
						    .work = read_objects,
						    .finish = finish_reading };
	struct tape *tape = task_device(task);
	const struct blocks blocks = *task_scratch(task, struct blocks);
	const bool sili = task->cdb[1] & TAPE_SILI;

	tape_submit(tape, &(struct operation){ &kind, task, blocks.count, .blocks = blocks,
					       .tolerates_short = sili,
					       .tolerates_long = sili && !tape->block_length });
}

void tape_read(struct task *task)
{
	struct blocks *blocks = task_scratch(task, struct blocks);

	if ((task->cdb[1] & TAPE_FIXED) && (task->cdb[1] & TAPE_SILI))
		task_fail_cdb(task, 1, TAPE_SILI);
	else if (read_blocks(task, blocks, UINT32_MAX))
		task_transfer(task, MIN(blocks->length * blocks->count, TASK_TRANSFER_MAX),
			      submit_read);
}

static void conclude_writing(struct operation *operation, struct deck *deck,
			     enum cartridge_status status, uint32_t written)
{
	const struct cartridge_info *info = cartridge_info(deck->cartridge);

	deck->position += written;
	deck->dirty |= written != 0;
	if (status == CARTRIDGE_OK && written < operation->objects)
		status = CARTRIDGE_FAILED; /* the injected error */

	const bool stored = operation_check(operation, status, true);
	/* A write can bring on a sync unasked, whose failure concerns earlier writes too. */
	const bool synchronised =
		!(operation->durable || info->failed) || operation_synchronise(operation, deck);

	if (!stored || !synchronised)
		add_residue(operation, written);
	else if (written && is_past_early_warning(&info->partitions[deck->partition]))
		operation->sense = sense_with_residue(SENSE_EARLY_WARNING, STREAM_EOM, 0);
}

static void write_records(struct operation *operation, struct deck *deck)
{
	const struct cartridge_records records = { .data = operation->data,
						   .length = operation->blocks.length,
						   .count = (uint32_t)operation->sound,
						   .compress = operation->compress };
	uint32_t written = 0;
	const enum cartridge_status status = cartridge_write(deck->cartridge, deck->partition,
							     deck->position, &records, &written);

	deck->fixed = operation->blocks.fixed;
	conclude_writing(operation, deck, status, written);
}

static void submit_write(struct task *task)
{
	static const struct operation_kind kind = { IO_WRITE, .bufferable = true,
						    .work = write_records };
	struct tape *tape = task_device(task);
	const struct blocks blocks = *task_scratch(task, struct blocks);
	const struct operation operation = { &kind,
					     task,
					     blocks.count,
					     task->data,
					     task->capacity,
					     .blocks = blocks,
					     .compress = tape->compress,
					     .durable = !tape->buffered_mode };

	task->data = NULL;
	task->capacity = 0;
	tape_submit(tape, &operation);
}

void tape_write(struct task *task)
{
	struct blocks *blocks = task_scratch(task, struct blocks);

	if (!read_blocks(task, blocks, CARTRIDGE_RECORD_MAX))
		return;
	if (task->expected_out < blocks->length * blocks->count)
		task_fail(task, SENSE_INVALID_FIELD_IN_COMMAND_IU);
	else
		task_transfer(task, blocks->length * blocks->count, submit_write);
}

static void write_filemarks(struct operation *operation, struct deck *deck)
{
	uint32_t written = 0;
	const enum cartridge_status status =
		operation->sound ? cartridge_write_filemarks(deck->cartridge, deck->partition,
							     deck->position,
							     (uint32_t)operation->sound, &written)
				 : CARTRIDGE_OK;

	conclude_writing(operation, deck, status, written);
}

void tape_write_filemarks(struct task *task)
{
	static const struct operation_kind kind = { IO_WRITE, .bufferable = true,
						    .work = write_filemarks };
	struct tape *tape = task_device(task);
	const uint32_t count = get_be24(task->cdb + 2);
	const bool immediate = task->cdb[1] & TAPE_IMMED;

	if (immediate && !tape->buffered_mode)
		task_fail_cdb(task, 1, TAPE_IMMED);
	else
		tape_submit(tape,
			    &(struct operation){ &kind, task, count, .blocks = { 0, count, true },
						 .durable = !immediate });
}

static void erase(struct operation *operation, struct deck *deck)
{
	operation_check(operation,
			operation->faulty
				? CARTRIDGE_FAILED
				: cartridge_erase(deck->cartridge, deck->partition, deck->position),
			true);
}

/* Short or long, it ends the data here, and nothing beyond can be read again. */
void tape_erase(struct task *task)
{
	static const struct operation_kind kind = { IO_FLUSH, .synchronises = true, .work = erase };

	tape_submit(task_device(task), &(struct operation){ .kind = &kind, task });
}
