#include "iscsi/recovery.h"

#include "iscsi/command.h"
#include "iscsi/request.h"

enum {
	SNACK_TYPE_MASK = 0x0f,
	SNACK_BEG_RUN = 40,
	SNACK_RUN_LENGTH = 44,

	/* A host may go on through a few windows while it waits for one response to come again. */
	KEPT_WINDOWS_MAX = 4,
	KEPT_OTHERS_MAX = 512,
	KEPT_BYTES_MAX = 4 << 20,
};

enum snack_type {
	SNACK_DATA_OR_R2T,
	SNACK_STATUS,
	SNACK_DATA_ACK,
	SNACK_RESEGMENTED_DATA,
};

/* Something that goes out again. It holds its original until it has been sent. */
struct replay {
	struct outgoing outgoing;
	struct outgoing *original;
	uint32_t next, end; /* the DataSNs that are left */
	uint32_t snack_tag; /* of an R-Data SNACK that has yet to start */
};

static uint8_t snack_type_of(const struct pdu *pdu)
{
	return pdu->header[BHS_FLAGS] & SNACK_TYPE_MASK;
}

void recovery_keep(struct connection *connection, struct outgoing *outgoing)
{
	outgoing->stat_sn = connection->stat_sn - 1;
	outgoing->holds++;
	list_append(&connection->sender.kept, &outgoing->kept_link);
	connection->sender.kept_count++;
}

static void forget(struct connection *connection, struct outgoing *kept)
{
	list_remove(&kept->kept_link);
	connection->sender.kept_count--;
	send_let_go(connection, kept);
	connection_wake(connection);
}

void recovery_forget_all(struct connection *connection)
{
	for (struct outgoing *kept;
	     (kept = list_first(&connection->sender.kept, struct outgoing, kept_link));)
		forget(connection, kept);
}

void recovery_acknowledge(struct connection *connection, uint32_t exp_stat_sn)
{
	if (sn_before(connection->stat_sn, exp_stat_sn))
		return;
	while (recovery_keeps_before(connection, exp_stat_sn))
		forget(connection,
		       container_of(connection->sender.kept.next, struct outgoing, kept_link));
}

bool recovery_keeps_before(const struct connection *connection, uint32_t stat_sn)
{
	const struct outgoing *oldest =
		list_first(&connection->sender.kept, struct outgoing, kept_link);

	return oldest && sn_before(oldest->stat_sn, stat_sn);
}

void recovery_review(struct connection *connection)
{
	struct sender *sender = &connection->sender;
	const uint32_t window = connection->session->window_max;

	if (sender->kept_count == 0 || connection->state != CONNECTION_FULL_FEATURE)
		return;
	if (sender->kept_count > KEPT_WINDOWS_MAX * window + KEPT_OTHERS_MAX ||
	    sender->kept_bytes > KEPT_BYTES_MAX) {
		connection_drop(connection, "it does not acknowledge responses in ExpStatSN");
	} else if (!list_empty(&connection->starved) && sender->prompted != connection->stat_sn) {
		sender->prompted = connection->stat_sn;
		ping_send(connection);
	}
}

static struct replay *replay_of(struct outgoing *outgoing)
{
	return container_of(outgoing, struct replay, outgoing);
}

static void release_replay(struct connection *connection, struct outgoing *outgoing)
{
	connection->sender.backlog -= sizeof(struct replay);
	send_let_go(connection, replay_of(outgoing)->original);
	free(replay_of(outgoing));
}

/* Replays are queued behind their originals, so those have been sent whole by their turn. */
static enum reject_reason queue_replay(struct connection *connection, struct replay plan)
{
	struct replay *replay = malloc(sizeof(*replay));

	if (!replay)
		return REJECT_OUT_OF_RESOURCES;
	*replay = plan;
	replay->outgoing.release = release_replay;
	replay->original->holds++;
	connection->sender.backlog += sizeof(*replay);
	send_queue(connection, &replay->outgoing, 0);
	return REJECT_NONE;
}

static bool emit_status(struct connection *connection, struct outgoing *outgoing)
{
	struct outgoing *original = replay_of(outgoing)->original;

	original->repeat(connection, original);
	return true;
}

/* An R-Data SNACK may have changed the number of PDUs since the run was checked. */
static bool emit_data(struct connection *connection, struct outgoing *outgoing)
{
	struct replay *replay = replay_of(outgoing);
	struct iscsi_task *task = task_of_reply(replay->original);
	const uint32_t end = MIN(replay->end, status_data_pdus(task));

	if (replay->next < end)
		status_repeat_data(task, replay->next++);
	else
		ping_emit_window(connection, outgoing);
	return replay->next >= end;
}

/* RFC 7143 11.16.3: all the data in PDUs of the present size, and then a tagged response. */
static bool emit_resegmented(struct connection *connection, struct outgoing *outgoing)
{
	struct replay *replay = replay_of(outgoing);
	struct iscsi_task *task = task_of_reply(replay->original);

	if (replay->snack_tag)
		status_resegment(task, replay->snack_tag);
	replay->snack_tag = 0;
	if (replay->next >= status_data_pdus(task))
		return emit_status(connection, outgoing);
	status_repeat_data(task, replay->next++);
	return false;
}

