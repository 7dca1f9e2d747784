/*
 * Where the streams lie in the file. After the headers come bands, and each band holds a slice
 * of every stream, so that each stream can grow and shrink alone.
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "base/whole.h"
#include "device/tape/cartridge_private.h"

#define BANDS_START ((uint64_t)HEADER_COPIES * HEADER_SIZE)
#define INDEX_SLICE (256 * KIB)
#define DATA_SLICE (16 * MIB)
#define PAIR_SIZE (INDEX_SLICE + DATA_SLICE)
#define INDEX_RESERVE_STEP (16 * KIB)

/* Write-back starts for each step as it fills, and a writer waits for the one this far behind. */
#define WRITE_BEHIND_STEP (8 * MIB)
#define WRITE_BEHIND_LAG (64 * MIB)

static const struct {
	uint64_t start, size;
} slices[] = {
	[STREAM_INDEX] = { 0, INDEX_SLICE },
	[STREAM_DATA] = { INDEX_SLICE, DATA_SLICE },
};

struct piece {
	uint64_t start, length; /* in the file */
};

/* The first of the pieces that hold a stream's bytes from `offset` to `end`. */
static struct piece locate(const struct cartridge *cartridge, struct stream stream, uint64_t offset,
			   uint64_t end)
{
	const uint64_t size = slices[stream.kind].size, within = offset % size;
	const uint64_t pair = offset / size * cartridge->info.partition_count + stream.partition;
	const uint64_t pair_start = BANDS_START + pair * PAIR_SIZE;

	return (struct piece){ pair_start + slices[stream.kind].start + within,
			       MIN(end - offset, size - within) };
}

int stream_read(const struct cartridge *cartridge, struct stream stream, uint64_t offset,
		void *bytes, size_t length)
{
	for (size_t done = 0; done < length;) {
		const struct piece piece =
			locate(cartridge, stream, offset + done, offset + length);
		const int cause = whole_read(cartridge->fd, (uint8_t *)bytes + done, piece.length,
					     piece.start);

		if (cause)
			return cause;
		done += piece.length;
	}
	return 0;
}

uint64_t stream_skip_holes(const struct cartridge *cartridge, struct stream stream, uint64_t offset)
{
	const off_t data = lseek(cartridge->fd,
				 (off_t)locate(cartridge, stream, offset, offset).start, SEEK_DATA);

	if (data < 0)
		return errno == ENXIO ? UINT64_MAX : offset;

	const uint64_t size = slices[stream.kind].size;
	const uint64_t band =
		((uint64_t)data - BANDS_START) / PAIR_SIZE / cartridge->info.partition_count;
	const uint64_t start = locate(cartridge, stream, band * size, band * size).start;

	return band * size + MIN(MAX((uint64_t)data, start) - start, size);
}

static bool means_full(int cause)
{
	return cause == ENOSPC || cause == EDQUOT || cause == EFBIG;
}

static enum cartridge_status fail_write(struct cartridge *cartridge, int cause)
{
	return cartridge_fail(cartridge, means_full(cause) ? CARTRIDGE_NO_SPACE : CARTRIDGE_FAILED,
			      "cannot write: %s", strerror(cause));
}

enum cartridge_status stream_write(struct cartridge *cartridge, struct stream stream,
				   uint64_t offset, const void *bytes, size_t length)
{
	for (size_t done = 0; done < length;) {
		const struct piece piece =
			locate(cartridge, stream, offset + done, offset + length);
		const int cause = whole_write(cartridge->fd, (const uint8_t *)bytes + done,
					      piece.length, piece.start);

		/* Entries are those of objects that were accepted earlier. */
		if (cause && stream.kind == STREAM_INDEX && !means_full(cause))
			return cartridge_fail_sync(cartridge, cause);
		if (cause)
			return fail_write(cartridge, cause);
		done += piece.length;
	}
	return CARTRIDGE_OK;
}

/* Returns 0 or an errno. */
static int allocate(const struct cartridge *cartridge, int mode, struct piece piece)
{
	const off_t start = (off_t)piece.start, length = (off_t)piece.length;

	return TEMP_FAILURE_RETRY(fallocate(cartridge->fd, mode, start, length)) == 0 ? 0 : errno;
}

