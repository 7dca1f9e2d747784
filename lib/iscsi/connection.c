#include "iscsi/connection.h"

#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include "base/log.h"
#include "iscsi/command.h"
#include "iscsi/login.h"
#include "iscsi/recovery.h"
#include "iscsi/request.h"

#define FINISH_SECONDS 10.0

const char *connection_name(const struct connection *connection, char name[CONNECTION_NAME_SIZE])
{
	const char *initiator = connection->session->initiator;
	char address[ADDRESS_TEXT_SIZE];

	snprintf(name, CONNECTION_NAME_SIZE, "%s%s%s%s%s", initiator, *initiator ? " at " : "",
		 address_format(&connection->peer, address), connection->target ? " to " : "",
		 connection->target ? connection->target->config->name : "");
	return name;
}

void connection_set_timer(struct connection *connection, double seconds,
			  void (*expired)(struct ev_loop *ev, ev_timer *timer, int events))
{
	struct ev_loop *ev = connection->home->loop->ev;

	ev_timer_stop(ev, &connection->timer);
	ev_timer_init(&connection->timer, expired, seconds, 0);
	ev_timer_start(ev, &connection->timer);
}

static void login_expired(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	connection_drop(container_of(timer, struct connection, timer),
			"it did not log in within login_timeout");
}

static void finish_expired(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	connection_close(container_of(timer, struct connection, timer));
}

static void stop_pending(struct connection *connection)
{
	if (list_empty(&connection->pending_link))
		return;
	list_remove(&connection->pending_link);
	connection->home->pending_count--;
}

/* The oldest from the newcomer's own host, if there is one: so a flood pushes out only itself. */
static struct connection *first_to_make_way(const struct home *home, const union address *peer)
{
	list_each(struct connection, other, &home->pending, pending_link)
		if (address_same_host(&other->peer, peer))
			return other;
	return list_first(&home->pending, struct connection, pending_link);
}

static void enter_home(struct connection *connection, struct home *home)
{
	if (home->pending_count >= home->settings->max_pending_logins)
		connection_drop(first_to_make_way(home, &connection->peer),
				"max_pending_logins is reached, and it had waited longest");
	list_append(&home->pending, &connection->pending_link);
	home->pending_count++;
	connection->home = home;
	connection->state = CONNECTION_LOGIN;
	list_append(&home->connections, &connection->link);
	connection_set_timer(connection, home->settings->login_timeout, login_expired);
	ev_io_start(home->loop->ev, &connection->receiver.watcher);
}

static void stop_watchers(struct connection *connection)
{
	struct ev_loop *ev = connection->home->loop->ev;

	ev_io_stop(ev, &connection->receiver.watcher);
	ev_io_stop(ev, &connection->sender.watcher);
	ev_timer_stop(ev, &connection->timer);
	ev_timer_stop(ev, &connection->stall);
	ev_timer_stop(ev, &connection->starving);
}

static void arrive(struct call *call)
{
	struct connection *connection = container_of(call, struct connection, arrival);

	enter_home(connection, &connection->target->home);
	login_resume(connection);
	connection_wake(connection);
}

void connection_move(struct connection *connection, struct iscsi_target *target)
{
	stop_pending(connection);
	connection->state = CONNECTION_MOVING;
	connection->target = target;
	connection->receiver.paused = true;
	target->visitors++;
	connection_wake(connection);
}

/* Bytes that are buffered in either direction go along. */
static void depart(struct connection *connection)
{
	stop_watchers(connection);
	list_remove(&connection->link);
	call_init(&connection->arrival, arrive);
	loop_post(connection->target->home.loop, &connection->arrival);
}

void connection_enter_full_feature(struct connection *connection)
{
	login_free(connection->login);
	connection->login = NULL;
	stop_pending(connection);
	connection->state = CONNECTION_FULL_FEATURE;
	ev_timer_stop(connection->home->loop->ev, &connection->timer);
	budget_plan(connection);
	ping_start(connection);
}

static void leave_session(struct connection *connection, enum connection_state state,
			  bool is_orderly)
{
	const bool has_left = connection->state >= CONNECTION_FINISHING;

	connection->state = state;
	if (!has_left)
		logout_leave(connection, is_orderly);
	command_drop_unanswered(connection);
	connection_wake(connection);
}

void connection_send_when_quiet(struct connection *connection, struct outgoing *outgoing)
{
	list_append(&connection->held, &outgoing->link);
	connection_wake(connection);
}

static void stop_leaving(struct connection *connection)
{
	if (list_empty(&connection->leaving_link))
		return;
	list_remove(&connection->leaving_link);
	connection->home->leaving_count--;
}

/* It counts as a session no more, but keeps its socket until the peer closes. */
static void start_leaving(struct connection *connection)
{
	struct home *home = connection->home;

	if (home->leaving_count >= home->settings->max_sessions + home->settings->max_connections)
		connection_close(container_of(home->leaving.next, struct connection, leaving_link));
	list_append(&home->leaving, &connection->leaving_link);
	home->leaving_count++;
}

static void finish(struct connection *connection, bool is_orderly)
{
	if (connection->state >= CONNECTION_FINISHING)
		return;
	if (connection->state == CONNECTION_FULL_FEATURE)
		start_leaving(connection);
	connection_set_timer(connection, FINISH_SECONDS, finish_expired);
	leave_session(connection, CONNECTION_FINISHING, is_orderly);
}

