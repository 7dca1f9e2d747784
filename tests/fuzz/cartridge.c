/*
 * A cartridge whose header, index and data the input has changed, mostly with right checksums, so
 * that what lies behind them is reached. Offsets are those of docs/cartridge.md.
 *
 * The input is a byte of options, and then edits: a place of two bytes, and its new value.
 */
#include "device/tape/cartridge.h"

#include <fcntl.h>
#include <string.h>

#include "base/bytes.h"
#include "base/crc32c.h"
#include "tests/fuzz/rig.h"

enum {
	HEADER_SIZE = 8192,
	INDEX_START = 2 * HEADER_SIZE,
	DATA_START = INDEX_START + 262144,
	NEXT_PARTITION = 262144 + (16 << 20),
	ENTRY_SIZE = 48,
	OBJECTS = 6,
	WINDOW = 512, /* the start of each stream, which is all that is in use */

	UNSEALED = 0x07, /* options */
	PARTITIONED = 0x08,

	IN_STREAMS = 0x8000, /* a place, above its offset. Otherwise it is in the header */
	IN_DATA = 0x4000,
	IN_PARTITION_1 = 0x2000,
};

struct streams {
	uint8_t index[WINDOW], data[WINDOW];
};

static uint8_t block[4096];

/* A compressed record, a plain one and a filemark; then a compressed one, a bad one and another. */
static void fill(struct cartridge *cartridge, unsigned int partition)
{
	const struct cartridge_attribute attributes[] = { { 0x0800, 1, 8, block },
							  { 0x1400, 0, 20, block } };

	for (size_t i = 0; i < sizeof(block); i++)
		block[i] = (uint8_t)('a' + (i * i % 97 + i / 700) % 7);
	for (uint64_t at = 0; at < OBJECTS; at += 3) {
		const struct cartridge_records compressed = { block, 800, 1, .compress = true },
					       plain = { block, 30, 1, .bad = at > 0 };

		REQUIRE(!cartridge_write(cartridge, partition, at, &compressed, NULL));
		REQUIRE(!cartridge_write(cartridge, partition, at + 1, &plain, NULL));
		REQUIRE(!cartridge_write_filemarks(cartridge, partition, at + 2, 1, NULL));
	}
	REQUIRE(cartridge_info(cartridge)->partitions[partition].used <= WINDOW);
	REQUIRE(!cartridge_set_attributes(cartridge, partition, attributes, 2));
}

static void make(const char *path, unsigned int partitions)
{
	struct error error;

	REQUIRE(cartridge_create(path, &(struct cartridge_label){ .capacity = MIB }, &error));

	struct cartridge *cartridge = cartridge_open(path, false, &error);

	REQUIRE(cartridge && (partitions == 1 || !cartridge_format(cartridge, MIB / 4)));
	for (unsigned int i = 0; i < partitions; i++)
		fill(cartridge, i);
	REQUIRE(cartridge_close(cartridge, &error));
}

static void seal(struct streams *streams, const uint8_t *header, uint64_t partition)
{
	for (uint64_t n = 0; n < OBJECTS; n++) {
		uint8_t *entry = streams->index + n * ENTRY_SIZE, place[24];
		const uint64_t stored = get_be32(entry + 8), offset = get_be64(entry + 24);

		if (offset <= WINDOW && stored <= WINDOW - offset)
			put_be32(entry + 12, crc32c(0, streams->data + offset, stored));
		memcpy(place, header + 32, 8);
		put_be64(place + 8, partition);
		put_be64(place + 16, n);
		put_be32(entry + 44, crc32c(crc32c(0, place, sizeof(place)), entry, 44));
	}
}

