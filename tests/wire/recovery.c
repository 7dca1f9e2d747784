/* ErrorRecoveryLevel 1 (RFC 7143 7.1.4, 11.16), PDU by PDU. */
#include "tests/support/raw_session.h"

#define NONE UINT32_MAX

static struct raw *attach(const char *keys)
{
	const struct daemon *daemon = disk_start("");
	struct raw *raw = raw_attach(daemon, (struct raw_options){ .keys = keys });

	expect_good(
		raw_run(raw_attach(daemon, (struct raw_options){ .isid = 1 }), disk_write(0, 256)));
	raw->tolerant = true;
	return raw;
}

static uint32_t start_read(struct raw *raw, uint32_t blocks)
{
	const struct raw_pdu command = raw_command_pdu(raw, 0xc1, blocks * 512, READ_10(0, blocks));

	raw_send(raw, command);
	return raw_field(command, 16);
}

static struct raw_pdu expect_data(struct raw *raw, uint32_t data_sn, uint32_t offset,
				  uint32_t length)
{
	const struct raw_pdu pdu = raw_expect(raw, 0x25);

	ck_assert_uint_eq(raw_field(pdu, 36), data_sn);
	ck_assert_uint_eq(raw_field(pdu, 40), offset);
	ck_assert_uint_eq(pdu.length, length);
	ck_assert(!pdu.bad_data_digest && memcmp(pdu.data, disk_pattern() + offset, length) == 0);
	return pdu;
}

/* ExpCmdSN and MaxCmdSN may have moved on. */
static void expect_replica(struct raw *raw, struct raw_pdu original)
{
	const struct raw_pdu pdu = raw_receive(raw);

	ck_assert_mem_eq(pdu.header, original.header, 28);
	ck_assert_mem_eq(pdu.header + 36, original.header + 36, 12);
	if (pdu.header[0] == 0x25)
		ck_assert(memcmp(pdu.data, disk_pattern() + raw_field(pdu, 40), pdu.length) == 0);
}

TEST(the_level_is_the_lower_offer_and_allows_one_r2t)
{
	const struct daemon *daemon = disk_start("");
	const char *keys = "MaxOutstandingR2T=16\nErrorRecoveryLevel=2\nMaxConnections=32\n";
	struct raw *raw = raw_login(daemon, (struct raw_options){ .keys = keys });

	ck_assert_str_eq(raw_value(raw, "ErrorRecoveryLevel"), "1");
	ck_assert_str_eq(raw_value(raw, "MaxOutstandingR2T"), "1");
	ck_assert_str_eq(raw_value(raw, "MaxConnections"), "8");
	raw = raw_login(daemon, (struct raw_options){ .keys = keys, .discovery = true });
	ck_assert_str_eq(raw_value(raw, "ErrorRecoveryLevel"), "0");

	raw = raw_connect(daemon, (struct raw_options){ .isid = 2 });
	raw_login_step(raw, 0x04, RAW_NAMES "MaxOutstandingR2T=4\n");
	raw_login_step(raw, 0x87, "ErrorRecoveryLevel=1\n");
	ck_assert_str_eq(raw_value(raw, "ErrorRecoveryLevel"), "0");
}

TEST(the_setting_keeps_a_target_at_level_0)
{
	struct raw *raw = disk_attach("error_recovery_level = 0;", LEVEL_1);

	ck_assert_str_eq(raw_value(raw, "ErrorRecoveryLevel"), "0");
	snack(raw, STATUS_SNACK, NONE, NONE, raw->exp_stat_sn, 0, 0);
	raw_expect_reject(raw, 0x03);
}

TEST(data_snack_brings_exact_replicas_until_the_status_is_acknowledged)
{
	static const uint32_t offsets[] = { 0, 8192, 12288, 20480, 24576, 26112 };
	struct raw *raw = attach(LEVEL_1 "MaxBurstLength=12288\n");
	const uint32_t tag = start_read(raw, 51), stat_sn = raw->exp_stat_sn;
	struct raw_pdu sent[5];

	for (uint32_t i = 0; i < 5; i++)
		sent[i] = expect_data(raw, i, offsets[i], offsets[i + 1] - offsets[i]);
	snack(raw, DATA_SNACK, tag, NONE, stat_sn, 1, 2);
	expect_replica(raw, sent[1]);
	expect_replica(raw, sent[2]);
	snack(raw, DATA_SNACK, tag, NONE, stat_sn, 3, 0);
	expect_replica(raw, sent[3]);
	expect_replica(raw, sent[4]);
	snack(raw, DATA_SNACK, tag, NONE, stat_sn, 0, 0);
	for (uint32_t i = 0; i < 5; i++)
		expect_replica(raw, sent[i]);

	snack(raw, DATA_SNACK, tag, NONE, stat_sn, 4, 2);
	raw_expect_reject(raw, 0x04);
	snack(raw, DATA_SNACK, tag + 1, NONE, stat_sn + 1, 0, 1);
	raw_expect_reject(raw, 0x04);
	snack(raw, DATA_SNACK, tag, NONE, stat_sn + 1, 0, 1);
	raw_expect_reject(raw, 0x04);
	snack(raw, 4, tag, NONE, stat_sn + 1, 0, 1);
	raw_expect_reject(raw, 0x09);
}

