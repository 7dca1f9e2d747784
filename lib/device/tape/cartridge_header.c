/* The header: its layout, the choice between its two copies, and the order of a commit. */
#include <errno.h>
#include <inttypes.h>

#include "base/bytes.h"
#include "base/crc32c.h"
#include "base/log.h"
#include "base/whole.h"
#include "device/tape/cartridge_private.h"

static const uint8_t magic[16] = "\x89Platter tape\r\n\x1a";

enum {
	HEADER_VERSION = 16,
	HEADER_FLAGS = 20,
	HEADER_DENSITY = 21,
	HEADER_PARTITION_COUNT = 22,
	HEADER_SERIAL = 32,
	HEADER_CAPACITY = 40,
	HEADER_BARCODE = 48,
	HEADER_LOADS = 80,
	HEADER_WRITTEN = 88,
	HEADER_WRITTEN_COMPRESSED = 96,
	HEADER_READ = 104,
	HEADER_READ_COMPRESSED = 112,
	HEADER_PARTITIONS = 128,
	HEADER_ATTRIBUTES = 256,
	HEADER_CRC = HEADER_SIZE - 4,

	FLAG_WORM = 0x01,
	FLAG_WRITE_PROTECTED = 0x02,

	PARTITION_CAPACITY = 0,
	PARTITION_OBJECTS = 8,
	PARTITION_FILEMARKS = 16,
	PARTITION_USED = 24,
	PARTITION_DATA_BYTES = 32,
	PARTITION_ATTRIBUTE_BYTES = 40,
	PARTITION_SIZE = 64,
};

bool header_check_label(const struct cartridge_label *label, struct error *error)
{
	const size_t length = strnlen(label->barcode, sizeof(label->barcode));

	if (label->capacity < CARTRIDGE_CAPACITY_MIN || label->capacity > CARTRIDGE_CAPACITY_MAX)
		return error_set(error, "a cartridge's size must be from 64K to 1024T");
	if (length > CARTRIDGE_BARCODE_MAX)
		return error_set(error, "a barcode has at most %d characters",
				 CARTRIDGE_BARCODE_MAX);
	for (size_t i = 0; i < length; i++)
		if (label->barcode[i] < ' ' || label->barcode[i] > '~')
			return error_set(error, "a barcode has only printable ASCII characters");
	return true;
}

static void encode_partitions(const struct cartridge *cartridge, uint8_t *header)
{
	uint8_t *attributes = header + HEADER_ATTRIBUTES;

	for (size_t i = 0; i < cartridge->info.partition_count; i++) {
		const struct cartridge_partition *partition = &cartridge->info.partitions[i];
		const struct attribute_list *list = &cartridge->attributes[i];
		uint8_t *fields = header + HEADER_PARTITIONS + i * PARTITION_SIZE;

		put_be64(fields + PARTITION_CAPACITY, partition->capacity);
		put_be64(fields + PARTITION_OBJECTS, partition->objects);
		put_be64(fields + PARTITION_FILEMARKS, partition->filemarks);
		put_be64(fields + PARTITION_USED, partition->used);
		put_be64(fields + PARTITION_DATA_BYTES, partition->data_bytes);
		put_be16(fields + PARTITION_ATTRIBUTE_BYTES, (uint16_t)list->size);
		attributes = mempcpy(attributes, list->bytes, list->size);
	}
}

static void encode(const struct cartridge *cartridge, uint8_t *header)
{
	const struct cartridge_info *info = &cartridge->info;

	memset(header, 0, HEADER_SIZE);
	memcpy(header, magic, sizeof(magic));
	put_be32(header + HEADER_VERSION, CARTRIDGE_VERSION);
	header[HEADER_FLAGS] = (info->label.worm ? FLAG_WORM : 0) |
			       (info->write_protected ? FLAG_WRITE_PROTECTED : 0);
	header[HEADER_DENSITY] = info->label.density;
	header[HEADER_PARTITION_COUNT] = (uint8_t)info->partition_count;
	put_be64(header + HEADER_SERIAL, info->serial);
	put_be64(header + HEADER_CAPACITY, info->label.capacity);
	memcpy(header + HEADER_BARCODE, info->label.barcode, strlen(info->label.barcode));
	put_be64(header + HEADER_LOADS, info->counters.loads);
	put_be64(header + HEADER_WRITTEN, info->counters.written);
	put_be64(header + HEADER_WRITTEN_COMPRESSED, info->counters.written_compressed);
	put_be64(header + HEADER_READ, info->counters.read);
	put_be64(header + HEADER_READ_COMPRESSED, info->counters.read_compressed);
	encode_partitions(cartridge, header);
	put_be32(header + HEADER_CRC, crc32c(0, header, HEADER_CRC));
}

