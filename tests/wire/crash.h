/* The loads that crash.c keeps running. Each has a session, and one command under way at a time. */
#pragma once

#include "tests/support/raw.h"

struct load {
	const char *target;
	uint16_t lun;
	/* After a crash. It only looks, so that it makes nothing durable for the daemon. */
	void (*verify)(struct raw *raw, bool lost_power);
	void (*prepare)(struct raw *raw); /* optional: before the round's commands */
	struct raw_command (*next)(void);
	void (*acknowledged)(void);
};

extern const struct load disk_load, tape_load, library_load, state_load;

/* From 0 to `count` - 1, out of the one sequence that PLATTER_SEED chooses. */
uint32_t choose(uint32_t count);
