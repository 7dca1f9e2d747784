/* The simulated loss of power is as harsh as the crash tests need it to be. */
#include "tests/support/power.h"

#include <signal.h>

#include "tests/support/raw_disk.h"

TEST(the_loss_of_power_does_cost_what_was_not_synced)
{
	static const char *const folders[] = { ".", "state", NULL };

	chance_start();
	power_start();

	struct daemon *daemon =
		daemon_start("io_engine = \"threads\"; targets = ({ name = \"" TARGET "\";\n"
			     "luns = ({ lun = 0; path = \"disk.img\"; size = \"64K\"; }); });");
	bool lost = false;

	for (uint32_t lba = 0; lba < 16 && !lost; lba++) {
		expect_good(raw_run(raw_attach(daemon, (struct raw_options){ 0 }),
				    disk_write(lba * 8, 8)));
		daemon_expect_log("ready");
		daemon_signal(daemon, SIGKILL);
		power_cut(folders);
		daemon_resume(daemon);

		const struct reply reply = raw_run(raw_attach(daemon, (struct raw_options){ 0 }),
						   disk_read(lba * 8, 8));

		lost = memcmp(expect_good(reply).data, disk_pattern(), 4096) != 0;
	}
	ck_assert(lost);
}

TEST(the_loss_of_power_takes_any_mix_of_a_folders_changes_but_no_half_of_a_rename)
{
	static const char *const here[] = { ".", NULL };
	uint32_t outcomes = 0;

	chance_start();
	for (int round = 0; round < 200; round++) {
		write_file("from", "a");
		write_file("removed", "b");
		unlink("to");
		unlink("made");
		power_note_all(here);
		ck_assert_int_eq(rename("from", "to"), 0);
		write_file("made", "c");
		ck_assert_int_eq(unlink("removed"), 0);
		power_cut(here);

		const bool renamed = access("to", F_OK) == 0, made = access("made", F_OK) == 0,
			   removed = access("removed", F_OK) != 0;

		ck_assert(renamed == (access("from", F_OK) != 0));
		ck_assert_str_eq(read_file(renamed ? "to" : "from"), "a");
		outcomes |= 1U << (renamed | made << 1 | removed << 2);
	}
	ck_assert_uint_eq(outcomes, 0xff);
}
