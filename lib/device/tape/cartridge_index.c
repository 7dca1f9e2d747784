/* The index: entries of one size, each checked alone and with the totals of all before it. */
#include <inttypes.h>

#include "base/bytes.h"
#include "base/crc32c.h"
#include "device/tape/cartridge_private.h"

enum {
	ENTRY_KIND = 0,
	ENTRY_LENGTH = 4,
	ENTRY_STORED = 8,
	ENTRY_DATA_CRC = 12,
	ENTRY_FILEMARKS = 16,
	ENTRY_USED = 24,
	ENTRY_DATA_BYTES = 32,
	ENTRY_CRC = 44,

	KIND_RECORD = 1,
	KIND_FILEMARK = 2,
	KIND_BAD_RECORD = 3,

	/* A search steps over at most this many damaged entries in all. */
	DAMAGE_SKIP_MAX = 65536,
};

/* It covers the entry's place too, so that one that has strayed is not believed. */
static uint32_t entry_crc(const struct cartridge *cartridge, unsigned partition, uint64_t position,
			  const uint8_t *bytes)
{
	uint8_t place[3][sizeof(uint64_t)];

	put_be64(place[0], cartridge->info.serial);
	put_be64(place[1], partition);
	put_be64(place[2], position);
	return crc32c(crc32c(0, place, sizeof(place)), bytes, ENTRY_CRC);
}

static bool entry_decode(struct entry *entry, const uint8_t *bytes)
{
	const uint8_t kind = bytes[ENTRY_KIND];

	*entry = (struct entry){
		.before = { .filemarks = get_be64(bytes + ENTRY_FILEMARKS),
			    .used = get_be64(bytes + ENTRY_USED),
			    .data_bytes = get_be64(bytes + ENTRY_DATA_BYTES) },
		.object = { .kind = kind == KIND_FILEMARK ? CARTRIDGE_FILEMARK : CARTRIDGE_RECORD,
			    .length = get_be32(bytes + ENTRY_LENGTH),
			    .stored = get_be32(bytes + ENTRY_STORED),
			    .bad = kind == KIND_BAD_RECORD },
		.crc = get_be32(bytes + ENTRY_DATA_CRC),
	};
	return kind >= KIND_RECORD && kind <= KIND_BAD_RECORD;
}

static bool ends_within(uint64_t start, uint64_t length, uint64_t total)
{
	return start <= total && length <= total - start;
}

/* Erasing makes an entry's totals the header's, and motion subtracts them from the header's. */
static bool entry_is_possible(const struct entry *entry, uint64_t position,
			      const struct cartridge_partition *totals)
{
	const struct cartridge_object *object = &entry->object;
	const struct cartridge_tally *before = &entry->before;
	const bool filemark = object->kind == CARTRIDGE_FILEMARK;

	return (object->bad || filemark == (object->length == 0)) &&
	       object->length <= CARTRIDGE_RECORD_MAX && object->stored <= object->length &&
	       before->filemarks <= position && before->used <= before->data_bytes &&
	       ends_within(before->filemarks, filemark, totals->filemarks) &&
	       ends_within(before->used, object->stored, totals->used) &&
	       ends_within(before->data_bytes, object->length, totals->data_bytes);
}

/* NULL if it cannot be read. */
static const uint8_t *entry_bytes(struct cartridge *cartridge, unsigned partition,
				  uint64_t position)
{
	struct partition_state *state = &cartridge->states[partition];
	const uint64_t filed = cartridge->info.partitions[partition].objects - state->pending_count;
	const struct stream stream = { partition, STREAM_INDEX };

	if (position >= filed)
		return state->pending[position - filed];
	if (position >= state->cached_first && position - state->cached_first < state->cached_count)
		return state->cached[position - state->cached_first];

	const uint64_t first = position - position % CACHED_ENTRIES;
	const size_t count = MIN(filed - first, CACHED_ENTRIES);

	state->cached_count = 0;
	if (stream_read(cartridge, stream, first * ENTRY_SIZE, state->cached, count * ENTRY_SIZE) ==
	    0) {
		state->cached_first = first;
		state->cached_count = count;
		return state->cached[position - first];
	}
	/* The fault may be a neighbour's. */
	if (stream_read(cartridge, stream, position * ENTRY_SIZE, state->cached, ENTRY_SIZE) == 0)
		return state->cached[0];
	return NULL;
}

enum cartridge_status index_get(struct cartridge *cartridge, unsigned partition, uint64_t position,
				struct entry *entry)
{
	const uint8_t *bytes = entry_bytes(cartridge, partition, position);

	if (bytes && entry_decode(entry, bytes) &&
	    entry_is_possible(entry, position, &cartridge->info.partitions[partition]) &&
	    get_be32(bytes + ENTRY_CRC) == entry_crc(cartridge, partition, position, bytes))
		return CARTRIDGE_OK;
	cartridge_fail_object(cartridge, partition, position,
			      bytes ? "its index entry is damaged"
				    : "its index entry cannot be read");
	return CARTRIDGE_DAMAGED;
}

static enum cartridge_status flush_partition(struct cartridge *cartridge, unsigned partition)
{
	struct partition_state *state = &cartridge->states[partition];
	const uint64_t filed = cartridge->info.partitions[partition].objects - state->pending_count;
	const enum cartridge_status status =
		stream_write(cartridge, (struct stream){ partition, STREAM_INDEX },
			     filed * ENTRY_SIZE, state->pending, state->pending_count * ENTRY_SIZE);

	if (!status)
		state->pending_count = 0;
	return status;
}

