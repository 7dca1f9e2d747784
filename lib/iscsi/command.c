#include "iscsi/command.h"

#include "iscsi/request.h"

/* RFC 7143 11.3 and 11.2.2 */
enum {
	COMMAND_EXPECTED_LENGTH = 20,
	COMMAND_CDB = 32,
	COMMAND_CDB_SIZE = 16,

	FLAG_READ = 0x40,
	FLAG_WRITE = 0x20,
	FLAG_ATTRIBUTE_MASK = 0x07,

	AHS_TYPE = 2,
	AHS_UNCOUNTED = 3, /* AHSLength leaves out itself and AHSType */
	AHS_BODY = 4,
	AHS_EXTENDED_CDB = 1,
	AHS_READ_LENGTH = 2,
};

static const enum task_attribute attributes[FLAG_ATTRIBUTE_MASK + 1] = {
	ATTRIBUTE_SIMPLE, /* untagged */
	ATTRIBUTE_SIMPLE,  ATTRIBUTE_ORDERED, ATTRIBUTE_HEAD_OF_QUEUE, ATTRIBUTE_ACA,
	ATTRIBUTE_INVALID, ATTRIBUTE_INVALID, ATTRIBUTE_INVALID,
};

void command_retire(struct iscsi_task *task)
{
	struct session *session = task->connection->session;

	session_remove_task(session, task);
	if (!task->numbered)
		return;
	task->numbered = false;
	if (task->turn.immediate)
		task->connection->immediate_commands--;
	else
		session->window++;
}

void command_free(struct iscsi_task *task)
{
	struct connection *connection = task->connection;

	if (connection->receiver.pdu.task == task)
		connection->receiver.pdu.task = NULL;
	command_retire(task);
	data_out_stop(task);
	buffer_release(task);
	list_remove(&task->link);
	pool_put(connection_pool(connection), task, sizeof(*task));
	connection_wake(connection);
}

static void free_aborted(struct iscsi_task *task)
{
	ping_announce_window(task->connection, task->connection->session->window);
	command_free(task);
}

/* RFC 7143 11.4.2: the response waits for the last PDU of each sequence that is under way. */
void command_conclude(struct iscsi_task *task)
{
	struct connection *connection = task->connection;

	if (task->phase != PHASE_ENDED)
		return;
	if (connection->state != CONNECTION_FULL_FEATURE) {
		command_free(task);
	} else if (task->scsi.silent) {
		if (!management_awaits(task))
			free_aborted(task);
	} else if (!task->out.unsolicited && !data_out_is_solicited(task)) {
		task->phase = PHASE_RESPONDING;
		status_send(task);
	}
}

static void end_task(struct iscsi_task *task)
{
	task->phase = PHASE_ENDED;
	data_out_stop(task);
	buffer_stop_waiting(task);
	command_conclude(task);
}

static void complete(struct task *scsi)
{
	struct iscsi_task *task = container_of(scsi, struct iscsi_task, scsi);

	task->connection->lent--;
	end_task(task);
}

static const struct transport transport = { .transfer = buffer_request,
					    .make_room = buffer_for_reply,
					    .complete = complete };

void command_abort(struct iscsi_task *task)
{
	task->scsi.silent = task->turn.is_aborted = true;
	if (task->phase == PHASE_WAITING)
		session_remove_task(task->connection->session, task);
	command_conclude(task);
}

static struct iscsi_task *first_to_abort(const struct connection *connection)
{
	list_each(struct iscsi_task, task, &connection->tasks, link)
		if (task->phase == PHASE_SUBMITTED && !task->scsi.abort_number)
			return task;
	return NULL;
}

/* The search starts over each time, as the end of one task can free others. */
void command_terminate_all(struct connection *connection)
{
	list_each(struct iscsi_task, task, &connection->tasks, link)
		command_retire(task);
	for (struct iscsi_task *task; (task = first_to_abort(connection));)
		task_terminate(&task->scsi, SENSE_CLEARED_BY_PROTOCOL_EVENT);
}

void command_drop_unanswered(struct connection *connection)
{
	list_each_safe(struct iscsi_task, task, &connection->tasks, link)
		if (task->phase == PHASE_ARRIVING || task->phase == PHASE_ENDED)
			command_free(task);
}

/* For a command that the core never sees. */
static void fail_task(struct iscsi_task *task, enum sense_code code)
{
	task->scsi.status = STATUS_CHECK_CONDITION;
	task->scsi.sense_length =
		sense_encode(&(struct sense){ .code = code }, false, task->scsi.sense);
	end_task(task);
}

static void take_turn(struct turn *turn, bool run)
{
	struct iscsi_task *task = container_of(turn, struct iscsi_task, turn);
	struct connection *connection = task->connection;
	struct session *session = connection->session;

	if (!run || task->scsi.silent || connection->home->draining) {
		command_free(task);
		return;
	}
	task->numbered = true;
	if (turn->immediate)
		connection->immediate_commands++;
	else
		session->window--;
	if (task->out.error) {
		fail_task(task, task->out.error);
		return;
	}
	task->phase = PHASE_SUBMITTED;
	connection->lent++;
	task_submit(session->nexus, &task->scsi);
}

