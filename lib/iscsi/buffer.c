/*
 * The buffers of a connection's tasks. A transfer that would pass the budget waits until others
 * have ended, which is the back-pressure on a peer that does not read. If there are none to wait
 * for, its command is turned away, and the initiator tries again.
 */
#include "iscsi/command.h"

#define UNSENT_MAX (256 * KIB)

/* A transfer that has lasted this long may be for a LUN that hangs. */
#define OVERDUE_SECONDS 1.0

static size_t size_of(uint32_t length)
{
	return length ? pool_size(length) : 0;
}

static void count(struct iscsi_task *task, size_t bytes)
{
	budget_remove(task->connection, task->buffered);
	budget_add(task->connection, bytes);
	task->buffered = (uint32_t)bytes;
}

static size_t growth(uint32_t capacity, uint32_t length)
{
	return size_of(MAX(capacity, length)) - size_of(capacity);
}

static bool admit(const struct iscsi_task *task, size_t more)
{
	return budget_admit(task->connection, "a command", more);
}

static bool resize_data_out(struct iscsi_task *task, uint32_t length)
{
	struct pool *pool = connection_pool(task->connection);
	struct data_out *out = &task->out;
	uint8_t *buffer = pool_get(pool, length);

	if (!buffer)
		return false;
	if (out->buffer) {
		memcpy(buffer, out->buffer, MIN(out->capacity, length));
		pool_put(pool, out->buffer, out->capacity);
	}
	out->buffer = buffer;
	out->capacity = (uint32_t)size_of(length);
	count(task, out->capacity);
	return true;
}

static bool grow_data_out(struct iscsi_task *task, uint32_t length)
{
	return size_of(length) <= task->out.capacity || resize_data_out(task, length);
}

/* Only if it leaves room for the largest transfer, which an earlier task may yet ask for. */
static bool may_advance(const struct iscsi_task *task, uint32_t burst)
{
	const struct connection *connection = task->connection;
	const uint32_t whole = task->scsi.expected_out;

	return whole > burst && whole <= TASK_TRANSFER_MAX && list_empty(&connection->starved) &&
	       connection->budget.held + size_of(whole) + TASK_TRANSFER_MAX <=
		       connection->budget.limit &&
	       budget_allows(connection, size_of(whole), true);
}

/* An advance of the whole write's buffer saves copying the first burst into it later. */
bool buffer_for_unsolicited(struct iscsi_task *task, uint32_t length)
{
	if (may_advance(task, length) && grow_data_out(task, task->scsi.expected_out)) {
		task->connection->advanced = task;
		return true;
	}
	return admit(task, size_of(length)) && grow_data_out(task, length);
}

/* If memory is short the task keeps it, which the budget counts. */
void buffer_recall_advance(struct connection *connection)
{
	struct iscsi_task *task = connection->advanced;

	connection->advanced = NULL;
	if (task && size_of(task->out.burst_end) < task->out.capacity)
		resize_data_out(task, task->out.burst_end);
}

static bool grow_data_in(struct iscsi_task *task, uint32_t length)
{
	struct pool *pool = connection_pool(task->connection);
	struct task *scsi = &task->scsi;

	if (length <= scsi->capacity)
		return true;
	pool_put(pool, scsi->data, scsi->capacity);
	scsi->data = pool_get(pool, length);
	scsi->capacity = scsi->data ? length : 0;
	count(task, size_of(task->out.capacity) + size_of(scsi->capacity));
	return scsi->data != NULL;
}

/* A short reply may carry what the unit says only once. */
bool buffer_for_reply(struct task *scsi)
{
	struct iscsi_task *task = container_of(scsi, struct iscsi_task, scsi);

	return (scsi->length <= POOL_ALIGNMENT ||
		admit(task, growth(scsi->capacity, scsi->length))) &&
	       grow_data_in(task, scsi->length);
}

static bool is_large(const struct iscsi_task *task)
{
	return task->scsi.length > task->connection->budget.allowance;
}

/* Whether other LUNs, and not the task's own, have kept the shared part for too long. */
static bool is_beside_hung_lun(const struct iscsi_task *task)
{
	const struct connection *connection = task->connection;
	const ev_tstamp overdue = ev_now(connection->home->loop->ev) - OVERDUE_SECONDS;
	bool found = false;

	list_each(const struct iscsi_task, other, &connection->sharers, buffer_link) {
		if (other->granted_at > overdue)
			break;
		if (other->scsi.lun == task->scsi.lun)
			return false;
		found = true;
	}
	return found;
}

/*
 * Large transfers take turns. A read also waits while another's data is unsent. It could not leave
 * sooner, and this way it is still in the processor's cache when it does, and other connections
 * get their turn in between. Beside a hung LUN, the others borrow half of the allowances.
 */
