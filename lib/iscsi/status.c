/* SCSI Data-In and SCSI Response (RFC 7143 11.7, 11.4). */
#include "iscsi/command.h"
#include "iscsi/recovery.h"

enum {
	RESPONSE_STATUS = 3,
	RESPONSE_SNACK_TAG = 20,
	RESPONSE_READ_RESIDUAL = 40,
	RESPONSE_RESIDUAL = 44,

	FLAG_STATUS = 0x01,
	FLAG_UNDERFLOW = 0x02,
	FLAG_OVERFLOW = 0x04,
	FLAG_ACKNOWLEDGE = 0x40,
	FLAG_READ_SHIFT = 2, /* from those two to their twins for a bidirectional read */
};

/* A longer read asks for a DataACK, so that its buffer need not wait for the next command. */
#define UNACKNOWLEDGED_READ_MAX (64 * KIB)

/* RFC 7143 11.4.5. Returns the flag. */
static uint8_t put_residual(uint8_t *field, uint32_t expected, uint32_t wanted)
{
	put_be32(field, MAX(expected, wanted) - MIN(expected, wanted));
	if (wanted == expected)
		return 0;
	return wanted > expected ? FLAG_OVERFLOW : FLAG_UNDERFLOW;
}

static uint8_t put_residuals(uint8_t *header, const struct iscsi_task *task)
{
	const struct task *scsi = &task->scsi;
	const uint32_t in = scsi->direction == DATA_IN ? scsi->wanted : 0;
	const uint32_t out = scsi->direction == DATA_OUT ? scsi->wanted : 0;

	if (task->bidirectional)
		return (uint8_t)(put_residual(header + RESPONSE_RESIDUAL, scsi->expected_out, out) |
				 put_residual(header + RESPONSE_READ_RESIDUAL, scsi->expected_in,
					      in)
					 << FLAG_READ_SHIFT);
	/* A buffer for the wrong direction is no buffer at all. */
	if (in)
		return put_residual(header + RESPONSE_RESIDUAL, scsi->expected_in, in);
	return put_residual(header + RESPONSE_RESIDUAL, out ? scsi->expected_out : task->expected,
			    out);
}

/* Retiring first lets this very PDU open the window. */
static enum stat_sn_use put_status(uint8_t *header, struct iscsi_task *task, bool again)
{
	header[BHS_FLAGS] |= put_residuals(header, task);
	header[RESPONSE_STATUS] = (uint8_t)task->scsi.status;
	if (again) {
		put_be32(header + BHS_STAT_SN, task->reply.stat_sn);
		return STAT_SN_GIVEN;
	}
	command_retire(task);
	return STAT_SN_TAKE;
}

static bool has_status_in_data(const struct iscsi_task *task)
{
	return task->in_length > 0 && task->scsi.status == STATUS_GOOD &&
	       task->scsi.sense_length == 0 && !task->bidirectional && !task->snack_tag;
}

/* Returns the offset of the next. */
static uint32_t send_data_in(struct iscsi_task *task, uint32_t data_sn, uint32_t offset, bool again)
{
	struct connection *connection = task->connection;
	const struct task *scsi = &task->scsi;
	const uint32_t burst = connection->agreed.max_burst_length;
	const uint32_t burst_left = MIN(task->in_length - offset, burst - offset % burst);
	const uint32_t length = MIN(burst_left, task->segment);
	const bool is_last = offset + length == task->in_length;
	uint8_t header[BHS_SIZE] = {
		[BHS_OPCODE] = PDU_DATA_IN, [BHS_FLAGS] = length == burst_left ? FLAG_FINAL : 0
	};
	enum stat_sn_use use = STAT_SN_NONE;

	put_be32(header + BHS_TASK_TAG, (uint32_t)scsi->tag);
	put_be32(header + BHS_TRANSFER_TAG, TAG_NONE);
	put_be32(header + BHS_DATA_SN, data_sn);
	put_be32(header + BHS_BUFFER_OFFSET, offset);
	if (is_last && task->ack_tag != TAG_NONE) {
		header[BHS_FLAGS] |= FLAG_ACKNOWLEDGE;
		put_be64(header + BHS_LUN, scsi->lun);
		put_be32(header + BHS_TRANSFER_TAG, task->ack_tag);
	}
	if (is_last && has_status_in_data(task)) {
		header[BHS_FLAGS] |= FLAG_STATUS;
		use = put_status(header, task, again);
	}
	send_pdu(connection, header, use, scsi->data + offset, length);
	return offset + length;
}

