#include "backend/nbd_queue.h"

#include <errno.h>
#include <string.h>

#include "backend/nbd_request.h"
#include "base/clock.h"
#include "base/log.h"

enum {
	IN_FLIGHT_MAX = 64,
	LOSSES_MAX = 3, /* the request may be what brings the server down */
};

#define TICK_SECONDS 0.1

static void io_finish(struct io *io, int error)
{
	io->error = error;
	io->done(io);
}

static void request_finish(struct nbd_request *request, int error)
{
	struct io *io = request->io;

	nbd_request_free(request);
	if (io)
		io_finish(io, error);
}

static bool is_dirty(const struct nbd_queue *queue)
{
	return queue->flushed < queue->written;
}

static void note_lost_writes(struct nbd_queue *queue)
{
	if (!is_dirty(queue))
		return;
	log_limited(LEVEL_ERROR,
		    "%s: writes that were not flushed may be lost, so the next flush will fail",
		    queue->link.name);
	queue->writes_lost = true;
	queue->flushed = queue->written;
}

/* Hosts repeat a failed flush by themselves, so a single failure would reach no application. */
static bool flush_must_fail(struct nbd_queue *queue)
{
	if (queue->writes_lost) {
		log_limited(LEVEL_ERROR, "%s: flushes fail for %u s, as writes may be lost",
			    queue->link.name, queue->link.timeout);
		queue->flushes_fail_until = clock_seconds() + queue->link.timeout;
		queue->writes_lost = false;
	}
	return clock_seconds() < queue->flushes_fail_until;
}

static int error_of(const struct nbd_request *request)
{
	if (request->op == IO_PREFETCH)
		return 0;
	if (request->op == IO_FLUSH && !request->is_unsent)
		return EIO; /* ENOSPC, say, would suggest that trying again can help */
	return request->error == EPERM && io_modifies(request->io) ? EROFS : request->error;
}

static void take_flush(struct nbd_queue *queue, const struct nbd_request *request)
{
	queue->flushing = false;
	if (request->is_unsent)
		return;
	if (!request->error) {
		queue->flushed = MAX(queue->flushed, request->covers);
		return;
	}
	/* The server's kernel reports a failed write-back only once. */
	log_limited(LEVEL_ERROR, "%s: cannot flush: %s", queue->link.name,
		    strerror(request->error));
	queue->failed_flushes++;
	note_lost_writes(queue);
}

/* The failure may have been of this very write, which no later flush would then report. */
static bool met_failed_flush(const struct nbd_queue *queue, const struct nbd_request *request)
{
	return io_modifies(request->io) && !request->fua && !request->error &&
	       request->failed_flushes != queue->failed_flushes;
}

static void take_answer(struct nbd_queue *queue, struct nbd_request *request)
{
	queue->in_flight--;
	if (request->op == IO_FLUSH)
		take_flush(queue, request);
	if (!request->io) {
		if (--queue->overdue == 0)
			log_limited(LEVEL_INFO, "%s: the server answers again", queue->link.name);
		nbd_request_free(request);
	} else if (request->io->op == IO_FLUSH ? flush_must_fail(queue)
					       : met_failed_flush(queue, request)) {
		request_finish(request, EIO);
	} else if (request->error) {
		request_finish(request, error_of(request));
	} else if (nbd_request_advance(request, &queue->link.export)) {
		queue->written += request->unflushed;
		request_finish(request, 0);
	} else {
		request->deadline = clock_seconds() + queue->link.timeout;
		list_prepend(&queue->waiting, &request->link);
	}
}

/* Even a request that is half done starts again, as the server may have lost that half. */
static void connection_drop(struct nbd_queue *queue, const char *reason)
{
	struct list again;

	nbd_link_drop(&queue->link, reason);
	note_lost_writes(queue);
	queue->in_flight = queue->overdue = 0;
	queue->flushing = false;
	list_splice(&queue->sent, &queue->answered);
	list_init(&again);
	list_splice(&again, &queue->sent);
	list_each(struct nbd_request, request, &again, link)
		request->losses++;
	list_splice(&again, &queue->waiting);
	for (struct nbd_request *request; (request = list_pop(&again, struct nbd_request, link));) {
		nbd_request_rewind(request);
		if (request->io && request->losses <= LOSSES_MAX)
			list_append(&queue->waiting, &request->link);
		else
			request_finish(request, ENOTCONN);
	}
}

static void take_answers(struct nbd_queue *queue)
{
	const bool broken = nbd_link_is_broken(&queue->link);
	bool leaving = false;

	for (struct nbd_request *request;
	     (request = list_pop(&queue->answered, struct nbd_request, link));) {
		leaving |= request->error == ESHUTDOWN;
		if (request->error == ESHUTDOWN || (request->error && broken))
			list_append(&queue->sent, &request->link);
		else
			take_answer(queue, request);
	}
	if (broken || leaving)
		connection_drop(queue, leaving ? "the server is shutting down" : NULL);
}

