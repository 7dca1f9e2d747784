/* How the files of platterd-flaky stand in for a function. */
#pragma once

#include "tests/support/flaky.h"

extern struct flaky *flaky;

/* Whether the caller's call must fail now. If so, it sets errno. */
bool fails(enum flaky_kind kind);

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and lists. */
#define FAILS_TO_STORE (fails(FLAKY_SPACE) || fails(FLAKY_MEDIUM))
#define FAILS_TO_SYNC (FAILS_TO_STORE && ++flaky->failed_syncs)

#define DECLARE(type, name, parameters) \
	type __real_##name parameters;  \
	type __wrap_##name parameters

#define WRAP(condition, failure, type, name, parameters, arguments)   \
	DECLARE(type, name, parameters);                              \
	type __wrap_##name parameters                                 \
	{                                                             \
		return condition ? failure : __real_##name arguments; \
	}

#define ALLOCATES(...) WRAP(fails(FLAKY_MEMORY), __VA_ARGS__)
#define OPENS(...) WRAP(fails(FLAKY_DESCRIPTORS), __VA_ARGS__)
#define STORES(...) WRAP(FAILS_TO_STORE, -1, __VA_ARGS__)
/* NOLINTEND(bugprone-macro-parentheses) */
