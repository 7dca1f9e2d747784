/* How a connection leaves its session: by a logout (RFC 7143 11.14, 11.15), or by failing. */
#include "base/log.h"
#include "iscsi/command.h"
#include "iscsi/recovery.h"
#include "iscsi/request.h"

enum {
	LOGOUT_CLOSE_SESSION = 0,
	LOGOUT_CLOSE_CONNECTION = 1,
	LOGOUT_FOR_RECOVERY = 2,

	LOGOUT_CID_NOT_FOUND = 1,
	LOGOUT_RECOVERY_NOT_SUPPORTED = 2,
};

/* RFC 7143 11.9 */
enum {
	ASYNC_EVENT = 36,
	ASYNC_PARAMETER_1 = 38,
	ASYNC_PARAMETER_2 = 40,
	EVENT_CONNECTION_DROPPED = 2,
};

/* Nothing is kept, so Time2Retain is 0. After a Time2Wait of 0, open-iscsi misses a restart. */
void logout_announce_drop(struct connection *through, uint16_t cid)
{
	struct response *message = response_new(through, PDU_ASYNC_MESSAGE, TAG_NONE, NULL, 0);

	if (!message)
		return;
	message->header[ASYNC_EVENT] = EVENT_CONNECTION_DROPPED;
	put_be16(message->header + ASYNC_PARAMETER_1, cid);
	put_be16(message->header + ASYNC_PARAMETER_2, (uint16_t)through->agreed.default_time2wait);
	response_send(through, message);
}

void logout_leave(struct connection *connection, bool is_orderly)
{
	struct session *session = connection->session;
	struct connection *survivor = session_live_connection(session);

	if (!session->home)
		return;
	/* At level 0 nothing could fill the gaps that a failure leaves in CmdSN. */
	if (!survivor || (!is_orderly && !recovery_is_on(connection))) {
		session_end(session, NULL);
		return;
	}

	const uint32_t window = session->window;

	session_drop_turns(session, connection);
	command_terminate_all(connection);
	if (!is_orderly)
		logout_announce_drop(survivor, connection->cid);
	else if (session->window != window)
		ping_announce_window(survivor, window);
}

static uint8_t reason_of(const struct pdu *pdu)
{
	return pdu->header[BHS_FLAGS] & FLAG_FUNCTION_MASK;
}

static uint16_t cid_of(const struct connection *connection, const struct pdu *pdu)
{
	return reason_of(pdu) == LOGOUT_CLOSE_SESSION ? connection->cid
						      : get_be16(pdu->header + BHS_CID);
}

bool logout_is_for_another(const struct connection *connection, const struct pdu *pdu)
{
	return pdu_opcode(pdu) == PDU_LOGOUT_REQUEST && cid_of(connection, pdu) != connection->cid;
}

enum reject_reason logout_receive(struct connection *connection, const struct pdu *pdu)
{
	const uint8_t reason = reason_of(pdu);
	struct connection *leaving =
		session_find_connection(connection->session, cid_of(connection, pdu));
	char name[CONNECTION_NAME_SIZE];

	if (reason > LOGOUT_FOR_RECOVERY)
		return REJECT_INVALID_FIELD;

	struct response *response = response_new(connection, PDU_LOGOUT_RESPONSE,
						 pdu_field(pdu, BHS_TASK_TAG), NULL, 0);

	if (!response)
		return REJECT_NONE;
	/* One that has failed is not found, but its writes are waited for all the same. */
	if (!leaving)
		response->header[BHS_RESPONSE] = LOGOUT_CID_NOT_FOUND;
	else if (reason == LOGOUT_FOR_RECOVERY)
		response->header[BHS_RESPONSE] = LOGOUT_RECOVERY_NOT_SUPPORTED;
	connection_send_when_quiet(connection, &response->outgoing);
	if (response->header[BHS_RESPONSE])
		return REJECT_NONE;
	if (connection->target)
		log_limited(LEVEL_INFO, "logout of %s", connection_name(leaving, name));
	if (reason == LOGOUT_CLOSE_SESSION)
		session_finish(connection->session);
	else
		connection_finish(leaving, NULL);
	return REJECT_NONE;
}
