/*
 * The memory that a peer can make its connection hold: bounded for the connection, and for all
 * connections together.
 *
 * Unsolicited data can't be made to wait, so each command of the window has an allowance for
 * it. Transfers that are larger share the rest.
 */
#pragma once

#include "base/util.h"

struct connection;

struct budget {
	size_t allowance, shared_max, limit; /* zero until the login is over */
	size_t held;
	size_t leased; /* of the daemon's total: taken in steps, as the workers contend for it */
};

/* When the login is over. */
void budget_plan(struct connection *connection);

/* `can_wait` leaves more of the total to what can't. */
bool budget_allows(const struct connection *connection, size_t more, bool can_wait);

/* For what can't wait. If it is not allowed, logs which limit turns `what` away. */
bool budget_admit(const struct connection *connection, const char *what, size_t more);

/* Counts the bytes, allowed or not. */
void budget_add(struct connection *connection, size_t bytes);
void budget_remove(struct connection *connection, size_t bytes);

/* Gives back to the total what the connection no longer holds. */
void budget_settle(struct connection *connection);
