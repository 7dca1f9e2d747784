/* The login phase (RFC 7143 6 and 13). Flags: 80h T, 40h C, then CSG and NSG in two bits each. */
#include <stdio.h>

#include "tests/support/raw.h"

static struct daemon *start(const char *settings)
{
	return daemon_start("targets = ({ name = \"" TARGET "\"; %s\n"
			    "  luns = ({ lun = 0; backend = \"memory\"; size = \"1M\"; }); });",
			    settings);
}

static struct raw *call(const struct daemon *daemon)
{
	return raw_connect(daemon, (struct raw_options){ 0 });
}

TEST(login_passes_through_every_stage)
{
	struct raw *raw = call(start("alias = \"Scratch disks\";"));
	struct raw_pdu response = raw_login_step(raw, 0x81, RAW_NAMES "AuthMethod=CHAP,None\n");

	ck_assert_uint_eq(response.header[1], 0x81);
	ck_assert_uint_eq(get_be16(response.header + 14), 0);
	ck_assert_str_eq(raw->text, "AuthMethod=None\nTargetPortalGroupTag=1\n");
	ck_assert_uint_eq(raw_login_step(raw, 0x04, "MaxConnections=4\n").header[1], 0x04);
	ck_assert_str_eq(
		raw->text,
		"MaxConnections=4\nMaxRecvDataSegmentLength=262144\nTargetAlias=Scratch disks\n");
	response = raw_login_step(raw, 0x87, "%s", "");
	ck_assert_uint_eq(response.header[1], 0x87);
	ck_assert_uint_eq(response.length, 0);
	ck_assert_uint_ne(raw->tsih, 0);
	ck_assert_uint_eq(raw->exp_cmd_sn, raw->cmd_sn);
	ck_assert_uint_eq(raw->max_cmd_sn, raw->cmd_sn + 127);
	raw_settle(raw, 0);
}

TEST(firmware_that_offers_no_keys_gets_the_defaults)
{
	struct raw *raw =
		call(start("iscsi = { immediate_data = false; max_burst_length = 4096; };"));
	static uint8_t data[16384];

	ck_assert_uint_eq(raw_login_step(raw, 0x83, RAW_NAMES).header[1], 0x83);
	ck_assert_str_eq(raw->text, "TargetPortalGroupTag=1\n");
	raw_settle(raw, 0);
	expect_good(raw_run(raw, (struct raw_command){ .cdb = CDB(0x2a, 0, BE32(0), 0, BE16(32)),
						       .out = sizeof(data),
						       .data = data }));
}

TEST(names_compare_without_case)
{
	struct raw *raw = call(start("allow = { initiators = [ \"iqn.2026-12.test:Mixed\" ]; };"));

	ck_assert_uint_eq(raw_login_step(raw, 0x87,
					 "InitiatorName=IQN.2026-12.test:mIXED\nTargetName=IQN."
					 "2026-12.TEST:Target\n")
				  .header[1],
			  0x87);
}

static const struct {
	const char *keys, *log;
	uint16_t status;
	uint8_t flags;
} refusals[] = {
	{ "TargetName=" TARGET "\n", "no InitiatorName", 0x0207, 0x87 },
	{ RAW_NAME, "no TargetName", 0x0207, 0x87 },
	{ RAW_NAME "TargetName=iqn.2026-12.test:other\n", "there is no target", 0x0203, 0x87 },
	{ RAW_NAMES "SessionType=Boot\n", "SessionType=Boot", 0x0209, 0x87 },
	{ RAW_NAMES "nonsense\n", "not a key=value pair", 0x0200, 0x87 },
	{ RAW_NAMES "MaxBurstLength=512\nMaxBurstLength=512\n", "twice", 0x0200, 0x87 },
	{ RAW_NAMES "InitiatorName=iqn.2026-12.test:else\n", "changed its", 0x0200, 0x87 },
	{ RAW_NAMES "MaxRecvDataSegmentLength=511\n", "not a number from 512", 0x0200, 0x87 },
	{ RAW_NAMES "AuthMethod=None\n", "outside the security stage", 0x0200, 0x87 },
	{ RAW_NAMES "AuthMethod=KRB5,CHAP\n", "no chap is configured", 0x0201, 0x81 },
	{ RAW_NAMES, "flags c7h", 0x0200, 0xc7 },
	{ RAW_NAMES, "flags 82h", 0x0200, 0x82 },
	{ RAW_NAMES, "flags 85h", 0x0200, 0x85 },
	{ RAW_NAMES, "flags 0ch", 0x0200, 0x0c },
};

