/* Task management (RFC 7143 4.2.3, 11.5, 11.6, and RFC 7144). */
#include "base/log.h"
#include "iscsi/command.h"
#include "iscsi/recovery.h"
#include "iscsi/request.h"
#include "scsi/target.h"

/*
 * RFC 7143 4.2.3.3 has the response wait for data that the aborted tasks had solicited. Many
 * initiators never send that, so the wait has an end.
 */
#define SOLICITED_DATA_SECONDS 1.0

/* It also has it follow all earlier responses. A peer that ignores pings gets this long. */
#define FENCE_SECONDS 2.0

enum {
	REQUEST_REFERENCED_TAG = 20,
	REQUEST_REF_CMD_SN = 32,
	RESPONSE_INFORMATION = 8,
	REQUESTS_MAX = 256,
};

enum response_code {
	FUNCTION_COMPLETE = 0,
	TASK_DOES_NOT_EXIST = 1,
	LUN_DOES_NOT_EXIST = 2,
	REASSIGNMENT_NOT_SUPPORTED = 4,
	FUNCTION_NOT_SUPPORTED = 5,
	FUNCTION_SUCCEEDED = 7,
	FUNCTION_REJECTED = 255,
};

/* Which of the session's tasks a function aborts. */
enum scope {
	SCOPE_NONE,
	SCOPE_TASK,
	SCOPE_LU,
	SCOPE_ALL,
};

struct function {
	enum tmf_function core;
	enum scope scope;
	bool spares_later;          /* commands with a higher CmdSN (RFC 7143 11.5.1) */
	enum response_code refusal; /* unless FUNCTION_COMPLETE, the core is not asked */
};

static const struct function functions[] = {
	[0] = { .refusal = FUNCTION_NOT_SUPPORTED },
	[1] = { .core = TMF_ABORT_TASK, .scope = SCOPE_TASK },
	[2] = { .core = TMF_ABORT_TASK_SET, .scope = SCOPE_LU, .spares_later = true },
	[3] = { .core = TMF_CLEAR_ACA },
	[4] = { .core = TMF_CLEAR_TASK_SET, .scope = SCOPE_LU, .spares_later = true },
	[5] = { .core = TMF_LU_RESET, .scope = SCOPE_LU },
	[6] = { .core = TMF_TARGET_WARM_RESET, .scope = SCOPE_ALL },
	[7] = { .core = TMF_TARGET_COLD_RESET, .scope = SCOPE_ALL },
	[8] = { .refusal = REASSIGNMENT_NOT_SUPPORTED }, /* TASK REASSIGN */
	[9] = { .core = TMF_QUERY_TASK },
	[10] = { .core = TMF_QUERY_TASK_SET },
	[11] = { .core = TMF_NEXUS_RESET, .scope = SCOPE_ALL },
	[12] = { .core = TMF_QUERY_ASYNC_EVENT },
};

static const enum response_code response_codes[] = {
	[TMF_COMPLETE] = FUNCTION_COMPLETE,  [TMF_SUCCEEDED] = FUNCTION_SUCCEEDED,
	[TMF_NO_TASK] = TASK_DOES_NOT_EXIST, [TMF_NO_LUN] = LUN_DOES_NOT_EXIST,
	[TMF_REJECTED] = FUNCTION_REJECTED,
};

struct management {
	struct connection *connection;
	struct list link;
	const struct function *function;
	uint32_t tag;
	bool found;        /* ABORT TASK met its task before or after the core had it */
	bool done;         /* the core has answered */
	ev_timer patience; /* active while solicited data is waited for */
	bool is_fenced;    /* the connections have been pinged, */
	uint32_t fence;    /* with this count */
	ev_timer fence_patience;
	struct tmf tmf;
};

static const struct function *function_of(const struct pdu *pdu)
{
	const uint8_t code = pdu->header[BHS_FLAGS] & FLAG_FUNCTION_MASK;

	return &functions[code < ARRAY_SIZE(functions) ? code : 0];
}

bool management_is_ordered(const struct pdu *pdu)
{
	return pdu_opcode(pdu) == PDU_TMF_REQUEST && function_of(pdu)->scope == SCOPE_LU;
}

static bool affects(const struct management *request, const struct iscsi_task *task)
{
	const enum scope scope = request->function->scope;

	if (scope == SCOPE_NONE || scope == SCOPE_ALL)
		return scope == SCOPE_ALL;
	return lun_decode(task->scsi.lun) == lun_decode(request->tmf.lun) &&
	       (scope == SCOPE_LU || task->scsi.tag == request->tmf.tag);
}

bool management_awaits(const struct iscsi_task *task)
{
	if (!data_out_is_solicited(task))
		return false;
	list_each(struct connection, connection, &task->connection->session->connections,
		  session_link)
		list_each(struct management, request, &connection->management, link)
			if (ev_is_active(&request->patience) && affects(request, task))
				return true;
	return false;
}

