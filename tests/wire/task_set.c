/* The task set, as several initiators see it (SAM-5 5, 7, 8). Block 0 stalls, and holds a task. */
#include "tests/support/intercept.h"
#include "tests/support/shared_disk.h"

enum {
	MOMENT_MS = 60
};

static const struct raw_command unit_ready = { .cdb = { { 0x00 } } };
static const struct raw_command bad_command = { .cdb = { { 0x02 } },
						.attribute = RAW_HEAD_OF_QUEUE };
static const struct raw_command bad_command_with_naca = { .cdb = { { 0x02, 0, 0, 0, 0, 0x04 } } };

static struct shared_disk share_stalling_disk(const char *settings)
{
	const struct shared_disk disk = share_disk(settings);

	ctl(FAULT_ADD "stall --lba 0 --blocks 1");
	return disk;
}

static uint32_t stall_write(struct raw *raw)
{
	return queue_as(raw, disk_write(0, 1), RAW_SIMPLE);
}

static void set_control(struct shared_disk disk, size_t byte, uint8_t value)
{
	mode_set(disk.a, 0x0a, byte, value);
	ck_assert_uint_eq(request_sense(disk.b), 0x72062a01);
	ck_assert_uint_eq(request_sense(disk.c), 0x72062a01);
}

static bool is_queued(struct raw *raw, uint32_t tag)
{
	return raw_manage(raw, QUERY_TASK, 0, tag) == 7;
}

TEST(attributes_order_tasks_across_initiators)
{
	const struct shared_disk disk = share_stalling_disk("");
	const uint32_t stalled = stall_write(disk.a);

	expect_good(raw_run(disk.c, disk_read(9, 1)));

	const uint32_t ordered = queue_as(disk.b, disk_write(9, 1), RAW_ORDERED);
	const uint32_t younger = queue_as(disk.c, disk_read(9, 1), RAW_SIMPLE);

	expect_good(probe(disk.a));
	expect_good(raw_run(disk.b, (struct raw_command){ .cdb = CDB(0x12, 0, 0, 0, 36),
							  .in = 36,
							  .attribute = RAW_HEAD_OF_QUEUE }));
	raw_expect_pending(disk.b, ordered, MOMENT_MS);
	raw_expect_pending(disk.c, younger, 1);
	ctl(FAULT_CLEAR);
	expect_good(raw_collect(disk.a, stalled));
	expect_good(raw_collect(disk.b, ordered));
	ck_assert_mem_eq(expect_good(raw_collect(disk.c, younger)).data, disk_pattern(), 512);
}

TEST_EACH(a_reserve_that_overtakes_another_leaves_one_holder, 2)
{
	const struct shared_disk disk = share_stalling_disk("");
	const struct raw_command reserve = { .cdb = CDB(_i ? 0x56 : 0x16) };

	stall_write(disk.c);

	const uint32_t earlier = queue_as(disk.a, reserve, RAW_ORDERED);

	expect_good(raw_collect(disk.b, queue_as(disk.b, reserve, RAW_HEAD_OF_QUEUE)));
	ctl(FAULT_CLEAR);
	expect_status(raw_collect(disk.a, earlier), 0x18);
	expect_good(probe(disk.b));
}

static const struct {
	uint8_t qerr;
	bool tas, own_survives, other_survives;
} queue_errors[] = {
	{ 0, false, true, true },
	{ 1, false, false, false },
	{ 1, true, false, false },
	{ 3, false, false, true },
};

TEST_EACH(qerr_and_tas_say_what_a_check_condition_does_to_the_queue, ARRAY_SIZE(queue_errors))
{
	const struct shared_disk disk = share_stalling_disk("");
	const bool tas = queue_errors[_i].tas, other_survives = queue_errors[_i].other_survives;

	if (tas)
		set_control(disk, 5, 0x40);
	if (queue_errors[_i].qerr)
		set_control(disk, 3, 0x10 | queue_errors[_i].qerr << 1);

	const uint32_t own = stall_write(disk.a), other = stall_write(disk.b);

	expect_sense(raw_run(disk.a, bad_command), 0x052000);
	ck_assert_int_eq(is_queued(disk.a, own), queue_errors[_i].own_survives);
	ck_assert_int_eq(is_queued(disk.b, other), other_survives);
	ctl(FAULT_CLEAR);
	if (queue_errors[_i].own_survives)
		expect_good(raw_collect(disk.a, own));
	else
		raw_expect_pending(disk.a, own, MOMENT_MS);
	if (other_survives || tas)
		expect_status(raw_collect(disk.b, other), other_survives ? 0x00 : 0x40);
	else
		expect_sense(probe(disk.b), 0x062f00);
	expect_good(probe(disk.a));
	expect_good(probe(disk.b));
	expect_good(probe(disk.c));
}

