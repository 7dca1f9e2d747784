/* A cartridge as a whole: making, opening, syncing and formatting it. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/random.h"
#include "device/tape/cartridge_private.h"

enum cartridge_status cartridge_fail(struct cartridge *cartridge, enum cartridge_status status,
				     const char *format, ...)
{
	char cause[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	error_set(&cartridge->error, "%s: %s", cartridge->path, cause);
	return status;
}

enum cartridge_status cartridge_fail_object(struct cartridge *cartridge, unsigned partition,
					    uint64_t position, const char *cause)
{
	return cartridge_fail(cartridge, CARTRIDGE_DAMAGED, "partition %u, object %" PRIu64 ": %s",
			      partition, position, cause);
}

/* The page cache could still show those objects, and make a host believe that they are safe. */
static void drop_unsynced(struct cartridge *cartridge, unsigned partition)
{
	struct cartridge_partition *now = &cartridge->info.partitions[partition];
	const struct cartridge_partition *synced = &cartridge->synced[partition];

	if (now->objects <= synced->objects)
		return;
	cartridge->loss.objects += now->objects - synced->objects;
	cartridge->loss.filemarks += now->filemarks - synced->filemarks;
	cartridge->loss.data_bytes += now->data_bytes - synced->data_bytes;
	*now = *synced;
	cartridge->states[partition].pending_count = 0;
}

struct cartridge_loss cartridge_take_loss(struct cartridge *cartridge)
{
	const struct cartridge_loss loss = cartridge->loss;

	cartridge->loss = (struct cartridge_loss){ 0 };
	return loss;
}

enum cartridge_status cartridge_fail_sync(struct cartridge *cartridge, int cause)
{
	cartridge->sync_failure = cause;
	cartridge->info.failed = true;
	for (unsigned i = 0; i < cartridge->info.partition_count; i++)
		drop_unsynced(cartridge, i);
	return cartridge_fail(cartridge, CARTRIDGE_FAILED,
			      "cannot sync: %s; what was written since the last sync may be lost",
			      strerror(cause));
}

enum cartridge_status cartridge_check_position(struct cartridge *cartridge, unsigned partition,
					       uint64_t position)
{
	if (partition >= cartridge->info.partition_count)
		return cartridge_fail(cartridge, CARTRIDGE_INVALID, "there is no partition %u",
				      partition);
	if (position > cartridge->info.partitions[partition].objects)
		return cartridge_fail(cartridge, CARTRIDGE_INVALID,
				      "position %" PRIu64 " is past the end of data", position);
	return CARTRIDGE_OK;
}

static enum cartridge_status check_file_writable(struct cartridge *cartridge)
{
	if (cartridge->info.read_only)
		return cartridge_fail(cartridge, CARTRIDGE_PROTECTED,
				      "it is open for reading only");
	if (cartridge->sync_failure)
		return cartridge_fail_sync(cartridge, cartridge->sync_failure);
	return CARTRIDGE_OK;
}

enum cartridge_status cartridge_check_writable(struct cartridge *cartridge)
{
	if (cartridge->info.write_protected)
		return cartridge_fail(cartridge, CARTRIDGE_PROTECTED, "it is write-protected");
	return check_file_writable(cartridge);
}

static void cartridge_free(struct cartridge *cartridge)
{
	auto_close(&cartridge->fd);
	ZSTD_freeCCtx(cartridge->compressor);
	ZSTD_freeDCtx(cartridge->decompressor);
	free(cartridge->stored.bytes);
	free(cartridge->plain.bytes);
	free(cartridge->path);
	free(cartridge);
}

static struct cartridge *cartridge_new(const char *path, struct error *error)
{
	struct cartridge *cartridge = calloc(1, sizeof(*cartridge));
	char *copy = strdup(path);

	if (!cartridge || !copy) {
		free(cartridge);
		free(copy);
		error_set(error, "cannot open %s: out of memory", path);
		return NULL;
	}
	cartridge->fd = -1;
	cartridge->path = copy;
	return cartridge;
}

static bool make_blank(struct cartridge *cartridge, const struct draft *draft,
		       const struct cartridge_label *label, struct error *error)
{
	struct cartridge_info *info = &cartridge->info;

	*info = (struct cartridge_info){ .label = *label,
					 .version = CARTRIDGE_VERSION,
					 .partition_count = 1,
					 .partitions = { { .capacity = label->capacity } },
					 .attribute_space = CARTRIDGE_ATTRIBUTE_SPACE };
	cartridge->synced[0] = info->partitions[0];
	cartridge->fd = fcntl(draft->fd, F_DUPFD_CLOEXEC, 0);
	if (cartridge->fd < 0 || !random_fill(&info->serial, sizeof(info->serial)))
		return error_set(error, "cannot create %s: %s", draft->path, strerror(errno));
	return header_create(cartridge, error);
}

struct cartridge *cartridge_open_draft(const struct draft *draft,
				       const struct cartridge_label *label, struct error *error)
{
	if (!header_check_label(label, error))
		return NULL;

	struct cartridge *cartridge = cartridge_new(draft->path, error);

	if (!cartridge || make_blank(cartridge, draft, label, error))
		return cartridge;
	cartridge_free(cartridge);
	return NULL;
}

bool cartridge_create(const char *path, const struct cartridge_label *label, struct error *error)
{
	struct draft draft;

	if (!draft_open(&draft, path, error))
		return false;

	struct cartridge *cartridge = cartridge_open_draft(&draft, label, error);
	const bool made =
		cartridge && cartridge_close(cartridge, error) && draft_publish(&draft, error);

	draft_close(&draft);
	return made;
}

