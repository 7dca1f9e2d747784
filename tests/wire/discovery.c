/* SendTargets and other text (RFC 7143 appendix C, 11.10). */
#include <stdio.h>

#include "tests/support/raw.h"

#define LUNS "luns = ({ lun = 0; backend = \"memory\"; size = \"1M\"; });"
#define ONE_TARGET "targets = ({ name = \"" TARGET "\"; " LUNS " });"
#define MORE_TARGETS                                                       \
	"targets = ({ name = \"" TARGET "\"; " LUNS " },\n"                \
	"{ name = \"iqn.2026-12.test:named\"; " LUNS                       \
	" allow = { initiators = [ \"iqn.2026-12.test:friend\" ]; }; },\n" \
	"{ name = \"iqn.2026-12.test:near\"; " LUNS                        \
	" allow = { networks = [ \"127.0.0.7\" ]; }; });"

static struct raw *discover(const struct daemon *daemon)
{
	return raw_login(daemon, (struct raw_options){ .discovery = true });
}

static void expect_portals(struct raw *raw, const char *first, const char *second, uint16_t port)
{
	char expected[256];

	snprintf(expected, sizeof(expected),
		 "TargetName=" TARGET "\nTargetAddress=%s:%u,1\nTargetAddress=%s:%u,1\n", first,
		 port, second, port);
	ck_assert_str_eq(raw_text(raw, "SendTargets=All\n"), expected);
}

TEST(every_portal_is_listed)
{
	const struct daemon *daemon =
		daemon_start("listen = [ \"127.0.0.1:@PORT@\", \"[::1]:@PORT@\" ];" ONE_TARGET);

	expect_portals(discover(daemon), "127.0.0.1", "[::1]", daemon->port);
	raw_attach(daemon, (struct raw_options){ .address = "::1" });
}

TEST(advertised_addresses_replace_the_listening_ones)
{
	const struct daemon *daemon =
		daemon_start("advertise = [ \"san.example\", \"[2001:db8::1]\" ];" ONE_TARGET);

	expect_portals(discover(daemon), "san.example", "[2001:db8::1]", daemon->port);
}

TEST(a_target_has_its_own_portal_group_tag)
{
	const struct daemon *daemon =
		daemon_start("targets = { name = \"" TARGET "\"; portal_group_tag = 513; };");
	struct raw *raw = discover(daemon);

	raw_text(raw, "SendTargets=All\n");
	ck_assert_str_eq(strchr(raw_value(raw, "TargetAddress"), ','), ",513");
	raw = raw_connect(daemon, (struct raw_options){ 0 });
	raw_login_step(raw, 0x87, "InitiatorName=iqn.2026-12.test:x\nTargetName=" TARGET "\n");
	ck_assert_str_eq(raw_value(raw, "TargetPortalGroupTag"), "513");
}

TEST(only_targets_that_admit_the_caller_are_listed)
{
	const struct daemon *daemon = daemon_start(MORE_TARGETS);
	struct raw *stranger = discover(daemon);
	struct raw *friend = raw_login(
		daemon,
		(struct raw_options){ .discovery = true, .name = "FRIEND", .source = "127.0.0.7" });

	ck_assert_ptr_null(strstr(raw_text(stranger, "SendTargets=All\n"), "test:n"));
	ck_assert_str_eq(raw_value(stranger, "TargetName"), TARGET);
	ck_assert_str_eq(raw_text(stranger, "SendTargets=iqn.2026-12.test:named\n"), "");
	ck_assert_ptr_nonnull(strstr(raw_text(friend, "SendTargets=All\n"), "test:named\n"));
	ck_assert_ptr_nonnull(strstr(friend->text, "test:near\n"));
	raw_text(friend, "SendTargets=IQN.2026-12.test:NEAR\n");
	ck_assert_str_eq(raw_value(friend, "TargetName"), "iqn.2026-12.test:near");
}

TEST(normal_session_learns_only_of_its_own_target)
{
	struct raw *raw =
		raw_login(daemon_start(MORE_TARGETS), (struct raw_options){ .name = "friend" });

	raw_text(raw, "SendTargets=\n");
	ck_assert_str_eq(raw_value(raw, "TargetName"), TARGET);
	ck_assert_str_eq(raw_text(raw, "SendTargets=All\n"), "SendTargets=Reject\n");
	ck_assert_str_eq(raw_text(raw, "SendTargets=iqn.2026-12.test:named\n"), "");
	ck_assert_str_eq(raw_text(raw, "MaxBurstLength=512\nX-a=b\n"),
			 "MaxBurstLength=Reject\nX-a=NotUnderstood\n");
}

static struct daemon *start_200_targets(void)
{
	static char targets[32768];

	for (int i = 0; i < 200; i++)
		snprintf(targets + strlen(targets), 160,
			 "%s{ name = \"iqn.2026-12.test:t%d\"; " LUNS " }", i ? ",\n" : "", i);
	return daemon_start("targets = (%s);", targets);
}

TEST(long_list_arrives_in_small_segments)
{
	const struct daemon *daemon = start_200_targets();
	struct raw *raw =
		raw_login(daemon, (struct raw_options){ .discovery = true,
							.keys = "MaxRecvDataSegmentLength=512\n" });

	/* The last target is there from the first moment. */
	raw_login(daemon, (struct raw_options){ .target = "iqn.2026-12.test:t199" });
	raw_send(raw, raw_text_pdu(raw, 0x80, "SendTargets=All\n"));

	const struct raw_pdu first = raw_expect(raw, 0x24);

	ck_assert_uint_eq(first.header[1], 0x40);
	ck_assert_uint_eq(first.length, 512);

	const char *text = raw_text(raw, "SendTargets=All\n");

	for (int i = 0; i < 200; i++) {
		char record[128];
		const int length =
			snprintf(record, sizeof(record),
				 "TargetName=iqn.2026-12.test:t%d\nTargetAddress=127.0.0.1:%u,1\n",
				 i, daemon->port);

		ck_assert_mem_eq(text, record, (size_t)length);
		text += length;
	}
	ck_assert_str_eq(text, "");
}

TEST(request_continues_only_with_the_right_transfer_tag)
{
	struct raw *raw = discover(daemon_start(ONE_TARGET));

	raw_send(raw, raw_text_pdu(raw, 0x40, "SendTar"));

	const struct raw_pdu go_on = raw_expect(raw, 0x24);

	ck_assert_uint_eq(go_on.header[1], 0);
	ck_assert_uint_eq(go_on.length, 0);
	for (int wrong = 1; wrong >= 0; wrong--) {
		struct raw_pdu rest = raw_text_pdu(raw, 0x80, "gets=All\n");

		memcpy(rest.header + 16, go_on.header + 16, 8);
		rest.header[23] ^= (uint8_t)wrong;
		raw_send(raw, rest);
		raw->cmd_sn -= (uint32_t)wrong; /* RFC 7143 7.3 */
	}
	raw_expect_reject(raw, 0x09);
	ck_assert_str_eq(raw_expect(raw, 0x24).data, "TargetName=" TARGET);
}

TEST(discovery_session_takes_no_commands)
{
	struct raw *raw = discover(daemon_start(ONE_TARGET));

	raw_send(raw, raw_request(raw, 0x41, 0x81));
	raw_expect_reject(raw, 0x04);
	raw_send(raw, raw_request(raw, 0x42, 0x87));
	raw_expect_reject(raw, 0x04);
	raw_send(raw, raw_request(raw, 0x06, 0x80));
	ck_assert_uint_eq(raw_expect(raw, 0x26).header[2], 0);
	raw_expect_closed(raw);
}
