#include "iscsi/keys.h"

#include <assert.h>

#include "iscsi/pdu.h"

enum key_type {
	TYPE_MINIMUM,
	TYPE_MAXIMUM,
	TYPE_AND,
	TYPE_OR,
	TYPE_LIST,
	TYPE_DECLARED_NUMBER,
	TYPE_DECLARED_NAME, /* the login reads it */
	TYPE_DELEGATED,     /* authentication or discovery answers it */
	TYPE_REFUSED,       /* obsolete, or a target's to send */
};

enum key_use {
	USE_LOGIN,
	USE_SECURITY,
	USE_FULL_FEATURE,
	USE_ALWAYS,
};

enum {
	CHOICES_MAX = 2,
	LENGTH_MIN = 512,
	LENGTH_MAX = (1 << 24) - 1,
	SECONDS_MAX = 3600,
	LEVEL_RFC_7144 = 2,
};

enum {
	ACCEPT_NONE = 1 << 0,
	ACCEPT_CRC32C = 1 << 1,
	ACCEPT_RFC3720 = 1 << 0,
};

struct key {
	const char *name;
	enum key_type type;
	enum key_use use;
	size_t offset; /* in struct parameters */
	uint32_t least, most;
	const char *choices[CHOICES_MAX];
	bool normal_only; /* irrelevant to a discovery session */
};

#define AT(member) .offset = offsetof(struct parameters, member)
#define RANGE(from, to) .least = (from), .most = (to)
#define BOOLEAN .choices = { "No", "Yes" }
#define DIGESTS .choices = { "None", "CRC32C" }

/* Keys are answered in this order, so each comes before those that it bounds. */
static const struct key keys[] = {
	{ "HeaderDigest", TYPE_LIST, AT(header_digest), DIGESTS },
	{ "DataDigest", TYPE_LIST, AT(data_digest), DIGESTS },
	{ "MaxConnections", TYPE_MINIMUM, AT(max_connections), RANGE(1, UINT16_MAX),
	  .normal_only = true },
	{ "InitialR2T", TYPE_OR, AT(initial_r2t), BOOLEAN, .normal_only = true },
	{ "ImmediateData", TYPE_AND, AT(immediate_data), BOOLEAN, .normal_only = true },
	{ "MaxRecvDataSegmentLength", TYPE_DECLARED_NUMBER, USE_ALWAYS,
	  AT(max_recv_data_segment_length), RANGE(LENGTH_MIN, LENGTH_MAX) },
	{ "MaxBurstLength", TYPE_MINIMUM, AT(max_burst_length), RANGE(LENGTH_MIN, LENGTH_MAX),
	  .normal_only = true },
	{ "FirstBurstLength", TYPE_MINIMUM, AT(first_burst_length), RANGE(LENGTH_MIN, LENGTH_MAX),
	  .normal_only = true },
	{ "DefaultTime2Wait", TYPE_MAXIMUM, AT(default_time2wait), RANGE(0, SECONDS_MAX) },
	{ "DefaultTime2Retain", TYPE_MINIMUM, AT(default_time2retain), RANGE(0, SECONDS_MAX) },
	{ "ErrorRecoveryLevel", TYPE_MINIMUM, AT(error_recovery_level), RANGE(0, 2) },
	{ "MaxOutstandingR2T", TYPE_MINIMUM, AT(max_outstanding_r2t), RANGE(1, UINT16_MAX),
	  .normal_only = true },
	{ "DataPDUInOrder", TYPE_OR, AT(data_pdu_in_order), BOOLEAN, .normal_only = true },
	{ "DataSequenceInOrder", TYPE_OR, AT(data_sequence_in_order), BOOLEAN,
	  .normal_only = true },

	{ "TaskReporting", TYPE_LIST, AT(task_reporting), .choices = { "RFC3720" },
	  .normal_only = true },
	{ "iSCSIProtocolLevel", TYPE_MINIMUM, AT(protocol_level), RANGE(0, 31),
	  .normal_only = true },

	/* RFC 7143 13.25 allows "No" for these two, which older initiators expect. */
	{ "IFMarker", TYPE_AND, AT(if_marker), BOOLEAN },
	{ "OFMarker", TYPE_AND, AT(of_marker), BOOLEAN },
	{ "IFMarkInt", .type = TYPE_REFUSED },
	{ "OFMarkInt", .type = TYPE_REFUSED },

	{ "InitiatorName", .type = TYPE_DECLARED_NAME },
	{ "InitiatorAlias", TYPE_DECLARED_NAME, .use = USE_ALWAYS },
	{ "TargetName", .type = TYPE_DECLARED_NAME },
	{ "SessionType", .type = TYPE_DECLARED_NAME },
	{ "X#NodeArchitecture", .type = TYPE_DECLARED_NAME },
	{ "TargetAlias", .type = TYPE_REFUSED },
	{ "TargetAddress", .type = TYPE_REFUSED },
	{ "TargetPortalGroupTag", .type = TYPE_REFUSED },
	{ "SendTargets", TYPE_DELEGATED, .use = USE_FULL_FEATURE },

	{ "AuthMethod", TYPE_DELEGATED, .use = USE_SECURITY },
	{ "CHAP_A", TYPE_DELEGATED, .use = USE_SECURITY },
	{ "CHAP_I", TYPE_DELEGATED, .use = USE_SECURITY },
	{ "CHAP_C", TYPE_DELEGATED, .use = USE_SECURITY },
	{ "CHAP_N", TYPE_DELEGATED, .use = USE_SECURITY },
	{ "CHAP_R", TYPE_DELEGATED, .use = USE_SECURITY },
};

