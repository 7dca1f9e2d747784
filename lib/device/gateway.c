/* A gateway's life: it joins, serves, loses touch, and joins again. */
#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "device/gateway_private.h"

/* With the default timeout, as long as Ceph keeps a watch that it doesn't hear from. */
enum {
	SILENT_TIMEOUTS_MAX = 6
};

/* One until the others call the roll, and one for the answer. */
enum {
	TIMEOUTS_UNTIL_CUT_OFF = 2
};

struct loss {
	struct call call;
	struct gateway *gateway;
};

static const struct peers_ops peers_ops = { .agree = gateway_agree, .publish = gateway_publish };

static struct loop *loop_of(const struct gateway *gateway)
{
	return gateway->ledger_lane.loop;
}

bool gateway_is_serving(const struct gateway *gateway)
{
	return gateway->state == GATEWAY_SERVING && !lu_is_removed(gateway->peers.lu);
}

const char *gateway_absence(const struct gateway *gateway)
{
	return gateway->reported.text[0] ? gateway->reported.text : NULL;
}

bool gateway_is_adrift(const struct gateway *gateway)
{
	return gateway->state != GATEWAY_SERVING ||
	       clock_seconds() - gateway->confirmed >
		       (double)gateway->timeout * TIMEOUTS_UNTIL_CUT_OFF;
}

static void report(struct gateway *gateway, const struct error *cause)
{
	if (strcmp(cause->text, gateway->reported.text) != 0)
		log_error("%s is not served until this gateway can join the others again: %s",
			  gateway->name, cause->text);
	gateway->reported = *cause;
}

/* Takes up the ledger that lists us. */
static bool serve(struct gateway *gateway, struct error *error)
{
	json_t *ledger = gateway->joined;

	gateway->joined = NULL;
	gateway->epoch = 0;
	gateway->state = GATEWAY_SERVING;
	gateway->confirmed = clock_seconds();

	const bool taken = gateway_take(gateway, ledger, 0, error);

	if (!taken)
		gateway->state = GATEWAY_LOST;
	json_decref(ledger);
	gateway_take_calls(gateway);
	gateway_call_roll(gateway);
	if (taken && gateway->state != GATEWAY_SERVING)
		*error = gateway->reported;
	return gateway->state == GATEWAY_SERVING;
}

static void withdraw(struct gateway *gateway)
{
	gateway_leave(gateway);
	gateway->board->ops->unlisten(gateway->board);
}

static bool join(struct gateway *gateway, struct error *error)
{
	if (ledger_join(gateway->board, &gateway->candidate, &gateway->joined, error) != 0)
		return false;
	gateway->evictions = UINT64_MAX;
	if (*gateway->identity.serial || ledger_identity(gateway->joined, &gateway->identity))
		return true;
	json_decref(gateway->joined);
	gateway->joined = NULL;
	withdraw(gateway);
	return error_set(error, "out of memory");
}

static void sign_off_on_thread(struct job *job)
{
	withdraw(container_of(job, struct gateway, rejoin));
}

/* The next attempt to join waits for the tick. */
static void end_attempt(struct job *job)
{
	struct gateway *gateway = container_of(job, struct gateway, rejoin);

	gateway->errands--;
	background_release(gateway->peers.lu);
}

/* We are listed, but can't serve: the others should neither wait for us nor cut us off. */
static void sign_off(struct gateway *gateway)
{
	gateway->rejoin = (struct job){ .work = sign_off_on_thread, .done = end_attempt };
	gateway_begin_errand(gateway);
	lane_submit(&gateway->ledger_lane, &gateway->rejoin);
}

static void rejoin_on_thread(struct job *job)
{
	struct gateway *gateway = container_of(job, struct gateway, rejoin);

	if (gateway->board->ops->reconnect(gateway->board, &gateway->failure))
		join(gateway, &gateway->failure);
}

static void finish_rejoining(struct job *job)
{
	struct gateway *gateway = container_of(job, struct gateway, rejoin);
	struct lu *lu = gateway->peers.lu;
	const bool has_joined = gateway->joined != NULL;

	gateway->state = GATEWAY_LOST;
	if (!lu_is_removed(lu) && has_joined && serve(gateway, &gateway->failure)) {
		log_info("%s is served again", gateway->name);
		gateway->reported.text[0] = '\0';
		gateway->board->ops->resume(gateway->board);
		lu_resume(lu);
	} else if (!lu_is_removed(lu)) {
		report(gateway, &gateway->failure);
	}
	gateway_take_calls(gateway);
	if (has_joined && gateway->state == GATEWAY_LOST && !lu_is_removed(lu))
		sign_off(gateway);
	end_attempt(job);
}

/* Only once nothing is under way on the old connection. */
static void rejoin_if_idle(struct gateway *gateway)
{
	if (gateway->state != GATEWAY_LOST || gateway->errands || lu_is_removed(gateway->peers.lu))
		return;
	gateway->state = GATEWAY_JOINING;
	gateway->rejoin = (struct job){ .work = rejoin_on_thread, .done = finish_rejoining };
	gateway_begin_errand(gateway);
	lane_submit(&gateway->ledger_lane, &gateway->rejoin);
}

