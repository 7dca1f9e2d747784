/*
 * A connection's input: cuts the stream into PDUs and checks their digests. Each PDU has a header
 * step, which says where its data belongs, and a final step once all of it has come.
 */
#pragma once

#include "base/loop.h"
#include "iscsi/pdu.h"

struct connection;

struct receiver {
	ev_io watcher;
	uint8_t *buffer; /* from the pool, while it holds bytes */
	uint32_t size, head, tail;
	uint32_t segment_max;
	bool paused;

	bool has_header;
	struct pdu pdu;
	uint32_t filled; /* how much of its data has come */
};

void receive_init(struct connection *connection);

/* Goes on after a pause, if its cause is gone. */
void receive_resume(struct connection *connection);

/* Returns the buffers. */
void receive_discard(struct connection *connection);
