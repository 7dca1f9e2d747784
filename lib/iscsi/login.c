#include "iscsi/login.h"

#include <ctype.h>

#include "base/log.h"
#include "iscsi/auth.h"
#include "iscsi/recovery.h"
#include "iscsi/roster.h"

enum {
	LOGIN_VERSION_MIN = 3,
	LOGIN_ISID = 8,
	LOGIN_TSIH = 14,
	LOGIN_STATUS = 36,

	FLAG_TRANSIT = 0x80,
	STAGE_MASK = 0x03,
	CURRENT_STAGE_SHIFT = 2,

	ROUNDS_MAX = 32,
};

/* Status-Class and Status-Detail (RFC 7143 11.13.5) */
enum login_status {
	LOGIN_SUCCESS = 0x0000,
	LOGIN_MOVED_TEMPORARILY = 0x0101,
	LOGIN_MOVED_PERMANENTLY = 0x0102,
	LOGIN_INITIATOR_ERROR = 0x0200,
	LOGIN_AUTHENTICATION_FAILURE = 0x0201,
	LOGIN_AUTHORIZATION_FAILURE = 0x0202,
	LOGIN_NOT_FOUND = 0x0203,
	LOGIN_UNSUPPORTED_VERSION = 0x0205,
	LOGIN_TOO_MANY_CONNECTIONS = 0x0206,
	LOGIN_MISSING_PARAMETER = 0x0207,
	LOGIN_SESSION_TYPE_NOT_SUPPORTED = 0x0209,
	LOGIN_NO_SUCH_SESSION = 0x020a,
	LOGIN_INVALID_DURING_LOGIN = 0x020b,
	LOGIN_SERVICE_UNAVAILABLE = 0x0301,
	LOGIN_OUT_OF_RESOURCES = 0x0302,
};

struct login {
	bool started;
	uint32_t rounds; /* whole requests so far */
	uint32_t task_tag, cmd_sn;
	uint16_t tsih; /* as the initiator gave it */
	enum stage stage;
	uint8_t flags; /* of the latest request */
	bool declared; /* our MaxRecvDataSegmentLength */
	struct text request, response;
	struct negotiation negotiation;
	struct auth auth;
	struct error why; /* it is refused */
};

/* Notes why the login is refused, and gives the status. */
#define REFUSAL(login, status, ...) (error_set(&(login)->why, __VA_ARGS__), (status))

struct login *login_new(void)
{
	return calloc(1, sizeof(struct login));
}

void login_free(struct login *login)
{
	if (!login)
		return;
	text_clear(&login->request);
	text_clear(&login->response);
	free(login);
}

static enum stage current_stage(uint8_t flags)
{
	return (enum stage)(flags >> CURRENT_STAGE_SHIFT & STAGE_MASK);
}

static enum stage next_stage(uint8_t flags)
{
	return (enum stage)(flags & STAGE_MASK);
}

/* The open session that a login with a TSIH means to join, or NULL. */
static struct session *session_to_join(const struct connection *connection)
{
	struct session *session = connection->target && connection->login->tsih
					  ? session_find(connection->home, connection->session)
					  : NULL;

	return session && session->tsih == connection->login->tsih ? session : NULL;
}

static struct response *new_response(struct connection *connection, uint8_t flags, const char *text,
				     uint32_t length)
{
	const struct session *session = connection->session;
	struct response *response = response_new(connection, PDU_LOGIN_RESPONSE,
						 connection->login->task_tag, text, length);

	if (!response)
		return NULL;
	response->header[BHS_FLAGS] = flags;
	memcpy(response->header + LOGIN_ISID, session->isid, ISID_SIZE);
	put_be16(response->header + LOGIN_TSIH, session->tsih);
	return response;
}

static void refuse(struct connection *connection, enum login_status status)
{
	struct response *response = new_response(connection, 0, NULL, 0);
	char name[CONNECTION_NAME_SIZE];

	if (!response)
		return;
	log_limited(LEVEL_WARNING, "refused the login of %s (status %04x): %s",
		    connection_name(connection, name), status, connection->login->why.text);
	roster_count_refusal((uint16_t)status);
	put_be16(response->header + LOGIN_STATUS, (uint16_t)status);
	connection_finish(connection, &response->outgoing);
}

