#include "daemon/activation.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "base/log.h"

#ifdef HAVE_SYSTEMD
#include <systemd/sd-daemon.h>
#endif

enum {
	PORTALS_MAX = 128
};

static union address portals[PORTALS_MAX];
static int sockets[PORTALS_MAX];
static size_t portal_count;

#ifdef HAVE_SYSTEMD
static bool add_portal(int fd, const union address *address, struct error *error)
{
	if (portal_count == PORTALS_MAX)
		return error_set(error, "more than %d portals were passed", PORTALS_MAX);
	portals[portal_count] = *address;
	sockets[portal_count++] = fd;
	return true;
}

/* As "ListenStream=3260" makes it. */
static bool is_dual_stack(int fd, const union address *address)
{
	int only = 1;

	return address->any.sa_family == AF_INET6 && address_is_wildcard(address) &&
	       getsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &only, &(socklen_t){ sizeof(only) }) ==
		       0 &&
	       !only;
}

static bool adopt(int fd, struct error *error)
{
	union address address;

	if (sd_is_socket_inet(fd, AF_UNSPEC, SOCK_STREAM, true, 0) <= 0)
		return error_set(error,
				 "passed descriptor %d is not a listening TCP socket: "
				 "use ListenStream= with a port, and Accept=no",
				 fd);
	if (!address_of_socket(&address, fd) || fcntl(fd, F_SETFL, O_NONBLOCK) != 0)
		return error_set(error, "cannot use passed descriptor %d: %s", fd, strerror(errno));

	/* Discovery gives a wildcard portal only to callers of its family. */
	const union address v4 = { .v4 = { .sin_family = AF_INET,
					   .sin_port = htons(address_port(&address)) } };

	return add_portal(fd, &address, error) &&
	       (!is_dual_stack(fd, &address) || add_portal(fd, &v4, error));
}

bool activation_init(struct error *error)
{
	const int count = sd_listen_fds(true);

	if (count < 0)
		return error_set(error, "cannot take the sockets in LISTEN_FDS: %s",
				 strerror(-count));
	for (int i = 0; i < count; i++)
		if (!adopt(SD_LISTEN_FDS_START + i, error))
			return false;
	if (count > 0)
		log_info("the sockets that were passed take the place of the listen setting");
	return true;
}
#else
bool activation_init(struct error *error)
{
	const char *pid = getenv("LISTEN_PID");

	return !pid || strtol(pid, NULL, 10) != getpid() ||
	       error_set(error, "cannot take the sockets in LISTEN_FDS: configure --with-systemd");
}
#endif

void activation_apply(struct config *config)
{
	if (portal_count == 0)
		return;
	config->listen = portals;
	config->listen_count = portal_count;
}

int activation_socket(const union address *address)
{
	for (size_t i = 0; i < portal_count; i++)
		if (address_equal(&portals[i], address))
			return sockets[i];
	return -1;
}
