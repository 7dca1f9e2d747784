/*
 * A SCSI command as iSCSI carries it: from its PDU, through the core, to its status.
 * Its connection owns it, and outlives it.
 */
#pragma once

#include "iscsi/connection.h"
#include "scsi/transport.h"

enum task_phase {
	PHASE_ARRIVING,   /* its immediate data is still coming */
	PHASE_WAITING,    /* for commands with a lower CmdSN */
	PHASE_SUBMITTED,  /* the core has it */
	PHASE_ENDED,      /* but data that was announced or solicited is still to come */
	PHASE_RESPONDING, /* in the send queue, or kept until it is acknowledged */
};

/* Data from the initiator. Sequences, and the PDUs in them, come in order of offset. */
struct data_out {
	uint8_t *buffer;
	uint32_t capacity;
	uint32_t received;  /* the offset that the next PDU must have */
	uint32_t burst_end; /* where the current sequence ends */
	uint32_t solicited; /* where the next R2T starts */
	uint32_t data_sn;   /* that the next PDU must have */
	uint32_t r2t_sent, r2t_answered;
	ev_tstamp moved;     /* when data was last asked for, or came */
	uint32_t tag_base;   /* plus its R2TSN, an R2T's Target Transfer Tag */
	bool unsolicited;    /* that sequence is still open */
	bool wanted;         /* the core waits for the data, and `buffer` has room for it */
	bool has_gap;        /* the rest of this sequence is dropped, and asked for again */
	uint32_t r2t_offset; /* where the latest R2T starts */
	uint32_t redo_end;   /* where a sequence with a gap was to end */
	uint32_t failures;   /* sequences in a row that brought nothing */
	enum sense_code error;
	struct outgoing r2t;
};

struct iscsi_task {
	struct connection *connection;
	struct iscsi_task *next_in_bucket;
	struct list link;
	struct turn turn;
	enum task_phase phase;
	bool numbered; /* it takes up a place in the window, or among immediate requests */
	bool bidirectional;
	uint32_t expected; /* Expected Data Transfer Length */

	struct list buffer_link;   /* among those that are starved, or those that share */
	bool is_granted;           /* it has the buffer that the core asked for, */
	ev_tstamp granted_at;      /* since then */
	uint32_t buffered, shared; /* its parts of the connection's counts */
	struct data_out out;

	struct outgoing reply;
	uint32_t in_length, segment; /* of its Data-In: in all, and at most in one PDU */
	uint32_t sent, data_sn;
	uint32_t snack_tag;
	uint32_t ack_tag; /* under which it asks for a DataACK, or TAG_NONE */
	bool data_acknowledged;
	uint8_t sense_segment[sizeof(uint16_t) + SENSE_SIZE_MAX];

	struct task scsi;
};

/* command.c: the two steps of a SCSI Command PDU. */
void command_begin(struct connection *connection, struct pdu *pdu, const uint8_t *ahs);
void command_receive(struct connection *connection, struct pdu *pdu);

/* Responds, or frees an aborted task, if it has ended and expects no more data. */
void command_conclude(struct iscsi_task *task);

/* Aborts a task that is waiting or has ended, and so is not the core's to abort. */
void command_abort(struct iscsi_task *task);

/* Gives up its tag and its place in the window. */
void command_retire(struct iscsi_task *task);
void command_free(struct iscsi_task *task);

/* RFC 7143 7.6, 11.14.5: ends the tasks of a connection that leaves a session which goes on. */
void command_terminate_all(struct connection *connection);

/* Once the connection has left its session: frees the tasks that will never be answered. */
void command_drop_unanswered(struct connection *connection);

/* buffer.c: false if there is no room. */
bool buffer_for_unsolicited(struct iscsi_task *task, uint32_t length);
bool buffer_for_reply(struct task *scsi);

/* After a command's PDU: unless it has started to transfer, it keeps only room for its first burst.
 */
void buffer_recall_advance(struct connection *connection);

/* The transport's `transfer`, which may leave the task starved for now. */
void buffer_request(struct task *scsi);
void buffer_init(struct connection *connection);
void buffer_feed_starved(struct connection *connection);
void buffer_stop_waiting(struct iscsi_task *task);
void buffer_release(struct iscsi_task *task);

/* data_out.c: sets up for the data that a command PDU brings or announces. */
void data_out_prepare(struct iscsi_task *task, const struct pdu *command);

/* The two steps of a SCSI Data-Out PDU. */
void data_out_begin(struct connection *connection, struct pdu *pdu, const uint8_t *ahs);
void data_out_receive(struct connection *connection, struct pdu *pdu);

/* Where the data of the arriving PDU goes, or NULL to drop it. It may change between reads. */
uint8_t *data_out_destination(const struct iscsi_task *task);

/* The buffer has room: gets the rest of the data, and tells the core how that went. */
void data_out_fetch(struct iscsi_task *task);

/* At ErrorRecoveryLevel 1, where only one can be outstanding. */
void data_out_repeat_r2t(struct iscsi_task *task);

/* Asks for no more. */
void data_out_stop(struct iscsi_task *task);

static inline bool data_out_is_solicited(const struct iscsi_task *task)
{
	return task->out.r2t_answered != task->out.r2t_sent;
}

static inline struct iscsi_task *task_of_reply(struct outgoing *reply)
{
	return container_of(reply, struct iscsi_task, reply);
}

/* status.c: queues the Data-In PDUs and the status. The task is freed with them. */
void status_send(struct iscsi_task *task);
bool status_is_reply(const struct outgoing *outgoing);

/* For SNACKs, once the task has been sent whole. status_repeat_data() is for an `emit`. */
uint32_t status_data_pdus(const struct iscsi_task *task);
void status_repeat_data(struct iscsi_task *task, uint32_t data_sn);
void status_resegment(struct iscsi_task *task, uint32_t snack_tag);
void status_take_data_ack(struct iscsi_task *task);
