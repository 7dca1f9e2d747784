/* A session in the full feature phase: numbering, pings, rejects, and the ways it ends. */
#include <netinet/tcp.h>
#include <signal.h>
#include <sys/socket.h>

#include "tests/support/raw_disk.h"
#include "tests/support/usage.h"

static const struct raw_command test_unit_ready = { .cdb = { { 0x00 } } };

TEST(commands_outside_the_window_are_ignored)
{
	struct raw *raw = disk_attach("", "");
	const uint32_t next = raw->cmd_sn;
	const uint32_t strays[] = { next - 1, next + 128, next + 0x80000000 };

	for (size_t i = 0; i < ARRAY_SIZE(strays); i++) {
		raw->cmd_sn = strays[i];
		raw_send(raw, raw_command_pdu(raw, 0x81, 0, TEST_UNIT_READY));
	}
	raw->cmd_sn = next;
	for (int i = 0; i < 130; i++)
		expect_good(raw_run(raw, test_unit_ready));
}

TEST(requests_run_in_order_of_their_numbers_and_only_once)
{
	struct raw *raw = disk_attach("", "");
	const struct raw_pdu first = raw_command_pdu(raw, 0x81, 0, TEST_UNIT_READY);
	const struct raw_pdu second = raw_request(raw, 0x00, 0x80);
	const struct raw_pdu third = raw_command_pdu(raw, 0x81, 0, TEST_UNIT_READY);

	raw_send(raw, third);
	raw_send(raw, second);
	raw_send(raw, third);
	raw_ping(raw);
	raw_send(raw, first);
	ck_assert_uint_eq(raw_field(raw_receive(raw), 16), raw_field(first, 16));
	ck_assert_uint_eq(raw_field(raw_receive(raw), 16), raw_field(second, 16));
	ck_assert_uint_eq(raw_field(raw_receive(raw), 16), raw_field(third, 16));
	raw_expect_silence(raw, 50);
}

TEST(window_closes_with_open_commands_and_reopens)
{
	struct raw *raw = disk_attach("command_window = 2;", "");
	const uint32_t first = disk_hold_write(raw, 0), second = disk_hold_write(raw, 1);

	ck_assert_uint_eq(raw->max_cmd_sn, raw->cmd_sn - 1);
	expect_good(
		raw_run(raw, (struct raw_command){ .cdb = TEST_UNIT_READY, .immediate = true }));
	ck_assert_uint_eq(raw_manage(raw, 1, 0, second), 0);
	ck_assert_uint_eq(raw->max_cmd_sn, raw->cmd_sn);
	raw_release(raw, first);
	expect_good(raw_collect(raw, first));
	ck_assert_uint_eq(raw->max_cmd_sn, raw->cmd_sn + 1);
}

TEST(window_that_another_session_reopens_is_announced)
{
	const struct daemon *daemon = disk_start("command_window = 1;");
	struct raw *victim = raw_attach(daemon, (struct raw_options){ 0 });
	struct raw *other = raw_attach(daemon, (struct raw_options){ .name = "other" });

	disk_hold_write(victim, 0);
	ck_assert_uint_eq(raw_manage(other, 5, 0, 0), 0);
	raw_expect(victim, 0x20);
	ck_assert_uint_eq(victim->max_cmd_sn, victim->cmd_sn);
}

TEST(immediate_commands_are_bounded)
{
	struct raw *raw = disk_attach("", "");

	for (uint32_t i = 0; i < 16; i++) {
		struct raw_command command = disk_write(i, 1);

		command.immediate = command.withhold = true;
		raw_await_r2t(raw, raw_submit(raw, command));
	}
	raw_send(raw, raw_request(raw, 0x41, 0x81));
	raw_expect_reject(raw, 0x06);
}

TEST(unsupported_pdus_are_rejected_and_the_session_goes_on)
{
	static const uint8_t cases[][2] = { { 0x10, 0x03 }, { 0x5c, 0x05 }, { 0x43, 0x04 } };
	struct raw *raw = disk_attach("", "");

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct raw_pdu pdu = raw_request(raw, 0x40, 0x80);

		pdu.header[0] = cases[i][0];
		raw_send(raw, pdu);

		const struct raw_pdu reject = raw_expect(raw, 0x3f);

		ck_assert_uint_eq(reject.header[2], cases[i][1]);
		ck_assert_mem_eq(reject.data, pdu.header, 48);
	}
	disk_expect_blank(raw, 0);
}

