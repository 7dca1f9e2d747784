/* The unit's life: its device comes, goes and is recognised. */
#include "device/passthrough/passthrough.h"

#include <stdio.h>

#include "base/log.h"
#include "device/unit.h"
#include "scsi/nexus.h"
#include "scsi/store.h"

static const char section[] = "device";
static const double save_retry_seconds = 1;

static const char *member(const json_t *device, const char *name)
{
	const char *text = json_string_value(json_object_get(device, name));

	return text ? text : "";
}

static void take_identity(struct passthrough *unit, json_t *device)
{
	struct lu *lu = &unit->device.lu;

	unit->known = json_incref(device);
	unit->type.peripheral = json_integer_value(json_object_get(device, "type"));
	unit->type.in_order = !class_is_random_access(unit->type.peripheral);
	lu->medium.removable = json_is_true(json_object_get(device, "removable"));
	snprintf(lu->identity.vendor, sizeof(lu->identity.vendor), "%s", member(device, "vendor"));
	snprintf(lu->identity.product, sizeof(lu->identity.product), "%s",
		 member(device, "product"));
}

void passthrough_miss(struct passthrough *unit, const struct error *why)
{
	struct lu *lu = &unit->device.lu;

	if (strcmp(unit->absence.text, why->text) != 0)
		log_limited(LEVEL_WARNING, "%s LUN %u is not ready: %s", lu->target->name,
			    lu->number, why->text);
	unit->absence = *why;
	lu_set_offline(lu);
	lu->offline = SENSE_DEVICE_ABSENT;
}

static void refuse_stranger(struct passthrough *unit, const json_t *found)
{
	struct error why;

	error_set(&why,
		  "the device is %s %s, serial \"%s\", and not the %s %s, serial \"%s\", that was "
		  "served before: bring that back, or delete %s and restart to accept this one",
		  member(found, "vendor"), member(found, "product"), member(found, "serial"),
		  member(unit->known, "vendor"), member(unit->known, "product"),
		  member(unit->known, "serial"), unit->state_path);
	passthrough_miss(unit, &why);
	unit->device.lu.offline = SENSE_MANUAL_INTERVENTION_REQUIRED;
}

/* Until it is saved, a restart would take any device for this one. */
static void identity_saved(void *context, bool saved)
{
	struct passthrough *unit = context;
	struct lu *lu = &unit->device.lu;

	if (!saved && !lu_is_removed(lu)) {
		ev_timer_set(&unit->save_retry, save_retry_seconds, 0);
		ev_timer_start(lu->target->loop->ev, &unit->save_retry);
	}
	background_release(lu);
}

static void save_identity(struct passthrough *unit)
{
	struct lu *lu = &unit->device.lu;
	json_t *copy = json_deep_copy(unit->known);

	background_hold(lu);
	if (copy)
		lu->store->save(lu->store, section, copy, identity_saved, unit);
	else
		identity_saved(unit, false);
}

static void save_again(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct passthrough *unit = container_of(timer, struct passthrough, save_retry);

	if (!lu_is_removed(&unit->device.lu))
		save_identity(unit);
}

bool passthrough_meet(struct passthrough *unit, json_t *found)
{
	struct lu *lu = &unit->device.lu;

	if (unit->known && !json_equal(unit->known, found)) {
		refuse_stranger(unit, found);
		return false;
	}
	if (!unit->known) {
		/* Hosts that have looked saw no device of any type. */
		if (!lu->tasks.paused)
			attention_raise_all(lu, SENSE_LUNS_CHANGED, NULL);
		take_identity(unit, found);
		save_identity(unit);
	}
	if (unit->absence.text[0])
		log_info("%s LUN %u is ready", lu->target->name, lu->number);
	/* It may have lost its position, its modes and its locks. */
	if (!lu->tasks.paused)
		relay_attention(unit, SENSE_POWER_ON_OR_RESET, NULL);
	unit->absence.text[0] = '\0';
	if (lu->tasks.paused || lu->medium.removable)
		lu_set_online(lu);
	else /* without news of a changed medium, after which Linux would not trust a disk */
		lu->offline = SENSE_NONE;
	return true;
}

static void present(void *context)
{
	struct passthrough *unit = context;
	struct lu *lu = &unit->device.lu;

	if (lu->offline == SENSE_NONE)
		lu->offline = SENSE_BECOMING_READY;
	unit->reachable = unit->errand.probe_due = true;
	relay_dispatch(unit);
}

