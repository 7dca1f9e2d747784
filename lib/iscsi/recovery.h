/*
 * ErrorRecoveryLevel 1 (RFC 7143 7.1.4): a connection keeps each numbered response, with its data,
 * until the initiator acknowledges it, and sends again what a SNACK asks for. Recovery R2Ts are in
 * data_out.c. A command that is sent again needs nothing more than the order of CmdSN.
 */
#pragma once

#include "iscsi/connection.h"

static inline bool recovery_is_on(const struct connection *connection)
{
	return connection->agreed.error_recovery_level > 0;
}

/* For a response that has just taken its StatSN. */
void recovery_keep(struct connection *connection, struct outgoing *outgoing);
void recovery_forget_all(struct connection *connection);

/* Releases the responses before that number. */
void recovery_acknowledge(struct connection *connection, uint32_t exp_stat_sn);

bool recovery_keeps_before(const struct connection *connection, uint32_t stat_sn);

/* Asks for an acknowledgement if memory is needed, and drops a peer that never gives one. */
void recovery_review(struct connection *connection);

/* A SNACK Request (RFC 7143 11.16). */
enum reject_reason snack_receive(struct connection *connection, const struct pdu *pdu);

/* For the Reject of a Data or R2T SNACK (RFC 7143 11.17.2). 0 for any other PDU. */
uint32_t recovery_next_data_sn(const struct connection *connection, const struct pdu *pdu);