static void start(struct connection *connection, const struct pdu *pdu)
{
	struct login *login = connection->login;
	struct session *session = connection->session;

	login->started = true;
	login->task_tag = pdu_field(pdu, BHS_TASK_TAG);
	login->stage = current_stage(pdu->header[BHS_FLAGS]);
	session->tsih = login->tsih = get_be16(pdu->header + LOGIN_TSIH);
	session->exp_cmd_sn = login->cmd_sn = pdu_field(pdu, BHS_CMD_SN);
	memcpy(session->isid, pdu->header + LOGIN_ISID, ISID_SIZE);
	connection->cid = get_be16(pdu->header + BHS_CID);
	connection->stat_sn = pdu_field(pdu, BHS_EXP_STAT_SN);
}

static bool stages_are_valid(const struct login *login, uint8_t flags)
{
	const enum stage next = next_stage(flags);

	if (current_stage(flags) != login->stage || login->stage > STAGE_OPERATIONAL)
		return false;
	if (!(flags & FLAG_TRANSIT))
		return true;
	return !(flags & FLAG_CONTINUE) && next > login->stage &&
	       (next == STAGE_OPERATIONAL || next == STAGE_FULL_FEATURE);
}

static enum login_status check_header(struct connection *connection, const struct pdu *pdu)
{
	struct login *login = connection->login;
	const uint8_t *header = pdu->header;

	if (pdu_opcode(pdu) != PDU_LOGIN_REQUEST)
		return REFUSAL(login, LOGIN_INVALID_DURING_LOGIN,
			       "it sent opcode %02xh during the login", pdu_opcode(pdu));
	if (header[LOGIN_VERSION_MIN] != 0)
		return REFUSAL(login, LOGIN_UNSUPPORTED_VERSION, "it needs iSCSI version %u",
			       header[LOGIN_VERSION_MIN]);
	if (pdu->length > SEGMENT_DEFAULT)
		return REFUSAL(login, LOGIN_INITIATOR_ERROR, "a PDU has over %d bytes of text",
			       SEGMENT_DEFAULT);
	if (!stages_are_valid(login, header[BHS_FLAGS]))
		return REFUSAL(login, LOGIN_INITIATOR_ERROR,
			       "flags %02xh are not valid in stage %u", header[BHS_FLAGS],
			       login->stage);
	if (memcmp(header + LOGIN_ISID, connection->session->isid, ISID_SIZE) != 0 ||
	    get_be16(header + LOGIN_TSIH) != login->tsih ||
	    get_be16(header + BHS_CID) != connection->cid)
		return REFUSAL(login, LOGIN_INITIATOR_ERROR, "it changed its ISID, TSIH or CID");
	if (text_remains(&login->response) && pdu->length > 0)
		return REFUSAL(login, LOGIN_INITIATOR_ERROR,
			       "it sent keys before our answer was complete");
	return LOGIN_SUCCESS;
}

bool login_admits(struct connection *connection, const struct pdu *pdu)
{
	if (!connection->login->started) {
		if (pdu_opcode(pdu) != PDU_LOGIN_REQUEST) {
			connection_drop(connection, "it did not start with an iSCSI login");
			return false;
		}
		start(connection, pdu);
	}

	const enum login_status status = check_header(connection, pdu);

	if (status)
		refuse(connection, status);
	return !status;
}

/* Learns from the first request who calls, and for which target: none for discovery. */
static enum login_status identify(struct connection *connection, struct iscsi_target **target)
{
	struct login *login = connection->login;
	const char *initiator = text_find(&login->request, "InitiatorName");
	const char *type = text_find(&login->request, "SessionType");
	const char *name = text_find(&login->request, "TargetName");

	if (!initiator || !*initiator)
		return REFUSAL(login, LOGIN_MISSING_PARAMETER, "it gave no InitiatorName");
	if (strlen(initiator) > ISCSI_NAME_LENGTH_MAX)
		return REFUSAL(login, LOGIN_INITIATOR_ERROR, "its name is longer than %d bytes",
			       ISCSI_NAME_LENGTH_MAX);
	for (size_t i = 0; initiator[i]; i++)
		connection->session->initiator[i] = (char)tolower((unsigned char)initiator[i]);
	if (type && strcmp(type, "Discovery") == 0)
		return LOGIN_SUCCESS;
	if (type && strcmp(type, "Normal") != 0)
		return REFUSAL(login, LOGIN_SESSION_TYPE_NOT_SUPPORTED,
			       "SessionType=%.40s is unknown", type);
	if (!name)
		return REFUSAL(login, LOGIN_MISSING_PARAMETER, "it gave no TargetName");
	*target = server_find_target(connection->server, name);
	return *target ? LOGIN_SUCCESS
		       : REFUSAL(login, LOGIN_NOT_FOUND, "there is no target \"%.223s\"", name);
}

