/* What the cartridge's tests share. Offsets are those of docs/cartridge.md. */
#pragma once

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "base/bytes.h"
#include "base/crc32c.h"
#include "device/tape/cartridge.h"
#include "tests/support/suite.h"

#define OK(call) ck_assert_int_eq(call, CARTRIDGE_OK)
#define CONTAINS(text, part) ck_assert_msg(strstr(text, part), "\"%s\" lacks \"%s\"", text, part)

enum {
	INDEX_START = 16384,
	DATA_START = 16384 + 262144,
};

/* A length of 0 is a filemark. Records with an even seed can be compressed. */
struct item {
	uint32_t length, seed;
};

static struct error error;

static inline struct cartridge *load(const char *path, bool read_only)
{
	struct cartridge *cartridge = cartridge_open(path, read_only, &error);

	ck_assert_msg(cartridge, "%s", error.text);
	return cartridge;
}

static inline void unload(struct cartridge *cartridge)
{
	ck_assert_msg(cartridge_close(cartridge, &error), "%s", error.text);
}

static inline struct cartridge *blank(const char *path, uint64_t capacity)
{
	ck_assert_msg(
		cartridge_create(path, &(struct cartridge_label){ .capacity = capacity }, &error),
		"%s", error.text);
	return load(path, false);
}

static inline uint64_t objects(const struct cartridge *cartridge, unsigned partition)
{
	return cartridge_info(cartridge)->partitions[partition].objects;
}

static inline void item_fill(uint8_t *bytes, struct item item)
{
	uint32_t state = item.seed;

	for (uint32_t i = 0; i < item.length; i++) {
		if (item.seed % 2 || i % 64 == 0)
			state = state * 1664525 + 1013904223;
		bytes[i] = (uint8_t)(state >> 24);
	}
}

static inline enum cartridge_status put(struct cartridge *cartridge, unsigned partition,
					uint64_t position, struct item item, bool compress)
{
	if (item.length == 0)
		return cartridge_write_filemarks(cartridge, partition, position, 1, NULL);

	AUTO_FREE uint8_t *bytes = malloc(item.length);
	const struct cartridge_records records = { bytes, item.length, 1, .compress = compress };

	item_fill(bytes, item);
	return cartridge_write(cartridge, partition, position, &records, NULL);
}

/* Whether the object reads as `item`, through a buffer of `size`. Anything else must be damage. */
static inline bool reads_as(struct cartridge *cartridge, unsigned partition, uint64_t position,
			    struct item item, size_t size)
{
	AUTO_FREE uint8_t *expected = malloc(item.length + 1);
	AUTO_FREE uint8_t *actual = malloc(size);
	struct cartridge_object object;
	const enum cartridge_status status =
		cartridge_read(cartridge, partition, position, actual, size, &object);

	if (status == CARTRIDGE_DAMAGED)
		return false;
	item_fill(expected, item);
	if (status || object.kind != (item.length ? CARTRIDGE_RECORD : CARTRIDGE_FILEMARK) ||
	    object.length != item.length || memcmp(actual, expected, MIN(size, item.length)) != 0)
		ck_abort_msg("object %ju of partition %u is wrong", (uintmax_t)position, partition);
	return true;
}

static inline void expect_items(struct cartridge *cartridge, unsigned partition,
				const struct item *items, size_t count)
{
	ck_assert_uint_eq(objects(cartridge, partition), count);
	for (size_t i = 0; i < count; i++)
		if (!reads_as(cartridge, partition, i, items[i], items[i].length + 1))
			ck_abort_msg("%s", cartridge_error(cartridge));
}

static inline struct stat stat_of(const char *path)
{
	struct stat status;

	ck_assert_int_eq(stat(path, &status), 0);
	return status;
}

static inline void save(const char *path, const void *bytes, size_t size)
{
	AUTO_CLOSE const int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

	ck_assert_int_eq(write(fd, bytes, size), size);
	ck_assert_int_eq(ftruncate(fd, (off_t)size), 0);
}

static inline size_t fetch(const char *path, void *bytes, size_t size)
{
	AUTO_CLOSE const int fd = open(path, O_RDONLY | O_CLOEXEC);
	const ssize_t length = read(fd, bytes, size);

	ck_assert_int_ge(length, 0);
	return (size_t)length;
}

static inline void flip(const char *path, off_t offset)
{
	AUTO_CLOSE const int fd = open(path, O_RDWR | O_CLOEXEC);
	uint8_t byte;

	ck_assert_int_eq(pread(fd, &byte, 1, offset), 1);
	byte ^= (uint8_t)(1 << offset % 8);
	ck_assert_int_eq(pwrite(fd, &byte, 1, offset), 1);
}

/* Makes the header count that many objects in the partition, whatever the index holds. */
static inline void overstate(const char *path, size_t partition, uint64_t count)
{
	AUTO_CLOSE const int fd = open(path, O_RDWR | O_CLOEXEC);
	uint8_t header[8192];

	ck_assert_int_eq(read(fd, header, sizeof(header)), sizeof(header));
	put_be64(header + 136 + 64 * partition, count);
	put_be32(header + 8188, crc32c(0, header, 8188));
	ck_assert_int_eq(pwrite(fd, header, sizeof(header), 0), sizeof(header));
}
