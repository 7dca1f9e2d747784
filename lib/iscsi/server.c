#include "iscsi/server.h"

#include <search.h>

#include "iscsi/connection.h"

const struct iscsi_settings iscsi_default_settings = {
	.header_digest = DIGEST_OPTIONAL,
	.data_digest = DIGEST_OPTIONAL,
	.immediate_data = true,
	.initial_r2t = false,
	.max_recv_data_segment_length = 256 * KIB,
	.first_burst_length = 64 * KIB,
	.max_burst_length = MIB,
	.max_outstanding_r2t = 8,
	.error_recovery_level = 1,
	.max_connections = 8,
	.command_window = 128,
	.max_sessions = 1024,
	.login_timeout = 15,
	.max_pending_logins = 512,
	.max_text_length = 64 * KIB,
	.data_timeout = 60,
	.connection_buffers = 16 * MIB,
	.ping_interval = 15,
	.ping_timeout = 30,
};

static void home_init(struct home *home, struct loop *loop, const struct iscsi_settings *settings)
{
	*home = (struct home){ .loop = loop, .settings = settings };
	list_init(&home->connections);
	list_init(&home->pending);
	list_init(&home->leaving);
	list_init(&home->sessions);
}

static void home_close_connections(struct home *home)
{
	list_each(struct connection, connection, &home->connections, link)
		connection_close(connection);
}

struct iscsi_server *iscsi_server_new(struct loop *loop, const struct iscsi_server_config *config)
{
	struct iscsi_server *server = calloc(1, sizeof(*server));

	if (!server)
		return NULL;
	home_init(&server->home, loop, &config->settings);
	server->config = config;
	list_init(&server->targets);
	return server;
}

void iscsi_server_accept(struct iscsi_server *server, int fd)
{
	if (!connection_open(server, fd))
		close(fd);
}

void iscsi_server_stop(struct iscsi_server *server)
{
	home_close_connections(&server->home);
}

void iscsi_server_free(struct iscsi_server *server)
{
	free(server);
}

static int compare_names(const void *a, const void *b)
{
	const struct iscsi_target *left = a, *right = b;

	return strcasecmp(left->config->name, right->config->name);
}

struct iscsi_target *server_find_target(const struct iscsi_server *server, const char *name)
{
	const struct iscsi_target_config config = { .name = (char *)name };
	const struct iscsi_target wanted = { .config = &config };
	struct iscsi_target **found = tfind(&wanted, &server->targets_by_name, compare_names);

	return found ? *found : NULL;
}

struct iscsi_target *iscsi_target_new(struct iscsi_server *server, struct loop *loop,
				      struct scsi_target *scsi,
				      const struct iscsi_target_config *config)
{
	struct iscsi_target *target = calloc(1, sizeof(*target));

	if (!target)
		return NULL;
	home_init(&target->home, loop, &config->settings);
	target->config = config;
	target->scsi = scsi;
	target->server = server;

	struct iscsi_target **entry = tsearch(target, &server->targets_by_name, compare_names);

	if (!entry || *entry != target) {
		free(target);
		return NULL;
	}
	list_append(&server->targets, &target->link);
	return target;
}

void iscsi_target_withdraw(struct iscsi_target *target)
{
	if (list_empty(&target->link))
		return;
	list_remove(&target->link);
	tdelete(target, &target->server->targets_by_name, compare_names);
}

void iscsi_target_free(struct iscsi_target *target)
{
	if (target)
		iscsi_target_withdraw(target);
	free(target);
}

static void report_if_drained(struct iscsi_target *target)
{
	if (!target->drained || target->visitors > 0)
		return;
	ev_timer_stop(target->home.loop->ev, &target->drain_deadline);
	loop_post(target->home.loop, target->drained);
	target->drained = NULL;
}

void target_forget_visitor(struct iscsi_target *target)
{
	target->visitors--;
	report_if_drained(target);
}

static void cut_drain_short(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	home_close_connections(&container_of(timer, struct iscsi_target, drain_deadline)->home);
}

void iscsi_target_drain(struct iscsi_target *target, double seconds, struct call *drained)
{
	target->home.draining = true;
	target->drained = drained;
	ev_timer_init(&target->drain_deadline, cut_drain_short, seconds, 0);
	ev_timer_start(target->home.loop->ev, &target->drain_deadline);
	list_each(struct connection, connection, &target->home.connections, link)
		connection_wake(connection);
	report_if_drained(target);
}

uint32_t iscsi_target_session_count(const struct iscsi_target *target)
{
	return target->home.session_count;
}
