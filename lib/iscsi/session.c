#include "iscsi/session.h"

#include <stdio.h>

#include "base/text.h"
#include "iscsi/command.h"

enum {
	BUCKET_BITS_MIN = 4,
	PORT_NAME_SIZE = ISCSI_NAME_LENGTH_MAX + sizeof(",i,0x0123456789ab"),
};

#define GOLDEN_RATIO_32 UINT32_C(0x9e3779b1)

struct session *session_new(void)
{
	struct session *session = calloc(1, sizeof(*session));

	if (!session)
		return NULL;
	list_init(&session->link);
	list_init(&session->connections);
	list_init(&session->turns);
	session->window = 1;
	return session;
}

void session_free(struct session *session)
{
	if (!session)
		return;
	free(session->chap_user);
	free(session->buckets);
	free(session);
}

struct session *session_find(const struct home *home, const struct session *like)
{
	list_each(struct session, session, &home->sessions, link)
		if (memcmp(session->isid, like->isid, ISID_SIZE) == 0 &&
		    strcmp(session->initiator, like->initiator) == 0)
			return session;
	return NULL;
}

static bool tsih_is_free(const struct home *home, uint16_t tsih)
{
	list_each(struct session, session, &home->sessions, link)
		if (session->tsih == tsih)
			return false;
	return tsih != 0;
}

static bool open_nexus(struct session *session, const struct iscsi_target *target)
{
	char initiator_port[PORT_NAME_SIZE], target_port[PORT_NAME_SIZE], isid[2 * ISID_SIZE + 1];
	const struct nexus_ports ports = {
		.protocol = PROTOCOL_ISCSI,
		.initiator = initiator_port,
		.target = target_port,
		.relative_target_port = 1,
	};

	session->bucket_bits = BUCKET_BITS_MIN;
	while (UINT64_C(1) << session->bucket_bits < target->home.settings->command_window)
		session->bucket_bits++;
	session->buckets = calloc((size_t)1 << session->bucket_bits, sizeof(struct iscsi_task *));
	if (!session->buckets)
		return false;
	snprintf(initiator_port, sizeof(initiator_port), "%s,i,0x%s", session->initiator,
		 hex_encode(isid, session->isid, ISID_SIZE));
	snprintf(target_port, sizeof(target_port), "%s,t,0x%04x", target->config->name,
		 target->config->portal_group_tag);
	session->nexus = nexus_open(target->scsi, &ports);
	return session->nexus != NULL;
}

bool session_open(struct session *session, struct home *home, const struct iscsi_target *target)
{
	if (home->session_count >= UINT16_MAX || (target && !open_nexus(session, target)))
		return false;
	while (!tsih_is_free(home, session->tsih))
		session->tsih = ++home->last_tsih;
	if (target)
		session->window = session->window_max = home->settings->command_window;
	session->home = home;
	list_append(&home->sessions, &session->link);
	home->session_count++;
	return true;
}

static void session_close(struct session *session)
{
	struct nexus *nexus = session->nexus;

	list_remove(&session->link);
	session->home->session_count--;
	session->home = NULL;
	session->nexus = NULL;
	for (struct turn *turn; (turn = list_pop(&session->turns, struct turn, link));)
		turn->take(turn, false);
	if (nexus)
		nexus_close(nexus);
}

static bool is_live(const struct connection *connection)
{
	return connection->state == CONNECTION_FULL_FEATURE;
}

void session_end(struct session *session, const char *reason)
{
	if (!session->home)
		return;
	session_close(session);
	list_each(struct connection, connection, &session->connections, session_link) {
		if (is_live(connection) && reason)
			connection_drop(connection, reason);
		else if (is_live(connection))
			connection_close(connection);
	}
}

void session_finish(struct session *session)
{
	if (!session->home)
		return;
	session_close(session);
	list_each(struct connection, connection, &session->connections, session_link)
		connection_finish(connection, NULL);
}

void session_admit(struct session *session, struct connection *connection)
{
	list_remove(&connection->session_link);
	session_free(connection->session);
	connection->session = session;
	list_append(&session->connections, &connection->session_link);
}

struct connection *session_live_connection(const struct session *session)
{
	list_each(struct connection, connection, &session->connections, session_link)
		if (is_live(connection))
			return connection;
	return NULL;
}