static void send_response(struct iscsi_task *task, bool again)
{
	const struct task *scsi = &task->scsi;
	uint8_t header[BHS_SIZE] = { [BHS_OPCODE] = PDU_SCSI_RESPONSE, [BHS_FLAGS] = FLAG_FINAL };
	uint32_t length = 0;

	if (scsi->sense_length > 0) {
		put_be16(task->sense_segment, scsi->sense_length);
		memcpy(task->sense_segment + sizeof(uint16_t), scsi->sense, scsi->sense_length);
		length = sizeof(uint16_t) + scsi->sense_length;
	}
	put_be32(header + BHS_TASK_TAG, (uint32_t)scsi->tag);
	put_be32(header + RESPONSE_SNACK_TAG, task->snack_tag);
	put_be32(header + BHS_DATA_SN, task->data_sn);
	send_pdu(task->connection, header, put_status(header, task, again), task->sense_segment,
		 length);
}

static bool emit(UNUSED struct connection *connection, struct outgoing *outgoing)
{
	struct iscsi_task *task = task_of_reply(outgoing);

	if (task->sent == task->in_length) {
		send_response(task, false);
		return true;
	}
	task->sent = send_data_in(task, task->data_sn++, task->sent, false);
	return task->sent == task->in_length && has_status_in_data(task);
}

static uint32_t pdus_for(const struct iscsi_task *task, uint32_t length)
{
	return (length + task->segment - 1) / task->segment;
}

uint32_t status_data_pdus(const struct iscsi_task *task)
{
	const uint32_t burst = task->connection->agreed.max_burst_length;

	return task->in_length / burst * pdus_for(task, burst) +
	       pdus_for(task, task->in_length % burst);
}

void status_repeat_data(struct iscsi_task *task, uint32_t data_sn)
{
	const uint32_t burst = task->connection->agreed.max_burst_length;
	const uint32_t per_burst = pdus_for(task, burst);

	send_data_in(task, data_sn,
		     data_sn / per_burst * burst + data_sn % per_burst * task->segment, true);
}

void status_resegment(struct iscsi_task *task, uint32_t snack_tag)
{
	task->segment = task->connection->agreed.max_recv_data_segment_length;
	task->snack_tag = snack_tag;
	task->data_sn = status_data_pdus(task);
}

/* The buffer stays if anything but the list of kept responses still holds the task. */
void status_take_data_ack(struct iscsi_task *task)
{
	task->data_acknowledged = true;
	if (task->reply.holds == 0)
		buffer_release(task);
	connection_wake(task->connection);
}

/* A status that came with data comes alone if that data is gone, or its PDU now too long. */
static void repeat(struct connection *connection, struct outgoing *outgoing)
{
	struct iscsi_task *task = task_of_reply(outgoing);

	if (has_status_in_data(task) && task->scsi.data &&
	    task->segment <= connection->agreed.max_recv_data_segment_length)
		status_repeat_data(task, task->data_sn - 1);
	else
		send_response(task, true);
}

/* Small reads don't wait for each other, so a stream of them would starve those that do. */
static uint32_t length_that_delays(const struct iscsi_task *task)
{
	return task->in_length > task->connection->budget.allowance ? task->in_length : 0;
}

static void sent(struct connection *connection, struct outgoing *outgoing)
{
	connection->sender.unsent -= length_that_delays(task_of_reply(outgoing));
	list_remove(&task_of_reply(outgoing)->link);
	if (outgoing->holds > 0 && task_of_reply(outgoing)->in_length == 0)
		buffer_release(task_of_reply(outgoing));
}

static void release(UNUSED struct connection *connection, struct outgoing *outgoing)
{
	command_free(task_of_reply(outgoing));
}

bool status_is_reply(const struct outgoing *outgoing)
{
	return outgoing->emit == emit;
}

void status_send(struct iscsi_task *task)
{
	task->reply = (struct outgoing){
		.emit = emit, .release = release, .sent = sent, .repeat = repeat
	};
	task->in_length =
		task->scsi.direction == DATA_IN && task->scsi.data ? task->scsi.length : 0;
	task->segment = task->connection->agreed.max_recv_data_segment_length;
	task->ack_tag =
		recovery_is_on(task->connection) && task->in_length > UNACKNOWLEDGED_READ_MAX
			? task->connection->session->transfers++ % TAG_NONE
			: TAG_NONE;
	task->connection->sender.unsent += length_that_delays(task);
	send_queue(task->connection, &task->reply, task->in_length);
}