static void damage(const char *path, unsigned int partitions, bool seals, struct input *input)
{
	AUTO_CLOSE const int fd = open(path, O_RDWR | O_CLOEXEC);
	struct streams streams[CARTRIDGE_PARTITIONS_MAX] = { 0 };
	uint8_t header[HEADER_SIZE];

	REQUIRE(pread(fd, header, HEADER_SIZE, 0) == HEADER_SIZE);
	for (off_t i = 0; i < partitions; i++) {
		REQUIRE(pread(fd, streams[i].index, WINDOW, INDEX_START + i * NEXT_PARTITION) > 0);
		REQUIRE(pread(fd, streams[i].data, WINDOW, DATA_START + i * NEXT_PARTITION) > 0);
	}
	while (input->size > 0) {
		const uint64_t place = take(input, 2);
		struct streams *pair = &streams[place & IN_PARTITION_1 ? partitions - 1 : 0];
		uint8_t *stream = place & IN_DATA ? pair->data : pair->index;

		(place & IN_STREAMS ? stream : header)[place % WINDOW] = (uint8_t)take(input, 1);
	}
	if (seals)
		put_be32(header + HEADER_SIZE - 4, crc32c(0, header, HEADER_SIZE - 4));
	REQUIRE(pwrite(fd, header, HEADER_SIZE, 0) == HEADER_SIZE);
	for (off_t i = 0; i < partitions; i++) {
		if (seals)
			seal(&streams[i], header, (uint64_t)i);
		REQUIRE(pwrite(fd, streams[i].index, WINDOW, INDEX_START + i * NEXT_PARTITION) > 0);
		REQUIRE(pwrite(fd, streams[i].data, WINDOW, DATA_START + i * NEXT_PARTITION) > 0);
	}
}

/* The drive's arithmetic relies on what is required here. Returns how many objects are sound. */
static unsigned int inspect(struct cartridge *cartridge, unsigned int partition)
{
	const struct cartridge_partition *totals =
		&cartridge_info(cartridge)->partitions[partition];
	struct cartridge_attribute attribute = { 0 };
	unsigned int sound = 0;

	for (uint64_t at = 0; at <= MIN(totals->objects, OBJECTS); at++) {
		struct cartridge_object object;
		struct cartridge_tally tally;
		uint64_t position;

		if (!cartridge_read(cartridge, partition, at, block, at % 2 ? sizeof(block) : 100,
				    &object)) {
			REQUIRE((object.kind == CARTRIDGE_RECORD) == (object.length > 0));
			sound += object.kind != CARTRIDGE_END_OF_DATA;
		}
		if (!cartridge_tally(cartridge, partition, at, &tally))
			REQUIRE(tally.filemarks <= MIN(at, totals->filemarks) &&
				tally.used <= MIN(tally.data_bytes, totals->used) &&
				tally.data_bytes <= totals->data_bytes);
		if (!cartridge_find_filemark(cartridge, partition, at, &position))
			REQUIRE(position < totals->objects);
	}
	for (uint32_t id = 0; cartridge_next_attribute(cartridge, partition, id, &attribute);
	     id = attribute.id + 1U)
		memcpy(block, attribute.value, MIN(attribute.length, sizeof(block)));
	return sound;
}

/* Returns whether the end of data has moved to an entry, whose totals the header then has. */
static bool change(struct cartridge *cartridge, unsigned int partition)
{
	const uint64_t objects = cartridge_info(cartridge)->partitions[partition].objects;
	const struct cartridge_attribute attributes[] = { { 0x0800, 1, 0, block },
							  { 0x0801, 1, 32, block } };

	cartridge_set_attributes(cartridge, partition, attributes, ARRAY_SIZE(attributes));
	cartridge_write(cartridge, partition, objects,
			&(struct cartridge_records){ block, 100, .count = 1 }, NULL);
	return cartridge_erase(cartridge, partition, MIN(objects, 2)) == CARTRIDGE_OK;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	const uint64_t options = take(&input, 1);
	const unsigned int partitions = options & PARTITIONED ? 2 : 1;
	const bool intact = input.size == 0;
	bool erased = true;
	struct error error;

	rig_start();

	const char *path = rig_path("tape");

	make(path, partitions);
	damage(path, partitions, (options & UNSEALED) != UNSEALED, &input);

	struct cartridge *cartridge = cartridge_open(path, false, &error);

	REQUIRE(cartridge || !intact);
	for (unsigned int i = 0; cartridge && i < cartridge_info(cartridge)->partition_count; i++) {
		/* Without edits the seals must be right, or no input would get past them. */
		REQUIRE(inspect(cartridge, i) == OBJECTS - 1 || !intact);
		erased &= change(cartridge, i);
	}
	if (cartridge && cartridge_close(cartridge, &error) && erased) {
		cartridge = cartridge_open(path, true, &error);
		REQUIRE(cartridge && cartridge_close(cartridge, &error));
	}
	rig_stop();
	return 0;
}
