/* Injection into a daemon with local devices of every type, from its start to its end. */
#include <string.h>

#include "tests/support/library.h"
#include "tests/wire/injection.h"

#define REWIND CDB(0x01)

enum {
	RECORD = 20000,
};

static const uint8_t zeros[RECORD];

static void configure_with(const char *added_lun)
{
	write_configuration(
		"targets = ({ " FIRST_TARGET "luns = (\n"
		"  { lun = 0; path = \"disk.img\"; size = \"4M\"; },\n"
		"  { lun = 1; backend = \"memory\"; size = \"4M\"; },\n"
		"  { lun = 2; type = \"tape\"; path = \"a.tape\"; size = \"16M\"; },\n"
		"  { lun = 3; type = \"cdrom\"; } %s); },\n"
		"{ name = \"" TARGET "1\";\n"
		"  library = { path = \"tapes\"; slots = 2; cartridges = 1; size = \"1M\"; }; });",
		added_lun);
}

static void configure(void)
{
	configure_with("");
}

static bool write_atomic(void)
{
	return step_out(DISK, CDB(0x9c, 0x08, BE64(1024), BE32(8)), pattern(), 8 * SECTOR);
}

static bool check_atomic(void)
{
	return holds(DISK, 1024, pattern(), 8 * SECTOR);
}

/* POPULATE TOKEN, RECEIVE ROD TOKEN INFORMATION and WRITE USING TOKEN. */
static bool copy(void)
{
	const uint8_t source[32] = { BE16(30), [14] = BE16(16), BE64(0), BE32(64) };
	uint8_t list[552] = { BE16(550), [534] = BE16(16), BE64(4096), BE32(64) };

	if (!step_out(DISK, CDB(0x83, 0x10, BE32(0), BE32(1), BE32(32)), source, 32) ||
	    !step_in(DISK, CDB(0x84, 0x07, BE32(1), BE32(0), BE32(1024)), 1024))
		return false;
	memcpy(list + 16, got + 38, 512);
	return step_out(DISK, CDB(0x83, 0x11, BE32(0), BE32(2), BE32(552)), list, 552) &&
	       step(DISK, CDB(0x35));
}

static bool check_copy(void)
{
	return holds(DISK, 4096, pattern(), 64 * SECTOR);
}

static bool check_reports(void)
{
	const uint8_t count[] = { BE32(4 * 8) };
	size_t targets;

	if (!step_discover(&targets))
		return false;
	ck_assert_uint_eq(targets, 2);
	return step_in(DISK, CDB(0xa3, 0x0c, BE32(0), BE32(8192)), 8192) &&
	       step_in(DISK, CDB(0x4d, 0, 0x40, BE32(0), BE16(512)), 512) &&
	       step_out(DISK, CDB(0x3b, 2, 0, BE32(0), 0, 64), pattern(), 64) &&
	       step_in(DISK, CDB(0x3c, 2, 0, BE32(0), 0, 64), 64) && GOT(0, pattern(), 64) &&
	       step(DISK, CDB(0x1d, 0x04)) &&
	       step_in(DISK, CDB(0xa0, 0, BE32(0), BE32(256)), 256) && GOT(0, count, 4);
}

static bool write_memory(void)
{
	return write_to(MEMORY, 0, LONG);
}

static bool check_memory(void)
{
	return holds(MEMORY, 0, pattern(), LONG);
}

static bool write_tape(void)
{
	return step(TAPE, REWIND) &&
	       step_out(TAPE, CDB(0x0a, 0, 0, BE16(RECORD)), pattern(), RECORD) &&
	       step_out(TAPE, CDB(0x0a, 0, 0, BE16(RECORD)), zeros, RECORD) &&
	       step(TAPE, CDB(0x10, 0, 0, 0, 1));
}

