/* A tape drive's buffer: order, back-pressure, deferred errors, and what reaches stable storage. */
#include <errno.h>
#include <signal.h>

#include "tests/support/ctl.h"
#include "tests/support/failing.h"
#include "tests/support/raw.h"
#include "tests/support/tape_drive.h"

#define ADD "fault add " TARGET " 0 "
#define CLEAR "fault clear " TARGET " 0"

static uint32_t submit_write(struct raw *raw, uint32_t length, enum raw_attribute attribute)
{
	static const uint8_t zeros[1 << 20];

	return raw_submit(raw, (struct raw_command){ WRITE(0, length), .attribute = attribute,
						     .out = length, .data = zeros });
}

TEST(commands_run_in_order_but_status_answers_behind_a_stall)
{
	struct daemon *daemon = tape_daemon("size = \"64M\";");
	struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });
	uint32_t tags[3];

	ctl(ADD "stall");
	for (int i = 0; i < 16; i++)
		expect_good(raw_collect(raw, submit_write(raw, 1 << 20, RAW_SIMPLE)));
	tags[0] = submit_write(raw, 10, RAW_SIMPLE); /* the buffer is full */
	tags[1] = submit_write(raw, 20, RAW_SIMPLE);
	tags[2] = submit_write(raw, 30, RAW_HEAD_OF_QUEUE);
	expect_good(raw_run(
		raw, (struct raw_command){ TEST_UNIT_READY, .attribute = RAW_HEAD_OF_QUEUE }));
	raw_expect_pending(raw, tags[0], 50);
	ctl(CLEAR);
	for (size_t i = 0; i < ARRAY_SIZE(tags); i++)
		expect_good(raw_collect(raw, tags[i]));

	struct host *host = host_attach(daemon, "a");

	expect_good(host_run(host, LOCATE(16)));
	for (uint32_t length = 10; length <= 30; length += 10)
		expect_good(host_in(host, READ(0, length), length));
}

TEST(a_buffered_write_that_fails_is_a_deferred_error_and_leaves_no_gap)
{
	struct daemon *daemon = tape_daemon("size = \"64M\";");
	struct host *host = host_attach(daemon, "a"), *other = host_attach(daemon, "b");

	ctl(ADD "delay --ms 1000 --lba 0 --blocks 1");
	ctl(ADD "write-error --lba 2 --blocks 1");
	for (uint32_t i = 0; i < 5; i++)
		expect_good(write_record(host, 100, i));
	ck_assert_uint_eq(
		expect_stream(host_run(host, WRITE_FILEMARKS(0, 1)), 0x030c00, 0, 300).sense[0],
		0xf1);
	expect_position(other, 2);
	ck_assert_uint_eq(log_value(host, 0x2e, 0x06), 1);
	ck_assert_uint_eq(log_value(host, 0x2e, 0x06), 0);

	expect_good(select_blocks(host, 0, 100));
	expect_good(host_run(host, LOCATE(1)));
	ck_assert_uint_eq(expect_stream(host_out(host, WRITE(FIXED, 4), tape_pattern(400, 7), 400),
					0x030c00, 0, 3)
				  .sense[0],
			  0xf0);
	ctl(CLEAR);
	expect_good(write_record(host, 100, 8));

	ctl(ADD "read-error --lba 1 --blocks 1");
	expect_good(host_run(host, REWIND));
	expect_data(expect_stream(host_in(host, READ(FIXED, 3), 300), 0x031100, 0, 2), 100, 0);
	expect_record(host, 100, 8);
	ck_assert_uint_eq(log_value(host, 0x2e, 0x05), 1);
}

TEST(an_aborted_command_that_a_fault_holds_does_nothing)
{
	struct daemon *daemon = tape_daemon("size = \"64M\";");
	struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });

	ctl(ADD "stall");

	const uint32_t tag = raw_submit(raw, (struct raw_command){ .cdb = WRITE_FILEMARKS(0, 1) });

	raw_expect_pending(raw, tag, 20);
	ck_assert_uint_eq(raw_manage(raw, 1, 0, tag), 0);
	expect_position(host_attach(daemon, "a"), 0);
}