enum cartridge_status stream_reserve_index(struct cartridge *cartridge, unsigned partition,
					   size_t count)
{
	struct partition_state *state = &cartridge->states[partition];
	const uint64_t start = cartridge->info.partitions[partition].objects * ENTRY_SIZE;
	const uint64_t end = round_up(start + count * ENTRY_SIZE, INDEX_RESERVE_STEP);

	if (end <= state->index_reserved)
		return CARTRIDGE_OK;
	for (uint64_t offset = start; offset < end;) {
		const struct piece piece =
			locate(cartridge, (struct stream){ partition, STREAM_INDEX }, offset, end);
		const int cause = allocate(cartridge, 0, piece);

		if (cause && cause != EOPNOTSUPP)
			return fail_write(cartridge, cause);
		offset += piece.length;
	}
	state->index_reserved = end;
	return CARTRIDGE_OK;
}

static bool write_back(const struct cartridge *cartridge, unsigned partition, uint64_t offset,
		       unsigned flags)
{
	const struct piece piece = locate(cartridge, (struct stream){ partition, STREAM_DATA },
					  offset, offset + WRITE_BEHIND_STEP);

	return sync_file_range(cartridge->fd, (off_t)piece.start, (off_t)piece.length, flags) ==
		       0 ||
	       errno == ENOSYS;
}

enum cartridge_status stream_write_behind(struct cartridge *cartridge, unsigned partition)
{
	uint64_t *started = &cartridge->states[partition].data_started;
	const uint64_t used = cartridge->info.partitions[partition].used;

	for (; *started + WRITE_BEHIND_STEP <= used; *started += WRITE_BEHIND_STEP) {
		/* An error that is reported here is not reported to the next fdatasync(). */
		if (!write_back(cartridge, partition, *started, SYNC_FILE_RANGE_WRITE))
			return cartridge_fail_sync(cartridge, errno);
		if (*started >= WRITE_BEHIND_LAG &&
		    !write_back(cartridge, partition, *started - WRITE_BEHIND_LAG,
				SYNC_FILE_RANGE_WAIT_BEFORE))
			return cartridge_fail_sync(cartridge, errno);
	}
	return CARTRIDGE_OK;
}

static uint64_t stream_end(const struct cartridge *cartridge, struct stream stream, uint64_t length)
{
	return length ? locate(cartridge, stream, length - 1, length).start + 1 : BANDS_START;
}

static uint64_t needed_size(const struct cartridge *cartridge)
{
	uint64_t size = 0;

	for (unsigned i = 0; i < cartridge->info.partition_count; i++) {
		const struct cartridge_partition *partition = &cartridge->info.partitions[i];
		const uint64_t index_end = stream_end(cartridge, (struct stream){ i, STREAM_INDEX },
						      partition->objects * ENTRY_SIZE);
		const uint64_t data_end =
			stream_end(cartridge, (struct stream){ i, STREAM_DATA }, partition->used);

		size = MAX(size, MAX(index_end, data_end));
	}
	return size;
}

static void punch(const struct cartridge *cartridge, struct stream stream, uint64_t offset,
		  uint64_t end)
{
	while (offset < end) {
		const struct piece piece = locate(cartridge, stream, offset, end);

		if (allocate(cartridge, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, piece))
			return;
		offset = stream_skip_holes(cartridge, stream, offset + piece.length);
	}
}

/* A failure here costs only space: nothing past the end of a stream is ever read. */
void stream_release(struct cartridge *cartridge, unsigned partition, uint64_t former_objects,
		    uint64_t former_used)
{
	const struct cartridge_partition *now = &cartridge->info.partitions[partition];
	const uint64_t size = needed_size(cartridge);
	struct stat status;

	cartridge->states[partition].data_started = now->used - now->used % WRITE_BEHIND_STEP;
	for (size_t i = 0; i < CARTRIDGE_PARTITIONS_MAX; i++)
		cartridge->states[i].index_reserved = 0;
	if (fstat(cartridge->fd, &status) != 0 ||
	    ((uint64_t)status.st_size > size && ftruncate(cartridge->fd, (off_t)size) != 0))
		return;
	punch(cartridge, (struct stream){ partition, STREAM_INDEX }, now->objects * ENTRY_SIZE,
	      round_up(former_objects * ENTRY_SIZE, INDEX_RESERVE_STEP));
	punch(cartridge, (struct stream){ partition, STREAM_DATA }, now->used,
	      round_up(former_used, DATA_SLICE));
}
