/* What the unit asks of its device for itself: who it is, a reset, and the end of a lock. */
#include "base/log.h"
#include "base/text.h"
#include "device/passthrough/passthrough.h"
#include "device/unit.h"
#include "scsi/handler.h"
#include "scsi/nexus.h"

enum {
	ERRAND_SECONDS = 30,
	ATTENTIONS_AT_ONCE = 16,
	STANDARD_INQUIRY_SIZE = 36,
	HEADER_SIZE = 4,
	ASSOCIATION = 0x30,
	DESIGNATOR_TYPE = 0x0f,
	DESIGNATOR_EUI_64 = 2,
	DESIGNATOR_NAA = 3,
	RMB = 0x80,
};

static const double retry_seconds = 1;

enum step {
	STEP_INQUIRY,
	STEP_SERIAL,
	STEP_DESIGNATOR,
	STEP_ATTENTIONS,
	STEP_CAPACITY,
	STEP_LONG_CAPACITY,
	STEP_AFTER_RESET,
	STEP_UNLOCK,
};

static const struct {
	uint8_t cdb[REAL_CDB_MAX];
	uint8_t length;
} steps[] = {
	[STEP_INQUIRY] = { { OP_INQUIRY, 0, 0, 0, STANDARD_INQUIRY_SIZE }, STANDARD_INQUIRY_SIZE },
	[STEP_SERIAL] = { { OP_INQUIRY, 1, 0x80, 0, PROBE_DATA_SIZE }, PROBE_DATA_SIZE },
	[STEP_DESIGNATOR] = { { OP_INQUIRY, 1, 0x83, 0, PROBE_DATA_SIZE }, PROBE_DATA_SIZE },
	[STEP_ATTENTIONS] = { { OP_TEST_UNIT_READY }, 0 },
	[STEP_CAPACITY] = { { OP_READ_CAPACITY_10 }, 8 },
	[STEP_LONG_CAPACITY] = { { OP_SERVICE_ACTION_IN_16, SA_READ_CAPACITY_16, [13] = 32 }, 32 },
	[STEP_AFTER_RESET] = { { OP_TEST_UNIT_READY }, 0 },
	[STEP_UNLOCK] = { { OP_PREVENT_ALLOW_MEDIUM_REMOVAL }, 0 },
};

static void answered(struct real_request *request);

static void ask(struct passthrough *unit, enum step step)
{
	struct errand *errand = &unit->errand;

	errand->step = step;
	memset(errand->data, 0, sizeof(errand->data));
	errand->request = (struct real_request){
		.cdb = steps[step].cdb,
		.cdb_size = cdb_size(steps[step].cdb[0]),
		.direction = steps[step].length ? REAL_FROM_DEVICE : REAL_NO_DATA,
		.data = errand->data,
		.length = steps[step].length,
		.timeout = ERRAND_SECONDS,
		.repeatable = true,
		.sense = errand->sense,
		.done = answered,
	};
	unit->real->type->submit(unit->real, &errand->request);
}

static void begin(struct passthrough *unit)
{
	unit->errand.under_way = true;
	unit->errand.attempts = 0;
	background_hold(&unit->device.lu);
}

static void release_fences(struct passthrough *unit)
{
	if (unit->device.lu.holds_fences && !unit->errand.reset_due)
		fence_release(&unit->device.lu);
}

static void end(struct passthrough *unit)
{
	unit->errand.under_way = false;
	release_fences(unit);
	relay_dispatch(unit);
	background_release(&unit->device.lu);
}

/* Without the padding, and with nothing but printable ASCII. */
static bool note_text(json_t *found, const char *name, const uint8_t *field, size_t size)
{
	char text[PROBE_DATA_SIZE];

	while (size && (field[size - 1] == ' ' || !field[size - 1]))
		size--;
	for (; size && *field == ' '; size--)
		field++;
	for (size_t i = 0; i < size; i++)
		text[i] = (char)(field[i] >= ' ' && field[i] <= '~' ? field[i] : '?');
	return json_object_set_new(found, name, json_stringn(text, size)) == 0;
}

