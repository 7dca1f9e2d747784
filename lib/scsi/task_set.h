/* A logical unit's one task set, shared by all initiators: who runs when, and aborts (SAM-5 8). */
#pragma once

#include "base/loop.h"
#include "scsi/task.h"

struct task_set {
	struct list dormant; /* oldest first */
	struct list enabled;
	uint32_t count, depth;        /* how many tasks it holds, and takes */
	uint32_t barriers;            /* enabled tasks that hold SIMPLE ones back */
	uint32_t stopped;             /* enabled tasks that are blocked or held */
	uint32_t stray_writes;        /* aborted, and still inside the backend */
	uint64_t stray_bytes;         /* the buffers of all aborted tasks that have yet to end */
	const struct task *exclusive; /* the EXCLUSIVE command whose turn it is */
	const struct itl *faulted;    /* by an ACA condition */
	bool paused;
	struct call dispatch;
};

/* Which tasks to abort. A member that is left out selects all. */
struct abort_scope {
	const struct nexus *nexus;
	const uint64_t *tag;
	bool only_aca_task;
	bool only_beyond_reading; /* see right_to_read_excludes() */
	const struct task *only, *except;
	const struct nexus *except_later_of;

	/* Other initiators than `cause` learn of it as TAS says, unless a reset will tell them. */
	const struct nexus *cause;
	bool by_peer; /* the cause is an initiator at another gateway */
	bool by_reset;
	bool with_status; /* TASK ABORTED, whatever TAS says */
};

void task_set_init(struct task_set *set);
void task_set_destroy(struct task_set *set);

/* While it is paused, tasks enter the set and none starts. */
void task_set_pause(struct lu *lu, bool paused);

/* Starts an ACA condition, or with NULL ends it. */
void task_set_fault(struct lu *lu, const struct itl *faulted);

void task_set_enter(struct task *task);
void task_set_leave(struct task *task);

/*
 * Whether an enabled task may take its next step. If not, it waits in the state given: the set
 * later repeats task_transferred() for TASK_BLOCKED, and task_end() for TASK_HELD.
 */
bool task_set_may_go_on(struct task *task, enum task_state otherwise);

/* Ends an EXCLUSIVE command's turn before the command ends. */
void task_set_yield(struct task *task);

/* Returns how many were aborted. Those that a handler has end later: see fence.h. */
uint32_t task_set_abort(struct lu *lu, const struct abort_scope *scope);

bool task_set_holds(const struct lu *lu, const struct abort_scope *scope);

bool task_writes_medium(const struct task *task);

/* The set calls this when it is a task's turn. */
void task_start(struct task *task);
