/* The service actions that register (SPC-4 5.13.7 and 5.13.8). */
#include "base/log.h"
#include "scsi/nexus.h"
#include "scsi/persistent.h"
#include "scsi/ports.h"
#include "scsi/transport_id.h"

enum {
	LIST_IDS_LENGTH = LIST_SIZE,
	LIST_IDS = LIST_SIZE + 4,
};

static uint8_t list_flags(const struct change *change)
{
	return change->task->data[LIST_FLAGS];
}

static const struct registry *in_force(const struct change *change)
{
	return &change->task->lu->reservations.registry;
}

static bool refuse_more(struct change *change, const char *limit, uint32_t count)
{
	const struct lu *lu = change->task->lu;

	log_limited(LEVEL_WARNING, "%s LUN %u refused a registration of %s: %s (%u) is reached",
		    lu->target->name, lu->number, change->task->nexus->ports.initiator, limit,
		    count);
	return change_fail(change, SENSE_INSUFFICIENT_REGISTRATION_RESOURCES);
}

/* Those that were made under a higher limit stay, and can change their keys. */
static bool put(struct change *change, const struct nexus_ports *ports)
{
	const uint32_t most = change->task->lu->registrations_max;

	if (change->next.count >= most && !registry_find(&change->next, ports))
		return refuse_more(change, "max_registrations", most);
	return registry_put(&change->next, ports, change->action_key) ||
	       change_fail(change, SENSE_INSUFFICIENT_REGISTRATION_RESOURCES);
}

/* Whether the command registers initiators of that protocol on this target port. */
static bool applies_to(const struct change *change, const struct target_port *port,
		       enum scsi_protocol protocol)
{
	return port->protocol == protocol &&
	       ((list_flags(change) & LIST_ALL_TG_PT) ||
		port->number == itl_ports(change->task->itl).relative_target_port);
}

/* With ALL_TG_PT, as if the command had come through each target port. */
static bool register_sender(struct change *change)
{
	struct target_port port;
	struct nexus_ports ports = itl_ports(change->task->itl);

	for (uint32_t i = 0; lu_port_at(change->task->lu, i, &port); i++) {
		if (!applies_to(change, &port, ports.protocol))
			continue;
		ports.relative_target_port = port.number;

		const struct registration *entry = registry_find(&change->next, &ports);

		if (change->action == SA_REGISTER && change->key != (entry ? entry->key : 0))
			return change_conflict(change);
		if ((entry || change->action_key) && !put(change, &ports))
			return false;
	}
	return true;
}

/* A walk through the TransportIDs of SPEC_I_PT. */
struct id_walk {
	struct change *change;
	uint32_t at;
	struct transport_id id;
	uint32_t named; /* initiator ports so far, repeats too: that bounds the work */
};

static bool refuse_id(const struct id_walk *walk)
{
	return change_fail_parameter(walk->change, walk->at, FIELD_8);
}

static bool register_port(struct id_walk *walk, const char *initiator)
{
	struct change *change = walk->change;
	struct target_port port;
	struct nexus_ports ports = { .protocol = walk->id.protocol, .initiator = initiator };

	if (++walk->named > REGISTRATIONS_MAX)
		return refuse_more(change, "the limit of ports in one command", REGISTRATIONS_MAX);
	for (uint32_t i = 0; lu_port_at(change->task->lu, i, &port); i++) {
		if (!applies_to(change, &port, ports.protocol))
			continue;
		ports.relative_target_port = port.number;
		if (registry_find(in_force(change), &ports))
			return refuse_id(walk);
		if (!put(change, &ports))
			return false;
	}
	return ports.relative_target_port || refuse_id(walk);
}

/* SPC-4 7.6.4.6: a name alone stands for every port of that initiator that the target knows. */
static bool register_device(struct id_walk *walk)
{
	const uint32_t named = walk->named;

	list_each(const struct itl, itl, &walk->change->task->lu->itls, link) {
		const char *initiator = itl->nexus->ports.initiator;

		if (transport_id_covers(&walk->id, initiator) && !register_port(walk, initiator))
			return false;
	}
	return walk->named > named || refuse_id(walk);
}

