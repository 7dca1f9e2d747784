/*
 * Our calls to the libraries behind the network backends and the metrics server. Each fails as it
 * does when its library runs short, or when the server behind it fails.
 */
#include <errno.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <netdb.h>
#include <string.h>

#include "tests/support/flaky_wrap.h"

#ifdef HAVE_MICROHTTPD
#include <microhttpd.h>
#endif
#ifdef HAVE_NBD
#include <libnbd.h>
#endif
#ifdef HAVE_RBD
#include <rbd/librbd.h>
#endif

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl*, bugprone-macro-parentheses): ld's names. */

/* For a function that the daemon finds with dlsym(). */
#define LOADED(condition, failure, type, name, parameters, arguments) \
	static typeof(name) *real_##name;                             \
	static type flaky_##name parameters                           \
	{                                                             \
		return condition ? failure : real_##name arguments;   \
	}

#define ROW(name)                                                  \
	{                                                          \
#name, (void **)&real_##name, (void *)flaky_##name \
	}

/* clang-format off */
ALLOCATES(EAI_MEMORY, int, getaddrinfo,
	  (const char *host, const char *port, const struct addrinfo *hints, struct addrinfo **list),
	  (host, port, hints, list))
ALLOCATES(NULL, struct iscsi_context *, iscsi_create_context, (const char *name), (name))
ALLOCATES(NULL, struct scsi_task *, scsi_create_task,
	  (int size, unsigned char *cdb, int direction, int length), (size, cdb, direction, length))
ALLOCATES(-1, int, iscsi_login_async,
	  (struct iscsi_context *iscsi, iscsi_command_cb done, void *context), (iscsi, done, context))
ALLOCATES(-1, int, iscsi_scsi_command_async,
	  (struct iscsi_context *iscsi, int lun, struct scsi_task *task, iscsi_command_cb done,
	   struct iscsi_data *data, void *context), (iscsi, lun, task, done, data, context))
ALLOCATES(-1, int, iscsi_task_mgmt_async,
	  (struct iscsi_context *iscsi, int lun, enum iscsi_task_mgmt_funcs function, uint32_t tag,
	   uint32_t number, iscsi_command_cb done, void *context),
	  (iscsi, lun, function, tag, number, done, context))
OPENS(-1, int, iscsi_connect_async,
      (struct iscsi_context *iscsi, const char *portal, iscsi_command_cb done, void *context),
      (iscsi, portal, done, context))

#ifdef HAVE_MICROHTTPD
ALLOCATES(NULL, struct MHD_Response *, MHD_create_response_from_buffer,
	  (size_t size, void *bytes, enum MHD_ResponseMemoryMode mode), (size, bytes, mode))
ALLOCATES(MHD_NO, enum MHD_Result, MHD_add_response_header,
	  (struct MHD_Response *response, const char *name, const char *value),
	  (response, name, value))
#endif

#ifdef HAVE_NBD
static _Thread_local int nbd_failure;

#define NBD_FAILS(condition) (nbd_failure = (condition) ? errno : 0)
#define NBD_COMMAND(condition, name, ...) \
	LOADED(NBD_FAILS(fails(FLAKY_MEMORY) || condition), -1, int64_t, name, __VA_ARGS__)

LOADED(nbd_failure, nbd_failure, int, nbd_get_errno, (void), ())
LOADED(NBD_FAILS(fails(FLAKY_MEMORY)), NULL, struct nbd_handle *, nbd_create, (void), ())
LOADED(NBD_FAILS(fails(FLAKY_DESCRIPTORS)), -1, int, nbd_aio_connect_uri,
       (struct nbd_handle *nbd, const char *url), (nbd, url))
NBD_COMMAND(fails(FLAKY_MEDIUM), nbd_aio_pread,
	    (struct nbd_handle *nbd, void *bytes, size_t length, uint64_t at,
	     nbd_completion_callback done, uint32_t flags), (nbd, bytes, length, at, done, flags))