static bool may_share(const struct iscsi_task *task, bool is_next)
{
	const struct connection *connection = task->connection;
	const struct budget *budget = &connection->budget;
	const size_t shared = connection->shared + size_of(task->scsi.length);

	if (task->scsi.direction == DATA_IN && connection->sender.unsent >= UNSENT_MAX)
		return false;
	if (is_next && shared <= budget->shared_max)
		return true;
	return shared <= (budget->shared_max + budget->limit) / 2 && is_beside_hung_lun(task);
}

static size_t growth_for_transfer(const struct iscsi_task *task)
{
	const struct task *scsi = &task->scsi;

	return growth(scsi->direction == DATA_IN ? scsi->capacity : task->out.capacity,
		      scsi->length);
}

static bool must_wait(const struct iscsi_task *task, bool is_next)
{
	const size_t more = growth_for_transfer(task);

	/* All others may be waiting for the one task that an ACA condition lets through. */
	if (task->scsi.attribute == ATTRIBUTE_ACA)
		return false;
	/* Only a task that has its buffer is sure to free any: the others may wait for this one. */
	if (task->connection->granted == 0)
		return is_large(task) && !is_next;
	if (is_large(task) && !may_share(task, is_next))
		return true;
	return more > 0 && !budget_allows(task->connection, more, is_large(task));
}

static void grant(struct iscsi_task *task)
{
	struct connection *connection = task->connection;
	struct task *scsi = &task->scsi;
	const bool in = scsi->direction == DATA_IN;

	if (!admit(task, growth_for_transfer(task)) ||
	    !(in ? grow_data_in : grow_data_out)(task, scsi->length)) {
		task_turn_away(scsi);
		return;
	}
	if (task == connection->advanced)
		connection->advanced = NULL;
	task->is_granted = true;
	connection->granted++;
	if (is_large(task)) {
		task->shared = (uint32_t)size_of(scsi->length);
		task->granted_at = ev_now(connection->home->loop->ev);
		connection->shared += task->shared;
		list_append(&connection->sharers, &task->buffer_link);
	}
	if (in)
		task_transferred(scsi);
	else
		data_out_fetch(task);
}

/* Nothing else tells that a transfer has become overdue, or that the total has room again. */
static void look_again(struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	struct connection *connection = container_of(timer, struct connection, starving);

	if (list_empty(&connection->starved))
		ev_timer_stop(ev, timer);
	connection_wake(connection);
}

void buffer_init(struct connection *connection)
{
	list_init(&connection->starved);
	list_init(&connection->sharers);
	ev_timer_init(&connection->starving, look_again, 0, OVERDUE_SECONDS / 4);
}

void buffer_request(struct task *scsi)
{
	struct iscsi_task *task = container_of(scsi, struct iscsi_task, scsi);
	struct connection *connection = task->connection;

	/* The command may need less than its PDU announced. */
	if (task == connection->advanced &&
	    (scsi->direction == DATA_IN || scsi->length != scsi->expected_out))
		buffer_recall_advance(connection);
	if (!must_wait(task, list_empty(&connection->starved))) {
		grant(task);
		return;
	}
	list_append(&connection->starved, &task->buffer_link);
	if (!ev_is_active(&connection->starving) && connection->state != CONNECTION_CLOSED)
		ev_timer_again(connection->home->loop->ev, &connection->starving);
	connection_wake(connection);
}

static struct iscsi_task *next_to_feed(const struct connection *connection)
{
	list_each(struct iscsi_task, task, &connection->starved, buffer_link)
		if (!must_wait(task, connection->starved.next == &task->buffer_link))
			return task;
	return NULL;
}

void buffer_feed_starved(struct connection *connection)
{
	for (struct iscsi_task *task; (task = next_to_feed(connection));) {
		list_remove(&task->buffer_link);
		grant(task);
	}
}

void buffer_stop_waiting(struct iscsi_task *task)
{
	if (!task->is_granted)
		list_remove(&task->buffer_link);
}

void buffer_release(struct iscsi_task *task)
{
	struct connection *connection = task->connection;
	struct pool *pool = connection_pool(connection);

	if (task == connection->advanced)
		connection->advanced = NULL;
	if (task->out.buffer)
		pool_put(pool, task->out.buffer, task->out.capacity);
	if (task->scsi.data)
		pool_put(pool, task->scsi.data, task->scsi.capacity);
	task->out.buffer = task->scsi.data = NULL;
	task->out.capacity = task->scsi.capacity = 0;
	count(task, 0);
	list_remove(&task->buffer_link);
	connection->granted -= task->is_granted;
	connection->shared -= task->shared;
	task->is_granted = false;
	task->shared = 0;
}