static bool note_inquiry(struct errand *errand)
{
	static const uint8_t nothing[STANDARD_INQUIRY_SIZE];

	/* GOOD without data would pass for a disk, and no residual can be relied on to tell. */
	if (errand->data[0] > PERIPHERAL_MASK || !memcmp(errand->data, nothing, sizeof(nothing)))
		return false;
	json_decref(errand->found);
	errand->found = json_pack("{s:i, s:b}", "type", errand->data[0] & PERIPHERAL_MASK,
				  "removable", errand->data[1] & RMB);
	return note_text(errand->found, "vendor", errand->data + 8, VENDOR_LENGTH) &&
	       note_text(errand->found, "product", errand->data + 16, PRODUCT_LENGTH);
}

static bool note_designator(json_t *found, const uint8_t *page, size_t end)
{
	char hex[2 * PROBE_DATA_SIZE + 1];

	for (size_t at = HEADER_SIZE; at + HEADER_SIZE <= end; at += HEADER_SIZE + page[at + 3]) {
		const uint8_t type = page[at + 1] & DESIGNATOR_TYPE, size = page[at + 3];

		if (!(page[at + 1] & ASSOCIATION) && at + HEADER_SIZE + size <= end &&
		    (type == DESIGNATOR_NAA || type == DESIGNATOR_EUI_64))
			return json_object_set_new(found, "designator",
						   json_string(hex_encode(
							   hex, page + at + HEADER_SIZE, size))) ==
			       0;
	}
	return true;
}

static bool note_page(struct errand *errand)
{
	const uint8_t *page = errand->data;
	const size_t end = MIN(HEADER_SIZE + get_be16(page + 2), PROBE_DATA_SIZE);

	if (page[1] != steps[errand->step].cdb[2]) /* an old device ignores EVPD */
		return true;
	if (errand->step == STEP_DESIGNATOR)
		return note_designator(errand->found, page, end);
	return note_text(errand->found, "serial", page + HEADER_SIZE, end - HEADER_SIZE);
}

/* Returns whether the probe can go on. Only a clear refusal means that a page doesn't exist. */
static bool learn(struct passthrough *unit, enum sense_code code)
{
	struct errand *errand = &unit->errand;
	const bool good = errand->request.status == STATUS_GOOD;

	if (errand->request.outcome != REAL_ANSWERED)
		return false;
	if (errand->step == STEP_INQUIRY)
		return good && note_inquiry(errand);
	if (errand->step <= STEP_DESIGNATOR)
		return good ? note_page(errand) : sense_key_of(code) == KEY_ILLEGAL_REQUEST;
	if (errand->step == STEP_ATTENTIONS)
		unit->blocks = unit->block_size = 0;
	else if (good)
		edit_observe_capacity(unit, errand->request.cdb, errand->data);
	return true;
}

static bool has_next_step(const struct errand *errand)
{
	const json_int_t type = json_integer_value(json_object_get(errand->found, "type"));

	if (errand->step == STEP_ATTENTIONS)
		return class_is_random_access((uint8_t)type);
	if (errand->step == STEP_CAPACITY)
		return get_be32(errand->data) == UINT32_MAX;
	return errand->step < STEP_ATTENTIONS;
}

static void try_later(struct passthrough *unit, ev_timer *timer)
{
	timer->repeat = retry_seconds;
	ev_timer_again(unit->device.lu.target->loop->ev, timer);
}

static void continue_probe(struct passthrough *unit, enum sense_code code)
{
	struct errand *errand = &unit->errand;

	if (!learn(unit, code)) {
		passthrough_miss(unit, &(struct error){ "the device does not say what it is" });
		try_later(unit, &errand->retry);
	} else if (has_next_step(errand)) {
		ask(unit, errand->step + 1);
		return;
	} else if (!passthrough_meet(unit, errand->found)) {
		/* A remote target can put the right one back, and keep the session. */
		try_later(unit, &errand->retry);
	}
	end(unit);
}

