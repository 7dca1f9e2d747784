/* A daemon with a bus socket, and an initiator that stays connected to it. */
#pragma once

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>

#include "tests/support/ctl.h"
#include "tests/support/initiator.h"

#define FAULT "fault add " TARGET " 0 "
#define BUS_TARGET(name, bus)                 \
	"{ name = \"" name "\"; bus = { " bus \
	" }; luns = ( { lun = 0; backend = \"memory\"; size = \"1M\"; } ); }"

enum {
	DATA_OUT = 0,
	DATA_IN = 1,
	COMMAND = 2,
	STATUS = 3,
	MESSAGE_OUT = 6,
	MESSAGE_IN = 7,
	BUS_FREE = 8,
	SELECT = 0x10,
	ACK = 0x11,
	ATN = 1,
	HUNG_UP = -2
};

static inline struct daemon *bus_daemon_start(void)
{
	struct daemon *daemon =
		daemon_start("targets = ( " BUS_TARGET(TARGET, "socket = \"bus\"; id = 3;") " );");

	daemon_expect_log("ready");
	return daemon;
}

static inline int bus_connect(void)
{
	const struct sockaddr_un address = { AF_UNIX, "bus" };
	const struct timeval patience = { .tv_sec = 10 };
	const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	ck_assert_int_ge(fd, 0);
	ck_assert_int_eq(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)), 0);
	ck_assert_int_eq(connect(fd, (const struct sockaddr *)&address, sizeof(address)), 0);
	return fd;
}

/* False if the target has hung up. */
static inline bool bus_offer(int fd, uint8_t type, uint8_t flags, const uint8_t *bytes,
			     uint16_t length)
{
	const uint8_t header[] = { type, flags, BE16(length) };

	return send(fd, header, 4, MSG_NOSIGNAL) == 4 &&
	       (!length || send(fd, bytes, length, MSG_NOSIGNAL) == length);
}

static inline void bus_send(int fd, uint8_t type, uint8_t flags, const uint8_t *bytes,
			    uint16_t length)
{
	ck_assert(bus_offer(fd, type, flags, bytes, length));
}

/* False if the target has hung up. */
static inline bool bus_receive(int fd, uint8_t *bytes, uint16_t length)
{
	const ssize_t count = recv(fd, bytes, length, MSG_WAITALL);

	ck_assert_msg(count >= 0 || errno == ECONNRESET, "the bus is silent: %s", strerror(errno));
	return count == length;
}

static inline void bus_expect_hangup(int fd)
{
	uint8_t byte;
	const ssize_t count = recv(fd, &byte, 1, 0);

	ck_assert(count == 0 || (count < 0 && errno == ECONNRESET));
	close(fd);
}

/*
 * Runs a command until BUS FREE, or until the target wants data and there is none.
 * Returns the status, -1 if none came, or HUNG_UP. What is read goes to `in`, if that is given.
 */
static inline int bus_exchange(int fd, uint8_t id, uint8_t identify, struct cdb cdb,
			       const uint8_t *data, uint8_t *in)
{
	const uint8_t *sources[] = {
		[DATA_OUT] = data, [COMMAND] = cdb.bytes, [MESSAGE_OUT] = &identify
	};
	uint8_t header[4], payload[UINT16_MAX];
	int status = -1;

	bus_offer(fd, SELECT, ATN, &id, 1);
	for (int frames = 0; frames < 100; frames++) {
		if (!bus_receive(fd, header, 4))
			return HUNG_UP;

		const uint8_t type = header[0];
		const uint16_t length = get_be16(header + 2);

		if (type == BUS_FREE || (type == DATA_OUT && !data))
			return status;
		if (type == DATA_OUT || type == COMMAND || type == MESSAGE_OUT) {
			bus_offer(fd, ACK, 0, sources[type], length);
			sources[type] += length;
			continue;
		}
		if (!bus_receive(fd, payload, length))
			return HUNG_UP;
		if (type == DATA_IN && in)
			in = mempcpy(in, payload, length);
		if (type == STATUS)
			status = payload[0];
		bus_offer(fd, ACK, 0, NULL, 0);
	}
	ck_abort_msg("the bus never went free");
}

/* The same, with a target that must not hang up. */
static inline int bus_command(int fd, uint8_t id, uint8_t identify, struct cdb cdb,
			      const uint8_t *data)
{
	const int status = bus_exchange(fd, id, identify, cdb, data, NULL);

	ck_assert_int_ne(status, HUNG_UP);
	return status;
}

/* Connects, and clears the unit attentions of LUN 0. */
static inline int bus_attach(uint8_t id)
{
	const int fd = bus_connect();

	for (int i = 0; i < 4; i++)
		if (bus_command(fd, id, 0x80, TEST_UNIT_READY, NULL) != 0x02)
			return fd;
	ck_abort_msg("the unit never became ready");
}

/* Asserts that `text` holds these, in this order. */
#define expect_in_order(text, ...) expect_sequence(text, (const char *const[]){ __VA_ARGS__, NULL })

static inline void expect_sequence(const char *text, const char *const parts[])
{
	for (const char *at = text; *parts; at += strlen(*parts++)) {
		at = strstr(at, *parts);
		ck_assert_msg(at, "no \"%s\" in its place in:\n%.3500s", *parts, text);
	}
}
