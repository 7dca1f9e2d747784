#include "iscsi/send.h"

#include <errno.h>
#include <sys/socket.h>

#include "base/crc32c.h"
#include "iscsi/command.h"
#include "iscsi/recovery.h"
#include "iscsi/request.h"

enum {
	BATCH_PDUS = 64,
	BATCH_BYTES = 512 * 1024,
	FRAME_SIZE =
		BHS_SIZE + DIGEST_SIZE + WORD_SIZE + DIGEST_SIZE, /* all of a PDU but its data */
	/* Sixteen replies, or 64 KiB of data, are worth a system call. */
	WORTHWHILE_WEIGHT = 64 * 1024,
	REPLY_WEIGHT_MIN = WORTHWHILE_WEIGHT / 16,
	TURN_BYTES = BATCH_BYTES,
	BACKLOG_MAX = 1 << 20,
};

/* The PDUs of one sendmsg(). Frames that follow each other share a vector. */
struct batch {
	uint32_t pdus, first, count, framed;
	size_t bytes;
	struct iovec vectors[2 * BATCH_PDUS + 1];
	uint8_t frames[BATCH_PDUS * FRAME_SIZE];
};

static void batch_add(struct batch *batch, const uint8_t *bytes, size_t length)
{
	struct iovec *last = batch->count ? &batch->vectors[batch->count - 1] : NULL;

	batch->bytes += length;
	if (last && (uint8_t *)last->iov_base + last->iov_len == bytes)
		last->iov_len += length;
	else
		batch->vectors[batch->count++] = (struct iovec){ (void *)bytes, length };
}

static void batch_copy(struct batch *batch, const void *bytes, uint32_t length)
{
	batch_add(batch, memcpy(batch->frames + batch->framed, bytes, length), length);
	batch->framed += length;
}

static void batch_add_digest(struct batch *batch, uint32_t crc)
{
	const uint32_t digest = htole32(crc);

	batch_copy(batch, &digest, DIGEST_SIZE);
}

static void batch_consume(struct batch *batch, size_t length)
{
	batch->bytes -= length;
	while (batch->bytes > 0 && length > 0) {
		struct iovec *vector = &batch->vectors[batch->first];
		const size_t part = MIN(length, vector->iov_len);

		vector->iov_base = (uint8_t *)vector->iov_base + part;
		vector->iov_len -= part;
		length -= part;
		batch->first += vector->iov_len == 0;
	}
}

void send_pdu(struct connection *connection, uint8_t header[BHS_SIZE], enum stat_sn_use use,
	      const uint8_t *data, uint32_t length)
{
	static const uint8_t zeros[WORD_SIZE];
	struct batch *batch = connection->sender.batch;
	const bool digests = header[BHS_OPCODE] != PDU_LOGIN_RESPONSE;
	const uint32_t padding = pdu_padding(length);

	put_be24(header + BHS_DATA_LENGTH, length);
	if (use == STAT_SN_SHOW || use == STAT_SN_TAKE)
		put_be32(header + BHS_STAT_SN, connection->stat_sn);
	connection->stat_sn += use == STAT_SN_TAKE;
	put_be32(header + BHS_EXP_CMD_SN, connection->session->exp_cmd_sn);
	put_be32(header + BHS_MAX_CMD_SN, session_max_cmd_sn(connection->session));

	batch->pdus++;
	batch_copy(batch, header, BHS_SIZE);
	if (digests && connection->agreed.header_digest)
		batch_add_digest(batch, crc32c(0, header, BHS_SIZE));
	if (length == 0)
		return;
	batch_add(batch, data, length);
	if (padding)
		batch_copy(batch, zeros, padding);
	if (digests && connection->agreed.data_digest)
		batch_add_digest(batch, crc32c(crc32c(0, data, length), zeros, padding));
}

void send_let_go(struct connection *connection, struct outgoing *outgoing)
{
	if (outgoing->holds > 0)
		outgoing->holds--;
	else if (outgoing->release)
		outgoing->release(connection, outgoing);
}

static bool start_batch(struct connection *connection)
{
	struct sender *sender = &connection->sender;
	struct batch *batch = pool_get(connection_pool(connection), sizeof(*batch));

	if (!batch)
		return false;
	memset(batch, 0, offsetof(struct batch, vectors));
	sender->batch = batch;
	while (!list_empty(&sender->queue) && batch->pdus < BATCH_PDUS &&
	       batch->bytes < BATCH_BYTES) {
		struct outgoing *outgoing = container_of(sender->queue.next, struct outgoing, link);

		if (!outgoing->emit(connection, outgoing))
			continue;
		list_remove(&outgoing->link);
		if (recovery_is_on(connection) && outgoing->repeat)
			recovery_keep(connection, outgoing);
		if (outgoing->release)
			list_append(&sender->emitted, &outgoing->link);
	}
	return true;
}

static void end_batch(struct connection *connection)
{
	struct sender *sender = &connection->sender;

	pool_put(connection_pool(connection), sender->batch, sizeof(*sender->batch));
	sender->batch = NULL;
	for (struct outgoing *outgoing;
	     (outgoing = list_pop(&sender->emitted, struct outgoing, link));) {
		if (outgoing->sent)
			outgoing->sent(connection, outgoing);
		send_let_go(connection, outgoing);
	}
}

