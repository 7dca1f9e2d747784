/*
 * A LUN that hangs delays only itself: by the stall fault, and in the kernel with either engine.
 * A state_dir that hangs delays only what needs it.
 */
#include "tests/support/ctl.h"
#include "tests/support/fuse.h"
#include "tests/support/raw_disk.h"

#define HUNG_LUN "{ lun = 0; path = \"fuse/disk.img\"; },"

enum way {
	STALL_FAULT,
	KERNEL_WITH_RING,
	KERNEL_WITH_THREADS,
	WAYS
};

static enum way way;
static pid_t fuse_server;
static struct daemon *daemon_;

static struct raw *start(int chosen)
{
	way = chosen;
	fuse_server = fuse_start();
	daemon_ = daemon_start("workers = 1; io_engine = \"%s\"; targets = ({ name = \"" TARGET
			       "\"; luns = (" HUNG_LUN
			       "{ lun = 1; path = \"b.img\"; size = \"1M\"; }); });",
			       way == KERNEL_WITH_THREADS ? "threads" : "auto");
	return raw_attach(daemon_, (struct raw_options){ 0 });
}

static void set_hung(bool hung)
{
	if (way == STALL_FAULT)
		ctl(hung ? "fault add " TARGET " 0 stall" : "fault clear " TARGET " 0");
	else if (hung)
		fuse_stop(fuse_server);
	else
		ck_assert_int_eq(kill(fuse_server, SIGCONT), 0);
}

/* With reads of both sizes too, as they take different ways. Returns the write's tag. */
static uint32_t get_stuck(struct raw *raw)
{
	set_hung(true);
	raw_submit(raw, disk_read(512, 8));
	raw_submit(raw, disk_read(1024, 256));

	const uint32_t tag = raw_submit(raw, disk_write(0, 8));

	raw_expect_pending(raw, tag, 100);
	return tag;
}

static void expect_all_else_to_answer(struct raw *raw)
{
	struct raw *newcomer = raw_login(daemon_, (struct raw_options){ .name = "newcomer" });
	struct raw_command write = disk_write(0, 8);

	write.lun = 1;
	write.cdb.bytes[1] = 0x08;
	raw_ping(raw);
	raw_settle(newcomer, 1);
	expect_good(raw_run(newcomer, write));
	ck_assert_ptr_nonnull(strstr(ctl("status"), "online"));
}

TEST_EACH(all_else_answers_while_an_abort_waits, WAYS)
{
	struct raw *raw = start(_i);
	const uint32_t abort = raw_submit_tmf(raw, 1, 0, get_stuck(raw));

	expect_all_else_to_answer(raw);
	if (way != STALL_FAULT)
		raw_expect_pending(raw, abort, 50);
	set_hung(false);
	ck_assert_uint_eq(raw_collect(raw, abort).status, 0);
}

static struct raw_command reserve_out(uint8_t action, uint8_t key, uint8_t action_key)
{
	static uint8_t list[24];

	list[7] = key;
	list[15] = action_key;
	return (struct raw_command){ .cdb = CDB(0x5f, action, 1, 0, 0, BE32(24)),
				     .out = 24,
				     .data = list };
}

TEST_EACH(no_write_of_a_fenced_host_lands_after_good, WAYS)
{
	struct raw *victim = start(_i),
		   *fencer = raw_attach(daemon_, (struct raw_options){ .name = "fencer" });
	struct raw_command zeros = disk_write(0, 1);

	expect_good(raw_run(victim, reserve_out(0, 0, 1)));
	expect_good(raw_run(fencer, reserve_out(0, 0, 2)));
	get_stuck(victim);

	const uint32_t fence = raw_submit(fencer, reserve_out(5, 2, 1));

	expect_all_else_to_answer(fencer);
	if (way != STALL_FAULT)
		raw_expect_pending(fencer, fence, 50);
	set_hung(false);
	expect_good(raw_collect(fencer, fence));
	zeros.data = (const uint8_t[512]){ 0 };
	expect_good(raw_run(fencer, zeros));
	sleep_ms(50);
	disk_expect_blank(fencer, 0);
}