static bool can_send(const struct nbd_queue *queue)
{
	return queue->link.export.handle && !queue->overdue;
}

/* What needs no server should not wait for one: above all, the flush that precedes closing. */
static void settle_without_server(struct nbd_queue *queue)
{
	list_each_safe(struct nbd_request, request, &queue->waiting, link) {
		if (request->io->op == IO_FLUSH && !is_dirty(queue))
			request_finish(request, flush_must_fail(queue) ? EIO : 0);
	}
}

static void send_waiting(struct nbd_queue *queue)
{
	list_each_safe(struct nbd_request, request, &queue->waiting, link) {
		const bool flush = nbd_request_needs_flush(request);

		if (queue->in_flight == IN_FLIGHT_MAX)
			return;
		if (flush && queue->flushing)
			continue;
		queue->flushing |= flush;
		if (request->progress == 0)
			request->failed_flushes = queue->failed_flushes;
		list_remove(&request->link);
		list_append(&queue->sent, &request->link);
		queue->in_flight++;
		request->covers = queue->written;
		nbd_request_send(request, &queue->link.export);
	}
}

static void queue_work(struct call *call)
{
	struct nbd_queue *queue = container_of(call, struct nbd_queue, work);

	take_answers(queue);
	if (can_send(queue))
		send_waiting(queue);
	else
		settle_without_server(queue);
	if (!list_empty(&queue->answered) || nbd_link_is_broken(&queue->link))
		loop_defer(queue->link.loop, call);
	else
		nbd_link_watch(&queue->link);
}

/* Whether a new connection could lose no write, and overtake none. */
static bool can_start_afresh(const struct nbd_queue *queue)
{
	list_each(struct nbd_request, request, &queue->sent, link) {
		if (request->op == IO_WRITE || request->op == IO_ZERO || request->op == IO_DISCARD)
			return false;
	}
	return !is_dirty(queue);
}

static void expire_sent(struct nbd_queue *queue, double now)
{
	list_each(struct nbd_request, request, &queue->sent, link) {
		struct io *io = request->io;

		if (!io || now < request->deadline)
			continue;
		if (queue->overdue++ == 0)
			log_limited(LEVEL_WARNING, "%s: the server has not answered in %u s",
				    queue->link.name, queue->link.timeout);
		request->io = NULL;
		io_finish(io, ETIMEDOUT);
	}
	if (queue->overdue && list_empty(&queue->answered) && can_start_afresh(queue))
		connection_drop(queue, "the server does not answer");
}

static void queue_tick(struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct nbd_queue *queue = container_of(timer, struct nbd_queue, tick);
	const double now = clock_seconds();

	expire_sent(queue, now);
	list_each_safe(struct nbd_request, request, &queue->waiting, link) {
		if (now >= request->deadline)
			request_finish(request, ETIMEDOUT);
	}
	if (list_empty(&queue->waiting) && queue->in_flight == queue->overdue)
		ev_timer_stop(ev, timer);
	loop_defer(queue->link.loop, &queue->work);
}

void nbd_queue_submit(struct nbd_queue *queue, struct io *io)
{
	struct loop *loop = queue->link.loop;
	struct nbd_request *request = malloc(sizeof(*request));

	if (!request) {
		io_finish(io, ENOMEM);
		return;
	}
	*request = (struct nbd_request){ .io = io,
					 .pool = &loop->pool,
					 .answered = &queue->answered,
					 .deadline = clock_seconds() + queue->link.timeout };
	list_append(&queue->waiting, &request->link);
	if (!ev_is_active(&queue->tick))
		ev_timer_again(loop->ev, &queue->tick);
	loop_defer(loop, &queue->work);
}

void nbd_queue_start(struct nbd_queue *queue, struct loop *loop)
{
	list_init(&queue->waiting);
	list_init(&queue->sent);
	list_init(&queue->answered);
	call_init(&queue->work, queue_work);
	ev_timer_init(&queue->tick, queue_tick, 0, TICK_SECONDS);
	queue->link.wake = &queue->work;
	nbd_link_start(&queue->link, loop);
}

void nbd_queue_stop(struct nbd_queue *queue)
{
	if (queue->overdue)
		log_warning("%s is closed with commands unanswered (%u), which the server may yet "
			    "carry out",
			    queue->link.name, queue->overdue);
	nbd_link_stop(&queue->link);
	ev_timer_stop(queue->link.loop->ev, &queue->tick);
	loop_undefer(&queue->work);
	list_splice(&queue->sent, &queue->answered);
	for (struct nbd_request *request;
	     (request = list_pop(&queue->sent, struct nbd_request, link));)
		nbd_request_free(request);
}
