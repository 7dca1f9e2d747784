/* The loads of a drive on its own, and of a library whose cartridge is written between moves. */
#include "tests/support/library.h"
#include "tests/wire/crash.h"
#include "tests/wire/crash_reel.h"

enum {
	LIBRARY_DRIVE_LUN = 0,
	CHANGER_LUN = 1,
	TAPE_LUN = 1,
};

static struct reel tape = { .lun = TAPE_LUN }, cartridge = { .lun = LIBRARY_DRIVE_LUN };

static void verify_tape(struct raw *raw, UNUSED bool lost_power)
{
	reel_verify(&tape, raw);
}

static void prepare_tape(struct raw *raw)
{
	reel_choose_mode(&tape, raw);
}

static struct raw_command next_for_tape(void)
{
	return reel_next(&tape);
}

static void tape_acknowledged(void)
{
	reel_acknowledged(&tape);
}

const struct load tape_load = { TARGET,       TAPE_LUN,      verify_tape,
				prepare_tape, next_for_tape, tape_acknowledged };

static const uint16_t places[] = { SLOT(1), SLOT(2), DRIVE(0), PORT(1) };
static uint16_t place = SLOT(1), next_place = SLOT(1);

static void arrive(uint16_t address)
{
	place = next_place = address;
	if (place != DRIVE(0))
		reel_unloaded(&cartridge);
}

static struct raw_command move_to(uint16_t address)
{
	next_place = address;
	return (struct raw_command){ .cdb = MOVE(place, next_place), .lun = CHANGER_LUN };
}

static bool is_full(struct raw *raw, uint16_t address)
{
	const struct raw_command status = {
		.cdb = CDB(0xb8, 0x10, BE16(address), BE16(1), 0, 0, BE16(255)),
		.lun = CHANGER_LUN,
		.in = 255,
	};
	const uint8_t *descriptor = expect_good(raw_run(raw, status)).data + 16;
	const bool full = descriptor[2] & 1;

	ck_assert(full == (memcmp(descriptor + 12, "PLT00001", 8) == 0));
	return full;
}

static void read_back(struct raw *raw)
{
	raw_settle(raw, LIBRARY_DRIVE_LUN);
	reel_verify(&cartridge, raw);
}

static void verify_library(struct raw *raw, UNUSED bool lost_power)
{
	uint32_t full = 0;
	uint16_t found = 0;

	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		if (is_full(raw, places[i])) {
			found = places[i];
			full++;
		}
	}
	ck_assert(full == 1 && (found == place || found == next_place));
	arrive(found);
	if (place == DRIVE(0))
		read_back(raw);
}

static void prepare_library(struct raw *raw)
{
	if (place != DRIVE(0)) {
		expect_good(raw_run(raw, move_to(DRIVE(0))));
		arrive(DRIVE(0));
		read_back(raw);
	}
	reel_choose_mode(&cartridge, raw);
}

static struct raw_command next_for_library(void)
{
	const size_t index = choose(ARRAY_SIZE(places));

	if (place == DRIVE(0) && choose(3))
		return reel_next(&cartridge);
	return move_to(places[(index + (places[index] == place)) % ARRAY_SIZE(places)]);
}

static void library_acknowledged(void)
{
	if (next_place == place)
		reel_acknowledged(&cartridge);
	else
		arrive(next_place);
}

const struct load library_load = { TARGET "2",      CHANGER_LUN,      verify_library,
				   prepare_library, next_for_library, library_acknowledged };
