/* CHAP (RFC 7143 12.1.3 and 9.2.1). */
#include <nettle/base64.h>
#include <nettle/nettle-meta.h>
#include <stdio.h>

#include "base/text.h"
#include "tests/support/raw.h"

#define SECRET "the-host-secret"
#define TARGET_SECRET "the-target-secret"
#define CHAP                                                                                       \
	"chap = ({ user = \"other\"; secret = \"another-secret\"; }, { user = \"host\"; secret = " \
	"\"" SECRET "\"; });"
#define MUTUAL "mutual_chap = { user = \"platter\"; secret = \"" TARGET_SECRET "\"; };"

static const struct nettle_hash *const hashes[] = { &nettle_md5, &nettle_sha1, &nettle_sha256,
						    &nettle_sha3_256 };

struct challenge {
	const struct nettle_hash *hash;
	uint8_t identifier;
	uint8_t bytes[1024];
	size_t length;
};

static struct daemon *start(const char *rules)
{
	return daemon_start("discovery = { %s };\ntargets = ({ name = \"" TARGET "\"; %s\n"
			    "  luns = ({ lun = 0; backend = \"memory\"; size = \"1M\"; }); });",
			    rules, rules);
}

/* Into a buffer that every second call reuses. */
static const char *encode(const uint8_t *bytes, size_t length, bool base64)
{
	static char buffers[2][2052];
	static size_t calls;
	char *text = memset(buffers[calls++ % 2], 0, sizeof(buffers[0]));

	text[0] = '0';
	text[1] = base64 ? 'b' : 'x';
	if (base64)
		base64_encode_raw(text + 2, length, bytes);
	else
		hex_encode(text + 2, bytes, length);
	return text;
}

static const char *prove(const struct challenge *challenge, const char *secret, bool base64)
{
	const struct nettle_hash *hash = challenge->hash;
	AUTO_FREE void *context = malloc(hash->context_size);
	uint8_t digest[32];

	hash->init(context);
	hash->update(context, 1, &challenge->identifier);
	hash->update(context, strlen(secret), (const uint8_t *)secret);
	hash->update(context, challenge->length, challenge->bytes);
	hash->digest(context, hash->digest_size, digest);
	return encode(digest, hash->digest_size, base64);
}

/* Sets the Transit bit on every request, as boot ROMs do. */
static struct challenge get_challenge(struct raw *raw, const char *names, const char *algorithms)
{
	struct challenge challenge;

	ck_assert_uint_eq(raw_login_step(raw, 0x81, "%sAuthMethod=None,CHAP\n", names).header[1],
			  0);
	ck_assert_str_eq(raw_value(raw, "AuthMethod"), "CHAP");
	ck_assert_uint_eq(raw_login_step(raw, 0x81, RAW_NAME "CHAP_A=%s\n", algorithms).header[1],
			  0);
	challenge.hash = hashes[strtoul(raw_value(raw, "CHAP_A"), NULL, 10) - 5];
	challenge.identifier = (uint8_t)strtoul(raw_value(raw, "CHAP_I"), NULL, 10);
	challenge.length = (size_t)hex_decode(challenge.bytes, 1024, raw_value(raw, "CHAP_C") + 2);
	ck_assert_uint_eq(challenge.length, challenge.hash->digest_size);
	return challenge;
}

static struct raw *call(const struct daemon *daemon)
{
	return raw_connect(daemon, (struct raw_options){ 0 });
}

TEST_EACH(mutual_chap_works_with_each_hash_and_encoding, 8)
{
	static const char *const offers[] = { "5", "9,6,5", "7,8", "8,7,6,5" };
	const bool base64 = _i >= 4;
	struct raw *raw = call(start(CHAP MUTUAL));
	const struct challenge theirs = get_challenge(raw, RAW_NAMES, offers[_i % 4]);
	struct challenge ours = { .hash = hashes[_i % 4], .identifier = 200, .length = 1024 };

	ck_assert_ptr_eq(theirs.hash, ours.hash);
	fill_pattern(ours.bytes, ours.length, 1);
	ck_assert_uint_eq(raw_login_step(raw, 0x81,
					 "CHAP_N=host\nCHAP_R=%s\nCHAP_I=200\nCHAP_C=%s\n",
					 prove(&theirs, SECRET, base64),
					 encode(ours.bytes, ours.length, base64))
				  .header[1],
			  0x81);
	ck_assert_str_eq(raw_value(raw, "CHAP_N"), "platter");
	ck_assert_str_eq(raw_value(raw, "CHAP_R"), prove(&ours, TARGET_SECRET, false));
	ck_assert_uint_eq(raw_login_step(raw, 0x87, "%s", "").header[1], 0x87);
	raw_settle(raw, 0);
}

TEST(one_way_chap_opens_discovery)
{
	struct raw *raw = call(start(CHAP MUTUAL));
	const struct challenge challenge =
		get_challenge(raw, RAW_NAME "SessionType=Discovery\n", "5");

	ck_assert_uint_eq(raw_login_step(raw, 0x83, "CHAP_N=host\nCHAP_R=%s\n",
					 prove(&challenge, SECRET, false))
				  .header[1],
			  0x83);
	raw_text(raw, "SendTargets=All\n");
	ck_assert_str_eq(raw_value(raw, "TargetName"), TARGET);
}

