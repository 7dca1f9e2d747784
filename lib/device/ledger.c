#include "device/ledger.h"

#include <errno.h>
#include <string.h>

#include "base/json_text.h"
#include "device/state_file.h"
#include "scsi/peers.h"

enum {
	FORMAT_VERSION = 1,
	ATTEMPTS_MAX = 1000
};

/* Far beyond any real count, and far from an overflow. */
#define COUNT_MAX (INT64_MAX / 2)

static int fail(struct error *error, int number, const char *what)
{
	error_set(error, "cannot %s the gateways' shared state: %s", what,
		  number == ESHUTDOWN ? "this gateway is blocklisted" : strerror(number));
	return number;
}

uint64_t ledger_count(const json_t *ledger, const char *name)
{
	return (uint64_t)json_integer_value(json_object_get(ledger, name));
}

static bool count_up(json_t *ledger, const char *name)
{
	return json_integer_set(json_object_get(ledger, name),
				(json_int_t)ledger_count(ledger, name) + 1) == 0;
}

bool ledger_identity(json_t *ledger, struct identity *identity)
{
	return identity_from_json(identity, json_object_get(ledger, "identity"));
}

static const char *text_of(const json_t *object, const char *name)
{
	return json_string_value(json_object_get(object, name));
}

/* Without json_unpack(), which allocates: a failure would pass for the end of the list. */
bool ledger_member(const json_t *ledger, size_t index, struct member *member)
{
	json_t *record = json_array_get(json_object_get(ledger, "gateways"), index);
	const json_t *bus = json_object_get(record, "bus");
	const json_t *serving = json_object_get(record, "serving");
	const json_t *client = json_object_get(serving, "client");

	*member = (struct member){
		.record = record,
		.number = (uint16_t)(index + 1),
		.id = text_of(record, "id"),
		.has_bus = json_is_true(bus),
		.client = (uint64_t)json_integer_value(client),
		.address = text_of(serving, "address"),
		.run = text_of(serving, "run"),
	};
	return member->id && json_is_boolean(bus) &&
	       (json_is_null(serving) ||
		(json_is_integer(client) && member->address && member->run));
}

bool ledger_find_client(const json_t *ledger, uint64_t client, struct member *member)
{
	for (size_t i = 0; ledger_member(ledger, i, member); i++)
		if (member->address && member->client == client)
			return true;
	return false;
}

static bool is_count(json_int_t value)
{
	return value >= 0 && value <= COUNT_MAX;
}

static bool is_well_formed(json_t *ledger)
{
	json_t *gateways, *state, *events;
	json_int_t epoch, evictions, event_count, block_size;
	struct identity identity = { 0 };
	struct member member;

	if (json_unpack(ledger, "{s:I, s:I, s:I, s:I, s:o, s:o, s:o}", "epoch", &epoch, "evictions",
			&evictions, "event_count", &event_count, "block_size", &block_size,
			"gateways", &gateways, "state", &state, "events", &events) != 0 ||
	    json_integer_value(json_object_get(ledger, "version")) < 1 ||
	    !ledger_identity(ledger, &identity) || !json_is_array(gateways) ||
	    json_array_size(gateways) > GATEWAYS_MAX || !json_is_object(state) ||
	    !json_is_array(events) || !is_count(epoch) || !is_count(evictions) ||
	    !is_count(event_count) || event_count < (json_int_t)json_array_size(events))
		return false;
	for (size_t i = 0; i < json_array_size(gateways); i++)
		if (!ledger_member(ledger, i, &member))
			return false;
	return true;
}

static int make_new(json_t **ledger, struct error *error)
{
	struct identity identity = { 0 };

	if (!identity_generate(&identity))
		return fail(error, errno, "make");
	*ledger = json_pack("{s:i, s:i, s:o, s:i, s:[], s:i, s:{}, s:i, s:[]}", "version",
			    FORMAT_VERSION, "epoch", 0, "identity", identity_to_json(&identity),
			    "block_size", 0, "gateways", "evictions", 0, "state", "event_count", 0,
			    "events");
	return *ledger ? 0 : fail(error, ENOMEM, "make");
}

