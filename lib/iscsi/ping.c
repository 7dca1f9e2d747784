/* NOP-Out and NOP-In (RFC 7143 11.18, 11.19), and finding dead peers with them. */
#include "iscsi/request.h"

/* A ping's tag is the session's count of fences, plus one. */
static uint32_t ping_tag(uint32_t fences)
{
	return fences % (TAG_NONE - 1) + 1;
}

enum reject_reason ping_receive(struct connection *connection, const struct pdu *pdu)
{
	const uint32_t tag = pdu_field(pdu, BHS_TASK_TAG);

	if (pdu_field(pdu, BHS_TRANSFER_TAG) != TAG_NONE) {
		connection->fence_passed = pdu_field(pdu, BHS_TRANSFER_TAG) - 1;
		connection_wake(connection);
	}
	if (tag == TAG_NONE)
		return REJECT_NONE;

	struct response *response =
		response_new(connection, PDU_NOP_IN, tag, pdu->data,
			     MIN(pdu->length, connection->agreed.max_recv_data_segment_length));

	if (!response)
		return REJECT_NONE;
	put_be64(response->header + BHS_LUN, get_be64(pdu->header + BHS_LUN));
	put_be32(response->header + BHS_TRANSFER_TAG, TAG_NONE);
	response_send(connection, response);
	return REJECT_NONE;
}

static bool emit_nop_in(struct connection *connection, uint32_t transfer_tag)
{
	uint8_t header[BHS_SIZE] = { [BHS_OPCODE] = PDU_NOP_IN, [BHS_FLAGS] = FLAG_FINAL };

	put_be32(header + BHS_TASK_TAG, TAG_NONE);
	put_be32(header + BHS_TRANSFER_TAG, transfer_tag);
	send_pdu(connection, header, STAT_SN_SHOW, NULL, 0);
	return true;
}

static bool emit_ping(struct connection *connection, UNUSED struct outgoing *outgoing)
{
	connection->ping_stat_sn = connection->stat_sn;
	return emit_nop_in(connection, ping_tag(connection->session->fences));
}

bool ping_emit_window(struct connection *connection, UNUSED struct outgoing *outgoing)
{
	return emit_nop_in(connection, TAG_NONE);
}

/* RFC 7143 11.4.11. A response that is yet to come will do, unless the initiator is at a halt. */
void ping_announce_window(struct connection *connection, uint32_t former)
{
	const bool owes_response =
		!list_empty(&connection->management) || !list_empty(&connection->held);

	if (!list_empty(&connection->ping.link) || (owes_response && former > 0))
		return;
	connection->ping.emit = ping_emit_window;
	send_queue(connection, &connection->ping, 0);
}

/* A discovery session may not be pinged: it just has that long to speak. */
void ping_send(struct connection *connection)
{
	if (!connection->target)
		return;
	list_remove(&connection->ping.link);
	connection->ping.emit = emit_ping;
	send_queue(connection, &connection->ping, 0);
}

/* Input only notes the time. The timer looks at that when it expires, and sets itself anew. */
static void check_silence(struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct connection *connection = container_of(timer, struct connection, timer);
	const ev_tstamp now = ev_now(ev);
	const bool unanswered = connection->pinged > connection->heard && connection->ping_timeout;
	const ev_tstamp due = unanswered ? connection->pinged + connection->ping_timeout
					 : connection->heard + connection->ping_interval;
	ev_tstamp wait = MIN(due - now, connection->ping_interval);

	if (wait <= 0 && unanswered) {
		connection_drop(connection, "it was silent for longer than ping_timeout");
		return;
	}
	if (wait <= 0) {
		ping_send(connection);
		connection->pinged = now;
		wait = connection->ping_timeout
			       ? MIN(connection->ping_timeout, connection->ping_interval)
			       : connection->ping_interval;
	}
	connection_set_timer(connection, wait, check_silence);
}

void ping_start(struct connection *connection)
{
	const struct iscsi_settings *settings = connection->home->settings;

	list_init(&connection->ping.link);
	connection->ping_interval = settings->ping_interval;
	connection->ping_timeout = settings->ping_timeout;
	if (connection->ping_interval > 0)
		connection_set_timer(connection, connection->ping_interval, check_silence);
}
