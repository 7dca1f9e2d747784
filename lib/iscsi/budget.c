#include "iscsi/budget.h"

#include "base/log.h"
#include "iscsi/connection.h"
#include "scsi/task.h"

#define ALLOWANCE_MIN (64 * KIB) /* the FirstBurstLength of an initiator that offers none */
#define LEASE_STEP (64 * KIB)
#define FLOOR (256 * KIB) /* that a connection may hold whatever the others do */

static size_t allowance_for(uint32_t first_burst_length)
{
	return pool_size(MAX(first_burst_length, ALLOWANCE_MIN));
}

uint64_t iscsi_buffers_needed(uint32_t command_window, uint32_t first_burst_length)
{
	return (uint64_t)command_window * allowance_for(first_burst_length) + TASK_TRANSFER_MAX;
}

void budget_plan(struct connection *connection)
{
	struct budget *budget = &connection->budget;
	const uint32_t window = connection->session->window_max;
	const uint32_t first_burst = connection->agreed.first_burst_length;

	budget->allowance = allowance_for(first_burst);
	budget->limit = MAX(connection->home->settings->connection_buffers,
			    iscsi_buffers_needed(window, first_burst));
	budget->shared_max = budget->limit - window * budget->allowance;
}

/* A connection may hold no more than it leaves free, so the greedy ones feel a shortage first. */
bool budget_allows(const struct connection *connection, size_t more, bool can_wait)
{
	const struct budget *budget = &connection->budget;
	const struct iscsi_server *server = connection->server;

	if (budget->held + more > budget->limit)
		return false;
	if (budget->held + more <= (can_wait ? FLOOR : MAX(budget->leased, FLOOR)))
		return true;

	const uint64_t ours = round_up(budget->held + more, LEASE_STEP);
	const uint64_t others =
		atomic_load_explicit(&server->leased, memory_order_relaxed) - budget->leased;
	const uint64_t to_leave = can_wait ? 2 * ours : ours;

	return others + ours + to_leave <= server->config->total_buffers;
}

bool budget_admit(const struct connection *connection, const char *what, size_t more)
{
	if (more == 0 || budget_allows(connection, more, false))
		return true;

	const bool is_full = connection->budget.held + more > connection->budget.limit;
	char name[CONNECTION_NAME_SIZE];

	log_limited(
		LEVEL_WARNING, "turned away %s of %s: %s", what, connection_name(connection, name),
		is_full ? "connection_buffers is reached" : "it has its share of total_buffers");
	return false;
}

/* The difference wraps when the lease shrinks, which subtracts it. */
static void lease(struct connection *connection, size_t bytes)
{
	atomic_fetch_add_explicit(&connection->server->leased, bytes - connection->budget.leased,
				  memory_order_relaxed);
	connection->budget.leased = bytes;
}

void budget_add(struct connection *connection, size_t bytes)
{
	struct budget *budget = &connection->budget;

	budget->held += bytes;
	if (budget->held > budget->leased)
		lease(connection, round_up(budget->held, LEASE_STEP));
}

void budget_remove(struct connection *connection, size_t bytes)
{
	connection->budget.held -= bytes;
}

void budget_settle(struct connection *connection)
{
	const size_t needed = round_up(connection->budget.held, LEASE_STEP);

	if (needed < connection->budget.leased)
		lease(connection, needed);
}
