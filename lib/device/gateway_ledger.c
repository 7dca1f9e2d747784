/* How the ledger reaches the logical unit, and the unit's changes the ledger. */
#include <errno.h>
#include <string.h>

#include "base/json_text.h"
#include "device/gateway_private.h"
#include "scsi/attention.h"

/* One read of the ledger, or one change. */
struct visit {
	struct job job;
	struct gateway *gateway;
	struct peer_wait *wait;
	json_t *sections, *event;
	uint64_t basis, known_events;

	json_t *ledger;
	int failure;
	struct error error;
};

static bool take_members(struct gateway *gateway, const json_t *ledger, struct error *error)
{
	struct peers *peers = &gateway->peers;
	const uint32_t before = peers->count;
	struct member member;

	if (!ledger_find_client(ledger, gateway->board->self.id, &member))
		return error_set(error, "the others no longer count on it");
	peers->own = member.number;
	for (peers->count = 0; ledger_member(ledger, peers->count, &member); peers->count++)
		peers->all[peers->count] = (struct peer){ member.number, member.has_bus };
	if (before && before != peers->count)
		attention_raise_all(peers->lu, SENSE_ACCESS_STATE_CHANGED, NULL);
	return true;
}

static void note_aborts(struct gateway *gateway)
{
	gateway->horizon = gateway->peers.lu->target->abort_count;
	gateway->last_aborting_event = gateway->events;
}

static void take_event(struct gateway *gateway, json_t *event)
{
	peers_take_event(gateway->peers.lu, event);
	if (event_aborts(event))
		note_aborts(gateway);
}

static void take_events(struct gateway *gateway, const json_t *ledger, uint64_t last)
{
	if (gateway->events < last && !ledger_event(ledger, gateway->events + 1)) {
		gateway->events = last;
		take_event(gateway, NULL);
		return;
	}
	while (gateway->events < last)
		take_event(gateway, ledger_event(ledger, ++gateway->events));
}

static void note_taken(struct gateway *gateway, const json_t *ledger)
{
	gateway->epoch = ledger_count(ledger, "epoch");
	gateway->events = ledger_count(ledger, "event_count");
}

bool gateway_take(struct gateway *gateway, json_t *ledger, uint64_t own, struct error *error)
{
	struct lu *lu = gateway->peers.lu;
	const uint32_t shortages = json_shortages();
	struct error cause;

	if (ledger_count(ledger, "epoch") == gateway->epoch)
		return true;
	if (!take_members(gateway, ledger, error))
		return false;
	take_events(gateway, ledger, ledger_count(ledger, "event_count") - own);
	note_taken(gateway, ledger);
	errno = 0;

	const bool taken = peers_take_state(lu, json_object_get(ledger, "state"), &cause);

	/* An abort may have been passed over as unreadable. */
	if (json_shortages() != shortages || (!taken && errno == ENOMEM))
		return error_set(error, "out of memory");
	if (!taken)
		return error_set(error, "the gateways' shared state is damaged: %s", cause.text);
	peers_review_reserve(lu);
	return true;
}

/* Whoever cut a gateway off may now say that it can't write. That must hold for our reads too. */
static void catch_up(struct visit *visit)
{
	struct gateway *gateway = visit->gateway;
	const uint64_t evictions = ledger_count(visit->ledger, "evictions");

	if (!visit->ledger || evictions == gateway->evictions)
		return;

	const int failure = gateway->board->ops->catch_up(gateway->board);

	if (failure) {
		visit->failure = failure;
		error_set(&visit->error, "cannot get the cluster's map: %s", strerror(failure));
	} else {
		gateway->evictions = evictions;
	}
}

static void read_on_thread(struct job *job)
{
	struct visit *visit = container_of(job, struct visit, job);

	visit->failure = ledger_read(visit->gateway->board, &visit->ledger, &visit->error);
	catch_up(visit);
}

static int edit(json_t *ledger, void *context, struct error *error)
{
	const struct visit *visit = context;
	json_t *state = json_object_get(ledger, "state");

	if (visit->sections && ledger_count(ledger, "epoch") != visit->basis)
		return EALREADY;
	if ((visit->sections ? json_object_update(state, visit->sections) == 0
			     : visit->event && state_follow_event(state, visit->event)) &&
	    (!visit->event || ledger_add_event(ledger, visit->event, visit->known_events)))
		return 0;
	error_set(error, "out of memory");
	return ENOMEM;
}

static void change_on_thread(struct job *job)
{
	struct visit *visit = container_of(job, struct visit, job);

	visit->failure =
		ledger_amend(visit->gateway->board, edit, visit, &visit->ledger, &visit->error);
	catch_up(visit);
}

/* After an error there is no telling whether a change was made, so the unit has to stop. */
static enum peer_outcome conclude(struct visit *visit)
{
	struct gateway *gateway = visit->gateway;
	const bool is_stale = visit->failure == EALREADY;

	if (!gateway_is_serving(gateway))
		return PEERS_FAILED;
	if (visit->sections && !visit->failure) {
		note_taken(gateway, visit->ledger);
		return PEERS_DONE;
	}
	if ((!visit->failure || is_stale) &&
	    gateway_take(gateway, visit->ledger, visit->event && !is_stale, &visit->error))
		return is_stale ? PEERS_STALE : PEERS_DONE;
	gateway_lose_touch(gateway, &visit->error);
	return PEERS_FAILED;
}

static void finish(struct job *job)
{
	AUTO_FREE struct visit *visit = container_of(job, struct visit, job);
	const enum peer_outcome outcome = conclude(visit);
	const bool was_calling = visit->gateway->calling;

	visit->wait->done(visit->wait, outcome);
	/* What we have aborted ourselves holds up our answers as well. */
	if (outcome == PEERS_DONE && visit->event && event_aborts(visit->event))
		note_aborts(visit->gateway);
	/* The others must hear of it even if its command was aborted. */
	if (outcome == PEERS_DONE && visit->sections && (was_calling || !visit->gateway->calling))
		gateway_call_roll(visit->gateway);
	json_decref(visit->ledger);
	json_decref(visit->sections);
	json_decref(visit->event);
	gateway_end_errand(visit->gateway);
}

static void start(struct gateway *gateway, struct visit plan)
{
	struct visit *visit = gateway_is_serving(gateway) ? malloc(sizeof(*visit)) : NULL;

	if (!visit) {
		gateway_lose_touch(gateway, &(struct error){ "out of memory" });
		json_decref(plan.sections);
		json_decref(plan.event);
		plan.wait->done(plan.wait, PEERS_FAILED);
		return;
	}
	*visit = plan;
	visit->job.done = finish;
	visit->gateway = gateway;
	visit->basis = gateway->epoch;
	visit->known_events = gateway->known_events;
	gateway_begin_errand(gateway);
	lane_submit(&gateway->ledger_lane, &visit->job);
}

void gateway_publish(struct peers *peers, json_t *sections, json_t *event, struct peer_wait *wait)
{
	start(container_of(peers, struct gateway, peers),
	      (struct visit){ .job.work = change_on_thread,
			      .wait = wait,
			      .sections = sections,
			      .event = event });
}

void gateway_refresh(struct gateway *gateway, struct peer_wait *wait)
{
	start(gateway, (struct visit){ .job.work = read_on_thread, .wait = wait });
}
