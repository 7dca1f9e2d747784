/*
 * Verified I/O at level 1, over two connections, through a relay that corrupts data, delays PDUs
 * and cuts the stream. PLATTER_ROUNDS sets the number of commands.
 */
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>

#include "tests/support/chance.h"
#include "tests/support/raw_session.h"

enum {
	BLOCKS = 2048,
	BLOCKS_MAX = 200,
	SEGMENT = 8192,
	BATCH = 8,
	PDU_MAX = 48 + SEGMENT + 8,
};

struct pump {
	int from, to;
	unsigned int state;
};

static const struct daemon *target;
static struct daemon relay;
static int listener;
static bool cuts;
static struct raw *links[2];
static uint32_t cmd_sn, snacks, retries, recovery_r2ts, reconnections;
static uint8_t model[BLOCKS * 512], got[BLOCKS_MAX * 512];

/* It harms only PDUs with a command's data, which at this level all have a digest. */
static bool pump_pdu(struct pump *pump)
{
	uint8_t pdu[PDU_MAX];

	if (recv(pump->from, pdu, 48, MSG_WAITALL) != 48)
		return false;

	const uint8_t opcode = pdu[0] & 0x3f;
	const size_t length = round_up(get_be24(pdu + 5), 4);
	const size_t rest = length + (length && opcode != 0x03 && opcode != 0x23 ? 4 : 0);
	const bool has_data = rest > 0 && (opcode == 0x01 || opcode == 0x05 || opcode == 0x25);
	const int luck = has_data ? rand_r(&pump->state) % 400 + !cuts : -1;

	if (rest && recv(pump->from, pdu + 48, rest, MSG_WAITALL) != (ssize_t)rest)
		return false;
	if (has_data && luck >= 380)
		pdu[48 + (size_t)rand_r(&pump->state) % rest] ^= 0x10;
	else if (luck >= 376)
		sleep_ms(2);

	const size_t size = luck == 0 ? (size_t)rand_r(&pump->state) % (48 + rest) : 48 + rest;

	return send(pump->to, pdu, size, MSG_NOSIGNAL) == (ssize_t)size && luck != 0;
}

static void *run_pump(void *argument)
{
	struct pump *pump = argument;

	while (pump_pdu(pump))
		continue;
	shutdown(pump->from, SHUT_RDWR);
	shutdown(pump->to, SHUT_RDWR);
	close(pump->from);
	close(pump->to);
	free(pump);
	return NULL;
}

