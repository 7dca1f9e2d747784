#include "tests/support/raw.h"

/* The latest with that tag. */
static struct raw_task *find_task(const struct raw *raw, uint32_t tag)
{
	struct raw_task *task = raw->tasks;

	while (task && task->command.tag != tag)
		task = task->next;
	ck_assert_msg(task, "no command has the tag %08xh", tag);
	return task;
}

static uint32_t add_task(struct raw *raw, struct raw_command command, struct raw_pdu *pdu)
{
	struct raw_task *task = calloc(1, sizeof(*task));

	ck_assert_ptr_nonnull(task);
	if (!command.tag)
		command.tag = raw_field(*pdu, 16);
	put_be16(pdu->header + 8, command.lun);
	put_be32(pdu->header + 16, command.tag);
	task->command = command;
	task->reply.data = task->in = calloc(1, command.in + 1);
	task->next = raw->tasks;
	raw->tasks = task;
	return command.tag;
}

static void send_burst(struct raw *raw, const uint8_t *cause, const void *data, uint32_t offset,
		       uint32_t end)
{
	for (uint32_t data_sn = 0, length; offset < end; offset += length) {
		length = MIN(end - offset, raw->segment);
		raw_send(raw, raw_data_pdu(cause, data_sn++, offset, data, length,
					   offset + length == end));
	}
}

uint32_t raw_submit(struct raw *raw, struct raw_command command)
{
	const uint32_t burst = command.withhold ? 0 : MIN(command.out, raw->first_burst);
	const uint32_t immediate = raw->immediate_data ? MIN(burst, raw->segment) : 0;
	const uint32_t unsolicited = raw->initial_r2t ? immediate : burst;
	const uint8_t flags =
		(uint8_t)((unsolicited == immediate ? 0x80 : 0) | (command.in ? 0x40 : 0) |
			  (command.out ? 0x20 : 0) | (command.attribute ? command.attribute : 1));
	struct raw_pdu pdu =
		raw_command_pdu(raw, flags, command.out ? command.out : command.in, command.cdb);
	const uint32_t tag = add_task(raw, command, &pdu);

	if (command.immediate) {
		pdu.header[0] |= 0x40;
		raw->cmd_sn--;
	}
	if (command.in && command.out) {
		pdu.header[4] = 2;
		memcpy(pdu.ahs, (const uint8_t[]){ 0, 5, 2, 0, BE32(command.in) }, 8);
	}
	pdu.data = command.data;
	pdu.length = immediate;
	raw_send(raw, pdu);
	send_burst(raw, pdu.header, command.data, immediate, unsolicited);
	return tag;
}

static void answer_r2t(struct raw *raw, const struct raw_task *task, const uint8_t *r2t)
{
	const uint32_t offset = get_be32(r2t + 40), end = offset + get_be32(r2t + 44);

	ck_assert(offset < end && end <= task->command.out);
	send_burst(raw, r2t, task->command.data, offset, end);
}

static void take_r2t(struct raw *raw, struct raw_task *task, const struct raw_pdu *pdu)
{
	ck_assert_uint_eq(raw_field(*pdu, 36), task->r2t_sn++);
	if (!task->command.withhold) {
		answer_r2t(raw, task, pdu->header);
		return;
	}
	ck_assert_uint_lt(task->r2t_count, ARRAY_SIZE(task->r2ts));
	memcpy(task->r2ts[task->r2t_count++], pdu->header, 48);
}

static void take_status(struct raw_task *task, const struct raw_pdu *pdu)
{
	task->done = true;
	task->reply.status = pdu->header[3];
	if (pdu->header[1] & 0x02)
		task->reply.residual = raw_field(*pdu, 44);
	if (pdu->header[1] & 0x04)
		task->reply.residual = -(int64_t)raw_field(*pdu, 44);
}

static void take_data_in(struct raw_task *task, const struct raw_pdu *pdu)
{
	ck_assert_uint_eq(raw_field(*pdu, 36), task->data_sn++);
	ck_assert_uint_eq(raw_field(*pdu, 40), task->reply.length);
	ck_assert_uint_le(task->reply.length + pdu->length, task->command.in);
	memcpy(task->in + task->reply.length, pdu->data, pdu->length);
	task->reply.length += pdu->length;
	if (pdu->header[1] & 0x01)
		take_status(task, pdu);
}

static void take_response(struct raw_task *task, const struct raw_pdu *pdu)
{
	uint8_t *sense = task->reply.sense;

	ck_assert_uint_eq(pdu->header[2], 0);
	ck_assert_uint_eq(raw_field(*pdu, 36), task->data_sn);
	take_status(task, pdu);
	if (pdu->length == 0)
		return;
	ck_assert_uint_eq(get_be16(pdu->data), pdu->length - 2);
	memcpy(sense, (const uint8_t *)pdu->data + 2,
	       MIN(pdu->length - 2, sizeof(task->reply.sense)));
	task->reply.code = sense[0] & 0x02 ? get_be24(sense + 1) & 0x0fffff
					   : (sense[2] & 0x0fU) << 16 | get_be16(sense + 12);
}

