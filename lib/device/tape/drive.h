/*
 * A tape drive (SSC-3), as a library and the daemon see it. All on the target's thread.
 *
 * A library makes a drive with unit_open(): a unit_config with `driver = &tape_driver`, a
 * `store_name` that stays the same, `backend = &backend_file` and no path. It starts empty.
 */
#pragma once

#include "device/device.h"

struct tape;

extern const struct device_driver tape_driver;

/* NULL if it is another kind of device. The calls below are for a unit that has opened. */
struct tape *tape_of(struct device *device);

/* `error` is NULL on success. `failure` is then SENSE_NONE, or else what a changer reports. */
typedef void tape_done(void *context, enum sense_code failure, const struct error *error);

/*
 * These two wait their turn behind the drive's commands and each other, and the unit doesn't close
 * before they end. They return false, and call nothing, if memory is short. They never call `done`
 * before they return. Neither may be called after unit_close().
 *
 * Inserting opens the cartridge (`path` is copied), loads it and raises 06/28/00. It fails with
 * 05/3B/0D if the drive holds one, and with 03/53/00 if it can't be opened.
 */
bool tape_insert(struct tape *tape, const char *path, tape_done *done, void *context);

/*
 * Flushes, unloads and closes the cartridge. It fails with 05/3B/0E if there is none, and with
 * 05/53/02 while an initiator prevents removal. It fails with 03/53/00 for as long as the flush
 * lacks room, and once if a sync has failed or a buffered write was lost since the load. After any
 * failure the cartridge is still in the drive.
 */
bool tape_remove(struct tape *tape, tape_done *done, void *context);

/* The cartridge that is in the drive, loaded or not; NULL if there is none. */
const char *tape_path(const struct tape *tape);

static inline bool tape_is_present(const struct tape *tape)
{
	return tape_path(tape) != NULL;
}

/* False once a host has unloaded it, and it waits in the drive's mouth. */
bool tape_is_loaded(const struct tape *tape);