static_assert(ARRAY_SIZE(keys) <= 64, "`offered` has a bit for each key");

static const struct parameters rfc_defaults = {
	.max_recv_data_segment_length = SEGMENT_DEFAULT,
	.max_connections = 1,
	.initial_r2t = true,
	.immediate_data = true,
	.max_burst_length = 262144,
	.first_burst_length = 65536,
	.default_time2wait = 2,
	.default_time2retain = 20,
	.max_outstanding_r2t = 1,
	.data_pdu_in_order = true,
	.data_sequence_in_order = true,
	.protocol_level = 1,
};

/* Initiators seldom offer digests for discovery, which carries no stored data. */
static uint32_t accepted_digests(enum iscsi_digest_policy policy, bool discovery)
{
	if (policy == DIGEST_OFF)
		return ACCEPT_NONE;
	return policy == DIGEST_REQUIRED && !discovery ? ACCEPT_CRC32C
						       : ACCEPT_NONE | ACCEPT_CRC32C;
}

void negotiation_init(struct negotiation *negotiation, const struct iscsi_settings *settings,
		      bool discovery)
{
	*negotiation = (struct negotiation){ .theirs = rfc_defaults,
					     .agreed = rfc_defaults,
					     .discovery = discovery };
	negotiation->ours = (struct parameters){
		.header_digest = accepted_digests(settings->header_digest, discovery),
		.data_digest = accepted_digests(settings->data_digest, discovery),
		.max_recv_data_segment_length = settings->max_recv_data_segment_length,
		.max_connections = settings->max_connections,
		.error_recovery_level = discovery ? 0 : settings->error_recovery_level,
		.initial_r2t = settings->initial_r2t,
		.immediate_data = settings->immediate_data,
		.max_burst_length = settings->max_burst_length,
		.first_burst_length = MIN(settings->first_burst_length, settings->max_burst_length),
		.max_outstanding_r2t = settings->max_outstanding_r2t,
		.data_pdu_in_order = true,
		.data_sequence_in_order = true,
		.task_reporting = ACCEPT_RFC3720,
		.protocol_level = LEVEL_RFC_7144,
	};
}

static uint32_t *member(struct parameters *parameters, const struct key *key)
{
	return (uint32_t *)((char *)parameters + key->offset);
}

static const struct key *key_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (strcmp(keys[i].name, name) == 0)
			return &keys[i];
	return NULL;
}

static bool key_fits_stage(const struct key *key, enum stage stage)
{
	return key->use == USE_ALWAYS ||
	       (key->use == USE_FULL_FEATURE) == (stage == STAGE_FULL_FEATURE);
}

/* Reads the initiator's value into `theirs`. Of a list, that is the first that we accept. */
static bool read_offer(struct negotiation *negotiation, const struct key *key, const char *value)
{
	uint32_t *theirs = member(&negotiation->theirs, key);
	const char *choices[CHOICES_MAX] = { 0 };

	if (!key->choices[0])
		return value_number(value, theirs) && *theirs >= key->least && *theirs <= key->most;
	if (key->type != TYPE_LIST && strchr(value, ','))
		return false;
	for (uint32_t i = 0; i < CHOICES_MAX; i++)
		if (key->type != TYPE_LIST || *member(&negotiation->ours, key) & 1U << i)
			choices[i] = key->choices[i];

	const int choice = value_choose(value, choices, CHOICES_MAX);

	if (choice >= 0)
		*theirs = (uint32_t)choice;
	return choice >= 0;
}