static void answer_ping(struct raw *raw, const struct raw_pdu *ping)
{
	struct raw_pdu pdu = raw_request(raw, 0x40, 0x80);

	memcpy(pdu.header + 8, ping->header + 8, 16);
	if (raw_field(*ping, 20) != UINT32_MAX)
		raw_send(raw, pdu);
}

static void take_pdu(struct raw *raw)
{
	const struct raw_pdu pdu = raw_receive(raw);
	const uint8_t opcode = pdu.header[0];

	ck_assert_msg(opcode != 0x3f, "the target sent a Reject with reason %02xh", pdu.header[2]);
	if (opcode == 0x20 && raw_field(pdu, 16) == UINT32_MAX) {
		answer_ping(raw, &pdu);
		return;
	}

	struct raw_task *task = find_task(raw, raw_field(pdu, 16));

	ck_assert_msg(!task->done, "opcode %02xh came for a command that had ended", opcode);
	if (opcode == 0x31) {
		take_r2t(raw, task, &pdu);
	} else if (opcode == 0x25) {
		take_data_in(task, &pdu);
	} else if (opcode == 0x21) {
		take_response(task, &pdu);
	} else {
		ck_assert_msg(opcode == 0x20 || opcode == 0x22, "unexpected opcode %02xh", opcode);
		task->done = true;
		task->reply.status = pdu.header[2];
	}
}

struct reply raw_collect(struct raw *raw, uint32_t tag)
{
	const struct raw_task *task = find_task(raw, tag);

	while (!task->done)
		take_pdu(raw);
	return task->reply;
}

struct reply raw_run(struct raw *raw, struct raw_command command)
{
	return raw_collect(raw, raw_submit(raw, command));
}

void raw_await_r2t(struct raw *raw, uint32_t tag)
{
	const struct raw_task *task = find_task(raw, tag);

	while (task->r2t_count == 0) {
		ck_assert_msg(!task->done, "it ended with status %02xh, sense %06xh",
			      task->reply.status, task->reply.code);
		take_pdu(raw);
	}
}

void raw_release(struct raw *raw, uint32_t tag)
{
	struct raw_task *task = find_task(raw, tag);

	task->command.withhold = false;
	for (uint32_t i = 0; i < task->r2t_count; i++)
		answer_r2t(raw, task, task->r2ts[i]);
	task->r2t_count = 0;
}

void raw_expect_pending(struct raw *raw, uint32_t tag, uint32_t milliseconds)
{
	const struct raw_task *task = find_task(raw, tag);
	const double end = now_seconds() + milliseconds / 1e3;

	while (raw_readable(raw, (uint32_t)(MAX(end - now_seconds(), 0) * 1e3)))
		take_pdu(raw);
	ck_assert_msg(!task->done, "it ended with status %02xh, sense %06xh", task->reply.status,
		      task->reply.code);
}

uint32_t raw_submit_tmf(struct raw *raw, uint8_t function, uint16_t lun, uint32_t referenced_tag)
{
	struct raw_pdu pdu = raw_request(raw, 0x42, 0x80 | function);
	const uint32_t tag = add_task(raw, (struct raw_command){ .lun = lun }, &pdu);

	if (function == 1 || function == 8 || function == 9)
		put_be32(pdu.header + 20, referenced_tag);
	put_be32(pdu.header + 32, raw->cmd_sn - 1);
	raw_send(raw, pdu);
	return tag;
}

uint8_t raw_manage(struct raw *raw, uint8_t function, uint16_t lun, uint32_t referenced_tag)
{
	return raw_collect(raw, raw_submit_tmf(raw, function, lun, referenced_tag)).status;
}

void raw_ping(struct raw *raw)
{
	struct raw_pdu pdu = raw_request(raw, 0x40, 0x80);
	const uint32_t tag = add_task(raw, (struct raw_command){ 0 }, &pdu);

	raw_send(raw, pdu);
	raw_collect(raw, tag);
}

void raw_settle(struct raw *raw, uint16_t lun)
{
	const struct raw_command command = { .cdb = TEST_UNIT_READY, .lun = lun };
	struct reply reply = raw_run(raw, command);

	for (int tries = 0; tries < 16 && reply.code >> 16 == 0x6; tries++)
		reply = raw_run(raw, command);
	expect_good(reply);
}

struct raw *raw_attach(const struct daemon *daemon, struct raw_options options)
{
	struct raw *raw = raw_login(daemon, options);

	raw_settle(raw, 0);
	return raw;
}
