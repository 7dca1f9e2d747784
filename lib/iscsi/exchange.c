/* Text Requests and Responses (RFC 7143 11.10, 11.11). A connection has one exchange at a time. */
#include "base/log.h"
#include "iscsi/discovery.h"
#include "iscsi/request.h"

void exchange_reset(struct exchange *exchange)
{
	text_clear(&exchange->request);
	text_clear(&exchange->response);
	exchange->open = false;
}

static enum reject_reason answer_request(struct connection *connection)
{
	struct exchange *exchange = &connection->exchange;
	struct negotiation negotiation = { .agreed = connection->agreed };
	struct error ignored;

	negotiation.agreed.max_recv_data_segment_length = exchange->segment;
	text_clear(&exchange->response);
	if (!text_split(&exchange->request, &ignored) ||
	    !negotiation_answer(&negotiation, STAGE_FULL_FEATURE, &exchange->request,
				&exchange->response, &ignored))
		return REJECT_PROTOCOL_ERROR;

	const char *wanted = text_find(&exchange->request, "SendTargets");

	if (wanted)
		discovery_send_targets(connection, wanted, &exchange->response);
	text_clear(&exchange->request);
	if (exchange->response.failed)
		return REJECT_OUT_OF_RESOURCES;
	exchange->segment = negotiation.agreed.max_recv_data_segment_length;
	return REJECT_NONE;
}

static enum reject_reason take_request(struct connection *connection, const struct pdu *pdu)
{
	struct exchange *exchange = &connection->exchange;
	char name[CONNECTION_NAME_SIZE];
	struct error why;

	if (pdu_has(pdu, FLAG_CONTINUE) && pdu_has(pdu, FLAG_FINAL))
		return REJECT_PROTOCOL_ERROR;
	/* Some initiators repeat their keys when they ask for more. */
	if (text_remains(&exchange->response))
		return REJECT_NONE;
	if (!text_gather(&exchange->request, pdu->data, pdu->length,
			 connection->home->settings->max_text_length, &why)) {
		log_limited(LEVEL_WARNING, "turned away a request of %s: %s",
			    connection_name(connection, name), why.text);
		return REJECT_OUT_OF_RESOURCES;
	}
	return pdu_has(pdu, FLAG_CONTINUE) ? REJECT_NONE : answer_request(connection);
}

static void send_segment(struct connection *connection, const struct pdu *pdu)
{
	struct exchange *exchange = &connection->exchange;
	uint32_t length;
	const char *segment = text_take(
		&exchange->response,
		MIN(exchange->segment, connection->agreed.max_recv_data_segment_length), &length);
	const bool more = text_remains(&exchange->response);
	struct response *response =
		response_new(connection, PDU_TEXT_RESPONSE, exchange->task_tag, segment, length);

	if (!response)
		return;
	if (more || !pdu_has(pdu, FLAG_FINAL)) {
		exchange->transfer_tag = (exchange->transfer_tag + 1) % TAG_NONE;
		response->header[BHS_FLAGS] = more ? FLAG_CONTINUE : 0;
	} else {
		connection->agreed.max_recv_data_segment_length = exchange->segment;
		exchange_reset(exchange);
	}
	put_be32(response->header + BHS_TRANSFER_TAG,
		 exchange->open ? exchange->transfer_tag : TAG_NONE);
	response_send(connection, response);
}

enum reject_reason exchange_receive(struct connection *connection, const struct pdu *pdu)
{
	struct exchange *exchange = &connection->exchange;
	const uint32_t task_tag = pdu_field(pdu, BHS_TASK_TAG);
	const uint32_t transfer_tag = pdu_field(pdu, BHS_TRANSFER_TAG);

	if (transfer_tag == TAG_NONE) {
		exchange_reset(exchange);
		exchange->open = true;
		exchange->task_tag = task_tag;
		exchange->segment = connection->agreed.max_recv_data_segment_length;
	} else if (!exchange->open || task_tag != exchange->task_tag ||
		   transfer_tag != exchange->transfer_tag) {
		return REJECT_INVALID_FIELD;
	}

	const enum reject_reason rejection = take_request(connection, pdu);

	if (rejection)
		exchange_reset(exchange);
	else
		send_segment(connection, pdu);
	return rejection;
}