enum cartridge_status index_flush(struct cartridge *cartridge)
{
	enum cartridge_status status = CARTRIDGE_OK;

	for (unsigned i = 0; !status && i < cartridge->info.partition_count; i++)
		status = flush_partition(cartridge, i);
	return status;
}

enum cartridge_status index_prepare(struct cartridge *cartridge, unsigned partition, size_t count)
{
	const enum cartridge_status status = stream_reserve_index(cartridge, partition, count);

	if (status || cartridge->states[partition].pending_count + count <= PENDING_ENTRIES)
		return status;
	return flush_partition(cartridge, partition);
}

void index_append(struct cartridge *cartridge, unsigned partition,
		  const struct cartridge_object *object, uint32_t crc)
{
	struct cartridge_partition *totals = &cartridge->info.partitions[partition];
	struct partition_state *state = &cartridge->states[partition];
	uint8_t *bytes = state->pending[state->pending_count++];
	const bool filemark = object->kind == CARTRIDGE_FILEMARK;
	const uint8_t record_kind = object->bad ? KIND_BAD_RECORD : KIND_RECORD;

	memset(bytes, 0, ENTRY_SIZE);
	bytes[ENTRY_KIND] = filemark ? KIND_FILEMARK : record_kind;
	put_be32(bytes + ENTRY_LENGTH, object->length);
	put_be32(bytes + ENTRY_STORED, object->stored);
	put_be32(bytes + ENTRY_DATA_CRC, crc);
	put_be64(bytes + ENTRY_FILEMARKS, totals->filemarks);
	put_be64(bytes + ENTRY_USED, totals->used);
	put_be64(bytes + ENTRY_DATA_BYTES, totals->data_bytes);
	put_be32(bytes + ENTRY_CRC, entry_crc(cartridge, partition, totals->objects, bytes));

	totals->objects++;
	totals->filemarks += filemark;
	totals->used += object->stored;
	totals->data_bytes += object->length;
	cartridge->unsynced_objects++;
	cartridge->unsynced_bytes += object->stored;
	cartridge->info.counters.written += object->length;
	cartridge->info.counters.written_compressed += object->stored;
}

enum cartridge_status cartridge_tally(struct cartridge *cartridge, unsigned partition,
				      uint64_t position, struct cartridge_tally *tally)
{
	enum cartridge_status status = cartridge_check_position(cartridge, partition, position);
	struct entry entry;

	*tally = (struct cartridge_tally){ 0 };
	if (status || position == 0)
		return status;

	const struct cartridge_partition *totals = &cartridge->info.partitions[partition];

	if (position == totals->objects) {
		*tally = (struct cartridge_tally){ totals->filemarks, totals->used,
						   totals->data_bytes };
		return CARTRIDGE_OK;
	}
	if (index_get(cartridge, partition, position, &entry) == CARTRIDGE_OK) {
		*tally = entry.before;
		return CARTRIDGE_OK;
	}
	status = index_get(cartridge, partition, position - 1, &entry);
	if (status)
		return status;
	tally->filemarks = entry.before.filemarks + (entry.object.kind == CARTRIDGE_FILEMARK);
	tally->used = entry.before.used + entry.object.stored;
	tally->data_bytes = entry.before.data_bytes + entry.object.length;
	return CARTRIDGE_OK;
}

uint64_t cartridge_skip_missing(const struct cartridge *cartridge, unsigned partition,
				uint64_t position)
{
	const uint64_t filed = cartridge->info.partitions[partition].objects -
			       cartridge->states[partition].pending_count;
	const uint64_t offset = stream_skip_holes(
		cartridge, (struct stream){ partition, STREAM_INDEX }, position * ENTRY_SIZE);

	return MAX(position, MIN(offset / ENTRY_SIZE, filed));
}

/*
 * The position of a sound entry at or soon after `position`; `end` if there is none. Damaged ones
 * use up `skips`, which a whole search shares.
 */
static uint64_t find_sound(struct cartridge *cartridge, unsigned partition, uint64_t position,
			   uint64_t end, struct entry *entry, uint32_t *skips)
{
	for (; position < end; --*skips) {
		if (index_get(cartridge, partition, position, entry) == CARTRIDGE_OK)
			return position;
		if (*skips == 0)
			break;
		position = cartridge_skip_missing(cartridge, partition, position + 1);
	}
	return end;
}

enum cartridge_status cartridge_find_filemark(struct cartridge *cartridge, unsigned partition,
					      uint64_t number, uint64_t *position)
{
	const enum cartridge_status status = cartridge_check_position(cartridge, partition, 0);
	uint32_t skips = DAMAGE_SKIP_MAX;

	if (status)
		return status;
	if (number >= cartridge->info.partitions[partition].filemarks)
		return cartridge_fail(cartridge, CARTRIDGE_INVALID, "there is no filemark %" PRIu64,
				      number);
	for (uint64_t low = 0, high = cartridge->info.partitions[partition].objects; low < high;) {
		const uint64_t middle = low + (high - low) / 2;
		struct entry entry;
		const uint64_t found =
			find_sound(cartridge, partition, middle, high, &entry, &skips);

		if (found == high || entry.before.filemarks > number) {
			high = middle;
		} else if (entry.before.filemarks < number ||
			   entry.object.kind != CARTRIDGE_FILEMARK) {
			low = found + 1;
		} else {
			*position = found;
			return CARTRIDGE_OK;
		}
	}
	return cartridge_fail(cartridge, CARTRIDGE_DAMAGED,
			      "partition %u: the index entry of filemark %" PRIu64 " is damaged",
			      partition, number);
}
