/*
 * A TCP connection, from accept to close. It belongs to its home: first the server, then the
 * target that its login names.
 *
 * Callbacks from the core only queue output and call connection_wake(). What must not happen
 * inside them waits for that deferred call, and only there is a connection moved or freed.
 */
#pragma once

#include "iscsi/budget.h"
#include "iscsi/keys.h"
#include "iscsi/receive.h"
#include "iscsi/send.h"
#include "iscsi/session.h"

enum {
	IMMEDIATE_MAX = 16 /* of commands, and of task management functions, on one connection */
};

enum connection_state {
	CONNECTION_LOGIN,
	CONNECTION_MOVING, /* to its target's thread */
	CONNECTION_FULL_FEATURE,
	CONNECTION_FINISHING, /* it has left its session; the last responses go out */
	CONNECTION_CLOSED,    /* waits for the core to return its tasks */
};

/* A text negotiation in the full feature phase. */
struct exchange {
	struct text request, response;
	uint32_t task_tag, transfer_tag;
	uint32_t segment; /* the MaxRecvDataSegmentLength that holds if it ends well (RFC 7143 7.12)
			   */
	bool open;
};

struct connection {
	enum connection_state state;
	struct home *home;
	struct session *session;
	struct call settle;
	int fd;
	struct receiver receiver;
	struct sender sender;
	struct parameters agreed; /* zero until the login is over */
	uint32_t stat_sn;

	struct list tasks;
	uint32_t lent;          /* tasks and management requests that the core has */
	struct list management; /* requests that are not yet answered */
	uint32_t management_count;
	uint32_t immediate_commands;  /* that are unanswered */
	uint32_t immediate_functions; /* that wait for earlier commands */

	struct budget budget;
	struct list starved; /* tasks that wait for a buffer */
	ev_timer starving;
	uint32_t granted;    /* tasks that have the buffer which the core asked for */
	struct list sharers; /* those among them that are over their allowance, oldest first */
	size_t shared;       /* their bytes */
	struct iscsi_task *advanced; /* it is arriving, and has its whole buffer before it asks */

	ev_timer timer;  /* limits the login, then silence, then the finish */
	ev_tstamp heard; /* the peer's last sign of life */
	ev_tstamp pinged;
	ev_timer stall;
	uint32_t ping_interval, ping_timeout; /* as they were at the login */
	struct outgoing ping;
	uint32_t ping_stat_sn; /* that the last one showed */
	uint32_t fence_passed; /* the session's count, from its last answer to a ping */
	struct list held;      /* responses that wait for the session to be quiet */

	struct iscsi_server *server;
	struct iscsi_target *target; /* NULL until it moves, and for discovery */
	struct login *login;         /* NULL once that is over */
	struct exchange exchange;
	struct list link, session_link, pending_link, leaving_link;
	struct call arrival;
	uint16_t cid;
	union address local, peer;
};

static inline struct pool *connection_pool(const struct connection *connection)
{
	return &connection->home->loop->pool;
}

/* Has the connection catch up, once the loop's current events are handled. */
static inline void connection_wake(struct connection *connection)
{
	loop_defer(connection->home->loop, &connection->settle);
}

/* On failure the socket is still the caller's. */
bool connection_open(struct iscsi_server *server, int fd);

/* Reads no more until login_resume() has run on the target's thread. */
void connection_move(struct connection *connection, struct iscsi_target *target);

void connection_enter_full_feature(struct connection *connection);

/* Calls `expired` after `seconds`, in place of whatever the timer was set for. */
void connection_set_timer(struct connection *connection, double seconds,
			  void (*expired)(struct ev_loop *ev, ev_timer *timer, int events));

/* Sends a response once the session is quiet, so that no write of a former connection can land. */
void connection_send_when_quiet(struct connection *connection, struct outgoing *outgoing);

/* Leaves the session, sends what is queued, then `farewell` unless it is NULL, and closes. */
void connection_finish(struct connection *connection, struct outgoing *farewell);

/* The same, but as a connection that has failed. */
void connection_fail(struct connection *connection);

/* Leaves the session as a connection that has failed, and closes at once. */
void connection_close(struct connection *connection);

/* Logs why, and closes. */
void connection_drop(struct connection *connection, const char *reason);

enum {
	CONNECTION_NAME_SIZE = 2 * ISCSI_NAME_LENGTH_MAX + ADDRESS_TEXT_SIZE + 16
};

/* "INITIATOR at ADDRESS to TARGET", as far as they are known. Returns `name`. */
const char *connection_name(const struct connection *connection, char name[CONNECTION_NAME_SIZE]);