void connection_finish(struct connection *connection, struct outgoing *farewell)
{
	if (farewell)
		connection_send_when_quiet(connection, farewell);
	finish(connection, true);
}

void connection_fail(struct connection *connection)
{
	finish(connection, false);
}

void connection_close(struct connection *connection)
{
	if (connection->state == CONNECTION_CLOSED)
		return;
	if (connection->state == CONNECTION_MOVING) {
		/* The target's thread alone may count it out, so it closes on arrival. */
		shutdown(connection->fd, SHUT_RDWR);
		return;
	}
	stop_watchers(connection);
	stop_pending(connection);
	stop_leaving(connection);
	close(connection->fd);
	connection->fd = -1;
	leave_session(connection, CONNECTION_CLOSED, false);
}

void connection_drop(struct connection *connection, const char *reason)
{
	char name[CONNECTION_NAME_SIZE];

	if (connection->state < CONNECTION_FINISHING)
		log_limited(LEVEL_WARNING, "dropped the connection of %s: %s",
			    connection_name(connection, name), reason);
	connection_close(connection);
}

/* This doesn't wait for the core, where one task may hang for ever. */
static void discard_traffic(struct connection *connection)
{
	list_splice(&connection->sender.queue, &connection->held);
	send_discard(connection);
	receive_discard(connection);
	budget_settle(connection);
}

static void connection_free(struct connection *connection)
{
	struct iscsi_target *target = connection->target;

	login_free(connection->login);
	exchange_reset(&connection->exchange);
	loop_undefer(&connection->settle);
	list_remove(&connection->link);
	list_remove(&connection->session_link);
	if (list_empty(&connection->session->connections))
		session_free(connection->session);
	free(connection);
	if (target)
		target_forget_visitor(target);
}

/*
 * Closing a socket with unread input resets it, which may destroy our last response. So we wait
 * for the peer to close, unless the daemon is stopping and everything has left the socket.
 */
static void hang_up(struct connection *connection)
{
	int unsent;

	if (shutdown(connection->fd, SHUT_WR) != 0 ||
	    (connection->home->draining && ioctl(connection->fd, SIOCOUTQNSD, &unsent) == 0 &&
	     unsent == 0))
		connection_close(connection);
}

static bool has_nothing_under_way(const struct connection *connection)
{
	return list_empty(&connection->tasks) && list_empty(&connection->management);
}

static void send_held(struct connection *connection)
{
	if (list_empty(&connection->held) || !session_is_quiet(connection->session))
		return;
	for (struct outgoing *held; (held = list_pop(&connection->held, struct outgoing, link));)
		send_queue(connection, held, 0);
}

/* What another connection of the session waits for may have happened on this one. */
static void catch_up_siblings(struct connection *connection)
{
	list_each(struct connection, sibling, &connection->session->connections, session_link) {
		management_answer(sibling);
		send_held(sibling);
	}
}

static void settle(struct call *call)
{
	struct connection *connection = container_of(call, struct connection, settle);

	if (connection->state == CONNECTION_MOVING) {
		depart(connection);
		return;
	}
	catch_up_siblings(connection);
	if (connection->state == CONNECTION_CLOSED) {
		discard_traffic(connection);
		if (connection->lent == 0)
			connection_free(connection);
		return;
	}
	send_flush(connection);
	budget_settle(connection);
	recovery_review(connection);
	if (connection->home->draining && has_nothing_under_way(connection)) {
		if (connection->state == CONNECTION_FULL_FEATURE && connection->target)
			logout_announce_drop(connection, connection->cid);
		connection_finish(connection, NULL);
	}
	if (connection->state == CONNECTION_FINISHING && list_empty(&connection->held) &&
	    send_is_idle(connection))
		hang_up(connection);
	receive_resume(connection);
}

/* Pacing, as under BBR, costs a timer for each burst, and loopback has no network to spare. */
static void stop_pacing(int fd)
{
	static const char unpaced[] = "reno"; /* the one that every user may choose */

	setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, unpaced, sizeof(unpaced));
}

static bool prepare_socket(struct connection *connection, int fd)
{
	const int on = 1;

	connection->fd = fd;
	/* Keepalives find the dead peers that pings are not allowed to. */
	return address_of_socket(&connection->local, fd) &&
	       address_of_peer(&connection->peer, fd) &&
	       setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) == 0 &&
	       setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof(on)) == 0;
}

bool connection_open(struct iscsi_server *server, int fd)
{
	struct connection *connection = calloc(1, sizeof(*connection));
	struct session *session = session_new();
	struct login *login = login_new();
	const bool allocated = connection && session && login;

	if (!allocated)
		log_limited(LEVEL_ERROR, "refused a connection: out of memory");
	if (!allocated || !prepare_socket(connection, fd)) {
		login_free(login);
		session_free(session);
		free(connection);
		return false;
	}
	if (address_is_loopback(&connection->peer))
		stop_pacing(fd);
	connection->server = server;
	connection->session = session;
	connection->login = login;
	list_append(&session->connections, &connection->session_link);
	list_init(&connection->tasks);
	list_init(&connection->management);
	list_init(&connection->held);
	list_init(&connection->leaving_link);
	call_init(&connection->settle, settle);
	buffer_init(connection);
	stall_init(connection);
	receive_init(connection);
	send_init(connection);
	enter_home(connection, &server->home);
	return true;
}