struct connection *session_find_connection(const struct session *session, uint16_t cid)
{
	list_each(struct connection, connection, &session->connections, session_link)
		if (is_live(connection) && connection->cid == cid)
			return connection;
	return NULL;
}

uint32_t session_connection_count(const struct session *session)
{
	uint32_t count = 0;

	list_each(const struct connection, connection, &session->connections, session_link)
		count += is_live(connection);
	return count;
}

bool session_is_quiet(const struct session *session)
{
	list_each(const struct connection, connection, &session->connections, session_link)
		if (!is_live(connection) && connection->lent > 0)
			return false;
	return true;
}

void session_drop_turns(struct session *session, const struct connection *connection)
{
	list_each_safe(struct turn, turn, &session->turns, link)
		if (turn->connection == connection) {
			const struct turn dropped = *turn;

			list_remove(&turn->link);
			turn->take(turn, false);
			if (dropped.is_aborted)
				session_skip(session, dropped.cmd_sn);
		}
}

bool session_expects(const struct session *session, uint32_t cmd_sn)
{
	if (cmd_sn - session->exp_cmd_sn >= session->window)
		return false;
	list_each(struct turn, turn, &session->turns, link)
		if (turn->cmd_sn == cmd_sn && !turn->immediate)
			return false;
	return true;
}

static void take_turn(struct session *session, struct turn *turn)
{
	if (!turn->immediate)
		session->exp_cmd_sn++;
	turn->take(turn, true);
}

static void take_due_turns(struct session *session)
{
	for (struct turn *turn; (turn = list_first(&session->turns, struct turn, link));) {
		if (sn_before(session->exp_cmd_sn, turn->cmd_sn))
			return;
		list_remove(&turn->link);
		take_turn(session, turn);
	}
}

static void keep_turn(struct session *session, struct turn *turn)
{
	list_each(struct turn, other, &session->turns, link)
		if (sn_before(turn->cmd_sn, other->cmd_sn) ||
		    (turn->cmd_sn == other->cmd_sn && !other->immediate)) {
			list_insert_before(&other->link, &turn->link);
			return;
		}
	list_append(&session->turns, &turn->link);
}

void session_order(struct session *session, struct turn *turn)
{
	if (sn_before(session->exp_cmd_sn, turn->cmd_sn)) {
		keep_turn(session, turn);
		return;
	}
	take_turn(session, turn);
	take_due_turns(session);
}

static void take_nothing(struct turn *turn, UNUSED bool run)
{
	free(turn);
}

bool session_skip(struct session *session, uint32_t cmd_sn)
{
	struct turn *turn = malloc(sizeof(*turn));

	if (!turn)
		return false;
	*turn = (struct turn){ .cmd_sn = cmd_sn, .take = take_nothing };
	session_order(session, turn);
	return true;
}

void session_skip_to(struct session *session, uint32_t cmd_sn)
{
	if (cmd_sn - session->exp_cmd_sn > session->window)
		return;
	list_each_safe(struct turn, turn, &session->turns, link)
		if (sn_before(turn->cmd_sn, cmd_sn) && !turn->immediate) {
			list_remove(&turn->link);
			turn->take(turn, false);
		}
	session->exp_cmd_sn = cmd_sn;
	take_due_turns(session);
}

static struct iscsi_task **bucket_of(const struct session *session, uint64_t tag)
{
	return &session->buckets[(uint32_t)tag * GOLDEN_RATIO_32 >> (32 - session->bucket_bits)];
}

struct iscsi_task *session_find_task(const struct session *session, uint32_t tag)
{
	struct iscsi_task *task = *bucket_of(session, tag);

	while (task && task->scsi.tag != tag)
		task = task->next_in_bucket;
	return task;
}

void session_add_task(struct session *session, struct iscsi_task *task)
{
	struct iscsi_task **bucket = bucket_of(session, task->scsi.tag);

	task->next_in_bucket = *bucket;
	*bucket = task;
}

void session_remove_task(struct session *session, struct iscsi_task *task)
{
	struct iscsi_task **at = bucket_of(session, task->scsi.tag);

	while (*at && *at != task)
		at = &(*at)->next_in_bucket;
	if (*at)
		*at = task->next_in_bucket;
}