static bool was_turned_away(const struct real_request *request)
{
	return request->outcome != REAL_ANSWERED || request->status == STATUS_BUSY ||
	       request->status == STATUS_TASK_SET_FULL;
}

static void answered(struct real_request *request)
{
	struct passthrough *unit = container_of(request, struct passthrough, errand.request);
	struct errand *errand = &unit->errand;
	const enum sense_code code = request->outcome == REAL_ANSWERED
					     ? sense_decode(errand->sense, request->sense_length)
					     : SENSE_NONE;
	const bool probing = errand->step <= STEP_LONG_CAPACITY;

	/* What a probe has learnt so far may be of a device that has left since. */
	if (lu_is_removed(&unit->device.lu) || !unit->reachable || errand->probe_due) {
		end(unit);
		return;
	}
	if (sense_key_of(code) == KEY_UNIT_ATTENTION && ++errand->attempts < ATTENTIONS_AT_ONCE) {
		/* Initiators hear of our reset, and of a device's return, from the core. */
		if (!probing && (errand->step == STEP_UNLOCK || !attention_is_reset(code)))
			relay_attention(unit, code, NULL);
		ask(unit, errand->step);
	} else if (probing) {
		continue_probe(unit, code);
	} else {
		/* No initiator holds the lock, so none would ever end it. */
		if (errand->step == STEP_UNLOCK && was_turned_away(request)) {
			unit->locked = true;
			try_later(unit, &errand->unlock_retry);
		}
		end(unit);
	}
}

static void reset_done(void *context, bool worked)
{
	struct passthrough *unit = context;

	if (worked && unit->reachable) {
		unit->locked = false;
		if (unit->type.peripheral == PERIPHERAL_TAPE)
			unit->block_size = 0;
		/* Otherwise the first initiator to ask is told twice, which does no harm. */
		if (unit->submitted < unit->real->queue_depth) {
			ask(unit, STEP_AFTER_RESET);
			return;
		}
	} else {
		log_limited(LEVEL_WARNING, "%s: the device could not be reset",
			    unit->config->store_name);
	}
	end(unit);
}

bool errand_review(struct passthrough *unit)
{
	struct errand *errand = &unit->errand;
	const struct lu *lu = &unit->device.lu;

	if (errand->under_way)
		return true;
	if (lu->offline != SENSE_NONE || lu_is_removed(lu)) {
		errand->reset_due = errand->unlock_due = false;
		release_fences(unit);
	}
	if (!unit->reachable || lu_is_removed(lu))
		return false;
	if (errand->reset_due) {
		errand->reset_due = false;
		begin(unit);
		unit->real->type->reset(unit->real, reset_done);
		return true;
	}
	errand->unlock_due &= unit->locked && !medium_preventer(lu, PREVENT_REMOVAL);
	if (!errand->probe_due && !errand->unlock_due)
		return false;
	if (unit->submitted)
		return true;

	const enum step step = errand->probe_due ? STEP_INQUIRY : STEP_UNLOCK;

	errand->probe_due = errand->unlock_due = unit->locked = false;
	ev_timer_stop(lu->target->loop->ev, &errand->retry);
	begin(unit);
	ask(unit, step);
	return true;
}

static void probe_again(struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct passthrough *unit = container_of(timer, struct passthrough, errand.retry);

	ev_timer_stop(ev, timer);
	unit->errand.probe_due = true;
	relay_dispatch(unit);
}

static void unlock_again(struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct passthrough *unit = container_of(timer, struct passthrough, errand.unlock_retry);

	ev_timer_stop(ev, timer);
	unit->errand.unlock_due = true;
	relay_dispatch(unit);
}

void errand_init(struct passthrough *unit)
{
	ev_timer_init(&unit->errand.retry, probe_again, 0, 0);
	ev_timer_init(&unit->errand.unlock_retry, unlock_again, 0, 0);
}

void errand_stop(struct passthrough *unit)
{
	ev_timer_stop(unit->device.lu.target->loop->ev, &unit->errand.retry);
	ev_timer_stop(unit->device.lu.target->loop->ev, &unit->errand.unlock_retry);
}