static const struct {
	const char *keys;
	uint8_t flags;
	uint16_t status; /* RFC 7143 9.2 */
} shortcuts[] = {
	{ RAW_NAMES, 0x87, 0x0201 },
	{ RAW_NAMES, 0x04, 0x0201 },
	{ RAW_NAMES, 0x83, 0x0201 },
	{ RAW_NAMES "AuthMethod=None\n", 0x81, 0x0201 },
	{ RAW_NAMES "CHAP_A=5\n", 0x00, 0x0207 },
	{ RAW_NAMES "AuthMethod=CHAP\nCHAP_A=1,4\n", 0x00, 0x0201 },
	{ RAW_NAMES "AuthMethod=CHAP\nCHAP_N=host\nCHAP_R=0x00\n", 0x81, 0x0207 },
	{ RAW_NAMES "AuthMethod=CHAP\nCHAP_A=5\nCHAP_N=host\n", 0x81, 0x0207 },
	{ RAW_NAMES "AuthMethod=CHAP\nCHAP_A=5\nCHAP_I=1\nCHAP_C=0x1234\n", 0x81, 0x0207 },
	{ RAW_NAME "SessionType=Discovery\nAuthMethod=None\n", 0x81, 0x0201 },
	{ RAW_NAME "SessionType=Discovery\n", 0x87, 0x0201 },
};

TEST_EACH(nothing_skips_the_challenge, ARRAY_SIZE(shortcuts))
{
	struct raw *raw = call(start(CHAP MUTUAL));

	raw_expect_refusal(raw, raw_login_step(raw, shortcuts[_i].flags, "%s", shortcuts[_i].keys),
			   shortcuts[_i].status);
}

TEST(unanswered_challenge_keeps_the_security_stage)
{
	struct raw *raw = call(start(CHAP));

	get_challenge(raw, RAW_NAMES, "5");
	ck_assert_uint_eq(raw_login_step(raw, 0x83, "%s", "").header[1], 0x00);
	raw_expect_refusal(raw, raw_login_step(raw, 0x87, "%s", ""), 0x0200);
}

TEST(algorithms_are_numbers_and_a_malformed_challenge_is_the_initiators_error)
{
	struct raw *raw = call(start(CHAP MUTUAL));
	const struct challenge challenge = get_challenge(raw, RAW_NAMES, "9,x,,0x7,5");

	ck_assert_str_eq(raw_value(raw, "CHAP_A"), "7");
	raw_expect_refusal(raw,
			   raw_login_step(raw, 0x81,
					  "CHAP_N=host\nCHAP_R=%s\nCHAP_I=999\nCHAP_C=0x1234\n",
					  prove(&challenge, SECRET, false)),
			   0x0200);
}

TEST(wrong_credentials_are_refused_and_not_logged)
{
	static const char *const attempts[][2] = { { "host", "another-secret" },
						   { SECRET, SECRET },
						   { "nobody", "" } };
	const struct daemon *daemon = start(CHAP);

	for (size_t i = 0; i < ARRAY_SIZE(attempts); i++) {
		struct raw *raw = call(daemon);
		const struct challenge challenge = get_challenge(raw, RAW_NAMES, "7");

		raw_expect_refusal(raw,
				   raw_login_step(raw, 0x81, "CHAP_N=%s\nCHAP_R=%s\n",
						  attempts[i][0],
						  prove(&challenge, attempts[i][1], false)),
				   0x0201);
	}
	daemon_expect_log("wrong CHAP secret for user \"host\"");
	ck_assert_ptr_null(strstr(read_file("platterd.log"), "-secret"));
}

TEST(response_cannot_be_replayed)
{
	const struct daemon *daemon = start(CHAP);
	struct raw *second = call(daemon);
	const struct challenge first = get_challenge(call(daemon), RAW_NAMES, "5");

	get_challenge(second, RAW_NAMES, "5");
	raw_expect_refusal(second,
			   raw_login_step(second, 0x81, "CHAP_N=host\nCHAP_R=%s\n",
					  prove(&first, SECRET, false)),
			   0x0201);
}

TEST_EACH(reflected_or_unanswerable_challenge_is_refused, 2)
{
	struct raw *raw = call(start(_i ? CHAP MUTUAL : CHAP));
	const struct challenge challenge = get_challenge(raw, RAW_NAMES, "5");

	raw_expect_refusal(raw,
			   raw_login_step(raw, 0x81,
					  "CHAP_N=host\nCHAP_R=%s\nCHAP_I=1\nCHAP_C=%s\n",
					  prove(&challenge, SECRET, false),
					  encode(challenge.bytes, challenge.length, true)),
			   0x0201);
	daemon_expect_log(_i ? "reflected" : "no mutual_chap");
}

TEST_EACH(a_login_is_redirected_only_once_each_side_has_proved_itself, 3)
{
	const struct daemon *daemon =
		daemon_start("targets = ({ name = \"" TARGET
			     "\"; redirect = { address = \"127.0.0.1:%u\"; }; %s });",
			     reserve_port(), _i ? CHAP MUTUAL : CHAP);
	struct raw *raw = call(daemon);
	struct challenge challenge = get_challenge(raw, RAW_NAMES, "5");

	raw_expect_refusal(raw,
			   raw_login_step(raw, 0x81, "CHAP_N=host\nCHAP_R=%s\n",
					  prove(&challenge, "a-wrong-secret", false)),
			   0x0201);
	raw = call(daemon);
	challenge = get_challenge(raw, RAW_NAMES, "5");

	struct raw_pdu response =
		raw_login_step(raw, _i == 2 ? 0x83 : 0x81, "CHAP_N=host\nCHAP_R=%s\n%s",
			       prove(&challenge, SECRET, false),
			       _i ? "CHAP_I=1\nCHAP_C=0x000102030405060708090a0b0c0d0e0f\n" : "");

	if (_i) {
		ck_assert_str_eq(raw_value(raw, "CHAP_N"), "platter");
		response = raw_login_step(raw, _i == 2 ? 0x83 : 0x87, "%s", "");
	}
	ck_assert_uint_eq(raw_login_status(response), 0x0101);
}
