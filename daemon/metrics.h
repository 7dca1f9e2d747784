/*
 * Serves the counters to Prometheus over HTTP, on the main thread. It reaches the targets only
 * through a control request, so the rules for the control server hold for it too.
 */
#pragma once

#include "base/address.h"
#include "base/loop.h"
#include "daemon/config/endpoints.h"

struct metrics;

#ifdef HAVE_MICROHTTPD

/* Listens on `address`, which is copied. `targets` is the list of served targets. */
struct metrics *metrics_start(struct loop *loop, const union address *address,
			      const struct list *targets, struct error *error);

/* Frees the port and drops the clients. At shutdown, call it before the targets are closed. Takes
 * NULL. */
void metrics_stop(struct metrics *metrics);

#else

static inline struct metrics *metrics_start(UNUSED struct loop *loop,
					    UNUSED const union address *address,
					    UNUSED const struct list *targets, struct error *error)
{
	metrics_are_built(error);
	return NULL;
}

static inline void metrics_stop(UNUSED struct metrics *metrics)
{
}

#endif
