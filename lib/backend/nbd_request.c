#include "backend/nbd_request.h"

#include <errno.h>
#include <string.h>

#define PAYLOAD_MAX MIB

/* libnbd calls this with its handle locked, so the rest has to wait. */
static int command_ended(void *context, int *error) /* NOLINT(readability-non-const-parameter) */
{
	struct nbd_request *request = context;

	request->error = *error;
	list_remove(&request->link);
	list_append(request->answered, &request->link);
	return 1; /* retires the command */
}

/* NOLINTBEGIN(readability-non-const-parameter): the type is libnbd's. */
static int extents_arrived(void *context, const char *name, UNUSED uint64_t offset,
			   uint32_t *entries, size_t count, UNUSED int *error)
{
	struct nbd_request *request = context;

	if (strcmp(name, LIBNBD_CONTEXT_BASE_ALLOCATION) == 0 && count >= 2 && entries[0]) {
		request->run = MIN(entries[0], request->length);
		request->mapped = !(entries[1] & LIBNBD_STATE_HOLE);
	}
	return 0;
}
/* NOLINTEND(readability-non-const-parameter) */

bool nbd_request_needs_flush(const struct nbd_request *request)
{
	return request->io->op == IO_FLUSH || request->progress == request->io->length;
}

static enum io_op next_op(const struct nbd_request *request, const struct nbd_export *export)
{
	const struct io *io = request->io;

	if (nbd_request_needs_flush(request))
		return IO_FLUSH;
	return io->op == IO_ZERO && !export->can_zero ? IO_WRITE : io->op;
}

static bool export_takes(const struct nbd_export *export, enum io_op op)
{
	return !(op == IO_FLUSH && !export->can_flush) &&
	       !(op == IO_DISCARD && !export->can_trim) &&
	       !(op == IO_PREFETCH && !export->can_cache) && !(op == IO_MAP && !export->can_map);
}

static bool buffer_prepare(struct nbd_request *request)
{
	const struct io *io = request->io;

	request->length = (uint32_t)MIN(request->length, PAYLOAD_MAX);
	request->buffer = pool_get(request->pool, request->length);
	if (!request->buffer)
		return false;
	if (io->op == IO_WRITE)
		memcpy(request->buffer, io->data + request->progress, request->length);
	else if (io->op == IO_ZERO)
		memset(request->buffer, 0, request->length);
	return true;
}

static void buffer_release(struct nbd_request *request)
{
	pool_put(request->pool, request->buffer, request->length);
	request->buffer = NULL;
}

static int64_t command_issue(struct nbd_request *request, struct nbd_handle *handle)
{
	const nbd_completion_callback ended = { .callback = command_ended, .user_data = request };
	const nbd_extent_callback extents = { .callback = extents_arrived, .user_data = request };
	const uint64_t offset = request->io->offset + request->progress;
	const uint32_t length = request->length, fua = request->fua ? LIBNBD_CMD_FLAG_FUA : 0;

	switch (request->op) {
	case IO_READ:
		return libnbd.aio_pread(handle, request->buffer, length, offset, ended, 0);
	case IO_WRITE:
		return libnbd.aio_pwrite(handle, request->buffer, length, offset, ended, fua);
	case IO_ZERO:
		return libnbd.aio_zero(
			handle, length, offset, ended,
			fua | (request->io->may_discard ? 0 : LIBNBD_CMD_FLAG_NO_HOLE));
	case IO_DISCARD:
		return libnbd.aio_trim(handle, length, offset, ended, fua);
	case IO_MAP:
		return libnbd.aio_block_status(handle, length, offset, extents, ended,
					       LIBNBD_CMD_FLAG_REQ_ONE);
	case IO_PREFETCH:
		return libnbd.aio_cache(handle, length, offset, ended, 0);
	default:
		return libnbd.aio_flush(handle, ended, 0);
	}
}

static void command_refused(struct nbd_request *request, int error)
{
	request->is_unsent = error == ENOMEM;
	command_ended(request, &error);
}

void nbd_request_send(struct nbd_request *request, const struct nbd_export *export)
{
	const struct io *io = request->io;
	const uint64_t rest = io->length - request->progress;

	request->op = next_op(request, export);
	request->length = (uint32_t)MIN(rest, export->block_max);
	/* Without a flush to come, FUA is the only way to stable storage. */
	request->fua = io_modifies(io) && export->can_fua && (io->durable || !export->can_flush);
	request->is_unsent = false;
	request->mapped = true;
	request->run = request->length;

	if (!export_takes(export, request->op))
		command_ended(request, &(int){ 0 });
	else if ((request->op == IO_READ || request->op == IO_WRITE) && !buffer_prepare(request))
		command_refused(request, ENOMEM);
	else if (command_issue(request, export->handle) < 0)
		command_refused(request, libnbd.get_errno() ?: EIO);
}

bool nbd_request_advance(struct nbd_request *request, const struct nbd_export *export)
{
	struct io *io = request->io;

	if (request->op == IO_FLUSH) {
		request->unflushed = false;
		return true;
	}
	if (request->op == IO_MAP) {
		io->mapped = request->mapped;
		io->run = request->run;
		return true;
	}
	if (request->op == IO_READ)
		memcpy(io->data + request->progress, request->buffer, request->length);
	buffer_release(request);
	request->progress += request->length;
	request->unflushed |= io_modifies(io) && !request->fua;
	return request->progress == io->length &&
	       !(io->durable && request->unflushed && export->can_flush);
}

void nbd_request_rewind(struct nbd_request *request)
{
	buffer_release(request);
	request->progress = 0;
	request->unflushed = false;
}

void nbd_request_free(struct nbd_request *request)
{
	list_remove(&request->link);
	buffer_release(request);
	free(request);
}
