#include "iscsi/receive.h"

#include <errno.h>
#include <sys/socket.h>

#include "base/crc32c.h"
#include "iscsi/command.h"
#include "iscsi/login.h"
#include "iscsi/request.h"

enum {
	BUFFER_SIZE = 256 * 1024,
	/* For logins and discovery, where anyone can leave half a PDU. */
	SMALL_BUFFER_SIZE = 16 * 1024,
	/* Around data this long we read little ahead, so that the next needs no copy either. */
	LARGE_SEGMENT = 32 * 1024,
	SHORT_LOOKAHEAD = 2048,
	TURN_BYTES = 512 * 1024,
};

static uint8_t *destination(const struct pdu *pdu)
{
	return pdu->task ? data_out_destination(pdu->task) : pdu->data;
}

static bool digest_matches(const uint8_t *digest, uint32_t crc)
{
	const uint32_t expected = htole32(crc);

	return memcmp(digest, &expected, DIGEST_SIZE) == 0;
}

/* Returns false if the PDU ends the connection. */
static bool begin_pdu(struct connection *connection, struct pdu *pdu, const uint8_t *ahs)
{
	const bool too_long = pdu->length > connection->receiver.segment_max;

	if (connection->state == CONNECTION_LOGIN) {
		if (!login_admits(connection, pdu))
			return false;
	} else if (too_long) {
		request_reject(connection, pdu, REJECT_PROTOCOL_ERROR);
		connection_fail(connection);
		return false;
	} else if (!request_begin(connection, pdu, ahs)) {
		return connection->state == CONNECTION_FULL_FEATURE;
	}
	if (pdu->length == 0)
		return true;
	pdu->data = pool_get(connection_pool(connection), pdu->length);
	if (!pdu->data)
		connection_drop(connection, "out of memory");
	return pdu->data != NULL;
}

static bool take_header(struct connection *connection)
{
	struct receiver *receiver = &connection->receiver;
	const uint8_t *header = receiver->buffer + receiver->head;
	const uint32_t available = receiver->tail - receiver->head;
	const uint32_t digest_size = connection->agreed.header_digest ? DIGEST_SIZE : 0;

	if (available < BHS_SIZE)
		return false;

	const uint32_t size = BHS_SIZE + pdu_ahs_length(header);

	if (available < size + digest_size)
		return false;
	/* Its lengths can't be trusted, so the next PDU can't be found (RFC 7143 7.8). */
	if (digest_size && !digest_matches(header + size, crc32c(0, header, size))) {
		connection_drop(connection, "header digest error");
		return false;
	}
	receiver->head += size + digest_size;
	receiver->filled = 0;
	receiver->pdu = (struct pdu){ .length = get_be24(header + BHS_DATA_LENGTH) };
	memcpy(receiver->pdu.header, header, BHS_SIZE);
	receiver->has_header = begin_pdu(connection, &receiver->pdu, header + BHS_SIZE);
	return receiver->has_header;
}

static void release_pdu(struct connection *connection)
{
	struct pdu *pdu = &connection->receiver.pdu;

	if (pdu->data)
		pool_put(connection_pool(connection), pdu->data, pdu->length);
	pdu->data = NULL;
	pdu->task = NULL;
	connection->receiver.has_header = false;
}

static bool take_data(struct connection *connection)
{
	struct receiver *receiver = &connection->receiver;
	struct pdu *pdu = &receiver->pdu;
	uint8_t *data = pdu->length ? destination(pdu) : NULL;
	const uint32_t part = MIN(pdu->length - receiver->filled, receiver->tail - receiver->head);
	const uint32_t padding = pdu_padding(pdu->length);
	const uint32_t digest_size =
		pdu->length && connection->agreed.data_digest ? DIGEST_SIZE : 0;

	if (data)
		memcpy(data + receiver->filled, receiver->buffer + receiver->head, part);
	receiver->filled += part;
	receiver->head += part;
	if (receiver->filled < pdu->length ||
	    receiver->tail - receiver->head < padding + digest_size)
		return false;

	const uint8_t *trailer = receiver->buffer + receiver->head;

	receiver->head += padding + digest_size;
	if (data && digest_size &&
	    !digest_matches(trailer + padding,
			    crc32c(crc32c(0, data, pdu->length), trailer, padding)))
		pdu->rejection = REJECT_DATA_DIGEST;
	if (connection->state == CONNECTION_LOGIN)
		login_receive(connection, pdu);
	else
		request_receive(connection, pdu);
	release_pdu(connection);
	return true;
}

static bool takes_pdus(const struct connection *connection)
{
	return connection->state == CONNECTION_LOGIN ||
	       connection->state == CONNECTION_FULL_FEATURE;
}