/* What was checked on the strength of a name would not hold for another. */
static bool keeps_identity(const struct connection *connection, const struct pair *pair)
{
	const struct iscsi_target *target = connection->target;

	if (strcmp(pair->key, "InitiatorName") == 0)
		return strcasecmp(pair->value, connection->session->initiator) == 0;
	if (strcmp(pair->key, "TargetName") == 0)
		return !target || strcasecmp(pair->value, target->config->name) == 0;
	if (strcmp(pair->key, "SessionType") == 0)
		return strcmp(pair->value, target ? "Normal" : "Discovery") == 0;
	return true;
}

static enum login_status authenticate(struct login *login)
{
	static const enum login_status statuses[] = { [AUTH_DENIED] = LOGIN_AUTHENTICATION_FAILURE,
						      [AUTH_INCOMPLETE] = LOGIN_MISSING_PARAMETER,
						      [AUTH_MALFORMED] = LOGIN_INITIATOR_ERROR };

	if (login->stage == STAGE_SECURITY &&
	    !auth_answer(&login->auth, &login->request, &login->response, &login->why))
		return statuses[login->auth.failure];
	if (auth_passed(&login->auth))
		return LOGIN_SUCCESS;
	if (login->stage != STAGE_SECURITY ||
	    (login->flags & FLAG_TRANSIT && login->auth.step == AUTH_AWAITS_METHOD))
		return REFUSAL(login, LOGIN_AUTHENTICATION_FAILURE,
			       "it offered no AuthMethod, and CHAP is required");
	return LOGIN_SUCCESS;
}

static void declare(struct connection *connection)
{
	struct login *login = connection->login;
	const struct iscsi_target *target = connection->target;

	if (target && login->rounds == 1)
		text_add(&login->response, "TargetPortalGroupTag", "%u",
			 target->config->portal_group_tag);
	if (login->stage != STAGE_OPERATIONAL || login->declared)
		return;
	login->declared = true;
	text_add(&login->response, "MaxRecvDataSegmentLength", "%u",
		 login->negotiation.ours.max_recv_data_segment_length);
	if (target && target->config->alias)
		text_add(&login->response, "TargetAlias", "%s", target->config->alias);
}

static enum login_status answer_request(struct connection *connection)
{
	struct login *login = connection->login;

	if (++login->rounds > ROUNDS_MAX)
		return REFUSAL(login, LOGIN_INITIATOR_ERROR, "it was not done after %d requests",
			       ROUNDS_MAX);
	for (struct pair pair = { 0 }; text_next(&login->request, &pair);)
		if (!keeps_identity(connection, &pair))
			return REFUSAL(login, LOGIN_INITIATOR_ERROR, "it changed its %s", pair.key);
	text_clear(&login->response);

	const enum login_status status = authenticate(login);

	if (status)
		return status;
	if (!negotiation_answer(&login->negotiation, login->stage, &login->request,
				&login->response, &login->why))
		return LOGIN_INITIATOR_ERROR;
	declare(connection);
	text_clear(&login->request);
	return login->response.failed ? REFUSAL(login, LOGIN_OUT_OF_RESOURCES, "out of memory")
				      : LOGIN_SUCCESS;
}

/* RFC 7143 6.3.1: a TSIH adds a connection to a session, or with its CID replaces one. */
static enum login_status join_session(struct connection *connection)
{
	struct login *login = connection->login;
	struct session *session = session_to_join(connection);

	if (!session)
		return REFUSAL(login, LOGIN_NO_SUCH_SESSION, "it has no session with TSIH %u",
			       login->tsih);

	const struct parameters *agreed = &session_live_connection(session)->agreed;