TEST(segment_over_the_declared_limit_ends_the_session)
{
	struct raw *raw = disk_attach("max_recv_data_segment_length = 512;", "");
	struct raw_pdu ping = raw_request(raw, 0x40, 0x80);

	ping.data = disk_pattern();
	ping.length = 513;
	raw_send(raw, ping);
	raw_expect_reject(raw, 0x04);
	raw_expect_closed(raw);
}

TEST(unread_echoes_hold_back_the_peer_and_none_is_lost)
{
	struct raw *raw = disk_attach("", "MaxRecvDataSegmentLength=4096\n");
	struct raw_pdu ping = raw_request(raw, 0x40, 0x80);
	uint8_t bytes[48 + 4096];
	size_t total = 0;

	ping.data = disk_pattern();
	ping.length = 4096;
	raw_encode(raw, &ping, bytes);
	for (int stalls = 0; stalls < 10;) {
		const size_t at = total % sizeof(bytes);
		const ssize_t sent = send(raw->fd, bytes + at, sizeof(bytes) - at, MSG_DONTWAIT);

		total += (size_t)MAX(sent, 0);
		stalls = sent < 0 ? stalls + 1 : 0;
		if (stalls)
			sleep_ms(10);
		ck_assert_uint_lt(total, 128 * MIB);
	}
	for (size_t i = 0; i < total / sizeof(bytes); i++)
		ck_assert(memcmp(raw_expect(raw, 0x20).data, ping.data, 4096) == 0);
}

TEST(silent_peer_is_pinged_and_dropped_and_one_that_answers_stays)
{
	const struct daemon *daemon = disk_start("ping_interval = 1; ping_timeout = 1;");
	struct raw *dead = raw_attach(daemon, (struct raw_options){ .name = "dead" });
	struct raw *alive = raw_attach(daemon, (struct raw_options){ 0 });

	raw_expect_pending(alive, disk_hold_write(alive, 0), 2500);

	const struct raw_pdu ping = raw_expect(dead, 0x20);

	ck_assert_uint_eq(raw_field(ping, 16), 0xffffffff);
	ck_assert_uint_ne(raw_field(ping, 20), 0xffffffff);
	raw_expect_closed(dead);
	raw_ping(alive);
}

TEST(dropping_on_missed_pings_can_be_turned_off)
{
	struct raw *raw = disk_attach("ping_interval = 1; ping_timeout = 0;", "");

	raw_expect(raw, 0x20);
	raw_expect(raw, 0x20);
	disk_expect_blank(raw, 0);
}

static uint8_t logout(struct raw *raw, uint8_t reason, uint16_t cid)
{
	struct raw_pdu request = raw_request(raw, 0x46, 0x80 | reason);

	put_be32(request.header + 20, (uint32_t)cid << 16);
	raw_send(raw, request);
	return raw_expect(raw, 0x26).header[2];
}

TEST_EACH(logout_answers_each_reason_and_ends_open_commands, 2)
{
	struct raw *raw = disk_attach("", "");

	disk_hold_write(raw, 0);
	ck_assert_uint_eq(logout(raw, 1, 7), 1);
	ck_assert_uint_eq(logout(raw, 2, 0), 2);
	raw_send(raw, raw_request(raw, 0x46, 0x83));
	raw_expect_reject(raw, 0x09);
	ck_assert_uint_eq(logout(raw, (uint8_t)_i, 0), 0);
	raw_expect_closed(raw);
}

TEST(same_name_and_isid_replace_a_session_even_at_the_limit)
{
	const struct daemon *daemon = disk_start("max_sessions = 2;");
	struct raw *old = raw_attach(daemon, (struct raw_options){ 0 });
	struct raw *path = raw_attach(daemon, (struct raw_options){ .isid = 1 });
	struct raw *third = raw_connect(daemon, (struct raw_options){ .isid = 2 });

	raw_expect_refusal(third, raw_login_step(third, 0x87, RAW_NAMES), 0x0302);
	daemon_expect_log("max_sessions");
	disk_hold_write(old, 0);
	disk_expect_blank(raw_attach(daemon, (struct raw_options){ .name = "RAW" }), 0);
	raw_expect_closed(old);
	raw_ping(path);
}