void gateway_begin_errand(struct gateway *gateway)
{
	gateway->errands++;
	background_hold(gateway->peers.lu);
}

void gateway_end_errand(struct gateway *gateway)
{
	gateway->errands--;
	rejoin_if_idle(gateway);
	background_release(gateway->peers.lu);
}

static void backend_idle(struct call *call)
{
	gateway_end_errand(container_of(call, struct gateway, idle));
}

/* Every command is aborted: it passed the checks of a state that may be out of date. */
void gateway_lose_touch(struct gateway *gateway, const struct error *cause)
{
	if (!gateway_is_serving(gateway))
		return;
	gateway->state = GATEWAY_LOST;
	report(gateway, cause);
	gateway_begin_errand(gateway);
	/* If it is still taking up its first ledger, the unit already waits. */
	if (gateway->peers.lu->offline == SENSE_NONE)
		lu_suspend(gateway->peers.lu);
	peers_give_up_announcing(&gateway->peers);
	gateway_fail_waits(gateway);
	gateway->board->ops->suspend(gateway->board, &gateway->idle);
}

static void take_loss(struct call *call)
{
	AUTO_FREE struct loss *loss = container_of(call, struct loss, call);

	gateway_lose_touch(loss->gateway,
			   &(struct error){ "it lost its watch, or is blocklisted" });
}

/* If memory is short, the next roll call finds out. */
static void board_lost(void *context)
{
	struct loss *loss = malloc(sizeof(*loss));

	if (!loss)
		return;
	loss->gateway = context;
	call_init(&loss->call, take_loss);
	loop_post(loop_of(context), &loss->call);
}

static void tick(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct gateway *gateway = container_of(timer, struct gateway, tick);

	if (clock_seconds() - gateway->confirmed > (double)gateway->timeout * SILENT_TIMEOUTS_MAX)
		gateway_lose_touch(gateway,
				   &(struct error){ "the cluster has not answered for long" });
	if (!gateway->calling)
		gateway_call_roll(gateway);
	/* If memory was short when a RESERVE ended, the others still enforce it. */
	if (gateway_is_serving(gateway))
		peers_review_reserve(gateway->peers.lu);
	rejoin_if_idle(gateway);
}

struct gateway *gateway_new(struct lu *lu, const char *name, uint32_t timeout)
{
	struct gateway *gateway = calloc(1, sizeof(*gateway));

	if (!gateway || !identity_generate(&gateway->run)) {
		free(gateway);
		return NULL;
	}
	gateway->peers.ops = &peers_ops;
	gateway->peers.lu = lu;
	lu->is_shared = true;
	gateway->name = name;
	gateway->timeout = timeout;
	gateway->candidate.run = gateway->run.serial;
	gateway->candidate.serial = gateway->identity.serial;
	gateway->candidate.has_bus = scsi_target_find_port(lu->target, PORTS_PER_GATEWAY) != NULL;
	lane_init(&gateway->ledger_lane, lu->target->loop, 1);
	lane_init(&gateway->roll_lane, lu->target->loop, 1);
	list_init(&gateway->calls);
	list_init(&gateway->next_roll);
	list_init(&gateway->this_roll);
	call_init(&gateway->idle, backend_idle);
	ev_timer_init(&gateway->tick, tick, timeout, timeout);
	return gateway;
}

bool gateway_join(struct gateway *gateway, struct board *board, const char *id, uint32_t block_size,
		  struct error *error)
{
	board->called = gateway_called;
	board->lost = board_lost;
	board->context = gateway;
	gateway->board = board;
	gateway->candidate.id = id;
	gateway->candidate.block_size = block_size;
	if (join(gateway, error))
		return true;
	gateway->board = NULL;
	return false;
}

const struct identity *gateway_identity(const struct gateway *gateway)
{
	return &gateway->identity;
}

bool gateway_start(struct gateway *gateway, struct error *error)
{
	gateway->events = ledger_count(gateway->joined, "event_count");
	gateway->peers.lu->peers = &gateway->peers;
	if (!serve(gateway, error))
		return false;
	ev_timer_start(loop_of(gateway)->ev, &gateway->tick);
	return true;
}

void gateway_stop(struct gateway *gateway)
{
	gateway->state = GATEWAY_STOPPED;
	gateway_take_calls(gateway);
	sign_off(gateway);
}

/* If this fails, the others cut us off. */
void gateway_leave(struct gateway *gateway)
{
	if (gateway && gateway->board)
		ledger_remove(gateway->board, gateway->board->self.id, &(struct error){ 0 });
}

void gateway_free(struct gateway *gateway)
{
	if (!gateway)
		return;
	gateway->state = GATEWAY_STOPPED;
	gateway_take_calls(gateway);
	ev_timer_stop(loop_of(gateway)->ev, &gateway->tick);
	json_decref(gateway->joined);
	free(gateway);
}