/* Whether the run lies in [first, end). If so, a start or a length of 0 is made explicit. */
static bool resolve_run(const struct pdu *pdu, uint32_t first, uint32_t end, uint32_t *start,
			uint32_t *count)
{
	*start = pdu_field(pdu, SNACK_BEG_RUN);
	*count = pdu_field(pdu, SNACK_RUN_LENGTH);
	if (*start == 0 && *count == 0)
		*start = first;
	else if (*start - first >= end - first || *count > end - *start)
		return false;
	if (*count == 0)
		*count = end - *start;
	return true;
}

static enum reject_reason take_status_snack(struct connection *connection, const struct pdu *pdu)
{
	const struct sender *sender = &connection->sender;
	enum reject_reason rejection = REJECT_NONE;
	uint32_t start, count;

	if (!resolve_run(pdu, connection->stat_sn - sender->kept_count, connection->stat_sn, &start,
			 &count))
		return REJECT_PROTOCOL_ERROR;
	list_each(struct outgoing, kept, &sender->kept, kept_link)
		if (!rejection && kept->stat_sn - start < count)
			rejection = queue_replay(
				connection,
				(struct replay){ .outgoing.emit = emit_status, .original = kept });
	return rejection;
}

/* The newest with that tag: a host may use a tag again before it acknowledges the status. */
static struct iscsi_task *find_task(const struct connection *connection, uint32_t tag)
{
	struct iscsi_task *task = session_find_task(connection->session, tag);

	if (task)
		return task->connection == connection ? task : NULL;
	list_each(struct outgoing, kept, &connection->sender.kept, kept_link)
		if (status_is_reply(kept) && task_of_reply(kept)->scsi.tag == tag)
			task = task_of_reply(kept);
	return task;
}

uint32_t recovery_next_data_sn(const struct connection *connection, const struct pdu *pdu)
{
	if (!recovery_is_on(connection) || pdu_opcode(pdu) != PDU_SNACK_REQUEST ||
	    snack_type_of(pdu) != SNACK_DATA_OR_R2T)
		return 0;

	const struct iscsi_task *task = find_task(connection, pdu_field(pdu, BHS_TASK_TAG));

	return task ? task->data_sn + task->out.r2t_sent : 0;
}

static bool has_data_to_repeat(const struct iscsi_task *task)
{
	return task && task->phase == PHASE_RESPONDING && task->data_sn > 0 &&
	       !task->data_acknowledged;
}

static enum reject_reason take_data_snack(struct connection *connection, const struct pdu *pdu)
{
	struct iscsi_task *task = find_task(connection, pdu_field(pdu, BHS_TASK_TAG));
	uint32_t start, count;

	if (task && data_out_is_solicited(task)) {
		if (!resolve_run(pdu, task->out.r2t_answered, task->out.r2t_sent, &start, &count))
			return REJECT_PROTOCOL_ERROR;
		data_out_repeat_r2t(task);
		return REJECT_NONE;
	}
	if (!has_data_to_repeat(task) || !resolve_run(pdu, 0, task->data_sn, &start, &count))
		return REJECT_PROTOCOL_ERROR;
	return queue_replay(connection, (struct replay){ .outgoing.emit = emit_data,
							 .original = &task->reply,
							 .next = start,
							 .end = start + count });
}

static enum reject_reason take_resegmenting_snack(struct connection *connection,
						  const struct pdu *pdu)
{
	struct iscsi_task *task = find_task(connection, pdu_field(pdu, BHS_TASK_TAG));
	const uint32_t snack_tag = pdu_field(pdu, BHS_TRANSFER_TAG);

	if (snack_tag == 0 || snack_tag == TAG_NONE || pdu_field(pdu, SNACK_BEG_RUN) ||
	    pdu_field(pdu, SNACK_RUN_LENGTH) || !has_data_to_repeat(task))
		return REJECT_PROTOCOL_ERROR;
	return queue_replay(connection, (struct replay){ .outgoing.emit = emit_resegmented,
							 .original = &task->reply,
							 .snack_tag = snack_tag });
}

/* A read's last PDU asks for one. The task may be gone by now. */
static enum reject_reason take_data_ack(struct connection *connection, const struct pdu *pdu)
{
	list_each(struct outgoing, kept, &connection->sender.kept, kept_link) {
		if (!status_is_reply(kept) ||
		    task_of_reply(kept)->ack_tag != pdu_field(pdu, BHS_TRANSFER_TAG))
			continue;

		struct iscsi_task *task = task_of_reply(kept);

		if (pdu_field(pdu, SNACK_BEG_RUN) > task->data_sn)
			return REJECT_INVALID_DATA_ACK;
		if (pdu_field(pdu, SNACK_BEG_RUN) == task->data_sn)
			status_take_data_ack(task);
		break;
	}
	return REJECT_NONE;
}

enum reject_reason snack_receive(struct connection *connection, const struct pdu *pdu)
{
	static enum reject_reason (*const types[])(struct connection *, const struct pdu *) = {
		[SNACK_DATA_OR_R2T] = take_data_snack,
		[SNACK_STATUS] = take_status_snack,
		[SNACK_DATA_ACK] = take_data_ack,
		[SNACK_RESEGMENTED_DATA] = take_resegmenting_snack,
	};
	const uint8_t type = snack_type_of(pdu);

	if (!recovery_is_on(connection))
		return REJECT_SNACK;
	return type < ARRAY_SIZE(types) ? types[type](connection, pdu) : REJECT_INVALID_FIELD;
}