/* It also keeps every offset in the file within 63 bits. */
static bool partition_is_possible(const struct cartridge_partition *partition)
{
	return partition->capacity > 0 && partition->capacity <= CARTRIDGE_CAPACITY_MAX &&
	       partition->used <= partition->capacity && partition->used <= partition->data_bytes &&
	       partition->filemarks <= partition->objects &&
	       partition->objects <= CARTRIDGE_CAPACITY_MAX;
}

static bool decode_partitions(struct cartridge *cartridge, const uint8_t *header)
{
	struct cartridge_info *info = &cartridge->info;
	const uint8_t *attributes = header + HEADER_ATTRIBUTES;

	info->attribute_space = CARTRIDGE_ATTRIBUTE_SPACE;
	for (size_t i = 0; i < info->partition_count; i++) {
		const uint8_t *fields = header + HEADER_PARTITIONS + i * PARTITION_SIZE;
		struct attribute_list *list = &cartridge->attributes[i];

		info->partitions[i] = (struct cartridge_partition){
			.capacity = get_be64(fields + PARTITION_CAPACITY),
			.objects = get_be64(fields + PARTITION_OBJECTS),
			.filemarks = get_be64(fields + PARTITION_FILEMARKS),
			.used = get_be64(fields + PARTITION_USED),
			.data_bytes = get_be64(fields + PARTITION_DATA_BYTES),
		};
		cartridge->synced[i] = info->partitions[i];
		list->size = get_be16(fields + PARTITION_ATTRIBUTE_BYTES);
		if (list->size > info->attribute_space)
			return false;
		memcpy(list->bytes, attributes, list->size);
		attributes += list->size;
		info->attribute_space -= list->size;
		if (!partition_is_possible(&info->partitions[i]) || !attribute_list_is_valid(list))
			return false;
	}
	return info->partitions[0].capacity + info->partitions[1].capacity == info->label.capacity;
}

static bool decode(struct cartridge *cartridge, const uint8_t *header)
{
	struct cartridge_info *info = &cartridge->info;
	struct error unused;

	info->version = get_be32(header + HEADER_VERSION);
	info->label.worm = header[HEADER_FLAGS] & FLAG_WORM;
	info->write_protected = header[HEADER_FLAGS] & FLAG_WRITE_PROTECTED;
	info->label.density = header[HEADER_DENSITY];
	info->partition_count = header[HEADER_PARTITION_COUNT];
	info->serial = get_be64(header + HEADER_SERIAL);
	info->label.capacity = get_be64(header + HEADER_CAPACITY);
	memcpy(info->label.barcode, header + HEADER_BARCODE, CARTRIDGE_BARCODE_MAX);
	info->counters = (struct cartridge_counters){
		.loads = get_be64(header + HEADER_LOADS),
		.written = get_be64(header + HEADER_WRITTEN),
		.written_compressed = get_be64(header + HEADER_WRITTEN_COMPRESSED),
		.read = get_be64(header + HEADER_READ),
		.read_compressed = get_be64(header + HEADER_READ_COMPRESSED),
	};
	return info->version == CARTRIDGE_VERSION && header_check_label(&info->label, &unused) &&
	       info->partition_count <= CARTRIDGE_PARTITIONS_MAX &&
	       decode_partitions(cartridge, header);
}

static bool has_magic(const uint8_t *header)
{
	return memcmp(header, magic, sizeof(magic)) == 0;
}

static bool is_whole(const uint8_t *header)
{
	return has_magic(header) && get_be32(header + HEADER_CRC) == crc32c(0, header, HEADER_CRC);
}

static int write_copy(const struct cartridge *cartridge, const uint8_t *header, size_t copy)
{
	return whole_write(cartridge->fd, header, HEADER_SIZE, copy * HEADER_SIZE);
}

static int sync_file(const struct cartridge *cartridge)
{
	return fdatasync(cartridge->fd) == 0 ? 0 : errno;
}

bool header_create(struct cartridge *cartridge, struct error *error)
{
	uint8_t header[HEADER_SIZE];

	encode(cartridge, header);

	const int cause = write_copy(cartridge, header, 0) ?: write_copy(cartridge, header, 1);

	return !cause || error_set(error, "cannot create %s: %s", cartridge->path, strerror(cause));
}

