/*
 * PDUs on a live session with two connections. The input chooses the level and whether buffers are
 * short, and gives small numbers for the fields, so that tags and sequence numbers meet.
 */
#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/crc32c.h"
#include "tests/fuzz/portal.h"

/* The first byte of a step. */
enum {
	SECOND = 0x01,
	IMMEDIATE = 0x02,
	BAD_DIGEST = 0x04,
	RAW = 0x08,
	KIND_SHIFT = 4,
	KIND_RECONNECT = 15, /* or with IMMEDIATE, make the store hang or go on */
};

enum {
	STEPS_MAX = 48
};

static int fds[2];
static uint16_t tsih;
static uint32_t cmd_sn;
static uint8_t reply[4096];

static int log_in(uint8_t mode, uint16_t cid)
{
	uint8_t pdu[48 + 512] = { 0x43, 0x87 };
	char *text = (char *)pdu + 48;
	const int fd = portal_connect();
	const int length =
		snprintf(text, 512,
			 "InitiatorName=iqn.a TargetName=%s DataDigest=CRC32C MaxConnections=2 "
			 "ErrorRecoveryLevel=%d InitialR2T=%s MaxRecvDataSegmentLength=%d "
			 "MaxBurstLength=%d MaxOutstandingR2T=2 ",
			 rig_target->name, mode & 1, mode & 2 ? "No" : "Yes",
			 mode & 4 ? 65536 : 512, mode & 4 ? 262144 : 1024);

	for (char *space = text; (space = strchr(space, ' '));)
		*space++ = '\0';
	put_be24(pdu + 5, (uint32_t)length);
	put_be16(pdu + 14, tsih);
	put_be16(pdu + 20, cid);
	put_be32(pdu + 24, cmd_sn);
	if (rig_exchange(fd, pdu, 48 + round_up((uint64_t)length, 4), reply) ||
	    rig_exchange(fd, pdu, 0, reply))
		tsih = get_be16(reply + 14);
	return fd;
}

static uint32_t take_small(struct input *input)
{
	return (uint32_t)(int8_t)take(input, 1);
}

static void take_header(struct input *input, uint8_t step, uint8_t *header)
{
	static const uint8_t opcodes[KIND_RECONNECT] = { 1,    1,    1, 1, 5, 5, 5, 0x10,
							 0x10, 0x10, 2, 2, 0, 4, 6 };
	static const uint8_t commands[] = { 0x00, 0x28, 0x2a, 0x12, 0x35, 0x2f, 0x2e, 0x41 };
	const uint8_t opcode = opcodes[step >> KIND_SHIFT];

	header[0] = opcode | (step & IMMEDIATE ? 0x40 : 0);
	header[1] = (uint8_t)take(input, 1);
	put_be32(header + 16, take_small(input));
	put_be32(header + 20, take_small(input));
	put_be32(header + 24, cmd_sn + take_small(input));
	for (size_t at = 28; at < 48; at += 4)
		put_be32(header + at, take_small(input));
	cmd_sn += !(step & IMMEDIATE) && opcode != 5 && opcode != 0x10;
	if (opcode == 1) {
		const uint16_t blocks = 2 * header[23], choice = header[35] % ARRAY_SIZE(commands);
		const uint8_t control = header[39] == 1 ? 0x04 : 0; /* NACA */

		put_be32(header + 20, blocks * 512U);
		memset(header + 32, 0, 16);
		header[choice ? 41 : 37] = control;
		header[32] = commands[choice];
		put_be16(header + 39, choice ? blocks : 0);
	} else if (opcode == 5) {
		/* The target's tags are a number for the task, and then the R2TSN. */
		if (header[23] < 0x80)
			put_be32(header + 20, (header[23] >> 4) << 16 | (header[23] & 0x0fU));
		put_be32(header + 40, header[43] * 512U);
	}
}

static void send_step(struct input *input, uint8_t step)
{
	uint8_t pdu[48 + 2048 + 4] = { 0 };

	if (step & RAW)
		take_bytes(input, pdu, 48);
	else
		take_header(input, step, pdu);

	const uint32_t length = take(input, 1) % 8 * 256;
	const uint32_t digest = htole32(crc32c(0, pdu + 48, length) ^ (step & BAD_DIGEST));

	put_be24(pdu + 5, length);
	memcpy(pdu + 48 + length, &digest, sizeof(digest));
	rig_exchange(fds[step & SECOND], pdu, 48 + length + (length ? sizeof(digest) : 0), reply);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	const uint8_t mode = (uint8_t)take(&input, 1);

	portal_start((struct iscsi_access){ 0 });
	if (mode & 8)
		server_config.total_buffers = 0;
	tsih = cmd_sn = 0;
	fds[0] = log_in(mode, 0);
	fds[1] = log_in(mode, 1);
	for (int steps = 0; steps < STEPS_MAX && input.size > 0; steps++) {
		const uint8_t step = (uint8_t)take(&input, 1);
		const int old = fds[step & SECOND];

		if (step >> KIND_SHIFT != KIND_RECONNECT) {
			send_step(&input, step);
			continue;
		}
		if (step & IMMEDIATE) {
			rig_toggle_stall();
			continue;
		}
		if (step & RAW)
			shutdown(old, SHUT_WR);
		fds[step & SECOND] = log_in(mode, step & SECOND);
		close(old);
	}
	close(fds[0]);
	close(fds[1]);
	portal_stop();
	return 0;
}