/* RFC 7143 13.14 and 13.19. Of two keys that exclude each other, the first agreed wins. */
static void apply_bounds(struct negotiation *negotiation)
{
	struct parameters *agreed = &negotiation->agreed;

	agreed->first_burst_length = MIN(agreed->first_burst_length, agreed->max_burst_length);
	if (agreed->error_recovery_level > 0)
		negotiation->ours.max_outstanding_r2t = 1;
	if (agreed->max_outstanding_r2t > 1)
		negotiation->ours.error_recovery_level = 0;
}

static uint32_t agree(struct negotiation *negotiation, const struct key *key)
{
	const uint32_t ours = *member(&negotiation->ours, key);
	uint32_t *agreed = member(&negotiation->agreed, key);

	*agreed = *member(&negotiation->theirs, key);
	if (key->type == TYPE_MINIMUM || key->type == TYPE_AND)
		*agreed = MIN(*agreed, ours);
	if (key->type == TYPE_MAXIMUM || key->type == TYPE_OR)
		*agreed = MAX(*agreed, ours);
	apply_bounds(negotiation);
	return *agreed;
}

static bool answer_key(struct negotiation *negotiation, const struct key *key, const char *value,
		       struct text *response, struct error *error)
{
	if (key->type == TYPE_DECLARED_NAME || key->type == TYPE_DELEGATED)
		return true;
	if (key->type == TYPE_DECLARED_NUMBER) {
		if (!read_offer(negotiation, key, value))
			return error_set(error, "%s=%.40s is not a number from %u to %u", key->name,
					 value, key->least, key->most);
		agree(negotiation, key);
	} else if (key->normal_only && negotiation->discovery) {
		text_add(response, key->name, "Irrelevant");
	} else if (key->type == TYPE_REFUSED || !read_offer(negotiation, key, value)) {
		text_add(response, key->name, "Reject");
	} else if (key->choices[0]) {
		text_add(response, key->name, "%s", key->choices[agree(negotiation, key)]);
	} else {
		text_add(response, key->name, "%u", agree(negotiation, key));
	}
	return true;
}

/* Some initiators answer our declarations. An answer gets none in turn. */
static bool is_answer(const struct key *key, const char *value)
{
	static const char *const answers[] = { "NotUnderstood", "Irrelevant", "Reject" };

	return (!key || key->type == TYPE_REFUSED || key->type == TYPE_DECLARED_NUMBER) &&
	       value_choose(value, answers, ARRAY_SIZE(answers)) >= 0;
}

/* RFC 7143 6.3 forbids any repeat, but initiators do repeat their declarations. */
static bool note_offer(struct negotiation *negotiation, const struct key *key, enum stage stage,
		       struct error *error)
{
	const uint64_t bit = UINT64_C(1) << (key - keys);

	if (key->use == USE_SECURITY && stage != STAGE_SECURITY)
		return error_set(error, "it sent %s outside the security stage", key->name);
	if (negotiation->offered & bit && key->type != TYPE_DECLARED_NAME &&
	    key->type != TYPE_DECLARED_NUMBER)
		return error_set(error, "it sent %s twice", key->name);
	negotiation->offered |= bit;
	return true;
}

bool negotiation_answer(struct negotiation *negotiation, enum stage stage,
			const struct text *request, struct text *response, struct error *error)
{
	const char *values[ARRAY_SIZE(keys)] = { 0 };

	for (struct pair pair = { 0 }; text_next(request, &pair);) {
		const struct key *key = key_find(pair.key);

		if (is_answer(key, pair.value))
			continue;
		if (!key || !key_fits_stage(key, stage))
			text_add(response, pair.key, "%s", key ? "Reject" : "NotUnderstood");
		else if (note_offer(negotiation, key, stage, error))
			values[key - keys] = pair.value;
		else
			return false;
	}
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (values[i] && !answer_key(negotiation, &keys[i], values[i], response, error))
			return false;
	return true;
}

bool negotiation_conclude(const struct negotiation *negotiation, struct error *error)
{
	if (negotiation->ours.header_digest == ACCEPT_CRC32C && !negotiation->agreed.header_digest)
		return error_set(
			error,
			"header_digest is required, and it did not offer HeaderDigest=CRC32C");
	if (negotiation->ours.data_digest == ACCEPT_CRC32C && !negotiation->agreed.data_digest)
		return error_set(error,
				 "data_digest is required, and it did not offer DataDigest=CRC32C");
	return true;
}

void parameters_inherit(struct parameters *parameters, const struct parameters *session)
{
	const struct parameters own = *parameters;

	*parameters = *session;
	parameters->header_digest = own.header_digest;
	parameters->data_digest = own.data_digest;
	parameters->task_reporting = own.task_reporting;
	parameters->max_recv_data_segment_length = own.max_recv_data_segment_length;
}
