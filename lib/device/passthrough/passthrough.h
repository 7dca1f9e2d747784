/*
 * A logical unit whose device server is a real device. The device sees one initiator, so the core
 * keeps all that tells initiators apart. Everything is on the target's thread.
 */
#pragma once

#include "backend/real.h"
#include "device/device.h"
#include "device/passthrough/classes.h"

enum {
	PROBE_DATA_SIZE = 252, /* the most that every device and bridge takes */
	PERIPHERAL_MASK = 0x1f,
	PERIPHERAL_UNKNOWN = 0x3f, /* qualifier 001b, type 1Fh: none is connected now */
	CDB_PREVENT = 0x01,
	CDB_PREVENT_MASK = 0x03,
};

/* The unit's own commands to its device, one at a time. Initiators' commands wait meanwhile. */
struct errand {
	struct real_request request;
	uint8_t data[PROBE_DATA_SIZE];
	uint8_t sense[REAL_SENSE_MAX];
	bool under_way;
	uint8_t step, attempts;
	json_t *found; /* what the probe has learnt so far */
	bool probe_due, reset_due, unlock_due;
	ev_timer retry; /* of the probe */
	ev_timer unlock_retry;
};

struct passthrough {
	struct device device;
	struct device_type type; /* what `device.lu` points at, completed from the device */
	const struct unit_config *config;
	const char *state_path;
	struct real *real;

	json_t *known;        /* the device that it serves, or NULL before it has met one */
	ev_timer save_retry;  /* runs while `known` is not saved */
	bool reachable;       /* the backend has some device */
	struct error absence; /* why it is offline, if it is */
	uint32_t epoch;       /* counts the events that no command may cross unawares */
	uint32_t block_size;  /* as the device last told it; 0 if that may have changed */
	uint64_t blocks;
	bool locked; /* the device prevents removal */

	struct list waiting; /* tasks that have their data */
	uint32_t submitted;
	struct errand errand;
};

extern const struct device_driver passthrough_driver;

/* passthrough.c: what the probe has found. `found` is borrowed. False if it is a stranger. */
bool passthrough_meet(struct passthrough *unit, json_t *found);
void passthrough_miss(struct passthrough *unit, const struct error *why);

/* relay.c */
void relay_run(struct task *task);
void relay_dispatch(struct passthrough *unit);
uint32_t relay_transfer_max(const struct passthrough *unit);

/* The device has reported a unit attention, to `told` or with NULL to the unit itself. */
void relay_attention(struct passthrough *unit, enum sense_code code, const struct nexus *told);

/* errand.c */
void errand_init(struct passthrough *unit);
void errand_stop(struct passthrough *unit);

/* Starts one that is due, if it can. Returns whether initiators' commands must wait. */
bool errand_review(struct passthrough *unit);

/* edit.c: the few changes to replies that make them true of the device as seen through us. */
struct reply {
	uint8_t *data;
	uint32_t length, capacity;
};

/* Whether the reply is a list that loses or gains entries, so that all of it must be fetched. */
bool edit_needs_whole(const struct task *task);

/* The size of such a list, from its first four bytes. */
uint32_t edit_whole_size(const struct task *task, const uint8_t *header);

bool edit_hides_vpd_page(uint8_t code);
void edit_reply(const struct task *task, struct reply *reply);

/* Learns the size of a block from a command that has worked, if it tells. */
void edit_observe(struct passthrough *unit, const uint8_t *cdb, const struct reply *reply);

/* The same for a READ CAPACITY, whose `data` reaches at least to the end of that size. */
void edit_observe_capacity(struct passthrough *unit, const uint8_t *cdb, const uint8_t *data);
