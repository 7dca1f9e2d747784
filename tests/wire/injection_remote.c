/* Injection into the pass-through of an iSCSI device, which is the witness. */
#include <glob.h>

#include "tests/wire/injection.h"
#include "tests/wire/remote.h"

#define PREVENT CDB(0x1e, 0, 0, 0, 0x01)
#define EJECT CDB(0x1b, 0, 0, 0, 0x02)
#define LOAD CDB(0x1b, 0, 0, 0, 0x03)

static struct daemon *far;

/* With this timeout, no pause before a login is longer than a second. */
static void configure(void)
{
	write_configuration("targets = ({ " FIRST_TARGET "luns = ({ lun = 0; backend = \"iscsi\";\n"
			    "url = \"iscsi://127.0.0.1:%u/" TARGET
			    "/0\"; remote_timeout = 4; }); });",
			    far->port);
}

/* Or a restart would take any device for it. No command tells, as it is saved in the background. */
static bool check_device_is_saved(void)
{
	glob_t files = { 0 };
	bool saved = false;

	glob("state/*.json", 0, NULL, &files);
	for (size_t i = 0; i < files.gl_pathc; i++)
		saved |= strstr(read_file(files.gl_pathv[i]), "far-serial") != NULL;
	globfree(&files);
	return saved;
}

/* REPORT SUPPORTED OPERATION CODES, whose list is edited, and starts with TEST UNIT READY. */
static bool check_commands(void)
{
	const uint8_t first[8] = { [7] = 6 };

	return step_in(DISK, CDB(0xa3, 0x0c, BE32(0), BE32(8192)), 8192) && GOT(4, first, 8);
}

static bool reset(void)
{
	return step_reset(DISK);
}

static bool lock_and_vanish(void)
{
	if (!step(DISK, PREVENT))
		return false;
	ck_assert_msg(!step(WITNESS, EJECT), "the medium is not locked");
	step_vanish(DISK);
	return true;
}

static bool check_unlocked(void)
{
	return step(WITNESS, EJECT) && step(WITNESS, LOAD);
}

static const struct act acts[] = {
	{ "the device", NULL, check_device_is_saved, false },
	{ "the identity", NULL, check_identity, false },
	{ "a write", write_disk, check_disk, false },
	{ "provisioning", provision, check_provisioning, false },
	{ "a report", NULL, check_commands, true },
	{ "a reservation", reserve, check_reservation, false },
	{ "a reset", reset, check_reservation, false },
	{ "a lock", lock_and_vanish, check_unlocked, false },
	{ 0 },
};

/* Short transfers would be libiscsi's own. */
TEST_EACH(a_remote_device_tells_the_truth_and_recovers, 2)
{
	far = daemon_start_luns("{ lun = 0; path = \"far.img\"; size = \"4M\"; removable = true; "
				"serial = \"far-serial\"; }");
	daemon_expect_log("ready");

	const struct scene scene = { .acts = acts,
				     .configure = configure,
				     .is_focused = true,
				     .saves_unasked = true,
				     .more_depth = 5,
				     .witness = far };

	IN_GATEWAY(inject(&scene, _i ? FLAKY_STORAGE : FLAKY_SHORTAGE));
}