static int parse(const char *text, json_t **ledger, struct error *error)
{
	if (!*text)
		return make_new(ledger, error);

	const uint32_t shortages = json_shortages();
	json_error_t fault = { .text = "" };
	json_t *parsed = json_text_parse(text, strlen(text), JSON_REJECT_DUPLICATES, &fault);
	const json_int_t version = json_integer_value(json_object_get(parsed, "version"));

	if (version <= FORMAT_VERSION && is_well_formed(parsed)) {
		*ledger = parsed;
		return 0;
	}
	if (json_shortages() != shortages) {
		json_decref(parsed);
		return fail(error, ENOMEM, "read");
	}
	if (version > FORMAT_VERSION)
		error_set(error,
			  "the gateways' shared state has format version %lld, and this Platter "
			  "reads "
			  "up to %d: upgrade it",
			  version, FORMAT_VERSION);
	else
		error_set(error, "the gateways' shared state is damaged: %s",
			  parsed ? "a member is missing or not valid" : fault.text);
	json_decref(parsed);
	return EBADMSG;
}

static int fetch(struct board *board, char **text, json_t **ledger, struct error *error)
{
	const int failure = board->ops->read(board, text);

	*ledger = NULL;
	return failure ? fail(error, failure, "read") : parse(*text, ledger, error);
}

int ledger_read(struct board *board, json_t **ledger, struct error *error)
{
	AUTO_FREE char *text = NULL;

	return fetch(board, &text, ledger, error);
}

/* EAGAIN if another got there first. */
static int store(struct board *board, const char *old, json_t *ledger, struct error *error)
{
	AUTO_FREE char *text =
		count_up(ledger, "epoch") ? json_text_print(ledger, JSON_COMPACT) : NULL;

	if (!text || strlen(text) > BOARD_TEXT_MAX)
		return fail(error, text ? EFBIG : ENOMEM, "write");

	const int failure = board->ops->replace(board, old, text);

	return failure ? fail(error, failure == ESTALE ? EAGAIN : failure, "write") : 0;
}

int ledger_amend(struct board *board,
		 int (*edit)(json_t *ledger, void *context, struct error *error), void *context,
		 json_t **ledger, struct error *error)
{
	int failure = EAGAIN;

	for (uint32_t i = 0; i < ATTEMPTS_MAX && failure == EAGAIN; i++) {
		const uint32_t shortages = json_shortages();
		AUTO_FREE char *old = NULL;

		failure = fetch(board, &old, ledger, error);
		if (!failure)
			failure = edit(*ledger, context, error);
		/* The edit may have left out what it could not read. */
		if (*ledger && json_shortages() != shortages)
			failure = fail(error, ENOMEM, "write");
		if (failure == EALREADY)
			break;
		if (!failure)
			failure = store(board, old, *ledger, error);
		if (failure) {
			json_decref(*ledger);
			*ledger = NULL;
		}
	}
	return failure;
}

static uint64_t first_event(const json_t *ledger)
{
	return ledger_count(ledger, "event_count") + 1 -
	       json_array_size(json_object_get(ledger, "events"));
}

bool ledger_add_event(json_t *ledger, json_t *event, uint64_t known)
{
	json_t *events = json_object_get(ledger, "events");

	while (json_array_size(events) > 0 && first_event(ledger) <= known)
		json_array_remove(events, 0);
	return json_array_append(events, event) == 0 && count_up(ledger, "event_count");
}

json_t *ledger_event(const json_t *ledger, uint64_t number)
{
	const uint64_t first = first_event(ledger);

	return number < first ? NULL
			      : json_array_get(json_object_get(ledger, "events"), number - first);
}

