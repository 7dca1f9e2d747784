/*
 * A daemon is killed between naming a file and syncing its folder. The next one relies on that
 * name, and so must make it durable: power is then lost, with all that was not synced.
 */
#include <signal.h>

#include "tests/support/library.h"
#include "tests/support/power.h"
#include "tests/support/raw.h"

#define DISK "luns = ({ lun = 0; path = \"media/a.img\"; size = \"64K\"; })"
#define TAPE "luns = ({ lun = 0; type = \"tape\"; path = \"media/a.tape\"; size = \"1M\"; })"
#define LIBRARY "library = { path = \"media\"; slots = 2; cartridges = 1; size = \"1M\"; }"

static const char *const folders[] = { "state", "media", NULL };

static void set_up(void)
{
	for (size_t i = 0; folders[i]; i++)
		ck_assert_int_eq(mkdir(folders[i], 0700), 0);
	power_spares_nothing = true;
	power_start();
}

static struct daemon *start(const char *units)
{
	return daemon_start("io_engine = \"threads\"; targets = ({ name = \"" TARGET "\"; %s; });",
			    units);
}

static void kill_before_the_sync(struct daemon *daemon)
{
	ck_assert(power_await_held_sync(20000));
	daemon_signal(daemon, SIGKILL);
	power_allow_syncs();
	daemon_resume(daemon);
}

static void lose_power(struct daemon *daemon)
{
	daemon_signal(daemon, SIGKILL);
	power_cut(folders);
	daemon_resume(daemon);
}

static const uint8_t *serial_page(const struct daemon *daemon)
{
	return expect_good(host_in(host_attach(daemon, "a"), CDB(0x12, 1, 0x80, BE16(20)), 20))
		.data;
}

TEST_EACH(a_new_store_and_its_identity_stay_once_they_are_served, 4)
{
	uint8_t serial[20];

	set_up();
	power_hold_syncs(folders[_i % 2]);

	struct daemon *daemon = start(_i / 2 ? TAPE : DISK);

	kill_before_the_sync(daemon);
	memcpy(serial, serial_page(daemon), sizeof(serial));
	lose_power(daemon);
	ck_assert_mem_eq(serial_page(daemon), serial, sizeof(serial));
}

TEST(a_new_librarys_cartridges_stay_once_they_are_listed)
{
	set_up();
	power_hold_syncs("media");

	struct daemon *daemon = start(LIBRARY);

	kill_before_the_sync(daemon);
	ck_assert_str_eq(barcode_at(changer_attach(daemon, "a", 1), SLOT(1)), "PLT00001");
	lose_power(daemon);
	expect_good(host_run(changer_attach(daemon, "a", 1), MOVE(SLOT(1), DRIVE(0))));
}

TEST(a_move_that_a_host_has_seen_is_not_undone)
{
	set_up();

	struct daemon *daemon = start(LIBRARY);
	struct raw *raw = raw_login(daemon, (struct raw_options){ 0 });

	daemon_expect_log("ready");
	raw_settle(raw, 1);
	power_hold_syncs("state");
	raw_submit(raw, (struct raw_command){ .cdb = MOVE(SLOT(1), SLOT(2)), .lun = 1 });
	kill_before_the_sync(daemon);
	ck_assert_str_eq(barcode_at(changer_attach(daemon, "a", 1), SLOT(2)), "PLT00001");
	lose_power(daemon);
	ck_assert_str_eq(barcode_at(changer_attach(daemon, "a", 1), SLOT(2)), "PLT00001");
}
