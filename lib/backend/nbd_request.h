/*
 * Carries out one request as a series of NBD commands, one at a time, on the loop's thread.
 *
 * libnbd can't take a command back, so data passes through the request's own buffer. That lets the
 * submitter have its answer in time while the connection goes on waiting for the server's.
 */
#pragma once

#include "backend/backend.h"
#include "backend/nbd_dial.h"

struct nbd_request {
	struct list link;
	struct io *io; /* NULL once the submitter has been answered */
	struct pool *pool;
	struct list *answered; /* where `link` moves when its command ends */

	uint64_t progress; /* bytes done */
	bool unflushed;    /* some of them were changed without FUA */

	/* Of the present command. */
	enum io_op op;
	uint32_t length;
	bool fua;
	uint8_t *buffer;
	int error;
	bool is_unsent; /* memory was short, so the server knows nothing of it */
	bool mapped;
	uint32_t run;

	/* The queue's. */
	double deadline;
	uint32_t losses;
	uint32_t failed_flushes; /* the queue's count when its first command was sent */
	uint64_t covers;         /* the writes that had ended when the command was sent */
};

/* Whether its next command is a flush: its own, or one in place of FUA. */
bool nbd_request_needs_flush(const struct nbd_request *request);

/* Sends the next command. It may end at once, if it fails or the export has no use for it. */
void nbd_request_send(struct nbd_request *request, const struct nbd_export *export);

/* Takes in a command that succeeded. Returns whether the request is complete. */
bool nbd_request_advance(struct nbd_request *request, const struct nbd_export *export);

/* Back to the start, once libnbd has let go of its command. */
void nbd_request_rewind(struct nbd_request *request);

void nbd_request_free(struct nbd_request *request);