TEST(a_reload_fails_rather_than_vouch_for_a_write_that_stays_stuck)
{
	struct raw *raw = start(KERNEL_WITH_THREADS);
	AUTO_FREE char *text = strdup(read_file("platter.conf"));
	const char *rest = strstr(text, "path = \"fuse");

	get_stuck(raw);
	write_file("platter.conf", "%.*s hidden_from = [ \"iqn.2026-12.test:raw\" ]; %s",
		   (int)(rest - text), text, rest);
	ck_assert_int_eq(ctl_status("reload"), 1);
	ck_assert_ptr_nonnull(strstr(read_file("platterctl.err"), "LUN 0 and may still land"));
	expect_sense(raw_run(raw, disk_read(0, 1)), 0x052500);
	expect_all_else_to_answer(raw);
	set_hung(false);
	daemon_expect_log("the aborted writes have ended");
}

TEST_EACH(a_hung_lun_can_be_removed_and_that_repeated, WAYS)
{
	struct raw *raw = start(_i);
	AUTO_FREE char *text = strdup(read_file("platter.conf"));

	get_stuck(raw);
	memset(strstr(text, HUNG_LUN), ' ', strlen(HUNG_LUN));
	write_file("platter.conf", "%s", text);
	ck_assert_ptr_nonnull(strstr(ctl("reload"), "LUN 0 removed"));
	ctl("reload");
	expect_sense(raw_run(raw, disk_read(0, 1)), 0x052500);
	expect_all_else_to_answer(raw);
	ck_assert_uint_eq(raw_manage(raw, 6, 0, 0), 0); /* TARGET WARM RESET */
	ck_assert_int_eq(kill(fuse_server, SIGCONT), 0);
}

static struct raw *start_with_state_on_fuse(void)
{
	way = KERNEL_WITH_RING;
	fuse_server = fuse_start();
	ck_assert_int_eq(symlink("fuse", "state"), 0);
	daemon_ = daemon_start("workers = 1; targets = ({ name = \"" TARGET "\"; luns = ("
			       "{ lun = 0; path = \"a.img\"; size = \"1M\"; },"
			       "{ lun = 1; path = \"b.img\"; size = \"1M\"; }); });");

	struct raw *raw = raw_attach(daemon_, (struct raw_options){ 0 });

	raw_settle(raw, 1);
	return raw;
}

/* A registration with APTPL, the device identifier, or a mode page. */
static struct raw_command save(int kind)
{
	static const uint8_t list[24] = { [15] = 1, [20] = 0x01 },
			     page[16] = { [4] = 0x01, 0x0a, 0x04 };
	const struct raw_command commands[] = {
		{ .cdb = CDB(0x5f, 0, 0, 0, 0, BE32(24)), .out = 24, .data = list },
		{ .cdb = CDB(0xa4, 6, BE32(0), BE32(24)), .out = 24, .data = list },
		{ .cdb = CDB(0x15, 0x11, 0, 0, 16), .out = 16, .data = page },
	};

	return commands[kind];
}

TEST_EACH(only_the_command_that_saves_waits_for_a_hung_state_dir, 3)
{
	struct raw *raw = start_with_state_on_fuse();

	set_hung(true);

	const uint32_t tag = raw_submit(raw, save(_i));

	raw_expect_pending(raw, tag, 100);
	expect_good(raw_run(raw, disk_write(0, 8)));
	disk_expect_written(raw, 0, 8);
	disk_expect_written(raw_attach(daemon_, (struct raw_options){ .name = "reader" }), 0, 8);
	expect_all_else_to_answer(raw);
	ctl("reload");
	raw_expect_pending(raw, tag, 50);
	set_hung(false);
	expect_good(raw_collect(raw, tag));
}

/* Until it has its state, a LUN can't know whom a reservation keeps out. */
TEST(a_daemon_starts_beside_a_hung_state_dir_and_its_luns_follow)
{
	struct raw *raw = start_with_state_on_fuse();
	const struct raw_command test = { .cdb = TEST_UNIT_READY };

	expect_good(raw_run(raw, save(0)));
	daemon_stop(daemon_);
	set_hung(true);
	daemon_resume(daemon_);
	raw = raw_login(daemon_, (struct raw_options){ 0 });
	raw_ping(raw);
	ck_assert_ptr_nonnull(strstr(ctl("status"), "opening"));
	expect_sense(raw_run(raw, test), 0x062900);
	expect_sense(raw_run(raw, disk_read(0, 1)), 0x020401);
	set_hung(false);
	for (int tries = 0; tries < 4000 && raw_run(raw, test).status != 0; tries++)
		sleep_ms(5);

	const struct raw_command read_keys = { .cdb = CDB(0x5e, 0, 0, BE32(0), BE16(16)),
					       .in = 16 };

	expect_bytes(expect_good(raw_run(raw, read_keys)).data + 4, BE32(8), BE64(1));
}