static bool explain_refusal(const char *path, const uint8_t *header, struct error *error)
{
	const uint32_t version = get_be32(header + HEADER_VERSION);

	if (!has_magic(header))
		return error_set(
			error,
			"%s is not a tape cartridge: \"platterctl tape create\" makes one, "
			"and \"platterctl tape import\" converts a SIMH image",
			path);
	if (version > CARTRIDGE_VERSION)
		return error_set(error,
				 "%s has cartridge format %" PRIu32
				 ", but this Platter knows only up to %d: use a newer one",
				 path, version, CARTRIDGE_VERSION);
	return error_set(error, "%s is damaged: neither copy of its header is usable", path);
}

/*
 * The good copy may be only in the page cache: so it is synced before the other is touched, and
 * written again in case a sync of it once failed.
 */
static bool repair(struct cartridge *cartridge, const uint8_t *good, size_t other,
		   struct error *error)
{
	int cause = sync_file(cartridge) ?: write_copy(cartridge, good, other) ?: sync_file(cartridge);

	if (!cause)
		cause = write_copy(cartridge, good, 1 - other) ?: sync_file(cartridge);
	return !cause || error_set(error, "cannot repair the header of %s: %s", cartridge->path,
				   strerror(cause));
}

static void log_unusable_copy(const struct cartridge *cartridge, size_t copy, int cause)
{
	static const char *const ordinals[HEADER_COPIES] = { "first", "second" };
	static const char *const outcomes[HEADER_COPIES] = {
		"the second is used, so the tape may end one sync early", "nothing is lost"
	};

	log_limited(LEVEL_WARNING, "%s: the %s copy of its header %s: %s", cartridge->path,
		    ordinals[copy], cause ? "cannot be read" : "is damaged or half written",
		    outcomes[copy]);
}

/* Returns 0 or an errno. A file that ends too soon is damaged, which the checksum tells. */
static int read_copy(const struct cartridge *cartridge, uint8_t *header, size_t copy)
{
	const int cause = whole_read(cartridge->fd, header, HEADER_SIZE, copy * HEADER_SIZE);

	return cause == ENODATA ? 0 : cause;
}

bool header_load(struct cartridge *cartridge, struct error *error)
{
	uint8_t copies[HEADER_COPIES][HEADER_SIZE] = { 0 };
	const int causes[HEADER_COPIES] = { read_copy(cartridge, copies[0], 0),
					    read_copy(cartridge, copies[1], 1) };
	/* Copy 0 is written first, so copy 1 is never newer. */
	const size_t chosen = is_whole(copies[0]) ? 0 : 1, other = 1 - chosen;

	if (!is_whole(copies[chosen]) && (causes[0] || causes[1]))
		return error_set(error, "cannot read %s: %s", cartridge->path,
				 strerror(causes[0] ?: causes[1]));
	/* The error may pass, and a writer would by then have freed what only copy 0 counts. */
	if (causes[0] && !cartridge->info.read_only)
		return error_set(
			error,
			"cannot read the header of %s: %s; if that lasts, save its records "
			"with \"platterctl tape export\", which uses the header's copy",
			cartridge->path, strerror(causes[0]));
	if (!is_whole(copies[chosen]))
		return explain_refusal(cartridge->path, copies[has_magic(copies[0]) ? 0 : 1],
				       error);
	if (!decode(cartridge, copies[chosen]))
		return explain_refusal(cartridge->path, copies[chosen], error);
	if (!is_whole(copies[other]))
		log_unusable_copy(cartridge, other, causes[other]);
	if (cartridge->info.read_only || memcmp(copies[0], copies[1], HEADER_SIZE) == 0)
		return true;
	return repair(cartridge, copies[chosen], other, error);
}

/*
 * The first sync makes durable what the header will count, and the spare copy that the last
 * commit wrote. So one copy is always whole while the other is written.
 */
enum cartridge_status header_commit(struct cartridge *cartridge)
{
	uint8_t header[HEADER_SIZE];

	encode(cartridge, header);

	int cause = sync_file(cartridge) ?: write_copy(cartridge, header, 0);

	if (!cause)
		cause = sync_file(cartridge) ?: write_copy(cartridge, header, 1);
	if (cause)
		return cartridge_fail_sync(cartridge, cause);
	memcpy(cartridge->synced, cartridge->info.partitions, sizeof(cartridge->synced));
	cartridge->unsynced_objects = 0;
	cartridge->unsynced_bytes = 0;
	cartridge->counters_changed = false;
	return CARTRIDGE_OK;
}

enum cartridge_status header_commit_twice(struct cartridge *cartridge)
{
	const enum cartridge_status status = header_commit(cartridge);

	if (!status && fdatasync(cartridge->fd) != 0)
		return cartridge_fail_sync(cartridge, errno);
	return status;
}
