#include "tests/support/raw.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>

enum {
	PATIENCE_MS = 10000,
	CONNECTIONS_MAX = 1024,
};

/* Keeps them reachable, so that a test need free none. */
static struct raw *volatile connections[CONNECTIONS_MAX];
static size_t connection_count;
static bool has_hook;

/* RFC 7143 13.1, bit by bit. */
static void put_digest(uint8_t digest[4], const uint8_t *bytes, size_t length)
{
	uint32_t crc = UINT32_MAX;

	for (size_t i = 0; i < length; i++) {
		crc ^= bytes[i];
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? 0x82f63b78 : 0);
	}
	for (int i = 0; i < 4; i++)
		digest[i] = (uint8_t)(~crc >> 8 * i);
}

static struct addrinfo *resolve(const char *host, uint16_t port)
{
	const struct addrinfo hints = { .ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM };
	struct addrinfo *found;
	char service[8];

	snprintf(service, sizeof(service), "%u", port);
	ck_assert_int_eq(getaddrinfo(host, service, &hints, &found), 0);
	return found;
}

/* Runs before the daemon is stopped, so that its drain waits for no withheld data. */
static void close_all(void)
{
	for (size_t i = 0; i < connection_count; i++)
		if (connections[i]->fd >= 0)
			raw_close(connections[i]);
}

struct raw *raw_connect(const struct daemon *daemon, struct raw_options options)
{
	struct addrinfo *to =
		resolve(options.address ? options.address : "127.0.0.1", daemon->port);
	struct raw *raw = calloc(1, sizeof(*raw));