TEST(an_aborted_copy_from_a_hung_disk_leaves_its_destination_free)
{
	struct raw *raw = start(KERNEL_WITH_THREADS);
	const uint8_t ranges[32] = { BE16(30), [14] = BE16(16), BE64(512), BE32(256) };
	uint8_t list[552] = { BE16(550), [534] = BE16(16), BE64(512), BE32(256) };

	raw_settle(raw, 1);
	expect_good(raw_run(raw, (struct raw_command){ CDB(0x83, 0x10, BE32(0), BE32(1), BE32(32)),
						       .out = 32, .data = ranges }));

	const struct raw_command fetch_token = { CDB(0x84, 0x07, BE32(1), BE32(0), BE32(1024)),
						 .in = 1024 };

	memcpy(list + 16, expect_good(raw_run(raw, fetch_token)).data + 38, 512);
	set_hung(true);

	const uint32_t copy =
		raw_submit(raw, (struct raw_command){ CDB(0x83, 0x11, BE32(0), BE32(2), BE32(552)),
						      .lun = 1, .out = 552, .data = list });

	raw_expect_pending(raw, copy, 300);

	const uint32_t abort = raw_submit_tmf(raw, 1, 1, copy);

	expect_all_else_to_answer(raw);
	set_hung(false);
	ck_assert_uint_eq(raw_collect(raw, abort).status, 0);
}

static struct raw_command large_read(void)
{
	struct raw_command read = disk_read(0, 16384);

	read.lun = 1;
	return read;
}

static struct raw *start_with_few_buffers(void)
{
	way = KERNEL_WITH_THREADS;
	fuse_server = fuse_start();
	daemon_ = daemon_start("total_buffers = \"32M\"; targets = ({ name = \"" TARGET
			       "\"; luns = (" HUNG_LUN
			       "{ lun = 1; backend = \"memory\"; size = \"8M\"; }); });");

	struct raw *witness = raw_attach(daemon_, (struct raw_options){ 0 });

	raw_settle(witness, 1);
	return witness;
}

TEST(a_lost_connection_keeps_only_the_buffers_that_the_store_has)
{
	struct raw *witness = start_with_few_buffers();

	set_hung(true);
	for (uint32_t isid = 1; isid <= 4; isid++) {
		struct raw *deaf = raw_attach(daemon_, (struct raw_options){ .isid = isid });

		raw_settle(deaf, 1);
		raw_submit(deaf, disk_read(512, 8));
		raw_submit(deaf, large_read());
		ck_assert_uint_eq(raw_receive(deaf).header[0], 0x25);
		raw_close(deaf);
		sleep_ms(100);
		raw_ping(witness);
	}
	set_hung(false);
}

TEST(a_host_that_keeps_retrying_at_a_hung_store_leaves_it_no_more_buffers)
{
	struct raw *witness = start_with_few_buffers();

	set_hung(true);
	for (uint32_t round = 0; round < 8; round++) {
		struct raw *raw = raw_attach(daemon_, (struct raw_options){ .isid = 1 });

		for (int i = 0; i < 6; i++)
			raw_submit(raw, disk_read(0, 2048));
		raw_ping(raw);
	}
	expect_good(raw_run(witness, large_read()));
	set_hung(false);
	disk_expect_blank(witness, 0);
}

/* RFC 7143 11.5.1 */
TEST(unanswered_functions_are_bounded_and_can_not_be_aborted)
{
	struct raw *raw = start(KERNEL_WITH_THREADS);
	const uint32_t first = raw_submit_tmf(raw, 1, 0, get_stuck(raw));

	ck_assert_uint_eq(raw_manage(raw, 1, 0, first), 255);
	for (int i = 1; i < 256; i++)
		raw_submit_tmf(raw, 2, 0, 0);
	ck_assert_uint_eq(raw_manage(raw, 2, 0, 0), 255);
	daemon_expect_log("too many are unanswered");
	set_hung(false);
	ck_assert_uint_eq(raw_collect(raw, first).status, 0);
}
