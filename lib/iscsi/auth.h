/* Who may log in: the `allow` rules, and the security stage with CHAP (RFC 7143 12.1.3). */
#pragma once

#include "iscsi/iscsi.h"
#include "iscsi/text.h"

enum {
	CHAP_DIGEST_MAX = 32,
	CHAP_USER_SIZE = 256,
};

enum auth_step {
	AUTH_AWAITS_METHOD,
	AUTH_AWAITS_ALGORITHM,
	AUTH_AWAITS_RESPONSE,
	AUTH_ACCEPTS_CHALLENGE, /* the initiator has passed, and may test us in turn */
	AUTH_DONE,
};

/* RFC 7143 9.2 */
enum auth_failure {
	AUTH_DENIED,
	AUTH_INCOMPLETE, /* a key, or a whole step, is missing */
	AUTH_MALFORMED,
};

/* Starts zeroed but for `access`, which is borrowed. */
struct auth {
	const struct iscsi_access *access;
	enum auth_step step;
	enum auth_failure failure;
	char user[CHAP_USER_SIZE]; /* empty until it has proved itself */
	const struct nettle_hash *hash;
	uint8_t identifier;
	uint8_t challenge[CHAP_DIGEST_MAX]; /* as long as the hash's digest */
};

/* Whether the rules admit this caller, CHAP aside. If not, `error` says which rule failed. */
bool access_admits(const struct iscsi_access *access, const char *initiator,
		   const union address *peer, struct error *error);

bool access_has_user(const struct iscsi_access *access, const char *user);

/* Answers the security keys of one request. If it fails, `failure` says how. */
bool auth_answer(struct auth *auth, const struct text *request, struct text *response,
		 struct error *error);

/* Whether the login may leave the security stage. */
bool auth_passed(const struct auth *auth);