static void respond_with(struct connection *connection, uint32_t tag, enum response_code code,
			 uint32_t information)
{
	struct response *response = response_new(connection, PDU_TMF_RESPONSE, tag, NULL, 0);

	if (!response)
		return;
	response->header[BHS_RESPONSE] = (uint8_t)code;
	put_be24(response->header + RESPONSE_INFORMATION, information);
	response_send(connection, response);
}

static void respond(struct connection *connection, uint32_t tag, enum response_code code)
{
	respond_with(connection, tag, code, 0);
}

/* Whether a task that the request has aborted is still kept for its solicited data. */
static bool awaits_data(const struct management *request)
{
	if (!ev_is_active(&request->patience))
		return false;
	list_each(struct connection, connection, &request->connection->session->connections,
		  session_link)
		list_each(struct iscsi_task, task, &connection->tasks, link)
			if (task->phase == PHASE_ENDED && task->scsi.silent &&
			    affects(request, task))
				return true;
	return false;
}

static void conclude_tasks(const struct session *session)
{
	list_each(struct connection, connection, &session->connections, session_link)
		list_each_safe(struct iscsi_task, task, &connection->tasks, link)
			command_conclude(task);
}

static void lose_patience(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct connection *connection =
		container_of(timer, struct management, patience)->connection;

	conclude_tasks(connection->session);
	connection_wake(connection);
}

static void give_up_fence(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	connection_wake(container_of(timer, struct management, fence_patience)->connection);
}

/* On its own connection nothing overtakes, unless it is lost and comes again. */
static bool needs_fence(const struct management *request, const struct connection *connection)
{
	return connection->state == CONNECTION_FULL_FEATURE &&
	       (connection != request->connection || recovery_is_on(connection));
}

/* The answer to a ping shows that the responses before it have come, but for those still kept. */
static bool has_passed_fence(const struct management *request, const struct connection *connection)
{
	return !sn_before(connection->fence_passed, request->fence) &&
	       !recovery_keeps_before(connection, connection->ping_stat_sn);
}

static bool awaits_responses(struct management *request)
{
	struct session *session = request->connection->session;

	if (request->function->scope < SCOPE_LU)
		return false;
	if (!request->is_fenced) {
		request->is_fenced = true;
		request->fence = ++session->fences;
		ev_timer_start(request->connection->home->loop->ev, &request->fence_patience);
		list_each(struct connection, each, &session->connections, session_link)
			if (needs_fence(request, each))
				ping_send(each);
	}
	list_each(struct connection, each, &session->connections, session_link)
		if (needs_fence(request, each) && !has_passed_fence(request, each))
			return ev_is_active(&request->fence_patience);
	return false;
}

static void answer(const struct management *request)
{
	struct connection *connection = request->connection;
	const struct tmf *tmf = &request->tmf;
	const bool found = request->found && tmf->response == TMF_NO_TASK;

	respond_with(connection, request->tag,
		     found ? FUNCTION_COMPLETE : response_codes[tmf->response], tmf->information);
}

/* Also if the connection that asked for the reset has left. */
static void close_after_reset(const struct management *request)
{
	struct connection *connection = request->connection;
	const struct tmf *tmf = &request->tmf;

	if (tmf->response != TMF_COMPLETE)
		return;
	if (tmf->function == TMF_NEXUS_RESET)
		session_finish(connection->session);
	if (tmf->function == TMF_TARGET_COLD_RESET)
		list_each(struct connection, other, &connection->home->connections, link) {
			session_finish(other->session);
			connection_finish(other, NULL);
		}
}

void management_answer(struct connection *connection)
{
	list_each_safe(struct management, request, &connection->management, link) {
		const bool is_live = connection->state == CONNECTION_FULL_FEATURE;

		if (!request->done ||
		    (is_live && (awaits_data(request) || awaits_responses(request))))
			continue;
		ev_timer_stop(connection->home->loop->ev, &request->patience);
		ev_timer_stop(connection->home->loop->ev, &request->fence_patience);
		list_remove(&request->link);
		connection->management_count--;
		if (is_live)
			answer(request);
		else
			conclude_tasks(connection->session);
		close_after_reset(request);
		free(request);
	}
}

static void core_done(struct tmf *tmf)
{
	struct management *request = container_of(tmf, struct management, tmf);

	request->done = true;
	request->connection->lent--;
	connection_wake(request->connection);
}

/* Only another connection can bring a command ahead of a request that was sent before it. */
static bool has_overtaken(const struct iscsi_task *task, const struct management *request,
			  uint32_t cmd_sn)
{
	return task->connection != request->connection &&
	       !sn_before(task->turn.cmd_sn, cmd_sn + task->turn.immediate);
}

