/*
 * A session: an I_T nexus, its command numbering (RFC 7143 4.2.2.1) and its tasks by tag.
 * Every connection starts with one of its own. When it has logged in, that opens, or gives way to
 * the one that it joins. A session ends when no connection is live, and is freed with its last.
 */
#pragma once

#include "iscsi/pdu.h"
#include "iscsi/server.h"

struct connection;

/* A request that waits for those with a lower CmdSN. */
struct turn {
	struct list link;
	const struct connection *connection; /* or NULL */
	uint32_t cmd_sn;
	bool immediate;  /* it has no number of its own, and goes just before `cmd_sn` */
	bool is_aborted; /* the initiator knows, and will not send its number again */
	/* Carries the request out, or without `run` only frees it. */
	void (*take)(struct turn *turn, bool run);
};

struct session {
	struct home *home; /* NULL unless it is open */
	struct list link;
	struct list connections;
	struct nexus *nexus; /* NULL for discovery */

	char initiator[ISCSI_NAME_LENGTH_MAX + 1]; /* in lower case */
	uint8_t isid[ISID_SIZE];
	uint16_t tsih;
	char *chap_user; /* or NULL */

	uint32_t exp_cmd_sn;
	uint32_t window; /* MaxCmdSN - ExpCmdSN + 1; an unanswered command takes one */
	uint32_t window_max;
	struct list turns; /* in order of CmdSN */

	struct iscsi_task **buckets;
	uint32_t bucket_bits;
	uint32_t transfers; /* counts tasks that needed a Target Transfer Tag */
	uint32_t fences;    /* counts the times that all connections were pinged */
};

struct session *session_new(void);
void session_free(struct session *session);

/* The open session that has the same initiator name and ISID as `like`, or NULL. */
struct session *session_find(const struct home *home, const struct session *like);

/* `target` is NULL for discovery. A `tsih` of 0 gets a new one. False if resources are short. */
bool session_open(struct session *session, struct home *home, const struct iscsi_target *target);

/*
 * Each loses the nexus, which aborts its tasks, and is harmless on a session that is not open.
 * session_end() closes the connections at once, and logs the `reason` unless it is NULL.
 * session_finish() lets them send what they have.
 */
void session_end(struct session *session, const char *reason);
void session_finish(struct session *session);

/* Moves a connection that has logged in from its own session to this one. */
void session_admit(struct session *session, struct connection *connection);

/* Of those in the full feature phase. NULL if there is none. */
struct connection *session_live_connection(const struct session *session);
struct connection *session_find_connection(const struct session *session, uint16_t cid);
uint32_t session_connection_count(const struct session *session);

/* Whether the core has returned the tasks of every connection that has left. */
bool session_is_quiet(const struct session *session);

/* Discards its requests that wait. Their numbers can come again on another connection. */
void session_drop_turns(struct session *session, const struct connection *connection);

static inline uint32_t session_max_cmd_sn(const struct session *session)
{
	return session->exp_cmd_sn + session->window - 1;
}

/* Whether `cmd_sn` is inside the window and has not come before. */
bool session_expects(const struct session *session, uint32_t cmd_sn);

/* Takes the turn now if it is due, and then any that waited for it; otherwise keeps it. */
void session_order(struct session *session, struct turn *turn);

/* Counts an expected `cmd_sn` as received. False if memory is short. */
bool session_skip(struct session *session, uint32_t cmd_sn);

/* Counts every number before `cmd_sn` as received, and drops the requests that wait there. */
void session_skip_to(struct session *session, uint32_t cmd_sn);

struct iscsi_task *session_find_task(const struct session *session, uint32_t tag);
void session_add_task(struct session *session, struct iscsi_task *task);

/* Harmless on a task that is not there. */
void session_remove_task(struct session *session, struct iscsi_task *task);
