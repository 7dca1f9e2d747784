/* Task management as iSCSI carries it (RFC 7143 4.2.3, 11.5, 11.6, and RFC 7144). */
#include "tests/support/raw_disk.h"

TEST(each_function_has_its_response_code)
{
	/* Function, LUN, response. */
	static const uint8_t cases[][3] = { { 1, 0, 1 },  { 2, 0, 0 }, { 2, 9, 2 },  { 4, 0, 0 },
					    { 8, 0, 4 },  { 9, 0, 0 }, { 10, 0, 0 }, { 12, 0, 0 },
					    { 12, 1, 7 }, { 5, 0, 0 }, { 5, 9, 2 },  { 6, 0, 0 },
					    { 0, 0, 5 },  { 13, 0, 5 } };
	struct raw *raw = disk_attach("", "");

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		ck_assert_msg(raw_manage(raw, cases[i][0], cases[i][1], 1) == cases[i][2],
			      "case %zu", i);
}

TEST(aborted_write_gets_no_status_and_its_late_data_is_dropped)
{
	struct raw *raw = disk_attach("", "");
	const uint32_t tag = disk_hold_write(raw, 0);

	ck_assert_uint_eq(raw_manage(raw, 9, 0, tag), 7);
	ck_assert_uint_eq(raw_manage(raw, 1, 0, tag), 0);
	raw_release(raw, tag);
	disk_expect_blank(raw, 0);
	raw_expect_pending(raw, tag, 0);
}

TEST(abort_reaches_a_failed_write_that_still_awaits_data)
{
	struct raw *raw = disk_attach("", "InitialR2T=No\n");
	const struct raw_pdu command = raw_command_pdu(raw, 0x21, 512, WRITE_10(1 << 20, 1));

	raw_send(raw, command);
	ck_assert_uint_eq(raw_manage(raw, 1, 0, raw_field(command, 16)), 0);
	raw_send(raw, raw_data_pdu(command.header, 0, 0, disk_pattern(), 512, true));
	raw_ping(raw);
}

TEST(abort_of_a_lost_command_fills_its_gap)
{
	struct raw *raw = disk_attach("", "");

	raw->cmd_sn++;
	ck_assert_uint_eq(raw_manage(raw, 1, 0, 1), 0);
	ck_assert_uint_eq(raw->exp_cmd_sn, raw->cmd_sn);
	disk_expect_blank(raw, 0);
}

TEST(command_behind_a_gap_can_be_aborted)
{
	struct raw *raw = disk_attach("", "");
	const struct raw_pdu late = raw_command_pdu(raw, 0x81, 0, TEST_UNIT_READY);

	ck_assert_uint_eq(raw_manage(raw, 1, 0, raw_submit(raw, disk_write(0, 1))), 0);
	raw_send(raw, late);
	raw_expect(raw, 0x21);
	disk_expect_blank(raw, 0);
}

TEST(task_set_function_waits_for_missing_commands_and_a_target_reset_does_not)
{
	struct raw *raw = disk_attach("", "");
	const struct raw_pdu late = raw_request(raw, 0x00, 0x80);
	const uint32_t tag = raw_submit_tmf(raw, 2, 0, 0);

	raw_expect_silence(raw, 50);
	raw_send(raw, late);
	raw_expect(raw, 0x20);
	ck_assert_uint_eq(raw_collect(raw, tag).status, 0);

	raw->cmd_sn++;
	raw_submit(raw, disk_write(0, 1));
	ck_assert_uint_eq(raw_manage(raw, 6, 0, 0), 0);
	raw_settle(raw, 0);
	disk_expect_blank(raw, 0);
}

TEST_EACH(reset_waits_for_solicited_data_but_not_for_ever, 2)
{
	struct raw *raw = disk_attach("", "");
	const uint32_t write = disk_hold_write(raw, 0);
	const double start = now_seconds();
	const uint32_t reset = raw_submit_tmf(raw, 5, 0, 0);

	if (_i)
		raw_release(raw, write);
	ck_assert_uint_eq(raw_collect(raw, reset).status, 0);
	ck_assert(_i || now_seconds() - start > 0.5);
	raw_settle(raw, 0);
	disk_expect_blank(raw, 0);
	raw_expect_pending(raw, write, 0);
}

TEST_EACH(nexus_reset_closes_one_session_and_cold_reset_all, 2)
{
	const struct daemon *daemon = disk_start("");
	struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });
	struct raw *other = raw_attach(daemon, (struct raw_options){ .name = "other" });

	ck_assert_uint_eq(raw_manage(raw, _i ? 7 : 11, 0, 0), 0);
	raw_expect_closed(raw);
	if (_i)
		raw_expect_closed(other);
	else
		disk_expect_blank(other, 0);
	raw_attach(daemon, (struct raw_options){ 0 });
}

TEST(a_cold_reset_closes_all_sessions_even_if_its_sender_leaves_first)
{
	const struct daemon *daemon = disk_start("");
	struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });
	struct raw *other = raw_attach(daemon, (struct raw_options){ .name = "other" });

	disk_hold_write(raw, 0);
	raw_submit_tmf(raw, 7, 0, 0);
	raw_ping(raw);
	raw_close(raw);
	raw_expect_closed(other);
}
