#include "iscsi/auth.h"

#include <nettle/md5.h>
#include <nettle/memops.h>
#include <nettle/nettle-meta.h>
#include <nettle/sha1.h>
#include <nettle/sha2.h>
#include <nettle/sha3.h>
#include <stdio.h>
#include <string.h>

#include "base/random.h"

/* IANA's PPP authentication algorithms. */
static const struct nettle_hash *const hashes[] = {
	[5] = &nettle_md5, [6] = &nettle_sha1, [7] = &nettle_sha256, [8] = &nettle_sha3_256
};

union hash_context {
	struct md5_ctx md5;
	struct sha1_ctx sha1;
	struct sha256_ctx sha256;
	struct sha3_256_ctx sha3_256;
};

static bool lists_initiator(const struct iscsi_access *access, const char *initiator)
{
	for (size_t i = 0; i < access->initiator_count; i++)
		if (strcasecmp(access->initiators[i], initiator) == 0)
			return true;
	return false;
}

static bool lists_network(const struct iscsi_access *access, const union address *peer)
{
	for (size_t i = 0; i < access->network_count; i++)
		if (network_contains(&access->networks[i], peer))
			return true;
	return false;
}

bool access_admits(const struct iscsi_access *access, const char *initiator,
		   const union address *peer, struct error *error)
{
	if (!access->initiator_count && !access->network_count && !access->chap_count)
		return address_is_loopback(peer) ||
		       error_set(error, "a target with neither allow nor chap admits loopback "
					"addresses only");
	if (access->initiator_count && !lists_initiator(access, initiator))
		return error_set(error, "its name is not in allow.initiators");
	if (access->network_count && !lists_network(access, peer))
		return error_set(error, "its address is not in allow.networks");
	return true;
}

/* RFC 1994 4.1 */
static void chap_digest(const struct nettle_hash *hash, uint8_t identifier, const char *secret,
			const uint8_t *challenge, size_t length, uint8_t digest[CHAP_DIGEST_MAX])
{
	union hash_context context;

	hash->init(&context);
	hash->update(&context, 1, &identifier);
	hash->update(&context, strlen(secret), (const uint8_t *)secret);
	hash->update(&context, length, challenge);
	hash->digest(&context, hash->digest_size, digest);
	explicit_bzero(&context, sizeof(context));
}

static bool proves_secret(const struct auth *auth, const uint8_t *proof, const char *secret)
{
	uint8_t expected[CHAP_DIGEST_MAX];

	chap_digest(auth->hash, auth->identifier, secret, auth->challenge, auth->hash->digest_size,
		    expected);
	return memeql_sec(expected, proof, auth->hash->digest_size);
}

static bool choose_method(struct auth *auth, const char *const values[], struct text *response,
			  struct error *error)
{
	const bool chap = auth->access->chap_count > 0;
	const char *const method = chap ? "CHAP" : "None";

	if (value_choose(values[0], &method, 1) < 0)
		return error_set(error, "it offered AuthMethod=%.80s, and %s", values[0],
				 chap ? "CHAP is required" : "no chap is configured");
	text_add(response, "AuthMethod", "%s", method);
	auth->step = chap ? AUTH_AWAITS_ALGORITHM : AUTH_DONE;
	return true;
}

/* The first in the list that we have, or 0. */
static uint32_t choose_algorithm(const char *list)
{
	for (size_t length; *list; list += length + (list[length] == ',')) {
		char item[sizeof("0x00000000")] = "";
		uint32_t number;

		length = strcspn(list, ",");
		if (length < sizeof(item) && value_number(memcpy(item, list, length), &number) &&
		    number < ARRAY_SIZE(hashes) && hashes[number])
			return number;
	}
	return 0;
}

static bool send_challenge(struct auth *auth, const char *const values[], struct text *response,
			   struct error *error)
{
	const uint32_t choice = choose_algorithm(values[0]);

	if (choice == 0)
		return error_set(error, "CHAP_A=%.80s names no algorithm from 5 to 8", values[0]);
	if (!random_fill(&auth->identifier, 1) ||
	    !random_fill(auth->challenge, sizeof(auth->challenge)))
		return error_set(error, "the kernel gave no random bytes for a challenge");
	auth->hash = hashes[choice];
	text_add(response, "CHAP_A", "%u", choice);
	text_add(response, "CHAP_I", "%u", auth->identifier);
	text_add_binary(response, "CHAP_C", auth->challenge, auth->hash->digest_size);
	auth->step = AUTH_AWAITS_RESPONSE;
	return true;
}

