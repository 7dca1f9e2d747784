/*
 * What a test shares with tests/wire/platterd-flaky, through the file "flaky" in its folder. That
 * is platterd with some kinds of call made to fail, wherever it is reached by a path that is new.
 */
#pragma once

#include <stdatomic.h>

#include "base/util.h"

/* Bits, so that kinds can be combined. */
enum flaky_kind {
	FLAKY_MEMORY = 0x01,      /* allocations, ours and jansson's, and new threads */
	FLAKY_DESCRIPTORS = 0x02, /* EMFILE */
	FLAKY_SPACE = 0x04,       /* ENOSPC */
	FLAKY_MEDIUM = 0x08,      /* EIO */
	FLAKY_SHORT = 0x10, /* files and sockets move a part of what is asked, on every path */

	FLAKY_SHORTAGE = FLAKY_MEMORY | FLAKY_DESCRIPTORS,
	FLAKY_STORAGE = FLAKY_SPACE | FLAKY_MEDIUM,
};

enum {
	FLAKY_KINDS = 5,
	FLAKY_PATHS = 1 << 16
};

struct flaky {
	enum flaky_kind kind;
	uint32_t depth;   /* how many of its callers tell one path from another */
	uint32_t repeats; /* a path fails at its 1st, 3rd, 7th... visit, this many times */
	bool muted;       /* visits count, but nothing fails */
	bool hurried;     /* pauses of up to a second, as before a retry, are cut short */
	atomic_uint failures, failed_syncs;
	atomic_uint visits[FLAKY_PATHS]; /* by a hash of the path */
};
