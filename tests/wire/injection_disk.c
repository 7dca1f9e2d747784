/* Acts on a disk, whatever its backend and its transport. */
#include <string.h>

#include "tests/wire/injection.h"

static const uint8_t zeros[64 * SECTOR];

const uint8_t *pattern(void)
{
	static uint8_t bytes[LONG];

	fill_pattern(bytes, sizeof(bytes), pass);
	return bytes;
}

bool holds(enum lun lun, uint32_t lba, const uint8_t *expected, uint32_t length)
{
	const struct cdb read = READ_16(lba, length / SECTOR);

	return step_in(lun, read, length) && GOT(0, expected, length) &&
	       (!has_witness() || (step_in(WITNESS, read, length) && GOT(0, expected, length)));
}

bool write_to(enum lun lun, uint32_t lba, uint32_t length)
{
	return step_out(lun, WRITE_16(lba, length / SECTOR), pattern(), length);
}

bool write_disk(void)
{
	return write_to(DISK, 0, LONG) && step(DISK, CDB(0x35)) &&
	       step_out(DISK, CDB(0x8a, 0x08, BE64(1000), BE32(8)), pattern(), 8 * SECTOR);
}

bool check_disk(void)
{
	return holds(DISK, 0, pattern(), LONG) && holds(DISK, 1000, pattern(), 8 * SECTOR);
}

/* WRITE SAME, COMPARE AND WRITE, UNMAP and GET LBA STATUS. */
bool provision(void)
{
	const uint8_t unmap[24] = { BE16(22), BE16(16), BE32(0), BE64(2048), BE32(64) };
	uint8_t swap[2 * SECTOR];

	memcpy(swap, pattern(), sizeof(swap));
	return step_out(DISK, CDB(0x93, 0, BE64(2048), BE32(128)), pattern(), SECTOR) &&
	       step_out(DISK, CDB(0x89, 0, BE64(2175), BE32(1)), swap, sizeof(swap)) &&
	       step_out(DISK, CDB(0x42, 0, BE32(0), 0, BE16(24)), unmap, 24) &&
	       step_in(DISK, CDB(0x9e, 0x12, BE64(2048), BE32(256)), 256) && step(DISK, CDB(0x35));
}

bool check_provisioning(void)
{
	return holds(DISK, 2048, zeros, 64 * SECTOR) && holds(DISK, 2174, pattern(), SECTOR) &&
	       holds(DISK, 2175, pattern() + SECTOR, SECTOR);
}

bool reserve(void)
{
	const uint8_t registration[24] = { [15] = pass, [20] = 0x01 }, key[24] = { [7] = pass };

	return step_out(DISK, CDB(0x5f, 6, 0, 0, 0, BE32(24)), registration, 24) &&
	       step_out(DISK, CDB(0x5f, 1, 5, 0, 0, BE32(24)), key, 24);
}

/* READ FULL STATUS: the key, and that it holds a reservation of that type. */
bool check_reservation(void)
{
	const uint8_t descriptor[] = { BE64(pass), BE32(0), 0x01, 5 };

	return step_in(DISK, CDB(0x5e, 3, 0, BE32(0), BE16(512)), 512) &&
	       GOT(8, descriptor, sizeof(descriptor));
}

/* The device identifier, and the saved report count of the Informational Exceptions page. */
bool save(void)
{
	uint8_t list[16] = { 0 };

	if (!step_out(DISK, CDB(0xa4, 6, BE32(0), BE32(24)), pattern(), 24) ||
	    !step_in(DISK, CDB(0x1a, 0x08, 0x1c, 0, 16), 16))
		return false;
	memcpy(list + 4, got + 4, 12);
	list[4] &= 0x3f;
	list[15] = pass;
	return step_out(DISK, CDB(0x15, 0x11, 0, 0, 16), list, 16) && step_reset(DISK);
}

bool check_saved(void)
{
	return step_in(DISK, CDB(0xa3, 5, BE32(0), BE32(28)), 28) && GOT(4, pattern(), 24) &&
	       step_in(DISK, CDB(0x1a, 0x08, 0xdc, 0, 16), 16) && GOT(15, &pass, 1);
}

bool check_identity(void)
{
	static uint8_t serial[20];
	const struct cdb inquiry = CDB(0x12, 1, 0x80, BE16(20));

	if (!step(DISK, TEST_UNIT_READY) || !step_in(DISK, inquiry, 20))
		return false;
	if (!serial[1])
		memcpy(serial, got, sizeof(serial));
	return GOT(0, serial, sizeof(serial)) &&
	       (!has_witness() ||
		(step_in(WITNESS, inquiry, 20) && GOT(0, serial, sizeof(serial))));
}