	ck_assert(raw && connection_count < CONNECTIONS_MAX);
	if (!has_hook)
		atexit(close_all);
	has_hook = true;
	connections[connection_count++] = raw;
	raw->fd = socket(to->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (options.source) {
		struct addrinfo *from = resolve(options.source, 0);

		ck_assert_int_eq(bind(raw->fd, from->ai_addr, from->ai_addrlen), 0);
		freeaddrinfo(from);
	}
	ck_assert_int_eq(connect(raw->fd, to->ai_addr, to->ai_addrlen), 0);
	freeaddrinfo(to);
	setsockopt(raw->fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	raw->isid = options.isid;
	raw->next_tag = 0x10000000;
	raw->cmd_sn = UINT32_MAX - 7; /* so that most tests see it wrap */
	raw->immediate_data = raw->initial_r2t = true;
	raw->segment = 8192;
	raw->first_burst = 65536;
	return raw;
}

void raw_close(struct raw *raw)
{
	close(raw->fd);
	raw->fd = -1;
}

void raw_free(struct raw *raw)
{
	size_t i = 0;

	while (connections[i] != raw)
		i++;
	connections[i] = connections[--connection_count];
	if (raw->fd >= 0)
		raw_close(raw);
	for (struct raw_task *task = raw->tasks, *next; task; task = next) {
		next = task->next;
		free(task->in);
		free(task);
	}
	free(raw->received);
	free(raw);
}

struct raw_pdu raw_request(struct raw *raw, uint8_t opcode, uint8_t flags)
{
	struct raw_pdu pdu = { .header = { opcode, flags } };

	put_be32(pdu.header + 16, raw->next_tag++);
	put_be32(pdu.header + 20, UINT32_MAX);
	put_be32(pdu.header + 24, raw->cmd_sn);
	put_be32(pdu.header + 28, raw->exp_stat_sn);
	raw->cmd_sn += !(opcode & 0x40);
	return pdu;
}

struct raw_pdu raw_command_pdu(struct raw *raw, uint8_t flags, uint32_t expected, struct cdb cdb)
{
	struct raw_pdu pdu = raw_request(raw, 0x01, flags);

	put_be32(pdu.header + 20, expected);
	memcpy(pdu.header + 32, cdb.bytes, 16);
	return pdu;
}

struct raw_pdu raw_data_pdu(const uint8_t *cause, uint32_t data_sn, uint32_t offset,
			    const void *data, uint32_t length, bool final)
{
	struct raw_pdu pdu = { .header = { 0x05, final ? 0x80 : 0 },
			       .data = (const uint8_t *)data + offset,
			       .length = length };

	memcpy(pdu.header + 8, cause + 8, 16);
	if (cause[0] != 0x31)
		put_be32(pdu.header + 20, UINT32_MAX);
	put_be32(pdu.header + 36, data_sn);
	put_be32(pdu.header + 40, offset);
	return pdu;
}

static size_t add_digest(uint8_t *bytes, size_t length, bool bad)
{
	put_digest(bytes + length, bytes, length);
	bytes[length] ^= bad;
	return 4;
}

size_t raw_encode(const struct raw *raw, const struct raw_pdu *pdu, uint8_t *bytes)
{
	const size_t padded = round_up(pdu->length, 4), ahs = (size_t)4 * pdu->header[4];
	size_t size = 48 + ahs;

	memcpy(bytes, pdu->header, 48);
	memcpy(bytes + 48, pdu->ahs, ahs);
	put_be24(bytes + 5, pdu->length);
	if (raw->header_digest)
		size += add_digest(bytes, size, pdu->bad_header_digest);
	if (padded == 0)
		return size;
	memset(bytes + size + padded - 4, 0, 4);
	memcpy(bytes + size, pdu->data, pdu->length);
	return size + padded +
	       (raw->data_digest ? add_digest(bytes + size, padded, pdu->bad_data_digest) : 0);
}

void raw_write(struct raw *raw, const void *bytes, size_t length)
{
	ck_assert(send(raw->fd, bytes, length, MSG_NOSIGNAL) == (ssize_t)length || raw->tolerant);
}

void raw_send(struct raw *raw, struct raw_pdu pdu)
{
	uint8_t *bytes = malloc(pdu.length + 128);

	ck_assert_ptr_nonnull(bytes);
	raw_write(raw, bytes, raw_encode(raw, &pdu, bytes));
	free(bytes);
}

bool raw_readable(struct raw *raw, uint32_t milliseconds)
{
	return poll(&(struct pollfd){ .fd = raw->fd, .events = POLLIN }, 1, (int)milliseconds) > 0;
}

static bool read_exactly(struct raw *raw, uint8_t *bytes, size_t length)
{
	for (size_t done = 0; done < length;) {
		ck_assert_msg(raw_readable(raw, PATIENCE_MS), "the target sent nothing");

		const ssize_t part = recv(raw->fd, bytes + done, length - done, 0);

		ck_assert_msg(part > 0 || raw->tolerant, "the target closed the connection");
		if (part <= 0)
			return false;
		done += (size_t)part;
	}
	return true;
}

/* Returns whether the stream goes on. */
static bool read_segment(struct raw *raw, uint8_t *bytes, size_t length, bool digest, bool *bad)
{
	uint8_t expected[4], actual[4];

	if (!read_exactly(raw, bytes, length))
		return false;
	if (!digest || length == 0)
		return true;
	if (!read_exactly(raw, actual, 4))
		return false;
	put_digest(expected, bytes, length);
	*bad = memcmp(actual, expected, 4) != 0;
	ck_assert_msg(!*bad || raw->tolerant, "a digest is wrong");
	return true;
}

static void check_numbers(struct raw *raw, const uint8_t *header)
{
	const uint32_t stat_sn = get_be32(header + 24), max_cmd_sn = get_be32(header + 32);
	const bool has_stat_sn = !raw->tolerant && (header[0] != 0x25 || header[1] & 0x01);
	const bool only_shows =
		header[0] == 0x31 || (header[0] == 0x20 && get_be32(header + 16) == UINT32_MAX);

	if (raw->numbered) {
		ck_assert_msg(!has_stat_sn || stat_sn == raw->exp_stat_sn,
			      "StatSN is out of order");
		ck_assert_msg((int32_t)(max_cmd_sn - raw->max_cmd_sn) >= 0, "MaxCmdSN went back");
	}
	if (has_stat_sn)
		raw->exp_stat_sn = stat_sn + !only_shows;
	raw->exp_cmd_sn = get_be32(header + 28);
	raw->max_cmd_sn = max_cmd_sn;
	raw->numbered = true;
}

struct raw_pdu raw_receive(struct raw *raw)
{
	struct raw_pdu pdu = { 0 };

	if (!read_segment(raw, pdu.header, 48, raw->header_digest, &pdu.bad_header_digest))
		return (struct raw_pdu){ .header = { RAW_CLOSED } };
	ck_assert_uint_eq(pdu.header[4], 0);
	pdu.length = get_be24(pdu.header + 5);

	const size_t padded = round_up(pdu.length, 4);

	free(raw->received);
	pdu.data = raw->received = malloc(padded + 1);
	ck_assert_ptr_nonnull(raw->received);
	if (!read_segment(raw, raw->received, padded, raw->data_digest, &pdu.bad_data_digest))
		return (struct raw_pdu){ .header = { RAW_CLOSED } };
	for (size_t i = pdu.length; i < padded; i++)
		ck_assert_uint_eq(raw->received[i], 0);
	check_numbers(raw, pdu.header);
	return pdu;
}

struct raw_pdu raw_expect(struct raw *raw, uint8_t opcode)
{
	const struct raw_pdu pdu = raw_receive(raw);

	ck_assert_msg(pdu.header[0] == opcode, "got opcode %02xh (byte 2 is %02xh), not %02xh",
		      pdu.header[0], pdu.header[2], opcode);
	return pdu;
}

void raw_expect_reject(struct raw *raw, uint8_t reason)
{
	const struct raw_pdu reject = raw_expect(raw, 0x3f);

	ck_assert_uint_eq(reject.header[2], reason);
	ck_assert_uint_eq(reject.length, 48);
}

void raw_expect_silence(struct raw *raw, uint32_t milliseconds)
{
	if (raw_readable(raw, milliseconds))
		ck_abort_msg("the target sent opcode %02xh", raw_receive(raw).header[0]);
}

void raw_expect_dropped(struct raw *raw)
{
	expect_bytes(raw_expect(raw, 0x32).header + 36, 2, 0, BE16(raw->cid));
	raw_expect_closed(raw);
}

void raw_expect_closed(struct raw *raw)
{
	uint8_t opcode = 0;

	ck_assert_msg(raw_readable(raw, PATIENCE_MS), "the target kept the connection");

	const ssize_t length = recv(raw->fd, &opcode, 1, 0);

	ck_assert_msg(length == 0 || (length < 0 && errno == ECONNRESET),
		      "the target sent opcode %02xh", opcode);
	raw_close(raw);
}
