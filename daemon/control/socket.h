/* Where the control socket is, and how it or a bus socket is made, reached and removed. */
#pragma once

#include <limits.h>
#include <sys/stat.h>

#include "daemon/config/endpoints.h"

struct control_socket {
	int fd; /* listens, and never blocks */
	struct sockaddr_un address;
	struct stat file;
};

/*
 * Where this user's daemon without a configuration has its socket. False unless the folder, which
 * is made if `make` is set, belongs to the user and is closed to others.
 */
bool control_user_path(char path[PATH_MAX], bool make, struct error *error);

/* Makes a missing folder, and replaces a socket on which nobody listens, but nothing else. */
bool control_socket_open(struct control_socket *listener, const char *path, struct error *error);
void control_socket_close(const struct control_socket *listener);

/* Returns a connection whose every call waits up to `seconds`, or -1 with errno set. */
int control_socket_connect(const char *path, int seconds);