static bool open_locked(struct cartridge *cartridge, bool read_only, struct error *error)
{
	const char *path = cartridge->path;
	const struct flock lock = { .l_type = read_only ? F_RDLCK : F_WRLCK };
	struct stat status;

	/* O_NONBLOCK, or a FIFO would wait for a writer. */
	cartridge->fd = open(path, (read_only ? O_RDONLY : O_RDWR) | O_NONBLOCK | O_CLOEXEC);
	if (cartridge->fd < 0 || fstat(cartridge->fd, &status) != 0)
		return error_set(error, "cannot open %s: %s", path, strerror(errno));
	if (!S_ISREG(status.st_mode))
		return error_set(error, "%s is not a tape cartridge: it is no regular file", path);
	if (fcntl(cartridge->fd, F_OFD_SETLK, &lock) == 0)
		return true;
	if (errno == EAGAIN || errno == EACCES)
		return error_set(error, "%s is in use: a drive or another program has it open",
				 path);
	return error_set(error, "cannot lock %s: %s", path, strerror(errno));
}

/* A crash leaves bytes that no header counts, at most those since the last checkpoint. */
static void release_tails(struct cartridge *cartridge)
{
	for (unsigned i = 0; i < cartridge->info.partition_count; i++) {
		const struct cartridge_partition *partition = &cartridge->info.partitions[i];

		stream_release(cartridge, i, partition->objects + 2 * CHECKPOINT_OBJECTS,
			       partition->used + 2 * CHECKPOINT_BYTES);
	}
}

struct cartridge *cartridge_open(const char *path, bool read_only, struct error *error)
{
	struct cartridge *cartridge = cartridge_new(path, error);

	if (!cartridge)
		return NULL;
	cartridge->info.read_only = read_only;
	if (!open_locked(cartridge, read_only, error) || !header_load(cartridge, error)) {
		cartridge_free(cartridge);
		return NULL;
	}
	if (!read_only)
		release_tails(cartridge);
	posix_fadvise(cartridge->fd, 0, 0, POSIX_FADV_SEQUENTIAL);
	return cartridge;
}

struct cartridge *cartridge_reopen(struct cartridge *cartridge, struct error *error)
{
	struct cartridge *fresh = cartridge_new(cartridge->path, error);

	if (!fresh)
		return NULL;
	fresh->fd = cartridge->fd;
	if (!header_load(fresh, error)) {
		fresh->fd = -1;
		cartridge_free(fresh);
		return NULL;
	}
	cartridge->fd = -1;
	cartridge_free(cartridge);
	release_tails(fresh);
	return fresh;
}

enum cartridge_status cartridge_sync(struct cartridge *cartridge)
{
	if (cartridge->sync_failure)
		return cartridge_fail_sync(cartridge, cartridge->sync_failure);
	if (!cartridge->unsynced_objects)
		return CARTRIDGE_OK;
	return index_flush(cartridge) ?: header_commit(cartridge);
}

enum cartridge_status cartridge_settle(struct cartridge *cartridge)
{
	const enum cartridge_status status = cartridge_sync(cartridge);

	if (status || !cartridge->counters_changed || cartridge->info.read_only)
		return status;
	return header_commit(cartridge);
}

bool cartridge_close(struct cartridge *cartridge, struct error *error)
{
	if (!cartridge)
		return true;

	const enum cartridge_status status = cartridge_settle(cartridge);

	if (status && error)
		*error = cartridge->error;
	cartridge_free(cartridge);
	return status == CARTRIDGE_OK;
}

const struct cartridge_info *cartridge_info(const struct cartridge *cartridge)
{
	return &cartridge->info;
}

const char *cartridge_error(const struct cartridge *cartridge)
{
	return cartridge->error.text;
}

void cartridge_count_load(struct cartridge *cartridge)
{
	cartridge->info.counters.loads++;
	cartridge->counters_changed = true;
}

enum cartridge_status cartridge_protect(struct cartridge *cartridge, bool write_protected)
{
	const enum cartridge_status status =
		check_file_writable(cartridge) ?: index_flush(cartridge);

	if (status)
		return status;
	cartridge->info.write_protected = write_protected;
	return header_commit(cartridge);
}

static enum cartridge_status check_format(struct cartridge *cartridge, uint64_t second_capacity)
{
	const struct cartridge_info *info = &cartridge->info;

	if (second_capacity >= info->label.capacity)
		return cartridge_fail(cartridge, CARTRIDGE_INVALID,
				      "the second partition leaves no room for the first");
	if (info->label.worm && (info->partitions[0].objects || info->partitions[1].objects))
		return cartridge_fail(cartridge, CARTRIDGE_WORM,
				      "a WORM cartridge can be formatted only while it is blank");
	return CARTRIDGE_OK;
}

enum cartridge_status cartridge_format(struct cartridge *cartridge, uint64_t second_capacity)
{
	struct cartridge_info *info = &cartridge->info;
	enum cartridge_status status =
		cartridge_check_writable(cartridge) ?: check_format(cartridge, second_capacity);

	if (status)
		return status;
	memset(cartridge->states, 0, sizeof(cartridge->states));
	memset(info->partitions, 0, sizeof(info->partitions));
	info->partition_count = second_capacity ? 2 : 1;
	info->partitions[0].capacity = info->label.capacity - second_capacity;
	info->partitions[1].capacity = second_capacity;
	if (!second_capacity) {
		info->attribute_space += cartridge->attributes[1].size;
		cartridge->attributes[1].size = 0;
	}
	status = header_commit_twice(cartridge);
	if (!status)
		stream_release(cartridge, 0, 0, 0);
	return status;
}