/* The cut comes first: nobody waits for a gateway that is not listed as serving. */
static int dismiss(struct board *board, json_t *ledger, const struct member *member,
		   struct error *error)
{
	if (member->client != board->self.id) {
		const int failure = board->ops->cut_off(board, member->address);

		if (failure) {
			error_set(error, "cannot blocklist gateway %u at %s: %s", member->number,
				  member->address, strerror(failure));
			return failure;
		}
		count_up(ledger, "evictions");
	}
	state_forget_gateway(json_object_get(ledger, "state"), member->number);
	return json_object_set_new(member->record, "serving", json_null()) == 0
		       ? 0
		       : fail(error, ENOMEM, "write");
}

struct errand {
	struct board *board;
	const struct candidate *candidate;
	uint64_t client;
};

static int remove_client(json_t *ledger, void *context, struct error *error)
{
	const struct errand *errand = context;
	struct member member;

	return ledger_find_client(ledger, errand->client, &member)
		       ? dismiss(errand->board, ledger, &member, error)
		       : EALREADY;
}

int ledger_remove(struct board *board, uint64_t client, struct error *error)
{
	json_t *ledger;
	const int failure =
		ledger_amend(board, remove_client,
			     &(struct errand){ .board = board, .client = client }, &ledger, error);

	json_decref(ledger);
	return failure;
}

/* Leaves `own` without a record, and with the next free number, if we are new. */
static bool find_place(json_t *ledger, const struct candidate *candidate, struct member *own,
		       struct error *error)
{
	const uint64_t block_size = ledger_count(ledger, "block_size");
	struct identity identity = { 0 };
	size_t index = 0;

	ledger_identity(ledger, &identity);
	if (*candidate->serial && strcmp(candidate->serial, identity.serial) != 0)
		return error_set(error, "the gateways' shared state has been removed, and the "
					"disk's identity with it: restart");
	for (struct member other; ledger_member(ledger, index, &other); index++)
		if (other.address && block_size != candidate->block_size &&
		    strcmp(other.id, candidate->id) != 0)
			return error_set(
				error, "gateway %u serves it with a block_size of %u: use the same",
				other.number, (uint32_t)block_size);
	for (index = 0; ledger_member(ledger, index, own) && strcmp(own->id, candidate->id) != 0;)
		index++;
	if (own->number > GATEWAYS_MAX)
		return error_set(error, "it has had %d gateways, which is the most", GATEWAYS_MAX);
	/* The newcomer wins, or the two would cut each other off for ever. */
	if (own->address && *candidate->serial && strcmp(own->run, candidate->run) != 0)
		return error_set(
			error,
			"the daemon at %s has taken over as gateway %u: each gateway needs a "
			"state_dir of its own, not a copy",
			own->address, own->number);
	return true;
}

static int enrol(json_t *ledger, void *context, struct error *error)
{
	const struct errand *errand = context;
	const struct candidate *candidate = errand->candidate;
	const struct board_client *self = &errand->board->self;
	json_t *gateways = json_object_get(ledger, "gateways");
	struct member own = { 0 };

	if (!find_place(ledger, candidate, &own, error))
		return EBUSY;
	if (own.address && strcmp(own.run, candidate->run) != 0) {
		const int failure = dismiss(errand->board, ledger, &own, error);

		if (failure)
			return failure;
	}

	json_t *record = json_pack("{s:s, s:b, s:{s:I, s:s, s:s}}", "id", candidate->id, "bus",
				   candidate->has_bus, "serving", "client", (json_int_t)self->id,
				   "address", self->address, "run", candidate->run);

	json_integer_set(json_object_get(ledger, "block_size"), candidate->block_size);
	return (own.record ? json_array_set_new(gateways, own.number - 1U, record)
			   : json_array_append_new(gateways, record)) == 0
		       ? 0
		       : fail(error, ENOMEM, "write");
}

/* Listening comes first, so that no change after the one that lists us goes unheard. */
int ledger_join(struct board *board, const struct candidate *candidate, json_t **ledger,
		struct error *error)
{
	int failure = board->ops->listen(board);

	*ledger = NULL;
	if (failure)
		return fail(error, failure, "watch");
	failure = ledger_amend(board, enrol,
			       &(struct errand){ .board = board, .candidate = candidate }, ledger,
			       error);
	if (failure)
		board->ops->unlisten(board);
	return failure;
}
