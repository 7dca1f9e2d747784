/* What the fuzz targets share: their input, a scratch folder, and a target with units on a loop. */
#pragma once

#include "device/unit.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A fault that the sanitizers can't see. */
#define REQUIRE(condition) ((condition) ? (void)0 : rig_fail(#condition))
__attribute__((noreturn)) void rig_fail(const char *what);

/* Past its end it gives zeros. */
struct input {
	const uint8_t *data;
	size_t size;
};

uint64_t take(struct input *input, size_t bytes);
void take_bytes(struct input *input, uint8_t *to, size_t length);

extern struct loop *rig_loop;
extern struct scsi_target *rig_target;

/* Empties the scratch folder, and makes a target without units. */
void rig_start(void);
void rig_stop(void);

/* In the scratch folder. It lasts until rig_stop(). */
const char *rig_path(const char *name);
void rig_write(const char *path, const void *bytes, size_t length);

/* At the next LUN. Fills in the state folder and a name. Returns its logical unit, or NULL. */
struct lu *rig_add(struct unit_config config);
struct lu *rig_add_memory(void);

/* Makes the first unit's store hang, or go on, so that commands meet others that are under way. */
void rig_toggle_stall(void);

/* Runs what is ready. */
void rig_turn(void);

/* Runs the loop until the flag is set, which must be soon. */
void rig_await(const bool *flag);

/* A call that sets a flag. */
struct signal_call {
	struct call call;
	bool done;
};

struct call *signal_call(struct signal_call *signal);

/* Sends what the socket takes, runs the loop, and leaves the last that came in `reply`. */
size_t rig_exchange(int fd, const void *bytes, size_t length, uint8_t reply[4096]);