static void expect_block(struct raw *raw, uint32_t lba, bool written)
{
	if (written)
		disk_expect_written(raw, lba, 1);
	else
		disk_expect_blank(raw, lba);
}

/* Of a's two tasks and b's one: which are left, and what b is told. */
static const struct {
	enum function function;
	bool second_stays, other_stays;
	uint32_t attention;
} aborts[] = {
	{ ABORT_TASK, true, true, 0 },
	{ ABORT_TASK_SET, false, true, 0 },
	{ CLEAR_TASK_SET, false, false, 0x062f00 },
	{ LOGICAL_UNIT_RESET, false, false, 0x062903 },
	{ TARGET_WARM_RESET, false, false, 0x062902 },
};

TEST_EACH(each_function_clears_its_tasks_and_no_aborted_write_lands, ARRAY_SIZE(aborts))
{
	const struct shared_disk disk = share_disk("");

	ctl(FAULT_ADD "stall");

	const uint32_t first = stall_write(disk.a),
		       second = queue_as(disk.a, disk_write(1, 1), RAW_SIMPLE);
	const uint32_t other = queue_as(disk.b, disk_write(2, 1), RAW_ORDERED);

	ck_assert_uint_eq(raw_manage(disk.a, aborts[_i].function, 0, first), 0);
	ck_assert(!is_queued(disk.a, first));
	ck_assert_int_eq(is_queued(disk.a, second), aborts[_i].second_stays);
	ck_assert_int_eq(raw_manage(disk.b, QUERY_TASK_SET, 0, UINT32_MAX),
			 aborts[_i].other_stays ? 7 : 0);
	ctl(FAULT_CLEAR);
	if (aborts[_i].other_stays)
		expect_good(raw_collect(disk.b, other));
	else
		expect_sense(probe(disk.b), aborts[_i].attention);
	expect_good(probe(disk.b));
	raw_settle(disk.a, 0);
	disk_expect_blank(disk.a, 0);
	expect_block(disk.a, 1, aborts[_i].second_stays);
	expect_block(disk.a, 2, aborts[_i].other_stays);

	/* An empty task set is no error. */
	if (aborts[_i].function != ABORT_TASK)
		ck_assert_uint_eq(raw_manage(disk.a, aborts[_i].function, 0, UINT32_MAX), 0);
}

TEST(with_tas_a_cleared_initiator_gets_a_status_and_no_attention)
{
	const struct shared_disk disk = share_stalling_disk("");

	set_control(disk, 5, 0x40);

	const uint32_t tag = stall_write(disk.b);

	ck_assert_uint_eq(raw_manage(disk.a, CLEAR_TASK_SET, 0, UINT32_MAX), 0);
	expect_status(raw_collect(disk.b, tag), 0x40);
	expect_good(probe(disk.b));
}

TEST(aca_freezes_the_task_set_until_its_initiator_clears_it)
{
	const struct shared_disk disk = share_stalling_disk("");
	const uint32_t running = stall_write(disk.b), waiting_for_data = disk_hold_write(disk.c, 5);
	struct raw_command read = disk_read(5, 1);

	ck_assert(expect_good(run_in(disk.a, CDB(0x12, 0, 0, 0, 36), 36)).data[3] & 0x20);
	expect_sense(raw_run(disk.a, bad_command_with_naca), 0x052000);
	expect_status(probe(disk.a), 0x30);
	expect_status(probe(disk.b), 0x08);
	expect_status(run_cdb(disk.b, CDB(0x00, 0, 0, 0, 0, 0x04)), 0x30);
	expect_status(raw_collect(disk.b, queue_as(disk.b, unit_ready, RAW_ACA)), 0x30);

	ctl(FAULT_CLEAR);
	raw_release(disk.c, waiting_for_data);
	raw_expect_pending(disk.b, running, MOMENT_MS);
	raw_expect_pending(disk.c, waiting_for_data, 1);
	read.attribute = RAW_ACA;
	expect_bytes(expect_good(raw_run(disk.a, read)).data, BE64(0));

	ck_assert_uint_eq(raw_manage(disk.b, CLEAR_ACA, 0, UINT32_MAX), 255);
	ck_assert_uint_eq(raw_manage(disk.a, CLEAR_ACA, 0, UINT32_MAX), 0);
	expect_good(raw_collect(disk.b, running));
	expect_good(raw_collect(disk.c, waiting_for_data));
	expect_sense(raw_run(disk.a, read), 0x054900);
	ck_assert_uint_eq(raw_manage(disk.b, CLEAR_ACA, 0, UINT32_MAX), 0);
}

