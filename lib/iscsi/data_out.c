/* Immediate, unsolicited and solicited data (RFC 7143 4.2.5.2, 11.7, 11.8). */
#include "iscsi/command.h"
#include "iscsi/recovery.h"
#include "iscsi/request.h"

enum {
	R2T_DESIRED_LENGTH = 44,
	/* A Target Transfer Tag is a number for the task, then the R2TSN. Its top bit is 0. */
	TAG_R2T_BITS = 16,
	TAG_TASKS = 1 << 15,
	FAILURES_MAX = 16,
};

void data_out_prepare(struct iscsi_task *task, const struct pdu *command)
{
	const struct parameters *agreed = &task->connection->agreed;
	const uint32_t limit = MIN(task->scsi.expected_out, agreed->first_burst_length);
	struct data_out *out = &task->out;

	out->unsolicited =
		!pdu_has(command, FLAG_FINAL) && !agreed->initial_r2t && command->length < limit;
	out->burst_end = out->unsolicited ? limit : command->length;
	if (out->burst_end == 0)
		return;
	out->moved = stall_watch(task->connection);
	if (command->length > 0 && (!agreed->immediate_data || limit == 0))
		out->error = SENSE_UNEXPECTED_UNSOLICITED_DATA;
	else if (command->length > limit)
		out->error = SENSE_INCORRECT_AMOUNT_OF_DATA;
	else
		task->scsi.has_no_room = !buffer_for_unsolicited(task, out->burst_end);
}

uint8_t *data_out_destination(const struct iscsi_task *task)
{
	const struct data_out *out = &task->out;

	return out->buffer && !out->error && !out->has_gap && task->phase < PHASE_ENDED
		       ? out->buffer + out->received
		       : NULL;
}

/* A recovery R2T asks for no more than was missed. */
static uint32_t burst_length(const struct iscsi_task *task, uint32_t offset)
{
	if (offset < task->out.redo_end)
		return MIN(task->out.redo_end, task->scsi.length) - offset;
	return MIN(task->scsi.length - offset, task->connection->agreed.max_burst_length);
}

static bool may_solicit(const struct iscsi_task *task)
{
	const struct data_out *out = &task->out;

	return out->solicited < task->scsi.length &&
	       out->r2t_sent - out->r2t_answered < task->connection->agreed.max_outstanding_r2t;
}

static void send_latest_r2t(struct iscsi_task *task)
{
	const struct data_out *out = &task->out;
	uint8_t header[BHS_SIZE] = { [BHS_OPCODE] = PDU_R2T, [BHS_FLAGS] = FLAG_FINAL };

	put_be64(header + BHS_LUN, task->scsi.lun);
	put_be32(header + BHS_TASK_TAG, (uint32_t)task->scsi.tag);
	put_be32(header + BHS_TRANSFER_TAG, out->tag_base + out->r2t_sent - 1);
	put_be32(header + BHS_DATA_SN, out->r2t_sent - 1);
	put_be32(header + BHS_BUFFER_OFFSET, out->r2t_offset);
	put_be32(header + R2T_DESIRED_LENGTH, out->solicited - out->r2t_offset);
	send_pdu(task->connection, header, STAT_SN_SHOW, NULL, 0);
}

/* With no room for a new one, it was queued by a SNACK for the latest. */
static bool emit_r2t(struct connection *connection, struct outgoing *outgoing)
{
	struct iscsi_task *task = container_of(outgoing, struct iscsi_task, out.r2t);
	struct data_out *out = &task->out;

	if (out->r2t_sent == 0)
		out->tag_base = connection->session->transfers++ % TAG_TASKS << TAG_R2T_BITS;
	if (may_solicit(task)) {
		out->r2t_offset = out->solicited;
		out->solicited += burst_length(task, out->solicited);
		out->r2t_sent++;
		out->moved = stall_watch(connection);
	}
	send_latest_r2t(task);
	return !may_solicit(task);
}

void data_out_repeat_r2t(struct iscsi_task *task)
{
	if (list_empty(&task->out.r2t.link))
		send_queue(task->connection, &task->out.r2t, 0);
}

void data_out_stop(struct iscsi_task *task)
{
	task->out.wanted = false;
	list_remove(&task->out.r2t.link);
}

static void hand_over(struct iscsi_task *task)
{
	struct data_out *out = &task->out;

	data_out_stop(task);
	pool_put(connection_pool(task->connection), task->scsi.data, task->scsi.capacity);
	task->scsi.data = out->buffer;
	task->scsi.capacity = out->capacity;
	out->buffer = NULL;
	out->capacity = 0;
	task_transferred(&task->scsi);
}

static void solicit(struct iscsi_task *task)
{
	struct data_out *out = &task->out;

	if (!data_out_is_solicited(task))
		out->solicited = out->received;
	if (!may_solicit(task) || !list_empty(&out->r2t.link))
		return;
	out->r2t.emit = emit_r2t;
	send_queue(task->connection, &out->r2t, 0);
}

