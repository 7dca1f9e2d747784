/*
 * The server and its targets, as the rest of the transport sees them. Each is a home for
 * connections, and all in a home belongs to its loop's thread. Any thread may read `config`,
 * and use it for the rest of its loop's turn.
 */
#pragma once

#include <stdatomic.h>

#include "iscsi/iscsi.h"

struct home {
	struct loop *loop;
	const struct iscsi_settings *settings;
	struct list connections;
	struct list pending; /* those that have not logged in, oldest first */
	uint32_t pending_count;
	struct list leaving; /* those that have logged out, oldest first */
	uint32_t leaving_count;
	struct list sessions; /* those that are open */
	uint32_t session_count;
	uint16_t last_tsih;
	bool draining;
};

struct iscsi_server {
	struct home home;
	const struct iscsi_server_config *_Atomic config;
	struct list targets;
	void *targets_by_name; /* a tsearch() tree */
	atomic_size_t leased;  /* by all connections, of `total_buffers` */
};

struct iscsi_target {
	struct home home;
	const struct iscsi_target_config *config;
	struct iscsi_server *server;
	struct scsi_target *scsi;
	struct list link;     /* the server's */
	atomic_uint visitors; /* connections that live here, or are on their way */
	ev_timer drain_deadline;
	struct call *drained;
};

/* In any letter case. On the server's thread. */
struct iscsi_target *server_find_target(const struct iscsi_server *server, const char *name);

/* One of the target's connections has been freed. */
void target_forget_visitor(struct iscsi_target *target);
