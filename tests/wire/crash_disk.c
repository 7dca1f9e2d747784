/* The disk's load: plain, FUA and atomic writes and SYNCHRONIZE CACHE, with the cache on or off. */
#include "tests/support/modes.h"
#include "tests/support/raw_disk.h"
#include "tests/wire/crash.h"

enum {
	SLOTS = 16,
	SLOT_BLOCKS = 8,
	BLOCK_WORDS = 512 / sizeof(uint64_t),
	FUA = 0x08,
	WCE = 0x04,
};

/* A write fills its slot with its version. Versions rise, and those of atomic writes are odd. */
static struct slot {
	uint64_t durable[SLOT_BLOCKS], cached[SLOT_BLOCKS], sent;
} slots[SLOTS];

static struct slot *writing; /* NULL for SYNCHRONIZE CACHE */
static bool caches, forces;

static void verify_slot(struct slot *slot, uint64_t blocks[][BLOCK_WORDS], bool lost_power)
{
	uint64_t oldest = UINT64_MAX, newest_atomic = 0;

	for (size_t i = 0; i < SLOT_BLOCKS; i++) {
		const uint64_t version = blocks[i][0];

		ck_assert(memcmp(blocks[i], blocks[i] + 1, sizeof(blocks[i]) - sizeof(version)) ==
			  0);
		ck_assert_uint_ge(version, lost_power ? slot->durable[i] : slot->cached[i]);
		ck_assert_uint_le(version, slot->sent);
		slot->cached[i] = version;
		if (lost_power)
			slot->durable[i] = version;
		oldest = MIN(oldest, version);
		if (version % 2)
			newest_atomic = MAX(newest_atomic, version);
	}
	ck_assert_uint_ge(oldest, newest_atomic);
}

static void verify(struct raw *raw, bool lost_power)
{
	uint64_t found[SLOTS][SLOT_BLOCKS][BLOCK_WORDS];

	memcpy(found, expect_good(raw_run(raw, disk_read(0, SLOTS * SLOT_BLOCKS))).data,
	       sizeof(found));
	for (size_t i = 0; i < SLOTS; i++)
		verify_slot(&slots[i], found[i], lost_power);
}

static void prepare(struct raw *raw)
{
	caches = choose(3);
	mode_set(raw, 0x08, 2, caches ? WCE : 0);
}

static struct raw_command next(void)
{
	static uint64_t data[SLOT_BLOCKS * BLOCK_WORDS];
	const uint32_t number = choose(SLOTS);
	const bool is_atomic = choose(4) == 0;

	writing = choose(4) ? &slots[number] : NULL;
	if (!writing)
		return (struct raw_command){ .cdb = CDB(choose(2) ? 0x35 : 0x91) };
	forces = choose(4) == 0;
	writing->sent = (writing->sent | 1) + 1 + is_atomic;
	for (size_t i = 0; i < ARRAY_SIZE(data); i++)
		data[i] = writing->sent;
	return (struct raw_command){ .cdb = CDB(is_atomic ? 0x9c : 0x8a, forces ? FUA : 0,
						BE64(number * SLOT_BLOCKS), BE32(SLOT_BLOCKS)),
				     .out = sizeof(data),
				     .data = data };
}

static void promise(struct slot *slot)
{
	memcpy(slot->durable, slot->cached, sizeof(slot->durable));
}

/* SYNCHRONIZE CACHE also covers what an earlier daemon left in the page cache. */
static void acknowledged(void)
{
	if (!writing) {
		for (size_t i = 0; i < SLOTS; i++)
			promise(&slots[i]);
		return;
	}
	for (size_t i = 0; i < SLOT_BLOCKS; i++)
		writing->cached[i] = writing->sent;
	if (forces || !caches)
		promise(writing);
}

const struct load disk_load = { TARGET, 0, verify, prepare, next, acknowledged };