/* Takes the next step after anything has changed. The task may be gone afterwards. */
static void advance(struct iscsi_task *task)
{
	struct data_out *out = &task->out;

	if (!out->wanted) {
		command_conclude(task);
	} else if (out->error) {
		data_out_stop(task);
		task_transfer_failed(&task->scsi, out->error);
	} else if (!out->unsolicited) {
		if (out->received >= task->scsi.length)
			hand_over(task);
		else
			solicit(task);
	}
}

void data_out_fetch(struct iscsi_task *task)
{
	task->out.wanted = true;
	advance(task);
}

static void note_error(struct data_out *out, enum sense_code code)
{
	if (!out->error)
		out->error = code;
}

/* RFC 7143 7.8 and 7.9: a PDU that a digest error cost is asked for again, or fails the task. */
static void note_loss(struct iscsi_task *task)
{
	if (recovery_is_on(task->connection) && task->out.failures < FAILURES_MAX)
		task->out.has_gap = true;
	else
		note_error(&task->out, SENSE_PROTOCOL_CRC_ERROR);
}

/* Whether the PDU is part of a sequence that is open. */
static bool is_awaited(const struct iscsi_task *task, const struct pdu *pdu)
{
	const struct data_out *out = &task->out;
	const uint32_t tag = pdu_field(pdu, BHS_TRANSFER_TAG);

	if (tag == TAG_NONE)
		return out->unsolicited;
	return tag - out->tag_base - out->r2t_answered < out->r2t_sent - out->r2t_answered;
}

static enum sense_code check_place(struct iscsi_task *task, const struct pdu *pdu)
{
	struct data_out *out = &task->out;

	if (!out->unsolicited) {
		if (pdu_field(pdu, BHS_TRANSFER_TAG) != out->tag_base + out->r2t_answered)
			return SENSE_DATA_PHASE_ERROR;
		if (out->data_sn == 0)
			out->burst_end = out->received + burst_length(task, out->received);
	}
	if (pdu_field(pdu, BHS_DATA_SN) != out->data_sn)
		note_loss(task);
	if (out->error || out->has_gap)
		return out->error;
	if (pdu_field(pdu, BHS_BUFFER_OFFSET) != out->received)
		return SENSE_DATA_PHASE_ERROR;
	return pdu->length > out->burst_end - out->received ? SENSE_INCORRECT_AMOUNT_OF_DATA
							    : SENSE_NONE;
}

void data_out_begin(struct connection *connection, struct pdu *pdu, UNUSED const uint8_t *ahs)
{
	struct iscsi_task *task =
		session_find_task(connection->session, pdu_field(pdu, BHS_TASK_TAG));

	/* Data may still be on its way when its task is aborted, or its command rejected. */
	if (!task)
		return;
	if (recovery_is_on(connection) && !connection->agreed.initial_r2t &&
	    pdu_field(pdu, BHS_TRANSFER_TAG) == TAG_NONE &&
	    (task->connection != connection || !task->out.unsolicited))
		return; /* it follows a command that was sent again without need */
	if (task->connection != connection) {
		pdu->rejection = REJECT_PROTOCOL_ERROR;
	} else if (is_awaited(task, pdu)) {
		pdu->task = task;
		if (task->phase < PHASE_ENDED && !task->out.error && !task->scsi.has_no_room)
			task->out.error = check_place(task, pdu);
	} else if (pdu->length == 0) {
		return; /* RFC 7143 11.7.7: it only brings the F bit of a sequence that is full */
	} else if (pdu_field(pdu, BHS_TRANSFER_TAG) != TAG_NONE) {
		pdu->rejection = REJECT_INVALID_FIELD;
	} else {
		note_error(&task->out, SENSE_UNEXPECTED_UNSOLICITED_DATA);
		advance(task);
	}
}

static void end_sequence(struct iscsi_task *task)
{
	struct data_out *out = &task->out;

	/* What is missing from an unsolicited burst can still be solicited. */
	if (out->unsolicited) {
		out->unsolicited = false;
	} else {
		if (out->received != out->burst_end && !out->has_gap)
			note_error(out, SENSE_INCORRECT_AMOUNT_OF_DATA);
		out->r2t_answered++;
	}
	if (out->has_gap)
		out->redo_end = out->burst_end;
	out->failures += out->has_gap;
	out->has_gap = false;
	out->data_sn = 0;
	if (recovery_is_on(task->connection))
		list_remove(&out->r2t.link);
}

void data_out_receive(UNUSED struct connection *connection, struct pdu *pdu)
{
	struct iscsi_task *task = pdu->task;
	struct data_out *out = &task->out;

	if (pdu->rejection)
		note_loss(task);

	const bool stored = data_out_destination(task) != NULL;

	out->data_sn++;
	if (stored && pdu->length > 0) {
		out->received += pdu->length;
		out->failures = 0;
		out->moved = stall_watch(task->connection);
	}
	if (pdu_has(pdu, FLAG_FINAL) || (stored && out->received == out->burst_end))
		end_sequence(task);
	advance(task);
}
