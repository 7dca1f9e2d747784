#include "daemon/metrics.h"

#include <microhttpd.h>
#include <string.h>

#include "base/log.h"
#include "daemon/activation.h"
#include "daemon/control/request.h"
#include "daemon/listener.h"
#include "daemon/metrics_text.h"

enum {
	CLIENTS_MAX = 16,
	SILENCE_SECONDS = 10,
	LIFE_SECONDS = 30, /* of a connection, however it trickles */
};

struct metrics {
	struct loop *loop;
	const struct list *targets;
	struct listener *listener;
	struct acceptor acceptor;

	struct MHD_Daemon *http;
	ev_io events;
	ev_timer timeout;
	struct call run, gather;

	struct list waiting; /* clients, which share the next answer */
	struct control_request request;
	bool gathering;
};

/* A connection, which carries one request. */
struct client {
	struct MHD_Connection *connection;
	struct list link;
	ev_timer overdue;
	bool answered;
};

/* Takes over `text`. NULL if memory is short. */
static struct MHD_Response *response_new(char *text, const char *type)
{
	struct MHD_Response *response =
		text ? MHD_create_response_from_buffer(strlen(text), text, MHD_RESPMEM_MUST_FREE)
		     : NULL;

	if (!response) {
		free(text);
		return NULL;
	}
	if (MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type) == MHD_YES &&
	    MHD_add_response_header(response, MHD_HTTP_HEADER_CONNECTION, "close") == MHD_YES &&
	    MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD") == MHD_YES)
		return response;
	MHD_destroy_response(response);
	return NULL;
}

static enum MHD_Result refuse(struct MHD_Connection *connection, unsigned int status,
			      const char *text)
{
	struct MHD_Response *response = response_new(strdup(text), "text/plain");

	if (!response)
		return MHD_NO;

	const enum MHD_Result result = MHD_queue_response(connection, status, response);

	MHD_destroy_response(response);
	return result;
}

/* Without a response, the library asks handle_request() again. */
static void release_clients(struct metrics *metrics, struct MHD_Response *response)
{
	for (struct client *client; (client = list_pop(&metrics->waiting, struct client, link));) {
		client->answered = true;
		if (response)
			MHD_queue_response(client->connection, MHD_HTTP_OK, response);
		MHD_resume_connection(client->connection);
	}
}

static void gathered(struct control_request *request)
{
	struct metrics *metrics = container_of(request, struct metrics, request);
	char *text = request->abandoned || request->code ? NULL : metrics_text(request->result);

	control_request_destroy(request);
	if (request->abandoned) {
		free(metrics);
		return;
	}

	struct MHD_Response *response = response_new(text, METRICS_CONTENT_TYPE);

	metrics->gathering = false;
	release_clients(metrics, response);
	if (response)
		MHD_destroy_response(response);
	loop_defer(metrics->loop, &metrics->run);
}

static void gather(struct call *call)
{
	static const char line[] = "{\"version\":1,\"command\":\"stats\"}";
	struct metrics *metrics = container_of(call, struct metrics, gather);

	metrics->gathering = true;
	metrics->request = (struct control_request){ .loop = metrics->loop,
						     .targets = metrics->targets,
						     .done = gathered };
	control_request_run(&metrics->request, line, strlen(line));
}

static enum MHD_Result handle_request(void *context, struct MHD_Connection *connection,
				      const char *url, const char *method,
				      UNUSED const char *version, UNUSED const char *body,
				      size_t *body_size, void **seen)
{
	struct metrics *metrics = context;
	struct client *client =
		MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)
			->socket_context;

	if (!client)
		return MHD_NO;
	/* The first call has only the headers, and the last has no body. */
	if (!*seen || *body_size) {
		*seen = client;
		*body_size = 0;
		return MHD_YES;
	}
	if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
		return refuse(connection, MHD_HTTP_METHOD_NOT_ALLOWED, "Use GET.\n");
	if (strcmp(url, "/metrics") != 0)
		return refuse(connection, MHD_HTTP_NOT_FOUND, "The metrics are at /metrics.\n");
	if (client->answered)
		return refuse(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "Try again.\n");
	MHD_suspend_connection(connection);
	list_append(&metrics->waiting, &client->link);
	if (!metrics->gathering)
		loop_defer(metrics->loop, &metrics->gather);
	return MHD_YES;
}

static void client_overdue(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct MHD_Connection *connection = container_of(timer, struct client, overdue)->connection;

	shutdown(MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd,
		 SHUT_RDWR);
}