TEST(one_aca_task_runs_at_a_time_and_its_failure_decides_what_follows)
{
	const struct shared_disk disk = share_stalling_disk("");

	expect_sense(raw_run(disk.a, bad_command_with_naca), 0x052000);

	const uint32_t first = queue_as(disk.a, disk_read(0, 1), RAW_ACA);

	expect_status(raw_collect(disk.a, queue_as(disk.a, unit_ready, RAW_ACA)), 0x30);
	ck_assert_uint_eq(raw_manage(disk.a, ABORT_TASK, 0, first), 0);
	expect_sense(raw_collect(disk.a, queue_as(disk.a, bad_command_with_naca, RAW_ACA)),
		     0x052000);
	expect_status(probe(disk.b), 0x08);
	expect_sense(raw_collect(disk.a, queue_as(disk.a, bad_command, RAW_ACA)), 0x052000);
	expect_good(probe(disk.b));
}

TEST(a_reset_or_the_loss_of_the_faulted_nexus_ends_aca)
{
	const struct shared_disk disk = share_disk("");

	expect_sense(raw_run(disk.a, bad_command_with_naca), 0x052000);
	ck_assert_uint_eq(raw_manage(disk.a, ABORT_TASK_SET, 0, UINT32_MAX), 0);
	expect_status(probe(disk.b), 0x08);
	ck_assert_uint_eq(raw_manage(disk.b, LOGICAL_UNIT_RESET, 0, UINT32_MAX), 0);
	expect_sense(probe(disk.b), 0x062903);
	expect_sense(raw_run(disk.b, bad_command_with_naca), 0x052000);
	attach_as(disk.daemon, "b");
	expect_sense(probe(disk.a), 0x062903);
}

TEST(a_full_task_set_still_takes_an_initiators_only_task)
{
	const struct shared_disk disk = share_stalling_disk("queue_depth = 2;");
	const uint32_t tags[] = { stall_write(disk.a), stall_write(disk.a) };

	expect_status(probe(disk.a), 0x28);
	expect_good(probe(disk.b));
	ctl(FAULT_CLEAR);
	expect_good(raw_collect(disk.a, tags[0]));
	expect_good(raw_collect(disk.a, tags[1]));
	expect_good(probe(disk.a));
}

TEST(an_overlapped_tag_aborts_all_of_that_initiators_commands)
{
	const struct shared_disk disk = share_stalling_disk("");
	const uint32_t first = stall_write(disk.a), second = disk_hold_write(disk.a, 1);
	const uint32_t other = queue_as(disk.b, disk_read(0, 1), RAW_SIMPLE);

	expect_sense(raw_run(disk.a, (struct raw_command){ .cdb = TEST_UNIT_READY, .tag = first }),
		     0x0b4e00);
	ck_assert(!is_queued(disk.a, first) && !is_queued(disk.a, second));
	ctl(FAULT_CLEAR);
	expect_good(raw_collect(disk.b, other));
	disk_expect_blank(disk.a, 0);
}

TEST_EACH(restricted_reordering_keeps_an_initiators_overlapping_commands_in_order, 2)
{
	const struct shared_disk disk = share_stalling_disk("");
	const bool restricted = _i;

	if (restricted)
		set_control(disk, 3, 0x00);

	const uint32_t write = queue_as(disk.a, disk_write(0, 2), RAW_SIMPLE),
		       read = queue_as(disk.a, disk_read(1, 1), RAW_SIMPLE);

	disk_expect_blank(disk.a, 2);
	disk_expect_blank(disk.b, 1);
	if (!restricted)
		expect_bytes(expect_good(raw_collect(disk.a, read)).data, BE64(0));
	ctl(FAULT_CLEAR);
	expect_good(raw_collect(disk.a, write));
	if (restricted)
		ck_assert_mem_eq(expect_good(raw_collect(disk.a, read)).data, disk_pattern() + 512,
				 512);
}

