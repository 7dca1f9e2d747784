#include "iscsi/request.h"

#include "base/log.h"
#include "iscsi/command.h"
#include "iscsi/recovery.h"

struct handler {
	/* For PDUs whose data belongs to a task. `end` runs if `begin` found it one. */
	void (*begin)(struct connection *connection, struct pdu *pdu, const uint8_t *ahs);
	void (*end)(struct connection *connection, struct pdu *pdu);
	/* For the others: runs in order of CmdSN. */
	enum reject_reason (*run)(struct connection *connection, const struct pdu *pdu);
	enum reject_reason rejection; /* if it has neither */
	bool in_discovery;
	bool unnumbered; /* it has no CmdSN, and runs at once */
};

/* A copy of a PDU that waits for its turn. */
struct kept_pdu {
	struct turn turn;
	struct connection *connection;
	struct pdu pdu;
	uint8_t data[];
};

static const struct handler handlers[PDU_OPCODE_MASK + 1] = {
	[PDU_NOP_OUT] = { .run = ping_receive },
	[PDU_SCSI_COMMAND] = { .begin = command_begin, .end = command_receive },
	[PDU_TMF_REQUEST] = { .run = management_receive },
	[PDU_LOGIN_REQUEST] = { .rejection = REJECT_PROTOCOL_ERROR },
	[PDU_TEXT_REQUEST] = { .run = exchange_receive, .in_discovery = true },
	[PDU_DATA_OUT] = { .begin = data_out_begin, .end = data_out_receive },
	[PDU_LOGOUT_REQUEST] = { .run = logout_receive, .in_discovery = true },
	[PDU_SNACK_REQUEST] = { .run = snack_receive, .unnumbered = true },
};

void request_reject(struct connection *connection, const struct pdu *pdu, enum reject_reason reason)
{
	static const char *const causes[] = {
		[REJECT_DATA_DIGEST] = "data digest error",
		[REJECT_SNACK] = "SNACK needs ErrorRecoveryLevel 1",
		[REJECT_PROTOCOL_ERROR] = "protocol error",
		[REJECT_NOT_SUPPORTED] = "unknown opcode",
		[REJECT_TOO_MANY_IMMEDIATE] = "too many immediate requests",
		[REJECT_INVALID_DATA_ACK] = "DataACK for data that was not sent",
		[REJECT_INVALID_FIELD] = "invalid field",
		[REJECT_OUT_OF_RESOURCES] = "out of resources",
	};
	char name[CONNECTION_NAME_SIZE];

	log_limited(LEVEL_WARNING, "rejected a PDU with opcode %02xh from %s: %s", pdu_opcode(pdu),
		    connection_name(connection, name), causes[reason]);
	send_reject(connection, pdu, reason);
}

/* Its data may wait for its turn, or be echoed. Ordinary pings and texts always pass. */
static bool has_room_for(const struct connection *connection, const struct pdu *pdu)
{
	return pdu->length <= POOL_ALIGNMENT || budget_admit(connection, "a request", pdu->length);
}

bool request_begin(struct connection *connection, struct pdu *pdu, const uint8_t *ahs)
{
	const struct handler *handler = &handlers[pdu_opcode(pdu)];

	if (!handler->begin && !handler->run)
		pdu->rejection = handler->rejection ? handler->rejection : REJECT_NOT_SUPPORTED;
	else if (!connection->target && !handler->in_discovery)
		pdu->rejection = REJECT_PROTOCOL_ERROR;
	else if (handler->begin)
		handler->begin(connection, pdu, ahs);
	else if (!has_room_for(connection, pdu))
		pdu->rejection = REJECT_OUT_OF_RESOURCES;
	return handler->run && !pdu->rejection;
}

/* RFC 7143 7.3: a request that is rejected has not used up its number. */
static void run_request(struct connection *connection, const struct pdu *pdu, bool is_numbered)
{
	const enum reject_reason rejection = handlers[pdu_opcode(pdu)].run(connection, pdu);

	if (!rejection)
		return;
	connection->session->exp_cmd_sn -= is_numbered;
	request_reject(connection, pdu, rejection);
}

static void take_kept_pdu(struct turn *turn, bool run)
{
	struct kept_pdu *kept = container_of(turn, struct kept_pdu, turn);

	kept->connection->immediate_functions -= turn->immediate;
	budget_remove(kept->connection, kept->pdu.length);
	if (run)
		run_request(kept->connection, &kept->pdu, !turn->immediate);
	free(kept);
}

static void run_in_turn(struct connection *connection, const struct pdu *pdu)
{
	struct kept_pdu *kept = malloc(sizeof(*kept) + pdu->length);

	if (!kept) {
		connection_drop(connection, "out of memory");
		return;
	}
	*kept = (struct kept_pdu){
		.turn = { .connection = connection,
			  .cmd_sn = pdu_field(pdu, BHS_CMD_SN),
			  .immediate = pdu_is_immediate(pdu),
			  .take = take_kept_pdu },
		.connection = connection,
		.pdu = *pdu,
	};
	if (pdu->length > 0)
		kept->pdu.data = memcpy(kept->data, pdu->data, pdu->length);
	budget_add(connection, pdu->length);
	connection->immediate_functions += kept->turn.immediate;
	session_order(connection->session, &kept->turn);
}

static bool follows_gap(const struct session *session, const struct pdu *pdu)
{
	const uint32_t missing = pdu_field(pdu, BHS_CMD_SN) - session->exp_cmd_sn;

	return missing > 0 && missing <= session->window;
}

static void dispatch(struct connection *connection, struct pdu *pdu)
{
	const struct handler *handler = &handlers[pdu_opcode(pdu)];
	const struct session *session = connection->session;

	if (pdu->rejection)
		request_reject(connection, pdu, pdu->rejection);
	if (pdu->task)
		handler->end(connection, pdu);
	if (pdu->rejection || !handler->run)
		return;
	if (!pdu_is_immediate(pdu) && !handler->unnumbered) {
		if (session_expects(session, pdu_field(pdu, BHS_CMD_SN)))
			run_in_turn(connection, pdu);
	} else if (!management_is_ordered(pdu) || !follows_gap(session, pdu)) {
		run_request(connection, pdu, false);
	} else if (connection->immediate_functions < IMMEDIATE_MAX) {
		run_in_turn(connection, pdu);
	} else {
		request_reject(connection, pdu, REJECT_TOO_MANY_IMMEDIATE);
	}
}

/* A SNACK may ask for the data of the very response that it acknowledges, so it goes first. */
void request_receive(struct connection *connection, struct pdu *pdu)
{
	dispatch(connection, pdu);
	if (recovery_is_on(connection) && !logout_is_for_another(connection, pdu))
		recovery_acknowledge(connection, pdu_field(pdu, BHS_EXP_STAT_SN));
}