NBD_COMMAND(FAILS_TO_STORE, nbd_aio_pwrite,
	    (struct nbd_handle *nbd, const void *bytes, size_t length, uint64_t at,
	     nbd_completion_callback done, uint32_t flags), (nbd, bytes, length, at, done, flags))
NBD_COMMAND(FAILS_TO_STORE, nbd_aio_trim,
	    (struct nbd_handle *nbd, uint64_t length, uint64_t at, nbd_completion_callback done,
	     uint32_t flags), (nbd, length, at, done, flags))
NBD_COMMAND(FAILS_TO_SYNC, nbd_aio_flush,
	    (struct nbd_handle *nbd, nbd_completion_callback done, uint32_t flags), (nbd, done, flags))
#endif

#ifdef HAVE_RBD
#define CEPH(condition, name, ...) LOADED(condition, -errno, int, name, __VA_ARGS__)

LOADED(fails(FLAKY_MEMORY), NULL, rados_write_op_t, rados_create_write_op, (void), ())
CEPH(fails(FLAKY_MEMORY), rbd_aio_create_completion,
     (void *context, rbd_callback_t done, rbd_completion_t *completion), (context, done, completion))
CEPH(fails(FLAKY_DESCRIPTORS), rados_connect, (rados_t cluster), (cluster))
CEPH(fails(FLAKY_MEDIUM), rbd_open,
     (rados_ioctx_t pool, const char *name, rbd_image_t *image, const char *snapshot),
     (pool, name, image, snapshot))
CEPH(fails(FLAKY_MEDIUM), rbd_aio_read,
     (rbd_image_t image, uint64_t at, size_t length, char *bytes, rbd_completion_t completion),
     (image, at, length, bytes, completion))
CEPH(FAILS_TO_STORE, rbd_aio_write,
     (rbd_image_t image, uint64_t at, size_t length, const char *bytes, rbd_completion_t completion),
     (image, at, length, bytes, completion))
CEPH(fails(FLAKY_MEDIUM), rados_read,
     (rados_ioctx_t pool, const char *name, char *bytes, size_t length, uint64_t at),
     (pool, name, bytes, length, at))
CEPH(FAILS_TO_STORE, rados_write_op_operate,
     (rados_write_op_t operation, rados_ioctx_t pool, const char *name, time_t *time, int flags),
     (operation, pool, name, time, flags))
CEPH(fails(FLAKY_MEDIUM), rados_notify2,
     (rados_ioctx_t pool, const char *name, const char *bytes, int length, uint64_t timeout,
      char **reply, size_t *size), (pool, name, bytes, length, timeout, reply, size))
#endif

static const struct stand_in {
	const char *name;
	void **real, *flaky;
} stand_ins[] = {
#ifdef HAVE_NBD
	ROW(nbd_get_errno), ROW(nbd_create), ROW(nbd_aio_connect_uri), ROW(nbd_aio_pread),
	ROW(nbd_aio_pwrite), ROW(nbd_aio_trim), ROW(nbd_aio_flush),
#endif
#ifdef HAVE_RBD
	ROW(rados_create_write_op), ROW(rbd_aio_create_completion), ROW(rados_connect),
	ROW(rbd_open), ROW(rbd_aio_read), ROW(rbd_aio_write), ROW(rados_read),
	ROW(rados_write_op_operate), ROW(rados_notify2),
#endif
	{ 0 }
};
/* clang-format on */

DECLARE(void *, dlsym, (void *library, const char *name));

void *__wrap_dlsym(void *library, const char *name)
{
	void *real = __real_dlsym(library, name);

	for (const struct stand_in *row = stand_ins; real && row->name; row++) {
		if (strcmp(row->name, name) != 0)
			continue;
		if (!*row->real)
			*row->real = real;
		return row->flaky;
	}
	return real;
}
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl*, bugprone-macro-parentheses) */