static struct reply await_failure(struct raw *raw)
{
	struct reply reply = probe(raw);

	for (int tries = 0; tries < 1000 && reply.status == 0; tries++) {
		sleep_ms(5);
		reply = probe(raw);
	}
	return reply;
}

TEST_EACH(a_failed_immediate_flush_is_a_deferred_error, 2)
{
	const struct shared_disk disk = share_disk("");

	if (_i)
		set_control(disk, 2, 0x06);
	ctl(FAULT_ADD "write-error");
	expect_good(run_cdb(disk.a, CDB(0x35, 0x02)));
	expect_bytes(expect_sense(await_failure(disk.a), 0x030c00).sense, _i ? 0x73 : 0x71);
	expect_good(probe(disk.a));
	expect_good(probe(disk.b));
}

TEST(a_failed_flush_is_a_deferred_error_for_those_with_cached_writes)
{
	const struct shared_disk disk = share_disk("");

	expect_good(raw_run(disk.c, disk_write(1, 1)));
	expect_good(run_cdb(disk.a, CDB(0x35)));
	expect_good(raw_run(disk.b, disk_write(2, 1)));
	ctl(FAULT_ADD "write-error");
	expect_bytes(expect_sense(run_cdb(disk.a, CDB(0x35)), 0x030c00).sense, 0x70);
	ck_assert_uint_eq(request_sense(disk.b), 0x73030c00);
	expect_good(probe(disk.a));
	expect_good(probe(disk.b));
	expect_good(probe(disk.c));
}

TEST(a_flush_that_fails_after_its_abort_is_a_deferred_error_for_its_sender)
{
	intercept(SYS_io_uring_setup, SECCOMP_RET_ERRNO | ENOSYS);

	const int syncs = hang(SYS_fdatasync);
	const struct shared_disk disk = share_disk("");

	expect_good(raw_run(disk.a, disk_write(1, 1)));

	const uint32_t flush = raw_submit(disk.a, (struct raw_command){ .cdb = CDB(0x35) });

	await_hang(syncs);

	const uint32_t abort = raw_submit_tmf(disk.a, ABORT_TASK, 0, flush);

	raw_ping(disk.a);
	fail_hang(syncs, EIO);
	ck_assert_uint_eq(raw_collect(disk.a, abort).status, 0);
	expect_bytes(expect_sense(await_failure(disk.a), 0x030c00).sense, 0x71);
	expect_good(probe(disk.b));
	daemon_signal(disk.daemon, SIGKILL);
}

static struct raw_command reserve_out(uint8_t action, const uint8_t list[24])
{
	return (struct raw_command){ .cdb = CDB(0x5f, action, 0x05, 0, 0, BE32(24)),
				     .out = 24,
				     .data = list };
}

/* Unlike a stalled write, one that is inside the kernel can't be withdrawn. */
TEST_EACH(fencing_waits_for_a_write_that_the_kernel_has, 2)
{
	static const uint8_t register_a[24] = { [15] = 0xa }, register_b[24] = { [15] = 0xb },
			     preempt_b[24] = { [7] = 0xa, [15] = 0xb };
	const int writes = hang(SYS_pwrite64);
	const struct shared_disk disk = share_disk("");

	expect_good(raw_run(disk.a, reserve_out(0, register_a)));
	expect_good(raw_run(disk.b, reserve_out(0, register_b)));

	const uint32_t victim = raw_submit(disk.b, disk_write(0, 1));

	await_hang(writes);

	const uint32_t fence = _i ? raw_submit(disk.a, reserve_out(5, preempt_b))
				  : raw_submit_tmf(disk.a, CLEAR_TASK_SET, 0, UINT32_MAX);

	raw_expect_pending(disk.a, fence, 2 * MOMENT_MS);
	expect_good(probe(disk.c));
	release_hang(writes);
	ck_assert_uint_eq(raw_collect(disk.a, fence).status, 0);
	raw_expect_pending(disk.b, victim, 1);
}