static void take_pdus(struct connection *connection)
{
	struct receiver *receiver = &connection->receiver;

	while (takes_pdus(connection)) {
		if (send_is_congested(connection)) {
			receiver->paused = true;
			ev_io_stop(connection->home->loop->ev, &receiver->watcher);
			return;
		}
		if ((!receiver->has_header && !take_header(connection)) || !take_data(connection))
			return;
		send_if_worthwhile(connection);
	}
	if (connection->state != CONNECTION_MOVING) {
		release_pdu(connection);
		receiver->head = receiver->tail;
	}
}

/* Keeps the unread bytes at the front of the buffer, or returns it if there are none. */
static void tidy_buffer(struct connection *connection)
{
	struct receiver *receiver = &connection->receiver;

	receiver->tail -= receiver->head;
	if (receiver->tail > 0) {
		memmove(receiver->buffer, receiver->buffer + receiver->head, receiver->tail);
	} else {
		pool_put(connection_pool(connection), receiver->buffer, receiver->size);
		receiver->buffer = NULL;
	}
	receiver->head = 0;
}

/* The rest of the current PDU's data goes straight to its place, and what follows to the buffer. */
static void aim_vectors(const struct receiver *receiver, struct iovec vectors[2])
{
	const struct pdu *pdu = &receiver->pdu;
	const bool midway = receiver->has_header && receiver->filled < pdu->length;
	uint8_t *data = midway ? destination(pdu) : NULL;
	const bool large = pdu->length >= LARGE_SEGMENT && (data || !midway);

	vectors[0] = (struct iovec){ 0 };
	if (data)
		vectors[0] =
			(struct iovec){ data + receiver->filled, pdu->length - receiver->filled };
	vectors[1] = (struct iovec){ receiver->buffer + receiver->tail,
				     large ? SHORT_LOOKAHEAD : receiver->size - receiver->tail };
}

/* Returns how many bytes came if the socket may hold more, and otherwise 0. */
static size_t read_socket(struct connection *connection)
{
	struct receiver *receiver = &connection->receiver;
	struct iovec vectors[2];
	struct msghdr message = { .msg_iov = vectors, .msg_iovlen = ARRAY_SIZE(vectors) };

	aim_vectors(receiver, vectors);

	const ssize_t result = vectors[0].iov_len ? recvmsg(connection->fd, &message, 0)
						  : recv(connection->fd, vectors[1].iov_base,
							 vectors[1].iov_len, 0);

	if (result < 0 && (errno == EAGAIN || errno == EINTR))
		return 0;
	if (result <= 0) {
		if (connection->session->nexus)
			connection_drop(connection,
					result ? strerror(errno) : "it closed without logging out");
		connection_close(connection);
		return 0;
	}

	const size_t length = (size_t)result, direct = MIN(length, vectors[0].iov_len);

	receiver->filled += (uint32_t)direct;
	receiver->tail += (uint32_t)(length - direct);
	return length == vectors[0].iov_len + vectors[1].iov_len ? length : 0;
}

static bool take_buffer(struct connection *connection)
{
	struct receiver *receiver = &connection->receiver;

	receiver->size = connection->session->nexus ? BUFFER_SIZE : SMALL_BUFFER_SIZE;
	receiver->buffer = pool_get(connection_pool(connection), receiver->size);
	return receiver->buffer != NULL;
}

static void readable(struct ev_loop *ev, ev_io *watcher, UNUSED int events)
{
	struct connection *connection = container_of(watcher, struct connection, receiver.watcher);
	struct receiver *receiver = &connection->receiver;

	connection->heard = ev_now(ev);
	connection->sender.sent = 0;
	for (size_t total = 0; !receiver->paused && connection->state != CONNECTION_CLOSED;) {
		if (!receiver->buffer && !take_buffer(connection)) {
			connection_drop(connection, "out of memory");
			return;
		}

		const size_t length = read_socket(connection);

		take_pdus(connection);
		tidy_buffer(connection);
		total += length;
		if (length == 0 || total >= TURN_BYTES)
			return;
		send_flush(connection);
	}
}

void receive_init(struct connection *connection)
{
	ev_io_init(&connection->receiver.watcher, readable, connection->fd, EV_READ);
	connection->receiver.segment_max = SEGMENT_DEFAULT;
}

void receive_resume(struct connection *connection)
{
	struct receiver *receiver = &connection->receiver;

	if (!receiver->paused || connection->state == CONNECTION_CLOSED ||
	    send_is_congested(connection))
		return;
	receiver->paused = false;
	ev_io_start(connection->home->loop->ev, &receiver->watcher);
	if (!receiver->buffer)
		return;
	take_pdus(connection);
	tidy_buffer(connection);
}

void receive_discard(struct connection *connection)
{
	release_pdu(connection);
	pool_put(connection_pool(connection), connection->receiver.buffer,
		 connection->receiver.size);
	connection->receiver.buffer = NULL;
}
