/*
 * What a cartridge under load must hold: records and filemarks, buffered or not, appended or
 * written over others.
 */
#pragma once

#include "tests/support/raw.h"

enum {
	REEL_OBJECTS_MAX = 24,
	REEL_RECORD_SIZE = 3000,
};

/* Each object is a record's number, or 0 for a filemark. */
struct reel_content {
	uint64_t objects[REEL_OBJECTS_MAX];
	uint32_t count;
};

struct reel {
	uint16_t lun;
	struct reel_content sent, replaced;
	uint32_t promised, position;
	uint64_t records;
	bool unbuffered;

	/* Of the command under way. */
	bool synchronises, overwrites;
	uint8_t data[REEL_RECORD_SIZE];
};

/* The drive is at the beginning. What is read counts as promised from then on. */
void reel_verify(struct reel *reel, struct raw *raw);
void reel_choose_mode(struct reel *reel, struct raw *raw);
struct raw_command reel_next(struct reel *reel);
void reel_acknowledged(struct reel *reel);

/* Leaving the drive promises all of it. */
void reel_unloaded(struct reel *reel);