enum {
	BY_ABORT,
	BY_RESET,
	BY_NEXUS_LOSS,
	BY_SIGTERM,
	BY_FILEMARKS,
	BY_REWIND,
	WAYS
};

TEST_EACH(what_was_acknowledged_is_flushed, WAYS)
{
	struct daemon *daemon = tape_daemon("size = \"64M\";");
	struct host *host = host_attach(daemon, "a"), *other = host_attach(daemon, "b");

	/* The records are still in the buffer, which a kill would lose. */
	ctl(ADD "delay --ms 100 --lba 0 --blocks 1");
	for (uint32_t i = 0; i < 3; i++)
		expect_good(write_record(host, 5000, i));
	if (_i == BY_ABORT || _i == BY_RESET) {
		ck_assert_uint_eq(host_manage(host, _i == BY_ABORT ? 2 : 5), 0);
	} else if (_i == BY_NEXUS_LOSS) {
		host_logout(host);
		expect_position(other, 3);
	} else if (_i != BY_SIGTERM) {
		expect_good(host_run(host, _i == BY_REWIND ? REWIND : WRITE_FILEMARKS(0, 0)));
	}
	daemon_signal(daemon, _i == BY_SIGTERM ? SIGTERM : SIGKILL);
	daemon_resume(daemon);
	host = host_attach(daemon, "a");
	for (uint32_t i = 0; i < 3; i++)
		expect_record(host, 5000, i);
}

TEST(a_flush_that_fails_is_reported_to_the_writer)
{
	struct daemon *daemon = tape_daemon("size = \"64M\";");
	struct host *host = host_attach(daemon, "a"), *other = host_attach(daemon, "b");

	expect_good(write_record(host, 100, 0));
	expect_position(host, 1);
	ctl(ADD "write-error");
	ck_assert_uint_eq(expect_sense(host_run(other, REWIND), 0x030c00).sense[0], 0x71);
	ck_assert_uint_eq(expect_sense(host_run(host, TEST_UNIT_READY), 0x030c00).sense[0], 0x71);
	expect_position(host, 1);
	expect_good(host_run(host, REWIND));
}

TEST(filemarks_are_good_only_if_the_file_reaches_stable_storage)
{
	struct daemon *daemon = tape_daemon("size = \"64M\";");

	host_attach(daemon, "a");
	daemon_stop(daemon);
	intercept(SYS_fdatasync, SECCOMP_RET_ERRNO | EIO);
	daemon_resume(daemon);

	struct host *host = host_attach(daemon, "a");

	expect_good(write_record(host, 100, 0));
	expect_sense(host_run(host, WRITE_FILEMARKS(0, 1)), 0x030c00);
	expect_sense(host_run(host, WRITE_FILEMARKS(0, 0)), 0x030c00);
	expect_good(host_run(host, REWIND));
	ck_assert_int_ne(daemon_signal(daemon, SIGTERM), 0);
	daemon_expect_log("may have lost recent writes");
}

/* A record and a filemark are on stable storage, and no sync works after them. */
static struct host *attach_failing(void)
{
	control_call(SYS_fdatasync, NULL);

	struct host *host = host_attach(tape_daemon("size = \"64M\";"), "a");

	expect_good(write_record(host, 100, 0));
	expect_good(host_run(host, WRITE_FILEMARKS(0, 1)));
	write_file("failing", "x");
	return host;
}

static void expect_loss(struct reply reply, bool deferred, int32_t residue)
{
	ck_assert_uint_eq(expect_stream(reply, 0x030c00, 0, residue).sense[0], 0xf0 | deferred);
}