/* Aborts the tasks that the core does not have: those it has ended, and those not yet due. */
static void abort_outside_core(struct management *request, struct connection *connection,
			       uint32_t cmd_sn)
{
	list_each_safe(struct iscsi_task, task, &connection->tasks, link) {
		const bool waits =
			task->phase == PHASE_WAITING && sn_before(task->turn.cmd_sn, cmd_sn);

		task->scsi.is_later =
			request->function->spares_later && has_overtaken(task, request, cmd_sn);
		if ((waits || task->phase == PHASE_ENDED) && !task->scsi.is_later &&
		    affects(request, task)) {
			request->found = true;
			command_abort(task);
		}
	}
}

static struct management *management_new(struct connection *connection, const struct pdu *pdu)
{
	struct management *request =
		connection->management_count < REQUESTS_MAX ? calloc(1, sizeof(*request)) : NULL;
	char name[CONNECTION_NAME_SIZE];

	if (!request) {
		log_limited(LEVEL_WARNING, "rejected a task management request of %s: %s",
			    connection_name(connection, name),
			    connection->management_count < REQUESTS_MAX
				    ? "out of memory"
				    : "too many are unanswered");
		return NULL;
	}
	request->connection = connection;
	request->function = function_of(pdu);
	request->tag = pdu_field(pdu, BHS_TASK_TAG);
	request->tmf.function = request->function->core;
	request->tmf.lun = get_be64(pdu->header + BHS_LUN);
	request->tmf.tag = pdu_field(pdu, REQUEST_REFERENCED_TAG);
	request->tmf.done = core_done;
	ev_timer_init(&request->patience, lose_patience, SOLICITED_DATA_SECONDS, 0);
	ev_timer_init(&request->fence_patience, give_up_fence, FENCE_SECONDS, 0);
	if (request->function->scope >= SCOPE_LU)
		ev_timer_start(connection->home->loop->ev, &request->patience);
	list_append(&connection->management, &request->link);
	connection->management_count++;
	return request;
}

/* RFC 7143 11.6.1: ABORT TASK for a command that never came counts its CmdSN as received. */
static bool names_lost_command(const struct session *session, const struct pdu *pdu)
{
	const uint32_t ref_cmd_sn = pdu_field(pdu, REQUEST_REF_CMD_SN);

	return function_of(pdu)->scope == SCOPE_TASK &&
	       !session_find_task(session, pdu_field(pdu, REQUEST_REFERENCED_TAG)) &&
	       session_expects(session, ref_cmd_sn) &&
	       sn_before(ref_cmd_sn, pdu_field(pdu, BHS_CMD_SN));
}

/* RFC 7143 11.5.1: a function can't be aborted. */
static bool names_function(const struct session *session, const struct pdu *pdu)
{
	if (function_of(pdu)->scope != SCOPE_TASK)
		return false;
	list_each(const struct connection, connection, &session->connections, session_link)
		list_each(const struct management, request, &connection->management, link)
			if (request->tag == pdu_field(pdu, REQUEST_REFERENCED_TAG))
				return true;
	return false;
}

static void carry_out(struct connection *connection, const struct pdu *pdu)
{
	struct session *session = connection->session;
	const struct function *function = function_of(pdu);
	const uint32_t tag = pdu_field(pdu, BHS_TASK_TAG), cmd_sn = pdu_field(pdu, BHS_CMD_SN);

	if (function->refusal) {
		respond(connection, tag, function->refusal);
		return;
	}
	if (!tmf_is_allowed(session->nexus, function->core) || names_function(session, pdu)) {
		respond(connection, tag, FUNCTION_REJECTED);
		return;
	}
	if (names_lost_command(session, pdu)) {
		const bool skipped = session_skip(session, pdu_field(pdu, REQUEST_REF_CMD_SN));

		if (connection->state == CONNECTION_FULL_FEATURE)
			respond(connection, tag, skipped ? FUNCTION_COMPLETE : FUNCTION_REJECTED);
		return;
	}

	struct management *request = management_new(connection, pdu);

	if (!request) {
		respond(connection, tag, FUNCTION_REJECTED);
		return;
	}
	list_each(struct connection, each, &session->connections, session_link)
		abort_outside_core(request, each, cmd_sn);
	connection->lent++;
	tmf_submit(session->nexus, &request->tmf);
	/* RFC 7143 4.2.3.3: a target reset need not wait for commands that are missing. */
	if (function->scope == SCOPE_ALL && pdu_is_immediate(pdu))
		session_skip_to(session, cmd_sn);
}

/* A function is refused in its response, which uses up its number. */
enum reject_reason management_receive(struct connection *connection, const struct pdu *pdu)
{
	carry_out(connection, pdu);
	return REJECT_NONE;
}
