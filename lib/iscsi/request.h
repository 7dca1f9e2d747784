/* The requests of the full feature phase: which handler takes each, and when. */
#pragma once

#include "iscsi/connection.h"

/* The header step. Returns whether the PDU needs a buffer of its own for its data. */
bool request_begin(struct connection *connection, struct pdu *pdu, const uint8_t *ahs);

/* The final step. */
void request_receive(struct connection *connection, struct pdu *pdu);

/* Logs, and sends a Reject. Its ExpCmdSN shows whether the PDU used up its number. */
void request_reject(struct connection *connection, const struct pdu *pdu,
		    enum reject_reason reason);

/* ping.c: answers NOP-Out, and watches for silence. */
enum reject_reason ping_receive(struct connection *connection, const struct pdu *pdu);
void ping_start(struct connection *connection);

/* Sends a NOP-In that asks for no answer, only to tell that the window is wider than `former`. */
void ping_announce_window(struct connection *connection, uint32_t former);
bool ping_emit_window(struct connection *connection, struct outgoing *outgoing);

/* Sends one that asks for an answer, behind all that is queued. */
void ping_send(struct connection *connection);

/* logout.c: Logout Requests, and what follows when a connection is live no more. */
enum reject_reason logout_receive(struct connection *connection, const struct pdu *pdu);
void logout_leave(struct connection *connection, bool is_orderly);

/* Whether it is a Logout Request whose ExpStatSN is another connection's (RFC 7143 11.14.4). */
bool logout_is_for_another(const struct connection *connection, const struct pdu *pdu);

/* Tells the initiator, on `through`, that the connection with that CID is dropped. */
void logout_announce_drop(struct connection *through, uint16_t cid);

/* stall.c: stall_watch() gives the time, whenever a wait for the peer starts or moves on. */
void stall_init(struct connection *connection);
ev_tstamp stall_watch(struct connection *connection);

/* exchange.c: Text Requests. */
enum reject_reason exchange_receive(struct connection *connection, const struct pdu *pdu);
void exchange_reset(struct exchange *exchange);

/* management.c: Task Management Function Requests. */
enum reject_reason management_receive(struct connection *connection, const struct pdu *pdu);

/* Whether it acts on a set of tasks, and so waits for earlier commands even if immediate. */
bool management_is_ordered(const struct pdu *pdu);

/* Whether an unanswered request must see the data that this aborted task has solicited. */
bool management_awaits(const struct iscsi_task *task);

/* Answers the requests that are done. */
void management_answer(struct connection *connection);