static bool check_tape(void)
{
	const uint8_t end[] = { BE32(3) };
	const struct cdb read = CDB(0x08, 0, 0, BE16(RECORD));

	return step(TAPE, REWIND) && step_in(TAPE, read, RECORD) && GOT(0, pattern(), RECORD) &&
	       step_in(TAPE, read, RECORD) && GOT(0, zeros, RECORD) && step(TAPE, CDB(0x11, 3)) &&
	       step_in(TAPE, CDB(0x34), 20) && GOT(4, end, 4);
}

static const uint16_t places[] = { SLOT(1), DRIVE(0), SLOT(2) };

static bool find_cartridge(uint16_t *found)
{
	*found = 0;
	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		if (!step_in(CHANGER, CDB(0xb8, 0x10, BE16(places[i]), BE16(1), 0, 0, BE16(255)),
			     255))
			return false;
		ck_assert(!*found || !(got[18] & 1));
		*found = got[18] & 1 ? places[i] : *found;
	}
	ck_assert_uint_ne(*found, 0);
	return true;
}

static bool move_cartridge(void)
{
	const uint16_t to = places[pass % ARRAY_SIZE(places)];
	uint16_t from;

	return find_cartridge(&from) && (from == to || step(CHANGER, MOVE(from, to)));
}

static bool check_cartridge(void)
{
	uint16_t place;

	if (!find_cartridge(&place))
		return false;
	ck_assert_uint_eq(place, places[pass % ARRAY_SIZE(places)]);
	return true;
}

static bool grow(void)
{
	char words[64];

	snprintf(words, sizeof(words), "resize " TARGET "0 0 %dM", 4 + pass);
	return step_ctl(words, "");
}

static bool check_size(void)
{
	const uint8_t last[] = { BE32((4 + pass) * 2048 - 1) };

	return step_in(DISK, CDB(0x25), 8) && GOT(0, last, 4);
}

static bool insert_disc(void)
{
	return step_ctl("media insert " TARGET "0 3 disk.iso", "");
}

static bool check_disc(void)
{
	return step_in(CDROM, CDB(0x28, 0, BE32(0), 0, BE16(1)), 2048) && GOT(0, "disc", 4);
}

static bool add_and_remove_lun(void)
{
	configure_with(", { lun = 4; path = \"b.img\"; size = \"1M\"; }");

	const bool added = step_ctl("reload", "") && write_to(ADDED, 0, SECTOR);

	configure();
	return step_ctl("reload", "") && added;
}

static bool check_lun_is_gone(void)
{
	return step_in(ADDED, CDB(0x12, 0, 0, 0, 36), 36) && GOT(0, "\x7f", 1);
}

static bool observe(void)
{
	return step(DISK, TEST_UNIT_READY) && step_ctl("--json status", TARGET "1") &&
	       step_ctl("--json sessions", "test:host") && step_ctl("--json stats", TARGET "0") &&
	       step_ctl("--json library show " TARGET "1", "PLT00001") &&
	       step_ctl("--json reservations show " TARGET "0 0", "test:host");
}

static const struct act acts[] = {
	{ "the identity", NULL, check_identity, false },
	{ "a write", write_disk, check_disk, false },
	{ "an atomic write", write_atomic, check_atomic, false },
	{ "provisioning", provision, check_provisioning, false },
	{ "a copy", copy, check_copy, false },
	{ "a reservation", reserve, check_reservation, false },
	{ "a save", save, check_saved, false },
	{ "a resize", grow, check_size, false },
	{ "a report", NULL, check_reports, true },
	{ "a write to memory", write_memory, check_memory, true },
	{ "a tape", write_tape, check_tape, false },
	{ "a move", move_cartridge, check_cartridge, false },
	{ "a disc", insert_disc, check_disc, true },
	{ "a reload", add_and_remove_lun, check_lun_is_gone, true },
	{ "platterctl", NULL, observe, true },
	{ 0 },
};

TEST_EACH(whatever_fails_the_daemon_lives_and_tells_the_truth, FLAKY_KINDS)
{
	write_file("disk.iso", "%-65536s", "disc");
	inject(&(struct scene){ .acts = acts, .configure = configure }, 1 << _i);
}
