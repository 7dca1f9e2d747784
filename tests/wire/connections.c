/* Several connections in one session (RFC 7143 4.2.2.1, 6.3.4, 11.14). */
#include "tests/support/ctl.h"
#include "tests/support/raw_session.h"

static struct daemon *daemon_;
static struct raw *first, *second;

static void start(const char *keys)
{
	daemon_ = disk_start("");
	first = raw_attach(daemon_, (struct raw_options){ .keys = keys });
	second = session_join(daemon_, first, 1);
}

static struct reply test_unit(struct raw *raw)
{
	return raw_run(raw, (struct raw_command){ .cdb = TEST_UNIT_READY });
}

static uint8_t log_out(struct raw *raw, uint8_t reason, uint16_t cid)
{
	struct raw_pdu request = raw_request(raw, 0x46, 0x80 | reason);

	put_be32(request.header + 20, (uint32_t)cid << 16);
	raw_send(raw, request);
	return raw_expect(raw, 0x26).header[2];
}

TEST(connections_are_added_up_to_the_agreed_number)
{
	start(LEVEL_0);

	struct raw *third = raw_connect(daemon_, (struct raw_options){ 0 });

	third->tsih = first->tsih;
	third->cid = 2;
	raw_login_step(after(first, third), 0x87,
		       RAW_NAMES "MaxConnections=8\nErrorRecoveryLevel=1\n");
	ck_assert_str_eq(raw_value(third, "MaxConnections"), "3");
	ck_assert_str_eq(raw_value(third, "ErrorRecoveryLevel"), "0");
	expect_good(test_unit(third));

	struct raw *fourth = session_knock(daemon_, third, 3);

	raw_expect_refusal(fourth, raw_login_response(fourth), 0x0206);
	ck_assert_ptr_nonnull(strstr(ctl("--json sessions"), "\"connections\": 3"));
	daemon_stop(daemon_);
	raw_expect_dropped(first);
	raw_expect_dropped(second);
	raw_expect_dropped(third);
}

TEST(the_setting_limits_the_connections)
{
	daemon_ = disk_start("max_connections = 1;");
	first = raw_attach(daemon_, (struct raw_options){ .keys = LEVEL_0 });
	ck_assert_str_eq(raw_value(first, "MaxConnections"), "1");
	second = session_knock(daemon_, first, 1);
	raw_expect_refusal(second, raw_login_response(second), 0x0206);
	daemon_expect_log("MaxConnections=1");
}

TEST(commands_run_in_order_whichever_connection_brings_them)
{
	start(LEVEL_0);
	second->cmd_sn++;

	const uint32_t read = raw_submit(second, disk_read(0, 1));

	raw_expect_pending(second, read, 50);
	expect_good(raw_run(first, disk_write(0, 1)));
	ck_assert(memcmp(expect_good(raw_collect(second, read)).data, disk_pattern(), 512) == 0);
}

TEST(a_number_that_comes_on_two_connections_at_once_runs_once)
{
	uint8_t bytes[1024];

	start(LEVEL_0);

	struct raw_pdu slow = raw_command_pdu(first, 0xa1, 512, WRITE_10(1, 1));

	slow.data = disk_pattern();
	slow.length = 512;

	const size_t size = raw_encode(first, &slow, bytes);

	raw_write(first, bytes, 100);
	raw_ping(second);
	expect_good(raw_run(second, disk_write(0, 1)));
	raw_write(first, bytes + 100, size - 100);
	raw_expect_silence(first, 50);
	disk_expect_blank(second, 1);
}

TEST(data_must_come_on_the_connection_of_its_command)
{
	start(LEVEL_0);
	raw_send(first, raw_command_pdu(first, 0xa1, 512, WRITE_10(0, 1)));

	const struct raw_pdu data =
		raw_data_pdu(raw_expect(first, 0x31).header, 0, 0, disk_pattern(), 512, true);

	raw_send(second, data);
	raw_expect_reject(second, 0x04);
	raw_send(first, data);
	ck_assert_uint_eq(raw_expect(first, 0x21).header[3], 0x00);
}

TEST(a_reset_aborts_on_all_and_follows_a_ping_on_the_others)
{
	start(LEVEL_0);
	ctl("fault add " TARGET " 0 stall");
	raw_submit(second, disk_write(0, 1));
	raw_ping(second);

	const uint32_t reset = raw_submit_tmf(after(second, first), 5, 0, UINT32_MAX);
	const struct raw_pdu ping = raw_expect(second, 0x20);
	struct raw_pdu answer = raw_request(second, 0x40, 0x80);

	raw_expect_pending(first, reset, 100);
	put_be32(answer.header + 16, UINT32_MAX);
	put_be32(answer.header + 20, raw_field(ping, 20));
	raw_send(second, answer);
	ck_assert(raw_readable(first, 1000));
	ck_assert_uint_eq(raw_collect(first, reset).status, 0);
	ctl("fault clear " TARGET " 0");
	expect_sense(test_unit(first), 0x062903);
	disk_expect_blank(first, 0);
	raw_expect_silence(second, 50);
}

enum leaving {
	OWN_LOGOUT,
	OTHERS_LOGOUT,
	REPLACED,
	FAILED,
	LEAVINGS
};