static void track_client(void *context, struct MHD_Connection *connection, void **slot,
			 enum MHD_ConnectionNotificationCode event)
{
	struct metrics *metrics = context;
	struct client *client = *slot;

	if (event == MHD_CONNECTION_NOTIFY_CLOSED && client) {
		ev_timer_stop(metrics->loop->ev, &client->overdue);
		free(client);
	} else if (event == MHD_CONNECTION_NOTIFY_STARTED &&
		   (*slot = client = malloc(sizeof(*client)))) {
		*client = (struct client){ .connection = connection };
		ev_timer_init(&client->overdue, client_overdue, LIFE_SECONDS, 0);
		ev_timer_start(metrics->loop->ev, &client->overdue);
	}
}

static void run(struct call *call)
{
	struct metrics *metrics = container_of(call, struct metrics, run);
	MHD_UNSIGNED_LONG_LONG milliseconds;

	MHD_run(metrics->http);
	ev_timer_stop(metrics->loop->ev, &metrics->timeout);
	if (MHD_get_timeout(metrics->http, &milliseconds) == MHD_YES) {
		ev_timer_set(&metrics->timeout, (double)milliseconds / 1e3, 0);
		ev_timer_start(metrics->loop->ev, &metrics->timeout);
	}
}

static void take_events(UNUSED struct ev_loop *ev, ev_io *io, UNUSED int events)
{
	run(&container_of(io, struct metrics, events)->run);
}

static void take_timeout(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	run(&container_of(timer, struct metrics, timeout)->run);
}

/* The library closes a connection for which it has no room. */
static void admit(struct acceptor *acceptor, int fd)
{
	struct metrics *metrics = container_of(acceptor, struct metrics, acceptor);
	union address peer;

	if (address_of_peer(&peer, fd))
		MHD_add_connection(metrics->http, fd, &peer.any, address_size(&peer));
	else
		close(fd);
	loop_defer(metrics->loop, &metrics->run);
}

static bool start_http(struct metrics *metrics)
{
	metrics->http = MHD_start_daemon(
		MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME, 0, NULL, NULL,
		handle_request, metrics, MHD_OPTION_CONNECTION_LIMIT, (unsigned int)CLIENTS_MAX,
		MHD_OPTION_CONNECTION_TIMEOUT, (unsigned int)SILENCE_SECONDS,
		MHD_OPTION_NOTIFY_CONNECTION, track_client, metrics, MHD_OPTION_END);
	if (!metrics->http)
		return false;
	ev_io_init(&metrics->events, take_events,
		   MHD_get_daemon_info(metrics->http, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, EV_READ);
	ev_io_start(metrics->loop->ev, &metrics->events);
	ev_timer_init(&metrics->timeout, take_timeout, 0, 0);
	return true;
}

struct metrics *metrics_start(struct loop *loop, const union address *address,
			      const struct list *targets, struct error *error)
{
	struct error cause = { "a socket that was passed has that address, and serves iSCSI" };
	struct listener *listener =
		activation_socket(address) < 0 ? listener_new(loop, address, false, &cause) : NULL;

	if (!listener) {
		error_set(error, "metrics: %s", cause.text);
		return NULL;
	}

	struct metrics *metrics = malloc(sizeof(*metrics));

	if (metrics)
		*metrics =
			(struct metrics){ .loop = loop,
					  .targets = targets,
					  .listener = listener,
					  .acceptor = { .name = listener->name, .take = admit } };
	if (!metrics || !start_http(metrics)) {
		error_set(error, "metrics: memory or file descriptors are short");
		listener_free(listener);
		free(metrics);
		return NULL;
	}
	list_init(&metrics->waiting);
	call_init(&metrics->run, run);
	call_init(&metrics->gather, gather);
	acceptor_start(&metrics->acceptor, loop, listener->fd);
	log_info("metrics are at http://%s/metrics", listener->name);
	return metrics;
}

void metrics_stop(struct metrics *metrics)
{
	if (!metrics)
		return;
	acceptor_stop(&metrics->acceptor);
	listener_free(metrics->listener);
	ev_io_stop(metrics->loop->ev, &metrics->events);
	ev_timer_stop(metrics->loop->ev, &metrics->timeout);
	release_clients(metrics, NULL);
	MHD_stop_daemon(metrics->http);
	loop_undefer(&metrics->run);
	loop_undefer(&metrics->gather);
	if (metrics->gathering)
		metrics->request.abandoned = true;
	else
		free(metrics);
}