static void absent(void *context, const struct error *why)
{
	struct passthrough *unit = context;

	unit->reachable = false;
	if (!lu_is_removed(&unit->device.lu))
		passthrough_miss(unit, why);
	relay_dispatch(unit);
}

static bool restore(struct lu *lu, json_t *saved, struct error *error)
{
	const json_t *type = json_object_get(saved, "type");

	lu->control.restricted_reordering = true;
	if (!saved)
		return true;
	if (!json_is_integer(type) || (uint64_t)json_integer_value(type) > PERIPHERAL_MASK)
		return error_set(error, "its device has no valid type");

	json_t *copy = json_deep_copy(saved); /* the store's thread has the original */

	if (!copy)
		return error_set(error, "out of memory");
	take_identity(lu->device, copy);
	json_decref(copy);
	return true;
}

/* The function is answered once the device has been reset too. */
static void reset(struct lu *lu, UNUSED enum reset_kind kind)
{
	struct passthrough *unit = lu->device;

	lu->control.restricted_reordering = true;
	if (lu->offline != SENSE_NONE)
		return;
	fence_hold(lu);
	unit->errand.reset_due = unit->errand.unlock_due = true;
	relay_dispatch(unit);
}

/* Whoever held the lock may have gone, or been preempted. */
static void review_lock(struct lu *lu)
{
	struct passthrough *unit = lu->device;

	unit->errand.unlock_due = true;
	if (unit->real)
		relay_dispatch(unit);
}

static bool lose(struct itl *itl)
{
	review_lock(itl->lu);
	return false;
}

static void destroy(struct lu *lu)
{
	struct passthrough *unit = lu->device;

	json_decref(unit->known);
	json_decref(unit->errand.found);
}

static const struct lu_part part = {
	.destroy = destroy, .section = section, .restore = restore, .reset = reset, .lose = lose
};

static const struct device_type type = {
	.peripheral = (enum peripheral_type)PERIPHERAL_UNKNOWN,
	.product = "Absent device",
	.in_order = true,
	.commands = (const struct command *const[]){ NULL },
	.vpd_pages = (const struct vpd_page *const[]){ NULL },
	.mode_pages = (const struct mode_page *const[]){ NULL },
	.classify = class_row,
	.part = &part,
	.after_abort = review_lock,
	.overlap = class_overlap,
};

static bool note_state(struct device *device, UNUSED const struct unit_config *config,
		       struct state_file *state, UNUSED struct error *error)
{
	container_of(device, struct passthrough, device)->state_path = state->path;
	return true;
}

static bool start(struct device *device, const struct unit_config *config,
		  UNUSED struct error *error)
{
	struct passthrough *unit = container_of(device, struct passthrough, device);

	unit->config = config;
	unit->type = type;
	device->lu.type = &unit->type;
	device->lu.read_only = config->options.read_only;
	list_init(&unit->waiting);
	ev_init(&unit->save_retry, save_again);
	errand_init(unit);
	return true;
}

static bool connect_device(struct device *device, struct error *error)
{
	static const struct real_events events = { .present = present, .absent = absent };
	struct passthrough *unit = container_of(device, struct passthrough, device);

	unit->real = unit->config->backend->real->open(device->lu.target->loop, &unit->config->real,
						       &events, unit);
	return unit->real || error_set(error, "out of memory");
}

static void disconnect_device(struct device *device, struct call *done)
{
	struct passthrough *unit = container_of(device, struct passthrough, device);

	ev_timer_stop(device->lu.target->loop->ev, &unit->save_retry);
	errand_stop(unit);
	unit->real->type->close(unit->real, done);
}

static struct capacity capacity(const struct device *device)
{
	const struct passthrough *unit = container_of(device, struct passthrough, device);

	return (struct capacity){ unit->block_size ? unit->blocks : 0, MAX(unit->block_size, 1) };
}

static const char *absence(const struct device *device)
{
	const struct passthrough *unit = device->lu.device;

	if (device->lu.offline == SENSE_NONE)
		return NULL;
	return unit->absence.text[0] ? unit->absence.text : "the device has not answered yet";
}

const struct device_driver passthrough_driver = {
	.type = &type,
	.size = sizeof(struct passthrough),
	.is_drive = true,
	.open = note_state,
	.start = start,
	.connect = connect_device,
	.disconnect = disconnect_device,
	.capacity = capacity,
	.absence = absence,
};