	if (strcmp(login->auth.user, session->chap_user ? session->chap_user : "") != 0)
		return REFUSAL(login, LOGIN_AUTHORIZATION_FAILURE,
			       "its session is another CHAP user's");
	if (!session_find_connection(session, connection->cid) &&
	    session_connection_count(session) >= agreed->max_connections)
		return REFUSAL(login, LOGIN_TOO_MANY_CONNECTIONS,
			       "its session has agreed on MaxConnections=%u",
			       agreed->max_connections);
	parameters_inherit(&login->negotiation.agreed, agreed);
	session_admit(session, connection);
	return LOGIN_SUCCESS;
}

/* RFC 7143 6.3.5: the same name and ISID replace a session. */
static enum login_status start_session(struct connection *connection)
{
	struct login *login = connection->login;
	struct home *home = connection->home;
	struct session *old = connection->target ? session_find(home, connection->session) : NULL;

	if (old)
		session_end(old, "a new login has replaced its session");
	else if (home->session_count >= home->settings->max_sessions)
		return REFUSAL(login, LOGIN_OUT_OF_RESOURCES, "max_sessions (%u) is reached",
			       home->settings->max_sessions);
	if ((login->auth.user[0] && !(connection->session->chap_user = strdup(login->auth.user))) ||
	    !session_open(connection->session, home, connection->target))
		return REFUSAL(login, LOGIN_OUT_OF_RESOURCES, "out of memory");
	return LOGIN_SUCCESS;
}

static enum login_status open_session(struct connection *connection)
{
	struct login *login = connection->login;
	char name[CONNECTION_NAME_SIZE];

	if (connection->home->draining)
		return REFUSAL(login, LOGIN_SERVICE_UNAVAILABLE, "the target is stopping");
	if (!negotiation_conclude(&login->negotiation, &login->why))
		return LOGIN_INITIATOR_ERROR;

	const enum login_status status =
		login->tsih ? join_session(connection) : start_session(connection);

	if (status)
		return status;
	connection->agreed = login->negotiation.agreed;
	if (login->declared)
		connection->receiver.segment_max =
			login->negotiation.ours.max_recv_data_segment_length;
	if (connection->target)
		log_limited(LEVEL_INFO, "login of %s", connection_name(connection, name));
	return LOGIN_SUCCESS;
}

/* RFC 7143 11.13.5 and 13.8. The address comes without a portal group tag. */
static enum login_status redirect(struct connection *connection)
{
	const struct iscsi_redirect *to = &connection->target->config->redirect;
	struct login *login = connection->login;
	char name[CONNECTION_NAME_SIZE];
	uint32_t length;

	text_clear(&login->response);
	text_add(&login->response, "TargetAddress", "%s", to->address);
	if (login->response.failed)
		return REFUSAL(login, LOGIN_OUT_OF_RESOURCES, "out of memory");

	const char *text = text_take(&login->response, SEGMENT_DEFAULT, &length);
	struct response *response = new_response(connection, 0, text, length);

	if (!response)
		return LOGIN_SUCCESS;
	log_limited(LEVEL_INFO, "redirected the login of %s to %s",
		    connection_name(connection, name), to->address);
	put_be16(response->header + LOGIN_STATUS,
		 to->permanent ? LOGIN_MOVED_PERMANENTLY : LOGIN_MOVED_TEMPORARILY);
	connection_finish(connection, &response->outgoing);
	return LOGIN_SUCCESS;
}

static bool redirects(const struct connection *connection)
{
	return connection->target && connection->target->config->redirect.address;
}

static bool asks_to_finish(const struct login *login)
{
	return login->flags & FLAG_TRANSIT && next_stage(login->flags) == STAGE_FULL_FEATURE;
}

/* Only an admitted caller learns the address, and one that may ask for our proof has its chance. */
static bool is_due_redirection(const struct connection *connection)
{
	const struct login *login = connection->login;

	return redirects(connection) && auth_passed(&login->auth) &&
	       (login->stage != STAGE_SECURITY || !login->auth.access->mutual_chap.user ||
		asks_to_finish(login));
}

/* The connection that it replaces goes afterwards, so that the session always has one. */
static void go_live(struct connection *connection)
{
	struct connection *replaced = session_find_connection(connection->session, connection->cid);
	const uint32_t cmd_sn = connection->login->cmd_sn;

	connection_enter_full_feature(connection);
	if (!replaced)
		return;
	connection_finish(replaced, NULL);
	connection_close(replaced);
	/* At level 0 nobody will send again what was lost with the session's only connection. */
	if (!recovery_is_on(connection) && session_connection_count(connection->session) == 1)
		session_skip_to(connection->session, cmd_sn);
}