static const struct iscsi_credential *find_user(const struct iscsi_access *access, const char *user)
{
	for (size_t i = 0; i < access->chap_count; i++)
		if (strcmp(access->chap[i].user, user) == 0)
			return &access->chap[i];
	return NULL;
}

bool access_has_user(const struct iscsi_access *access, const char *user)
{
	return find_user(access, user) != NULL;
}

/* An unknown name stays out of the log: it may be a secret typed into the wrong field. */
static bool check_response(struct auth *auth, const char *const values[],
			   UNUSED struct text *response, struct error *error)
{
	const struct iscsi_credential *credential = find_user(auth->access, values[0]);
	const struct iscsi_credential *ours = &auth->access->mutual_chap;
	uint8_t proof[TEXT_BINARY_MAX];

	if (value_binary(values[1], proof) != auth->hash->digest_size)
		return error_set(error, "CHAP_R is not a value of %u bytes",
				 auth->hash->digest_size);

	/* Hash for an unknown user too, so that the time taken tells nothing. */
	const bool proven = proves_secret(auth, proof, credential ? credential->secret : "");

	if (!credential)
		return error_set(error, "its CHAP user is unknown");
	if (!proven)
		return error_set(error, "wrong CHAP secret for user \"%s\"", credential->user);
	/* RFC 7143 9.2.1 */
	if (ours->user && proves_secret(auth, proof, ours->secret))
		return error_set(error, "user \"%s\" has the same secret as mutual_chap",
				 credential->user);
	snprintf(auth->user, sizeof(auth->user), "%s", credential->user);
	auth->step = AUTH_ACCEPTS_CHALLENGE;
	return true;
}

static bool answer_challenge(struct auth *auth, const char *const values[], struct text *response,
			     struct error *error)
{
	const struct iscsi_credential *ours = &auth->access->mutual_chap;
	uint8_t challenge[TEXT_BINARY_MAX], digest[CHAP_DIGEST_MAX];
	const size_t length = value_binary(values[1], challenge);
	uint32_t identifier;

	if (!ours->user)
		return error_set(error,
				 "it asked for mutual CHAP, and no mutual_chap is configured");
	if (!value_number(values[0], &identifier) || identifier > UINT8_MAX || length == 0) {
		auth->failure = AUTH_MALFORMED;
		return error_set(error, "its CHAP_I or CHAP_C is malformed");
	}
	if (length == auth->hash->digest_size && memcmp(challenge, auth->challenge, length) == 0)
		return error_set(error, "it reflected our CHAP challenge");
	chap_digest(auth->hash, (uint8_t)identifier, ours->secret, challenge, length, digest);
	text_add(response, "CHAP_N", "%s", ours->user);
	text_add_binary(response, "CHAP_R", digest, auth->hash->digest_size);
	auth->step = AUTH_DONE;
	return true;
}

/* The one or two keys that each step takes. */
static const struct {
	const char *keys[2];
	bool (*take)(struct auth *auth, const char *const values[], struct text *response,
		     struct error *error);
} steps[] = {
	[AUTH_AWAITS_METHOD] = { { "AuthMethod" }, choose_method },
	[AUTH_AWAITS_ALGORITHM] = { { "CHAP_A" }, send_challenge },
	[AUTH_AWAITS_RESPONSE] = { { "CHAP_N", "CHAP_R" }, check_response },
	[AUTH_ACCEPTS_CHALLENGE] = { { "CHAP_I", "CHAP_C" }, answer_challenge },
};

bool auth_answer(struct auth *auth, const struct text *request, struct text *response,
		 struct error *error)
{
	for (size_t step = 0; step < ARRAY_SIZE(steps); step++) {
		const char *const *keys = steps[step].keys;
		const char *const values[] = { text_find(request, keys[0]),
					       keys[1] ? text_find(request, keys[1]) : NULL };

		if (!values[0] && !values[1])
			continue;
		if (!values[0] || (keys[1] && !values[1])) {
			auth->failure = AUTH_INCOMPLETE;
			return error_set(error, "%s and %s must come together", keys[0], keys[1]);
		}
		if (step != auth->step) {
			auth->failure = step > auth->step ? AUTH_INCOMPLETE : AUTH_MALFORMED;
			return error_set(error, "it sent %s out of turn", keys[0]);
		}
		if (!steps[step].take(auth, values, response, error))
			return false;
	}
	return true;
}

bool auth_passed(const struct auth *auth)
{
	return auth->access->chap_count == 0 || auth->step >= AUTH_ACCEPTS_CHALLENGE;
}