TEST(status_snack_brings_every_kind_of_response)
{
	struct raw *raw = attach(LEVEL_1);
	const uint32_t first = raw->exp_stat_sn;
	struct raw_pdu sent[3];

	start_read(raw, 1);
	sent[0] = raw_expect(raw, 0x25);
	raw_send(raw, raw_command_pdu(raw, 0x81, 0, CDB(0xff)));
	sent[1] = raw_expect(raw, 0x21);
	raw_send(raw, raw_request(raw, 0x40, 0x80));
	sent[2] = raw_expect(raw, 0x20);

	snack(raw, STATUS_SNACK, NONE, NONE, first, 0, 0);
	for (int i = 0; i < 3; i++)
		expect_replica(raw, sent[i]);
	snack(raw, STATUS_SNACK, NONE, NONE, first + 1, first + 1, 1);
	disk_expect_failure(raw, 0x052000);
	snack(raw, STATUS_SNACK, NONE, NONE, first + 1, first, 1);
	raw_expect_reject(raw, 0x04);
	snack(raw, STATUS_SNACK, NONE, NONE, first + 1, first + 4, 1);
	raw_expect_reject(raw, 0x04);
}

TEST(r_data_snack_cuts_the_data_anew_and_tags_the_response)
{
	struct raw *raw = attach(LEVEL_1);
	const uint32_t tag = start_read(raw, 16), stat_sn = raw->exp_stat_sn;

	expect_data(raw, 0, 0, 8192);
	raw_send(raw, raw_text_pdu(raw, 0x80, "MaxRecvDataSegmentLength=4096\n"));
	raw_expect(raw, 0x24);
	snack(raw, R_DATA_SNACK, tag, 0x77, stat_sn, 0, 0);
	ck_assert_uint_eq(expect_data(raw, 0, 0, 4096).header[1], 0x00);
	ck_assert_uint_eq(expect_data(raw, 1, 4096, 4096).header[1], 0x80);

	const struct raw_pdu response = raw_expect(raw, 0x21);

	ck_assert_uint_eq(raw_field(response, 20), 0x77);
	ck_assert_uint_eq(raw_field(response, 24), stat_sn);
	ck_assert_uint_eq(raw_field(response, 36), 2);
	snack(raw, STATUS_SNACK, NONE, NONE, stat_sn, stat_sn, 1);
	expect_replica(raw, response);
	snack(raw, R_DATA_SNACK, tag, 0, stat_sn, 0, 0);
	raw_expect_reject(raw, 0x04);
}

TEST(a_long_read_asks_for_data_ack_which_ends_its_data)
{
	struct raw *raw = attach(LEVEL_1 "MaxRecvDataSegmentLength=65536\n");
	const uint32_t tag = start_read(raw, 256), stat_sn = raw->exp_stat_sn;

	ck_assert_uint_eq(expect_data(raw, 0, 0, 65536).header[1], 0x00);

	const struct raw_pdu last = expect_data(raw, 1, 65536, 65536);

	ck_assert_uint_eq(last.header[1], 0xc1);
	snack(raw, DATA_ACK, NONE, raw_field(last, 20), stat_sn, 3, 0);
	raw_expect_reject(raw, 0x08);
	snack(raw, DATA_ACK, NONE, raw_field(last, 20), stat_sn, 2, 0);
	snack(raw, DATA_SNACK, tag, NONE, stat_sn, 0, 1);
	raw_expect_reject(raw, 0x04);
	snack(raw, STATUS_SNACK, NONE, NONE, stat_sn, stat_sn, 1);
	ck_assert_uint_eq(raw_field(raw_expect(raw, 0x21), 24), stat_sn);
}

static struct raw_pdu expect_r2t(struct raw *raw, uint32_t r2t_sn, uint32_t offset, uint32_t length)
{
	const struct raw_pdu r2t = raw_expect(raw, 0x31);

	ck_assert_uint_eq(raw_field(r2t, 36), r2t_sn);
	ck_assert_uint_eq(raw_field(r2t, 40), offset);
	ck_assert_uint_eq(raw_field(r2t, 44), length);
	return r2t;
}

