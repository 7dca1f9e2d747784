/*
 * An initiator for what libiscsi can't send, written from RFC 7143 alone. Nothing in it waits for
 * an answer until asked to, so a test can keep many commands open and collect them in any order.
 * It checks the framing, digests and numbering of all it receives, and fails the test on a fault
 * or when an answer that it waits for doesn't come. A connection lasts until the test ends.
 */
#pragma once

#include "tests/support/initiator.h"

/* Key=value pairs, each ended by '\n', which goes out as a NUL. */
#define RAW_NAME "InitiatorName=iqn.2026-12.test:raw\n"
#define RAW_NAMES RAW_NAME "TargetName=" TARGET "\n"

enum {
	RAW_CLOSED = 0xff
};

struct raw_pdu {
	uint8_t header[48];
	uint8_t ahs[32];  /* header[4] words of it are sent */
	const void *data; /* of a received PDU: until the next one is received */
	uint32_t length;
	bool bad_header_digest, bad_data_digest;
};

/* What a member leaves zero gets the value in its comment. */
struct raw_options {
	const char *name;    /* "raw", for iqn.2026-12.test:raw */
	const char *target;  /* TARGET */
	uint32_t isid;       /* 0; the last four bytes of the ISID */
	const char *keys;    /* none, which leaves the RFC's defaults */
	const char *address; /* "127.0.0.1" */
	const char *source;  /* any local address */
	bool discovery;
};

/* Task attributes as the PDU codes them, but for SIMPLE, which is the default. */
enum raw_attribute {
	RAW_SIMPLE = 0,
	RAW_ORDERED = 2,
	RAW_HEAD_OF_QUEUE = 3,
	RAW_ACA = 4,
};

struct raw_command {
	struct cdb cdb;
	uint32_t tag; /* 0 for a fresh one */
	uint16_t lun; /* the first two bytes of the LUN field */
	enum raw_attribute attribute;
	bool immediate;
	uint32_t in;      /* how much to read */
	uint32_t out;     /* how much to write, */
	const void *data; /* and what: it must stay until the command ends */
	bool withhold;    /* send none of it before raw_release() */
};

struct raw_task {
	struct raw_task *next;
	struct raw_command command;
	bool done;
	struct reply reply;
	uint8_t *in;
	uint32_t data_sn, r2t_sn;
	uint8_t r2ts[16][48]; /* those that are withheld */
	uint32_t r2t_count;
};

struct raw {
	int fd;
	uint32_t isid;
	uint16_t tsih, cid;
	uint32_t next_tag;
	uint32_t cmd_sn; /* for the next command */
	uint32_t exp_stat_sn, exp_cmd_sn, max_cmd_sn;
	bool numbered; /* a response has set those three */
	/*
	 * For tests of recovery. StatSN is then neither checked nor acknowledged, a bad data digest
	 * is only marked in its PDU, and the end of the stream is a PDU with the opcode RAW_CLOSED.
	 */
	bool tolerant;

	bool header_digest, data_digest, immediate_data, initial_r2t;
	uint32_t segment, first_burst; /* the target's limits */
	char text[1 << 17];            /* of the last login or text response, with '\n' for NUL */

	struct raw_task *tasks;
	uint8_t *received;
};

/* Logs in, and sends no command. */
struct raw *raw_login(const struct daemon *daemon, struct raw_options options);

/* raw_login(), and raw_settle() for LUN 0. */
struct raw *raw_attach(const struct daemon *daemon, struct raw_options options);

/* Clears the unit attentions of a LUN, which must then be ready. */
void raw_settle(struct raw *raw, uint16_t lun);

/* Returns the tag. R2Ts are answered during any of the calls below that wait. */
uint32_t raw_submit(struct raw *raw, struct raw_command command);

/* The reply's data lasts until the test ends. */
struct reply raw_collect(struct raw *raw, uint32_t tag);
struct reply raw_run(struct raw *raw, struct raw_command command);

/* Waits until the target has asked for a withheld command's data. */
void raw_await_r2t(struct raw *raw, uint32_t tag);
void raw_release(struct raw *raw, uint32_t tag);

/* Asserts that the command has got no status within that time. */
void raw_expect_pending(struct raw *raw, uint32_t tag, uint32_t milliseconds);

/* Sends a function (RFC 7143 11.5.1). Returns its tag, for raw_collect(): `status` is the code. */
uint32_t raw_submit_tmf(struct raw *raw, uint8_t function, uint16_t lun, uint32_t referenced_tag);

/* The same, but waits and returns the response code. */
uint8_t raw_manage(struct raw *raw, uint8_t function, uint16_t lun, uint32_t referenced_tag);

/* A NOP round trip: afterwards the target has seen everything that was sent before. */
void raw_ping(struct raw *raw);

/* Single PDUs. Connects, and sends nothing. */
struct raw *raw_connect(const struct daemon *daemon, struct raw_options options);
void raw_close(struct raw *raw);

/* For a test that makes too many to keep. Its replies go with it. */
void raw_free(struct raw *raw);

/* A request with a fresh tag and the current numbers. Unless immediate, it uses up its CmdSN. */
struct raw_pdu raw_request(struct raw *raw, uint8_t opcode, uint8_t flags);
struct raw_pdu raw_command_pdu(struct raw *raw, uint8_t flags, uint32_t expected, struct cdb cdb);

/* Data-Out in answer to `cause`, which is an R2T or, for unsolicited data, the command. */
struct raw_pdu raw_data_pdu(const uint8_t *cause, uint32_t data_sn, uint32_t offset,
			    const void *data, uint32_t length, bool final);

void raw_send(struct raw *raw, struct raw_pdu pdu);

/* The bytes that raw_send() would write. Returns how many. */
size_t raw_encode(const struct raw *raw, const struct raw_pdu *pdu, uint8_t *bytes);
void raw_write(struct raw *raw, const void *bytes, size_t length);

struct raw_pdu raw_receive(struct raw *raw);
struct raw_pdu raw_expect(struct raw *raw, uint8_t opcode);
void raw_expect_reject(struct raw *raw, uint8_t reason);
bool raw_readable(struct raw *raw, uint32_t milliseconds);
void raw_expect_silence(struct raw *raw, uint32_t milliseconds);
void raw_expect_closed(struct raw *raw);

/* The same after an Asynchronous Message that says so (RFC 7143 11.9.1). */
void raw_expect_dropped(struct raw *raw);

/* Logins and text. The PDU's data lasts until the next of these calls. */
struct raw_pdu raw_login_pdu(struct raw *raw, uint8_t flags, const char *keys);
struct raw_pdu raw_text_pdu(struct raw *raw, uint8_t flags, const char *keys);

/* Receives a Login Response into `text`, and takes on what it agrees. */
struct raw_pdu raw_login_response(struct raw *raw);

/* One request and its response. */
struct raw_pdu raw_login_step(struct raw *raw, uint8_t flags, const char *format, ...) PRINTF(3, 4);

/* Sends a Text Request, and returns the whole of the answer. */
const char *raw_text(struct raw *raw, const char *keys);

/* A key's value in `text`, in a buffer that the next call reuses, or "(absent)". */
const char *raw_value(const struct raw *raw, const char *key);

#define raw_field(pdu, offset) get_be32((pdu).header + (offset))
#define raw_login_status(pdu) get_be16((pdu).header + 36)

/* Asserts a Login Response's status, and that the target then closes. */
void raw_expect_refusal(struct raw *raw, struct raw_pdu response, uint16_t status);