static void start_pump(int from, int to, unsigned int state)
{
	struct pump *pump = malloc(sizeof(*pump));
	pthread_t thread;

	ck_assert_ptr_nonnull(pump);
	*pump = (struct pump){ dup(from), dup(to), state };
	setsockopt(to, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	ck_assert_int_eq(pthread_create(&thread, NULL, run_pump, pump), 0);
	pthread_detach(thread);
}

static struct sockaddr_in loopback(uint16_t port)
{
	return (struct sockaddr_in){ AF_INET, htons(port), { htonl(INADDR_LOOPBACK) }, { 0 } };
}

static void relay_start(void)
{
	struct sockaddr_in address = loopback(0);

	listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
	ck_assert_int_eq(bind(listener, (struct sockaddr *)&address, sizeof(address)), 0);
	ck_assert_int_eq(listen(listener, 4), 0);
	ck_assert_int_eq(
		getsockname(listener, (struct sockaddr *)&address, &(socklen_t){ sizeof(address) }),
		0);
	relay.port = ntohs(address.sin_port);
}

/* Takes the connection that has just been made to the relay, and reads its login's answer. */
static struct raw *through_relay(struct raw *raw)
{
	const struct sockaddr_in address = loopback(target->port);
	AUTO_CLOSE const int near = accept(listener, NULL, NULL);
	AUTO_CLOSE const int far = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

	ck_assert_int_eq(connect(far, (const struct sockaddr *)&address, sizeof(address)), 0);
	start_pump(near, far, pick(65536));
	start_pump(far, near, pick(65536));
	ck_assert_uint_eq(raw_login_status(raw_login_response(raw)), 0);
	raw->tolerant = true;
	return raw;
}

static void answer_r2t(struct raw *raw, struct raw_pdu r2t, const uint8_t *data)
{
	const uint32_t end = raw_field(r2t, 40) + raw_field(r2t, 44);

	for (uint32_t at = raw_field(r2t, 40), sn = 0; at < end; at += SEGMENT, sn++) {
		struct raw_pdu pdu = raw_data_pdu(r2t.header, sn, at, data, MIN(end - at, SEGMENT),
						  end - at <= SEGMENT);

		put_be32(pdu.header + 28, raw->exp_stat_sn);
		raw_send(raw, pdu);
	}
}

/* Returns how many bytes are good. */
static uint32_t take_data(struct raw *raw, struct raw_pdu pdu)
{
	if (!pdu.bad_data_digest) {
		memcpy(got + raw_field(pdu, 40), pdu.data, pdu.length);
		return pdu.length;
	}
	snacks++;
	snack(raw, DATA_SNACK, raw_field(pdu, 16), UINT32_MAX, raw->exp_stat_sn, raw_field(pdu, 36),
	      1);
	return 0;
}

/* The new login's ExpCmdSN tells whether the command had arrived. */
static void reconnect(uint16_t cid)
{
	raw_close(links[cid]);
	links[!cid]->cmd_sn = cmd_sn;
	links[cid] = through_relay(session_knock(&relay, links[!cid], cid));
	cmd_sn = links[cid]->exp_cmd_sn;
	reconnections++;
}

/* Returns whether it ended with GOOD. */
static bool attempt(uint16_t cid, bool writes, uint32_t lba, uint32_t blocks)
{
	struct raw *raw = links[cid];
	const uint8_t *data = model + (size_t)lba * 512;
	uint32_t missing = writes ? 0 : blocks * 512, r2ts = 0;

	raw->cmd_sn = cmd_sn++;

	struct raw_pdu command =
		raw_command_pdu(raw, writes ? 0xa1 : 0xc1, blocks * 512,
				writes ? WRITE_10(lba, blocks) : READ_10(lba, blocks));

	command.data = data;
	command.length = writes ? MIN(blocks * 512, SEGMENT) : 0;
	raw_send(raw, command);
	for (;;) {
		const struct raw_pdu pdu = raw_receive(raw);

		if (pdu.header[0] == RAW_CLOSED) {
			reconnect(cid);
			return false;
		}
		if (pdu.header[0] == 0x20)
			continue; /* the window has widened, as another connection has left */
		if (pdu.header[0] == 0x31) {
			recovery_r2ts += r2ts++ > 0;
			answer_r2t(raw, pdu, data);
			continue;
		}
		if (pdu.header[0] == 0x25) {
			if ((missing -= take_data(raw, pdu)) > 0)
				continue;
			raw->exp_stat_sn++;
			return true;
		}
		ck_assert_uint_eq(raw_field(pdu, 24), raw->exp_stat_sn++);
		if (pdu.header[0] == 0x21) {
			if (pdu.header[3])
				expect_bytes((const uint8_t *)pdu.data + 14, 0x47, 0x7f);
			return pdu.header[3] == 0;
		}
		ck_assert(pdu.header[0] == 0x32 ||
			  (pdu.header[0] == 0x3f && pdu.header[2] == 0x02));
		if (pdu.header[0] == 0x3f && *(const uint8_t *)pdu.data == 0x01) {
			retries++;
			raw_send(raw, command);
		}
	}
}

static void run(bool writes, uint32_t lba, uint32_t blocks)
{
	for (int tries = 0; !attempt((uint16_t)pick(2), writes, lba, blocks); tries++)
		ck_assert_int_lt(tries, 100);
	ck_assert(writes || memcmp(got, model + (size_t)lba * 512, (size_t)blocks * 512) == 0);
}

static void start(void)
{
	chance_start();
	target = disk_start("");
	relay_start();
	links[0] = raw_connect(&relay, (struct raw_options){ 0 });
	raw_send(links[0], raw_login_pdu(links[0], 0x87, RAW_NAMES LEVEL_1));
	through_relay(links[0])->tolerant = false;
	raw_settle(links[0], 0);
	links[0]->tolerant = true;
	links[1] = through_relay(session_knock(&relay, links[0], 1));
	cmd_sn = links[0]->cmd_sn;
}

TEST(io_stays_right_on_a_bad_network)
{
	const uint32_t rounds = rounds_or(600);

	cuts = true;
	start();
	for (uint32_t i = 0; i < rounds; i++) {
		const uint32_t blocks = 1 + pick(BLOCKS_MAX), lba = pick(BLOCKS - blocks);
		const bool writes = pick(2);

		if (writes)
			fill_pattern(model + (size_t)lba * 512, (size_t)blocks * 512, i);
		run(writes, lba, blocks);
	}
	printf("# %u commands: %u SNACKs, %u retries, %u recovery R2Ts, %u new connections\n",
	       rounds, snacks, retries, recovery_r2ts, reconnections);
	ck_assert(snacks && retries && recovery_r2ts && reconnections);
}

/* Returns whether it was the status of one of them. A rejected one is sent again. */
static bool take_answer(struct raw *raw, const struct raw_pdu commands[BATCH])
{
	const struct raw_pdu pdu = raw_receive(raw);

	ck_assert_uint_eq(raw_field(pdu, 24), raw->exp_stat_sn++);
	if (pdu.header[0] == 0x21) {
		ck_assert_uint_eq(pdu.header[3], 0x00);
		return true;
	}
	expect_bytes(pdu.header, 0x3f, 0x80, 0x02);
	raw_send(raw, commands[get_be32((const uint8_t *)pdu.data + 24) % BATCH]);
	retries++;
	return false;
}

/* Each write starts a block after the one before, and so leaves only its first block of that. */
TEST(writes_keep_their_order_across_connections_whichever_must_come_again)
{
	static uint8_t data[BATCH][BATCH * 512];
	struct raw_pdu commands[BATCH];

	start();
	for (uint32_t round = 0; round < rounds_or(600) / BATCH; round++) {
		for (uint32_t i = 0; i < BATCH; i++) {
			struct raw *raw = links[pick(2)];
			struct raw_pdu *command = &commands[cmd_sn % BATCH];

			fill_pattern(data[i], sizeof(data[i]), cmd_sn);
			memcpy(model + (size_t)i * 512, data[i], sizeof(data[i]));
			raw->cmd_sn = cmd_sn++;
			*command = raw_command_pdu(raw, 0xa2, sizeof(data[i]), WRITE_10(i, BATCH));
			command->data = data[i];
			command->length = sizeof(data[i]);
			raw_send(raw, *command);
		}
		for (uint32_t answered = 0, idle = 0; answered < BATCH; idle++) {
			ck_assert_uint_lt(idle, 30000);
			if (raw_readable(links[idle % 2], 1))
				answered += take_answer(links[idle % 2], commands);
		}
		run(false, 0, 2 * BATCH - 1);
	}
	ck_assert_uint_gt(retries, 0);
}