/* The core has no command with a CDB of over CDB_SIZE_MAX, and can tell from its first bytes. */
static bool read_ahs(struct iscsi_task *task, const uint8_t *ahs, uint32_t total)
{
	for (uint32_t at = 0, size; at < total; at += size + pdu_padding(size)) {
		const uint8_t *segment = ahs + at;

		size = AHS_UNCOUNTED + get_be16(segment);
		if (size < AHS_BODY || size > total - at)
			return false;
		if (segment[AHS_TYPE] == AHS_EXTENDED_CDB)
			memcpy(task->scsi.cdb + COMMAND_CDB_SIZE, segment + AHS_BODY,
			       MIN(size - AHS_BODY, (uint32_t)CDB_SIZE_MAX - COMMAND_CDB_SIZE));
		else if (segment[AHS_TYPE] != AHS_READ_LENGTH ||
			 size != AHS_BODY + sizeof(uint32_t))
			return false;
		else if (task->bidirectional)
			task->scsi.expected_in = get_be32(segment + AHS_BODY);
	}
	return true;
}

static struct iscsi_task *task_new(struct connection *connection, const struct pdu *pdu)
{
	struct iscsi_task *task = pool_get(connection_pool(connection), sizeof(*task));
	const bool reads = pdu_has(pdu, FLAG_READ), writes = pdu_has(pdu, FLAG_WRITE);

	if (!task)
		return NULL;
	memset(task, 0, offsetof(struct iscsi_task, scsi.scratch));
	task->connection = connection;
	list_append(&connection->tasks, &task->link);
	list_init(&task->buffer_link);
	list_init(&task->out.r2t.link);
	task->turn.cmd_sn = pdu_field(pdu, BHS_CMD_SN);
	task->turn.connection = connection;
	task->turn.immediate = pdu_is_immediate(pdu);
	task->turn.take = take_turn;
	task->expected = pdu_field(pdu, COMMAND_EXPECTED_LENGTH);
	task->bidirectional = reads && writes;

	task->scsi.transport = &transport;
	task->scsi.lun = get_be64(pdu->header + BHS_LUN);
	task->scsi.tag = pdu_field(pdu, BHS_TASK_TAG);
	task->scsi.attribute = attributes[pdu->header[BHS_FLAGS] & FLAG_ATTRIBUTE_MASK];
	task->scsi.expected_in = reads && !writes ? task->expected : 0;
	task->scsi.expected_out = writes ? task->expected : 0;
	memcpy(task->scsi.cdb, pdu->header + COMMAND_CDB, COMMAND_CDB_SIZE);
	return task;
}

static enum reject_reason check_command(const struct connection *connection, const struct pdu *pdu)
{
	const uint32_t tag = pdu_field(pdu, BHS_TASK_TAG);

	if (pdu_is_immediate(pdu) && connection->immediate_commands >= IMMEDIATE_MAX)
		return REJECT_TOO_MANY_IMMEDIATE;
	return tag == TAG_NONE ? REJECT_INVALID_FIELD : REJECT_NONE;
}

void command_begin(struct connection *connection, struct pdu *pdu, const uint8_t *ahs)
{
	/* RFC 7143 4.2.2.1: one that is outside the window, or a duplicate, is silently ignored. */
	if (!pdu_is_immediate(pdu) &&
	    !session_expects(connection->session, pdu_field(pdu, BHS_CMD_SN)))
		return;
	pdu->rejection = check_command(connection, pdu);
	if (pdu->rejection)
		return;
	pdu->task = task_new(connection, pdu);
	/* Most initiators ignore a Reject, and their later commands would wait behind the gap. */
	if (!pdu->task)
		connection_drop(connection, "out of memory");
	else if (!read_ahs(pdu->task, ahs, pdu_ahs_length(pdu->header)))
		pdu->rejection = REJECT_INVALID_FIELD;
	else
		data_out_prepare(pdu->task, pdu);
}

/* The core ends both commands. From here on the tag names the new one. */
static void take_over_tag(struct iscsi_task *task)
{
	struct session *session = task->connection->session;
	struct iscsi_task *old = session_find_task(session, task->scsi.tag);

	if (!old)
		return;
	/* The initiator may rightly have given up on one that is aborted. */
	task->scsi.overlapped = !old->scsi.silent;
	session_remove_task(session, old);
	if (old->phase == PHASE_WAITING || old->phase == PHASE_ENDED)
		command_abort(old);
}

void command_receive(struct connection *connection, struct pdu *pdu)
{
	struct iscsi_task *task = pdu->task;

	/* While its data came, another connection may have brought the same number. */
	if (pdu->rejection ||
	    (!task->turn.immediate && !session_expects(connection->session, task->turn.cmd_sn))) {
		command_free(task);
		return;
	}
	task->out.received = pdu->length;
	task->phase = PHASE_WAITING;
	take_over_tag(task);
	session_add_task(connection->session, task);
	if (task->turn.immediate)
		take_turn(&task->turn, true);
	else
		session_order(connection->session, &task->turn);
	buffer_recall_advance(connection);
}
