/* The defaults and bounds of the daemon's sockets, which both its settings and its servers need. */
#pragma once

#include <sys/un.h>

#include "base/error.h"

#define CONTROL_SYSTEM_FOLDER "/run/platter"
#define CONTROL_SYSTEM_SOCKET CONTROL_SYSTEM_FOLDER "/control"

enum {
	SOCKET_PATH_MAX = sizeof(((struct sockaddr_un *)0)->sun_path) - 1,
	METRICS_PORT = 9326,
};

static inline bool metrics_are_built(UNUSED struct error *error)
{
#ifdef HAVE_MICROHTTPD
	return true;
#else
	return error_set(error, "this platterd cannot serve them: build it --with-microhttpd");
#endif
}