static void expect_a_new_load_to_go_on_from_the_last_sync(struct host *host)
{
	expect_position(host, 2);
	expect_stream(host_in(host, READ(0, 100), 100), 0x080005, 0, 100);
	ck_assert_int_eq(unlink("failing"), 0);
	expect_good(select_blocks(host, 1, 0));
	expect_loss(write_record(host, 70, 1), false, 70);
	expect_good(host_run(host, LOAD(0)));
	expect_good(host_run(host, LOAD(1)));
	host_settle(host);
	expect_good(host_run(host, SPACE(END_OF_DATA, 0)));
	expect_good(write_record(host, 80, 2));
	expect_good(host_run(host, WRITE_FILEMARKS(0, 1)));
	expect_good(host_run(host, REWIND));
	expect_record(host, 100, 0);
	expect_good(host_run(host, LOCATE(2)));
	expect_record(host, 80, 2);
}

/* SSC-3 4.2.12.4: the bytes and filemarks that are not on the medium, those before included. */
TEST_EACH(a_failed_sync_counts_all_that_it_loses, 3)
{
	struct host *host = attach_failing();

	expect_good(write_record(host, 300, 1));
	expect_good(host_run(host, WRITE_FILEMARKS(1, 1)));
	expect_good(write_record(host, 400, 2));
	if (_i == 0) {
		expect_loss(host_run(host, WRITE_FILEMARKS(0, 2)), false, 703);
	} else if (_i == 1) {
		expect_loss(host_run(host, REWIND), true, 701);
	} else {
		ck_assert_uint_eq(host_manage(host, 2), 0);
		expect_loss(host_run(host, TEST_UNIT_READY), true, 701);
	}
	expect_a_new_load_to_go_on_from_the_last_sync(host);
}

TEST_EACH(an_unbuffered_write_whose_sync_fails_is_all_residue, 2)
{
	struct host *host = attach_failing();

	expect_good(select_blocks(host, 0, 100));
	if (_i == FIXED)
		expect_loss(host_out(host, WRITE(FIXED, 4), tape_pattern(400, 7), 400), false, 4);
	else
		expect_loss(write_record(host, 400, 7), false, 400);
	expect_a_new_load_to_go_on_from_the_last_sync(host);
}

/* Write-back starts at 8 MiB, and an error that it meets is never told to a later sync. */
TEST(a_failed_write_back_counts_the_writes_before_it)
{
	intercept(SYS_sync_file_range, SECCOMP_RET_ERRNO | EIO);

	struct daemon *daemon = tape_daemon("size = \"64M\";");
	struct host *host = host_attach(daemon, "a");

	for (uint32_t i = 0; i < 8; i++)
		expect_good(write_record(host, 1 << 20, i));
	expect_loss(host_run(host, WRITE_FILEMARKS(0, 0)), true, 8 << 20);
	expect_position(host, 0);
	ck_assert_int_eq(daemon_signal(daemon, SIGTERM), 1);
}

/* The index starts at 16 KiB, and a write past the limit fails as on a full file system. */
TEST(a_sync_that_lacks_room_fails_until_there_is_some_and_loses_nothing)
{
	struct daemon *daemon = tape_daemon("size = \"64M\";");
	struct host *host = host_attach(daemon, "a");

	expect_good(write_record(host, 100, 0));
	expect_position(host, 1);
	daemon_limit_file_size(daemon, 16384);
	expect_stream(host_run(host, WRITE_FILEMARKS(0, 1)), 0x072707, 0, 0);
	expect_sense(host_run(host, REWIND), 0x072707);
	expect_sense(host_run(host, LOAD(0)), 0x072707);
	daemon_limit_file_size(daemon, UINT64_MAX);
	expect_good(host_run(host, REWIND));
	daemon_signal(daemon, SIGKILL);
	daemon_resume(daemon);
	host = host_attach(daemon, "a");
	expect_record(host, 100, 0);
	expect_stream(host_in(host, READ(0, 100), 100), 0x000001, FILEMARK, 100);
}