static bool register_others(struct change *change)
{
	const struct task *task = change->task;
	struct id_walk walk = { .change = change, .at = LIST_IDS };

	if (task->length < LIST_IDS)
		return change_fail(change, SENSE_PARAMETER_LIST_LENGTH_ERROR);

	const uint32_t length = get_be32(task->data + LIST_IDS_LENGTH);

	if (length > task->length - LIST_IDS)
		return change_fail_parameter(change, LIST_IDS_LENGTH, FIELD_8);
	while (walk.at < LIST_IDS + length) {
		const size_t size = transport_id_decode(&walk.id, task->data + walk.at,
							LIST_IDS + length - walk.at);

		if (!size)
			return refuse_id(&walk);
		if (!(walk.id.whole_device ? register_device(&walk)
					   : register_port(&walk, walk.id.name)))
			return false;
		walk.at += (uint32_t)size;
	}
	return true;
}

bool change_register(struct change *change)
{
	struct registry *next = &change->next;
	const struct registry *before = in_force(change);
	const bool was_registered = change_sender(change) != NULL;

	if (!register_sender(change))
		return false;
	if (list_flags(change) & LIST_SPEC_I_PT) {
		if (was_registered)
			return change_fail_parameter(change, LIST_FLAGS, LIST_SPEC_I_PT);
		if (change->action_key && !register_others(change))
			return false;
	}
	registry_sweep(next);
	/* A key of 0 from a stranger does nothing, so it can't switch APTPL off. */
	if (change->action_key || next->count != before->count)
		next->aptpl = list_flags(change) & LIST_APTPL;
	/* SPC-4 5.13.11.2.3 */
	if (next->type == TYPE_NONE && reservation_types[before->type].admits_registrants)
		change->to_remaining = SENSE_RESERVATIONS_RELEASED;
	return true;
}

/* The one port of that device that is logged in to the target port, or NULL. */
static const char *only_port_of(const struct lu *lu, const struct transport_id *id,
				uint16_t target_port)
{
	const char *found = NULL;

	list_each(const struct itl, itl, &lu->itls, link) {
		const struct nexus *nexus = itl->nexus;

		if (!nexus->open || itl_ports(itl).relative_target_port != target_port ||
		    !transport_id_covers(id, nexus->ports.initiator))
			continue;
		if (found)
			return NULL;
		found = nexus->ports.initiator;
	}
	return found;
}

/* `ports` may come to point into `id`. */
static bool read_destination(struct change *change, struct transport_id *id,
			     struct nexus_ports *ports)
{
	const struct task *task = change->task;
	const uint32_t length = get_be32(task->data + MOVE_ID_LENGTH);
	struct target_port port;

	if (!lu_find_port(task->lu, get_be16(task->data + MOVE_TARGET_PORT), &port))
		return change_fail_parameter(change, MOVE_TARGET_PORT, FIELD_8);
	if (!length || length > task->length - LIST_SIZE)
		return change_fail_parameter(change, MOVE_ID_LENGTH, FIELD_8);
	if (transport_id_decode(id, task->data + LIST_SIZE, length) != length ||
	    id->protocol != port.protocol)
		return change_fail_parameter(change, LIST_SIZE, FIELD_8);
	*ports = (struct nexus_ports){
		.protocol = id->protocol,
		.initiator = id->whole_device ? only_port_of(task->lu, id, port.number) : id->name,
		.relative_target_port = port.number,
	};
	return (ports->initiator && strcmp(ports->initiator, task->nexus->ports.initiator) != 0) ||
	       change_fail_parameter(change, LIST_SIZE, FIELD_8);
}

bool change_move(struct change *change)
{
	struct registry *next = &change->next;
	const enum reservation_type type = next->type;
	const uint8_t flags = change->task->data[MOVE_FLAGS];
	struct transport_id id;
	struct nexus_ports destination;

	if (!change_sender(change)->sole_holder)
		return change_conflict(change);
	if (!change->action_key)
		return change_fail_parameter(change, LIST_ACTION_KEY, FIELD_8);
	if (!read_destination(change, &id, &destination))
		return false;
	if (flags & MOVE_UNREG) {
		change_sender(change)->key = 0;
		registry_sweep(next);
	}
	if (!put(change, &destination))
		return false;
	registry_reserve(next, type, registry_find(next, &destination));
	next->aptpl = flags & LIST_APTPL;
	return true;
}