static void send_block(struct raw *raw, struct raw_pdu cause, uint32_t data_sn, uint32_t block,
		       bool final, bool bad)
{
	struct raw_pdu pdu =
		raw_data_pdu(cause.header, data_sn, block * 512, disk_pattern(), 512, final);

	put_be32(pdu.header + 28, raw->exp_stat_sn);
	pdu.bad_data_digest = bad;
	raw_send(raw, pdu);
}

TEST(lost_data_out_is_asked_for_again)
{
	struct raw *raw = disk_attach("", LEVEL_1 "InitialR2T=No\nFirstBurstLength=1024\n");
	const struct raw_pdu command = raw_command_pdu(raw, 0x21, 2560, WRITE_10(0, 5));

	raw_send(raw, command);
	send_block(raw, command, 0, 0, false, false);
	send_block(raw, command, 1, 1, true, true);
	raw_expect_reject(raw, 0x02);
	send_block(raw, expect_r2t(raw, 0, 512, 512), 0, 1, true, false);

	struct raw_pdu r2t = expect_r2t(raw, 1, 1024, 1536);

	snack(raw, DATA_SNACK, raw_field(command, 16), NONE, raw->exp_stat_sn, 1, 1);
	expect_replica(raw, r2t);
	snack(raw, DATA_SNACK, raw_field(command, 16), NONE, raw->exp_stat_sn, 0, 1);
	raw_expect_reject(raw, 0x04);

	send_block(raw, r2t, 0, 2, false, false);
	send_block(raw, r2t, 2, 4, true, false);
	r2t = expect_r2t(raw, 2, 1536, 1024);
	send_block(raw, r2t, 0, 3, false, false);
	send_block(raw, r2t, 1, 4, true, false);
	ck_assert_uint_eq(raw_expect(raw, 0x21).header[3], 0x00);
	disk_expect_written(raw, 0, 5);
}

TEST(data_that_never_comes_whole_fails_its_command)
{
	struct raw *raw = disk_attach("", LEVEL_1);

	raw_send(raw, raw_command_pdu(raw, 0xa1, 512, WRITE_10(0, 1)));
	for (uint32_t i = 0; i <= 16; i++) {
		send_block(raw, expect_r2t(raw, i, 0, 512), 0, 0, true, true);
		raw_expect_reject(raw, 0x02);
	}
	disk_expect_failure(raw, 0x0b4705);
	disk_expect_blank(raw, 0);
}

TEST(a_command_that_is_sent_again_keeps_its_place)
{
	struct raw *raw = disk_attach("", LEVEL_1);
	struct raw_pdu write = raw_command_pdu(raw, 0xa1, 512, WRITE_10(0, 1));

	write.data = disk_pattern();
	write.length = 512;
	write.bad_data_digest = true;
	raw_send(raw, write);
	raw_expect_reject(raw, 0x02);
	start_read(raw, 1);
	raw_expect_silence(raw, 50);
	write.bad_data_digest = false;
	raw_send(raw, write);
	raw_send(raw, write);
	ck_assert_uint_eq(raw_expect(raw, 0x21).header[3], 0x00);
	expect_data(raw, 0, 0, 512);
	raw_expect_silence(raw, 50);
}

TEST(a_host_that_never_acknowledges_is_dropped)
{
	struct raw *raw = attach(LEVEL_1);
	uint32_t answers = 0;

	for (; answers < 2000; answers++) {
		raw_send(raw, raw_command_pdu(raw, 0x81, 0, TEST_UNIT_READY));
		if (raw_receive(raw).header[0] == RAW_CLOSED)
			break;
	}
	ck_assert(answers >= 1024 && answers < 2000);
	daemon_expect_log("does not acknowledge");
}

TEST(kept_reads_that_fill_the_buffers_bring_a_ping)
{
	struct raw *raw = attach(LEVEL_1 "MaxRecvDataSegmentLength=262144\n");
	uint32_t statuses = 0;
	struct raw_pdu pdu;

	for (int i = 0; i < 3; i++)
		start_read(raw, 8192);
	while ((pdu = raw_receive(raw)).header[0] == 0x25 || statuses < 2)
		statuses += pdu.header[0] == 0x25 && pdu.header[1] & 0x01;
	ck_assert_uint_eq(pdu.header[0], 0x20);
	ck_assert_uint_eq(statuses, 2);
	raw->exp_stat_sn = raw_field(pdu, 24);
	raw_send(raw, raw_request(raw, 0x40, 0x80));
	while ((pdu = raw_receive(raw)).header[0] == 0x20)
		continue;
	ck_assert_uint_eq(pdu.header[0], 0x25);
}