/* Returns whether all of the batch went. */
static bool write_batch(struct connection *connection)
{
	struct batch *batch = connection->sender.batch;
	const struct msghdr message = { .msg_iov = batch->vectors + batch->first,
					.msg_iovlen = batch->count - batch->first };
	const ssize_t sent = sendmsg(connection->fd, &message, MSG_NOSIGNAL);

	if (sent < 0) {
		if (errno != EAGAIN && errno != EINTR)
			connection_drop(connection, strerror(errno));
		return false;
	}
	connection->sender.sent += (size_t)sent;
	batch_consume(batch, (size_t)sent);
	return batch->bytes == 0;
}

bool send_is_idle(const struct connection *connection)
{
	return !connection->sender.batch && list_empty(&connection->sender.queue);
}

/* Returns whether nothing is left. */
static bool send_turn(struct connection *connection)
{
	struct sender *sender = &connection->sender;

	for (buffer_feed_starved(connection); !send_is_idle(connection);
	     buffer_feed_starved(connection)) {
		if (sender->sent >= TURN_BYTES)
			return false;
		if (!sender->batch && !start_batch(connection)) {
			connection_drop(connection, "out of memory");
			return false;
		}
		if (!write_batch(connection))
			return false;
		end_batch(connection);
	}
	return true;
}

static void await_room(struct connection *connection)
{
	connection->sender.moved = stall_watch(connection);
	ev_io_start(connection->home->loop->ev, &connection->sender.watcher);
}

void send_flush(struct connection *connection)
{
	struct sender *sender = &connection->sender;

	sender->gathered = 0;
	if (connection->state == CONNECTION_CLOSED)
		return;
	if (ev_is_active(&sender->watcher))
		buffer_feed_starved(connection);
	else if (!send_turn(connection) && connection->state != CONNECTION_CLOSED)
		await_room(connection);
}

void send_if_worthwhile(struct connection *connection)
{
	if (connection->sender.gathered >= WORTHWHILE_WEIGHT)
		send_flush(connection);
}

static void writable(struct ev_loop *ev, ev_io *watcher, UNUSED int events)
{
	struct connection *connection = container_of(watcher, struct connection, sender.watcher);

	/* A peer that makes room is alive, even if our ping is still stuck behind its data. */
	connection->heard = connection->sender.moved = ev_now(ev);
	connection->sender.sent = 0;
	if (send_turn(connection))
		ev_io_stop(ev, watcher);
	connection_wake(connection);
}

void send_init(struct connection *connection)
{
	ev_io_init(&connection->sender.watcher, writable, connection->fd, EV_WRITE);
	list_init(&connection->sender.queue);
	list_init(&connection->sender.emitted);
	list_init(&connection->sender.kept);
}

void send_queue(struct connection *connection, struct outgoing *outgoing, size_t length)
{
	list_append(&connection->sender.queue, &outgoing->link);
	connection->sender.gathered += MAX(length, (size_t)REPLY_WEIGHT_MIN);
	connection_wake(connection);
}

bool send_is_congested(const struct connection *connection)
{
	return connection->sender.backlog >= BACKLOG_MAX;
}

void send_discard(struct connection *connection)
{
	list_splice(&connection->sender.emitted, &connection->sender.queue);
	end_batch(connection);
	recovery_forget_all(connection);
}

static bool emit_response(struct connection *connection, struct outgoing *outgoing)
{
	struct response *response = container_of(outgoing, struct response, outgoing);

	send_pdu(connection, response->header, STAT_SN_TAKE, response->data, response->length);
	return true;
}

/* The header still has the StatSN of its first sending. */
static void repeat_response(struct connection *connection, struct outgoing *outgoing)
{
	struct response *response = container_of(outgoing, struct response, outgoing);

	send_pdu(connection, response->header, STAT_SN_GIVEN, response->data, response->length);
}

/* A kept one counts no more, as the acknowledgement has to be read. */
static void response_sent(struct connection *connection, struct outgoing *outgoing)
{
	const struct response *response = container_of(outgoing, struct response, outgoing);

	connection->sender.backlog -= sizeof(*response) + response->length;
	connection->sender.kept_bytes += response->length;
}

static void release_response(struct connection *connection, struct outgoing *outgoing)
{
	struct response *response = container_of(outgoing, struct response, outgoing);

	connection->sender.kept_bytes -= response->length;
	budget_remove(connection, sizeof(*response) + response->length);
	free(response);
}

struct response *response_new(struct connection *connection, enum pdu_opcode opcode, uint32_t tag,
			      const void *data, uint32_t length)
{
	struct response *response = malloc(sizeof(*response) + length);

	if (!response) {
		connection_drop(connection, "out of memory");
		return NULL;
	}
	*response = (struct response){
		.outgoing = { .emit = emit_response,
			      .release = release_response,
			      .sent = response_sent,
			      .repeat = repeat_response },
		.header = { [BHS_OPCODE] = (uint8_t)opcode, [BHS_FLAGS] = FLAG_FINAL },
		.length = length,
	};
	put_be32(response->header + BHS_TASK_TAG, tag);
	if (length > 0)
		memcpy(response->data, data, length);
	connection->sender.backlog += sizeof(*response) + length;
	budget_add(connection, sizeof(*response) + length);
	return response;
}

void response_send(struct connection *connection, struct response *response)
{
	send_queue(connection, &response->outgoing, response->length);
}

void send_reject(struct connection *connection, const struct pdu *pdu, enum reject_reason reason)
{
	struct response *response =
		response_new(connection, PDU_REJECT, TAG_NONE, pdu->header, BHS_SIZE);

	if (!response)
		return;
	response->header[BHS_RESPONSE] = (uint8_t)reason;
	if (reason == REJECT_PROTOCOL_ERROR)
		put_be32(response->header + BHS_DATA_SN, recovery_next_data_sn(connection, pdu));
	response_send(connection, response);
}