TEST_EACH(refusal_has_its_status_and_a_log_line, ARRAY_SIZE(refusals))
{
	struct raw *raw = call(start(""));

	raw_expect_refusal(raw, raw_login_step(raw, refusals[_i].flags, "%s", refusals[_i].keys),
			   refusals[_i].status);
	daemon_expect_log(refusals[_i].log);
}

TEST(later_version_is_refused)
{
	struct raw *raw = call(start(""));
	struct raw_pdu request = raw_login_pdu(raw, 0x87, RAW_NAMES);

	request.header[2] = request.header[3] = 1;
	raw_send(raw, request);
	raw_expect_refusal(raw, raw_login_response(raw), 0x0205);
}

TEST(every_allow_rule_must_hold)
{
	const struct daemon *daemon = start("allow = { initiators = [ \"iqn.2026-12.test:raw\" ]; "
					    "networks = [ \"127.0.0.8/30\" ]; };");
	struct raw *raw = call(daemon);

	raw_expect_refusal(raw, raw_login_step(raw, 0x87, RAW_NAMES), 0x0202);
	daemon_expect_log("allow.networks");
	raw = raw_connect(daemon, (struct raw_options){ .source = "127.0.0.9" });
	raw_expect_refusal(raw,
			   raw_login_step(raw, 0x87,
					  "InitiatorName=iqn.2026-12.test:x\nTargetName=" TARGET
					  "\n"),
			   0x0202);
	daemon_expect_log("allow.initiators");
	raw_attach(daemon, (struct raw_options){ .source = "127.0.0.9" });
}

TEST(command_before_any_login_gets_no_answer)
{
	struct raw *raw = call(start(""));

	raw_send(raw, raw_command_pdu(raw, 0x81, 0, TEST_UNIT_READY));
	raw_expect_closed(raw);
}

TEST(command_during_the_login_is_refused)
{
	struct raw *raw = call(start(""));

	raw_login_step(raw, 0x81, RAW_NAMES);
	raw_send(raw, raw_command_pdu(raw, 0x81, 0, TEST_UNIT_READY));
	raw_expect_refusal(raw, raw_login_response(raw), 0x020b);
}

TEST(identity_cannot_change_midway)
{
	const struct daemon *daemon = start("");
	struct raw *raw = call(daemon);

	raw_login_step(raw, 0x81, RAW_NAME "SessionType=Discovery\n");
	raw_expect_refusal(raw,
			   raw_login_step(raw, 0x87, "SessionType=Normal\nTargetName=" TARGET "\n"),
			   0x0200);
	raw = call(daemon);
	raw_login_step(raw, 0x81, RAW_NAMES);
	raw->isid++;
	raw_expect_refusal(raw, raw_login_step(raw, 0x87, "%s", ""), 0x0200);
}

TEST(request_text_continues_within_a_key)
{
	struct raw *raw = call(start(""));
	const struct raw_pdu response = raw_login_step(raw, 0x44, RAW_NAME "Target");

	ck_assert_uint_eq(response.header[1], 0x04);
	ck_assert_uint_eq(response.length, 0);
	ck_assert_uint_eq(raw_login_step(raw, 0x87, "Name=" TARGET "\n").header[1], 0x87);
	raw_settle(raw, 0);
}

