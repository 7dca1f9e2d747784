/*
 * Acts of a host and an operator, for a daemon whose calls fail. An act stops at its first step
 * that fails, and is then begun again, so it must be one that can be repeated.
 */
#pragma once

#include "tests/support/flaky.h"
#include "tests/support/initiator.h"

#define SECRET "twelve-bytes-long"

/* The start of the first target's settings. */
#define FIRST_TARGET "name = \"" TARGET "0\"; chap = ({ user = \"a\"; secret = \"" SECRET "\"; }); "

#define READ_16(lba, blocks) CDB(0x88, 0, BE64(lba), BE32(blocks))
#define WRITE_16(lba, blocks) CDB(0x8a, 0, BE64(lba), BE32(blocks))

/* Asserts what the last step read, and is true. */
#define GOT(offset, expected, length)                                     \
	({                                                                \
		ck_assert(memcmp(got + (offset), expected, length) == 0); \
		true;                                                     \
	})

enum lun {
	DISK,
	MEMORY,
	TAPE,
	CDROM,
	ADDED,
	CHANGER = 0x101, /* of the second target */
	WITNESS = 0x200, /* DISK's store, through a daemon whose calls work */
};

enum {
	SECTOR = 512,
	LONG = 512 * SECTOR,
	NO_ANSWER = 1 << 24,
};

struct act {
	const char *name;
	bool (*change)(void); /* may be NULL */
	bool (*check)(void);  /* asserts what the change must have done, if it can find out */
	bool is_volatile;     /* so it is not checked again after a restart */
};

struct scene {
	const struct act *acts;  /* ends with one that has no name */
	void (*configure)(void); /* calls write_configuration() */

	/*
	 * It is about one part. What a daemon without that part does never fails, pauses are cut
	 * short, and the daemon must recover without a restart.
	 */
	bool is_focused;
	bool saves_unasked;           /* so a sync that fails during a command may not be its own */
	uint32_t more_depth;          /* tells more paths apart */
	const struct daemon *witness; /* may be NULL */

	/* In place of iSCSI, if it is set. Returns as step_result() does. */
	int (*carry)(enum lun lun, struct cdb cdb, const void *out, uint32_t length);
};

/* injection.c: runs the scene in the working directory. */
void inject(const struct scene *chosen, enum flaky_kind kind);

bool has_witness(void);

/* All but the settings that every scene has. */
void write_configuration(const char *format, ...) PRINTF(1, 2);

/* Tells each pass through the acts from the others. */
extern uint8_t pass;

/* The data of the last step that read. */
extern uint8_t got[];

/*
 * The status, for CHECK CONDITION with the sense key times 256, or NO_ANSWER. Unit attentions
 * don't count.
 */
int step_result(enum lun lun, struct cdb cdb, const void *data, uint32_t length);

/* Each says whether the command got GOOD. */
bool step(enum lun lun, struct cdb cdb);
bool step_in(enum lun lun, struct cdb cdb, uint32_t length);
bool step_out(enum lun lun, struct cdb cdb, const void *data, uint32_t length);
bool step_reset(enum lun lun);
bool step_discover(size_t *targets);

/* Drops the connection that leads to the LUN. The next step logs in again. */
void step_vanish(enum lun lun);

/* Whether platterctl succeeded. If so, its output must hold `expected`. */
bool step_ctl(const char *words, const char *expected);

/* injection_disk.c: LONG bytes, which are the same for a whole pass, and steps with them. */
const uint8_t *pattern(void);
bool write_to(enum lun lun, uint32_t lba, uint32_t length);
bool holds(enum lun lun, uint32_t lba, const uint8_t *expected, uint32_t length);

/* Changes to DISK, each with its check, which asks the witness too. */
bool write_disk(void), check_disk(void);
bool provision(void), check_provisioning(void);
bool reserve(void), check_reservation(void);
bool save(void), check_saved(void);
bool check_identity(void);