static struct raw *rejoin(const struct daemon *daemon, uint16_t tsih, uint16_t cid)
{
	struct raw *raw = raw_connect(daemon, (struct raw_options){ 0 });

	raw->tsih = tsih;
	raw->cid = cid;
	raw_send(raw, raw_login_pdu(raw, 0x87, RAW_NAMES));
	return raw;
}

TEST(login_with_a_tsih_replaces_its_connection_and_goes_on_counting)
{
	const struct daemon *daemon = disk_start("");
	struct raw *old = raw_attach(daemon, (struct raw_options){ 0 });
	struct raw *raw = rejoin(daemon, old->tsih + 1, 0);

	raw_expect_refusal(raw, raw_login_response(raw), 0x020a);
	raw = rejoin(daemon, old->tsih, 1);
	raw_expect_refusal(raw, raw_login_response(raw), 0x0206);
	raw_ping(old);
	raw = rejoin(daemon, old->tsih, 0);
	ck_assert_uint_eq(raw_login_response(raw).header[1], 0x87);
	ck_assert_uint_eq(raw->tsih, old->tsih);
	raw_expect_closed(old);
	ck_assert_uint_eq(raw->exp_cmd_sn, old->cmd_sn);
	raw->cmd_sn = old->cmd_sn;
	raw_settle(raw, 0);
}

TEST(connection_may_break_in_the_middle_of_a_write)
{
	const struct daemon *daemon = disk_start("");
	struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });
	struct raw_pdu command = raw_command_pdu(raw, 0xa1, 1024, WRITE_10(0, 2));
	uint8_t bytes[2048];

	command.data = disk_pattern();
	command.length = 1024;
	raw_write(raw, bytes, raw_encode(raw, &command, bytes) - 1);
	raw_close(raw);
	daemon_expect_log("closed without logging out");
	disk_expect_blank(raw_attach(daemon, (struct raw_options){ 0 }), 0);
}

TEST(drain_finishes_open_commands_and_takes_no_new_ones)
{
	struct daemon *daemon = disk_start("");
	struct raw *busy = raw_attach(daemon, (struct raw_options){ 0 });
	struct raw *idle = raw_attach(daemon, (struct raw_options){ .name = "idle" });
	const uint32_t tag = disk_hold_write(busy, 0);

	ck_assert_int_eq(kill(daemon->pid, SIGTERM), 0);
	raw_expect_dropped(idle);
	raw_expect_pending(busy, raw_submit(busy, test_unit_ready), 50);
	raw_release(busy, tag);
	expect_good(raw_collect(busy, tag));
	raw_expect_dropped(busy);
	ck_assert_int_eq(daemon_signal(daemon, 0), 0);
}

TEST(a_connection_over_loopback_is_not_paced)
{
	const struct daemon *daemon = disk_start("");
	const struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });
	union address ours;
	char name[16] = "";
	socklen_t size = sizeof(name);

	ck_assert(address_of_socket(&ours, raw->fd));
	ck_assert_int_eq(getsockopt(process_socket_to(daemon->pid, &ours), IPPROTO_TCP,
				    TCP_CONGESTION, name, &size),
			 0);
	ck_assert_str_eq(name, "reno");
}

/* RFC 7143 7.12 */
TEST_EACH(a_new_segment_length_holds_only_once_its_exchange_ends_well, 2)
{
	struct raw *raw = disk_attach("", "");

	raw_send(raw, raw_text_pdu(raw, 0x00, "MaxRecvDataSegmentLength=512\n"));

	const struct raw_pdu answer = raw_expect(raw, 0x24);
	struct raw_pdu last = raw_text_pdu(raw, 0x80, _i ? "" : "no value\n");

	memcpy(last.header + 16, answer.header + 16, 8);
	raw_send(raw, last);
	/* RFC 7143 7.3: one that is rejected has not used up its number. */
	raw->cmd_sn = raw_field(raw_expect(raw, _i ? 0x24 : 0x3f), 28);
	ck_assert_uint_eq(raw->cmd_sn, raw_field(last, 24) + (uint32_t)_i);
	raw_send(raw, raw_command_pdu(raw, 0xc1, 1024, READ_10(0, 2)));
	ck_assert_uint_eq(raw_expect(raw, 0x25).length, _i ? 512 : 1024);
}