/* Sends the next segment of our answer. The last one may move on to the next stage. */
static enum login_status respond(struct connection *connection)
{
	struct login *login = connection->login;
	uint8_t flags = (uint8_t)(login->stage << CURRENT_STAGE_SHIFT);
	uint32_t length;
	const char *segment = text_take(&login->response, SEGMENT_DEFAULT, &length);

	if (text_remains(&login->response)) {
		flags |= FLAG_CONTINUE;
	} else if (login->flags & FLAG_TRANSIT && auth_passed(&login->auth) &&
		   !(redirects(connection) && asks_to_finish(login))) {
		login->stage = next_stage(login->flags);
		flags |= FLAG_TRANSIT | login->stage;
	}

	const bool last = login->stage == STAGE_FULL_FEATURE;
	const enum login_status status = last ? open_session(connection) : LOGIN_SUCCESS;
	struct response *response =
		status ? NULL : new_response(connection, flags, segment, length);

	if (!response)
		return status;
	response_send(connection, response);
	if (last)
		go_live(connection);
	return LOGIN_SUCCESS;
}

/* Our answers must agree with the session: in its numbers, and in keys offered again. */
static void follow_session(struct connection *connection)
{
	const struct session *session = session_to_join(connection);

	if (!session)
		return;
	connection->session->exp_cmd_sn = session->exp_cmd_sn;
	connection->session->window = session->window;
	parameters_inherit(&connection->login->negotiation.ours,
			   &session_live_connection(session)->agreed);
}

static enum login_status answer_and_respond(struct connection *connection)
{
	follow_session(connection);

	const bool wants_proof = text_find(&connection->login->request, "CHAP_C") != NULL;
	const enum login_status status = answer_request(connection);

	if (status)
		return status;
	return is_due_redirection(connection) && !wants_proof ? redirect(connection)
							      : respond(connection);
}

static enum login_status answer_first_request(struct connection *connection)
{
	struct login *login = connection->login;
	const struct iscsi_target *target = connection->target;

	login->auth.access =
		target ? &target->config->access : &connection->server->config->discovery;
	if (target && !access_admits(login->auth.access, connection->session->initiator,
				     &connection->peer, &login->why))
		return LOGIN_AUTHORIZATION_FAILURE;
	if (connection->home->draining)
		return REFUSAL(login, LOGIN_SERVICE_UNAVAILABLE, "the target is stopping");
	negotiation_init(&login->negotiation, connection->home->settings, !target);
	return answer_and_respond(connection);
}

const char *login_change_access(struct connection *connection, const struct iscsi_access *access)
{
	struct auth *auth = &connection->login->auth;

	if (!auth->access)
		return NULL;

	const bool passed = auth_passed(auth);

	auth->access = access;
	return passed ? auth->user : NULL;
}

void login_resume(struct connection *connection)
{
	const enum login_status status = answer_first_request(connection);

	if (status)
		refuse(connection, status);
}

static enum login_status take_request(struct connection *connection, const struct pdu *pdu)
{
	struct login *login = connection->login;
	struct iscsi_target *target = NULL;

	login->flags = pdu->header[BHS_FLAGS];
	if (text_remains(&login->response))
		return respond(connection);
	if (!text_gather(&login->request, pdu->data, pdu->length,
			 connection->home->settings->max_text_length, &login->why))
		return LOGIN_OUT_OF_RESOURCES;
	if (login->flags & FLAG_CONTINUE)
		return respond(connection);
	if (!text_split(&login->request, &login->why))
		return LOGIN_INITIATOR_ERROR;
	if (login->rounds > 0)
		return answer_and_respond(connection);

	const enum login_status status = identify(connection, &target);

	if (status || !target)
		return status ? status : answer_first_request(connection);
	connection_move(connection, target);
	return LOGIN_SUCCESS;
}

void login_receive(struct connection *connection, const struct pdu *pdu)
{
	const enum login_status status = take_request(connection, pdu);

	if (status)
		refuse(connection, status);
}