TEST(a_write_that_is_sent_again_without_need_does_no_harm)
{
	struct raw *raw = disk_attach("", LEVEL_1 "InitialR2T=No\n");
	const struct raw_pdu late = raw_command_pdu(raw, 0x81, 0, TEST_UNIT_READY);
	const struct raw_pdu write = raw_command_pdu(raw, 0x21, 512, WRITE_10(0, 1));

	for (int i = 0; i < 2; i++) {
		raw_send(raw, write);
		send_block(raw, write, 0, 0, true, false);
	}
	raw_send(raw, late);
	raw_expect(raw, 0x21);
	ck_assert_uint_eq(raw_expect(raw, 0x21).header[3], 0x00);
	disk_expect_written(raw, 0, 1);
}

TEST(a_tag_that_is_used_again_before_its_acknowledgement_means_the_newer_command)
{
	struct raw *raw = attach(LEVEL_1 "MaxRecvDataSegmentLength=262144\n");
	const uint32_t stat_sn = raw->exp_stat_sn;
	struct raw_pdu older = raw_command_pdu(raw, 0xc1, 131072, READ_10(1000, 256));
	struct raw_pdu newer = raw_command_pdu(raw, 0xc1, 131072, READ_10(0, 256));

	put_be32(older.header + 16, 5);
	put_be32(newer.header + 16, 5);
	raw_send(raw, older);

	const uint32_t older_ack = raw_field(raw_expect(raw, 0x25), 20);

	raw_send(raw, newer);

	const struct raw_pdu data = expect_data(raw, 0, 0, 131072);

	snack(raw, DATA_SNACK, 5, NONE, stat_sn, 0, 1);
	expect_replica(raw, data);
	snack(raw, DATA_ACK, NONE, older_ack, stat_sn, 1, 0);
	snack(raw, DATA_SNACK, 5, NONE, stat_sn, 0, 1);
	expect_replica(raw, data);
}

/* RFC 7143 11.17.2 */
TEST(the_reject_of_a_data_snack_gives_the_next_number)
{
	struct raw *raw = attach(LEVEL_1);
	const uint32_t tag = start_read(raw, 32);

	expect_data(raw, 0, 0, 8192);
	expect_data(raw, 1, 8192, 8192);
	snack(raw, DATA_SNACK, tag, NONE, raw->exp_stat_sn, 7, 1);
	ck_assert_uint_eq(raw_field(raw_expect(raw, 0x3f), 36), 2);
}

/* RFC 7143 11.6.1 */
TEST(the_answer_to_an_abort_follows_the_acknowledgement_of_earlier_responses)
{
	struct raw *raw = attach(LEVEL_1);
	struct raw_pdu answer = raw_request(raw, 0x40, 0x80);

	start_read(raw, 1);
	raw_expect(raw, 0x25);
	raw_send(raw, raw_request(raw, 0x42, 0x82));

	const struct raw_pdu ping = raw_expect(raw, 0x20);

	put_be32(answer.header + 16, NONE);
	put_be32(answer.header + 20, raw_field(ping, 20));
	raw_send(raw, answer);
	raw_expect_silence(raw, 100);
	raw->exp_stat_sn++;
	put_be32(answer.header + 28, raw->exp_stat_sn);
	raw_send(raw, answer);
	ck_assert(raw_readable(raw, 1000));
	ck_assert_uint_eq(raw_expect(raw, 0x22).header[2], 0);
}

/* RFC 7143 13.11 */
TEST(unsolicited_data_that_was_not_agreed_fails_its_command)
{
	struct raw *raw = disk_attach("", LEVEL_1);
	const struct raw_pdu write = raw_command_pdu(raw, 0xa1, 512, WRITE_10(0, 1));

	raw_send(raw, write);

	const struct raw_pdu r2t = expect_r2t(raw, 0, 0, 512);

	send_block(raw, write, 0, 0, true, false);
	send_block(raw, r2t, 0, 0, true, false);
	disk_expect_failure(raw, 0x0b0c0c);
}

/* RFC 7143 11.7.7 */
TEST_EACH(an_empty_pdu_may_bring_the_final_bit, 2)
{
	struct raw *raw = disk_attach("", _i ? LEVEL_1 "InitialR2T=No\nFirstBurstLength=512\n"
					     : "InitialR2T=No\nFirstBurstLength=512\n");
	struct raw_pdu cause = raw_command_pdu(raw, 0x21, 1024, WRITE_10(0, 2));

	raw_send(raw, cause);
	for (uint32_t block = 0; block < 2; block++) {
		if (block)
			cause = expect_r2t(raw, 0, 512, 512);
		send_block(raw, cause, 0, block, false, false);
		raw_send(raw,
			 raw_data_pdu(cause.header, 1, block * 512 + 512, disk_pattern(), 0, true));
	}
	ck_assert_uint_eq(raw_expect(raw, 0x21).header[3], 0x00);
	disk_expect_written(raw, 0, 2);
}