TEST_EACH(a_connection_leaves_with_its_commands_and_the_session_goes_on, LEAVINGS)
{
	start(_i == FAILED ? LEVEL_1 : LEVEL_0);
	expect_good(raw_run(second, (struct raw_command){ .cdb = CDB(0x16) }));
	ctl("fault add " TARGET " 0 stall");
	raw_submit(second, disk_write(0, 1));
	raw_ping(second);
	after(second, first);
	if (_i == OWN_LOGOUT) {
		ck_assert_uint_eq(log_out(second, 1, 1), 0);
	} else if (_i == OTHERS_LOGOUT) {
		ck_assert_uint_eq(log_out(first, 1, 7), 1);
		ck_assert_uint_eq(log_out(first, 2, 1), 2);
		ck_assert_uint_eq(log_out(first, 1, 1), 0);
	} else if (_i == REPLACED) {
		raw_ping(session_join(daemon_, first, 1));
	} else {
		raw_close(second);
		expect_bytes(raw_expect(first, 0x32).header + 36, 2, 0, BE16(1), BE16(2), BE16(0));
	}
	if (_i != FAILED)
		raw_expect_closed(second);
	ctl("fault clear " TARGET " 0");
	expect_sense(test_unit(first), 0x06477f);
	disk_expect_blank(first, 0);

	struct raw *other = raw_login(daemon_, (struct raw_options){ .name = "other" });

	expect_sense(test_unit(other), 0x062900);
	expect_status(test_unit(other), 0x18);
}

TEST(commands_that_waited_on_a_failed_connection_can_come_again)
{
	start(LEVEL_1);
	second->cmd_sn++;
	raw_submit(second, disk_write(1, 1));
	raw_ping(second);
	raw_close(second);
	raw_expect(first, 0x32);
	expect_good(test_unit(first));
	disk_expect_blank(first, 1);
}

TEST_EACH(the_session_ends_on_all_connections, 4)
{
	start(LEVEL_0);
	if (_i == 0)
		ck_assert_uint_eq(log_out(first, 0, 0), 0);
	else if (_i == 1)
		raw_close(first);
	else if (_i == 2)
		raw_login(daemon_, (struct raw_options){ 0 });
	else
		ctl("sessions end " TARGET " iqn.2026-12.test:raw");
	raw_expect_closed(second);
}

/* RFC 7143 11.14.4 */
TEST(the_logout_of_another_connection_acknowledges_nothing_on_this_one)
{
	start(LEVEL_1);

	const uint32_t stat_sn = first->exp_stat_sn;

	expect_good(test_unit(first));
	ck_assert_uint_eq(log_out(first, 1, 1), 0);
	first->tolerant = true;
	snack(first, STATUS_SNACK, UINT32_MAX, UINT32_MAX, stat_sn, stat_sn, 1);
	ck_assert_uint_eq(raw_field(raw_expect(first, 0x21), 24), stat_sn);
}

/* RFC 7143 11.5.1: ABORT TASK SET and CLEAR TASK SET. */
TEST_EACH(a_command_that_overtakes_the_abort_of_its_set_is_spared, 2)
{
	start(LEVEL_0);
	ctl("fault add " TARGET " 0 stall");
	raw_submit(second, disk_write(1, 1));
	after(second, first);

	const uint32_t later = raw_submit(second, disk_write(0, 1));

	raw_ping(second);

	const uint32_t abort = raw_submit_tmf(first, _i ? 4 : 2, 0, UINT32_MAX);

	raw_ping(first);
	raw_ping(second);
	ck_assert_uint_eq(raw_collect(first, abort).status, 0);
	ctl("fault clear " TARGET " 0");
	expect_good(raw_collect(second, later));
	disk_expect_blank(second, 1);
}

TEST(the_number_of_an_aborted_command_stays_used_when_its_connection_leaves)
{
	start(LEVEL_1);
	second->cmd_sn++;

	const uint32_t tag = raw_submit(second, disk_write(1, 1));

	ck_assert_uint_eq(raw_manage(second, 1, 0, tag), 0);
	raw_close(second);
	raw_expect(first, 0x32);
	expect_good(test_unit(first));
	disk_expect_blank(after(second, first), 1);
}

/* RFC 7143 4.2.2.1 */
TEST(each_connection_has_room_for_immediate_commands)
{
	struct raw_command read = disk_read(0, 1);

	start(LEVEL_0);
	ctl("fault add " TARGET " 0 stall");
	read.immediate = true;
	for (int i = 0; i < 17; i++)
		raw_submit(first, read);
	raw_expect_reject(first, 0x06);
	expect_good(
		raw_run(second, (struct raw_command){ .cdb = TEST_UNIT_READY, .immediate = true }));
	ctl("fault clear " TARGET " 0");
}

TEST_EACH(a_pdu_that_is_too_long_fails_its_connection, 2)
{
	start(_i ? LEVEL_1 : LEVEL_0);

	struct raw_pdu ping = raw_request(second, 0x00, 0x80);

	put_be24(ping.header + 5, 1 << 20);
	raw_write(second, ping.header, 48);
	raw_expect_reject(second, 0x04);
	if (_i)
		expect_bytes(raw_expect(first, 0x32).header + 36, 2, 0, BE16(1));
	else
		raw_expect_closed(first);
}