TEST(long_answer_continues_and_transits_at_its_end)
{
	struct raw *raw = call(start(""));
	char keys[8000] = RAW_NAMES;

	for (int i = 0; i < 600; i++)
		snprintf(keys + strlen(keys), 24, "X-k%03d=1\n", i);
	ck_assert_uint_eq(raw_login_step(raw, 0x87, "%s", keys).header[1], 0x44);
	ck_assert_str_eq(raw_value(raw, "X-k000"), "NotUnderstood");
	ck_assert_uint_eq(raw_login_step(raw, 0x87, "%s", "").header[1], 0x87);
	ck_assert_str_eq(raw_value(raw, "X-k599"), "NotUnderstood");
}

TEST(endless_text_is_refused)
{
	struct raw *raw = call(start(""));

	for (int i = 0; i < 8; i++)
		ck_assert_uint_eq(raw_login_status(raw_login_step(raw, 0x44, "%08192d", 0)), 0);
	raw_expect_refusal(raw, raw_login_step(raw, 0x44, "0"), 0x0302);
}

TEST(login_that_stalls_is_dropped)
{
	const struct daemon *daemon =
		daemon_start("iscsi = { login_timeout = 1; };\n"
			     "targets = ({ name = \"" TARGET
			     "\"; luns = ({ lun = 0; backend = \"memory\"; size = \"1M\"; }); });");
	struct raw *mute = call(daemon), *halfway = call(daemon);
	struct raw *done = raw_login(daemon, (struct raw_options){ .isid = 1 });

	raw_login_step(halfway, 0x81, RAW_NAMES);
	raw_expect_closed(mute);
	raw_expect_closed(halfway);
	daemon_expect_log("login_timeout");
	raw_expect_silence(done, 200);
}

TEST(a_login_has_at_most_32_requests)
{
	struct raw *raw = call(start(""));

	for (int i = 0; i < 32; i++)
		ck_assert_uint_eq(
			raw_login_status(raw_login_step(raw, 0x04, "%s", i ? "" : RAW_NAMES)), 0);
	raw_expect_refusal(raw, raw_login_step(raw, 0x87, "%s", ""), 0x0200);
	daemon_expect_log("not done after 32 requests");
}

/* RFC 7143 6.2 and 13.26 */
TEST(the_node_architecture_is_a_declaration)
{
	struct raw *raw =
		raw_login(start(""), (struct raw_options){ .keys = "X#NodeArchitecture=Linux\n" });

	ck_assert_str_eq(raw_value(raw, "X#NodeArchitecture"), "(absent)");
}

TEST(pdus_sent_ahead_of_the_answers_are_kept)
{
	struct raw *raw = call(start(""));
	struct raw_pdu pdu = raw_login_pdu(raw, 0x40, RAW_NAME);
	uint8_t bytes[1024];
	size_t length = raw_encode(raw, &pdu, bytes);

	pdu = raw_login_pdu(raw, 0x81, "TargetName=" TARGET "\n");
	length += raw_encode(raw, &pdu, bytes + length);
	pdu = raw_login_pdu(raw, 0x87, "HeaderDigest=CRC32C\n");
	length += raw_encode(raw, &pdu, bytes + length);
	raw->header_digest = true;
	pdu = raw_command_pdu(raw, 0xc1, 36, CDB(0x12, 0, 0, 0, 36));
	length += raw_encode(raw, &pdu, bytes + length);
	raw->header_digest = false;
	raw_write(raw, bytes, length);

	ck_assert_uint_eq(raw_login_response(raw).header[1], 0x00);
	ck_assert_uint_eq(raw_login_response(raw).header[1], 0x81);
	ck_assert_uint_eq(raw_login_response(raw).header[1], 0x87);
	ck_assert_uint_eq(raw_expect(raw, 0x25).length, 36);
}
