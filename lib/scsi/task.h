/*
 * A task is one SCSI command on its way through the core.
 *
 * The transport owns its memory and its data buffer, and lends both to the core from
 * task_submit() until the transport's `complete` is called. All of it stays on the target's thread.
 */
#pragma once

#include <stdalign.h>

#include "base/list.h"
#include "scsi/sense.h"

enum {
	CDB_SIZE_MAX = 32,
	TASK_TRANSFER_MAX = 8 << 20, /* the core never asks a transport to move more */
	TASK_SCRATCH_SIZE = 512,
};

/* The expected length on a bus, where the target says how much moves, and in which direction. */
#define EXPECTED_UNKNOWN UINT32_MAX

/* SAM-5 5.3.1 */
enum task_status {
	STATUS_GOOD = 0x00,
	STATUS_CHECK_CONDITION = 0x02,
	STATUS_CONDITION_MET = 0x04,
	STATUS_BUSY = 0x08,
	STATUS_RESERVATION_CONFLICT = 0x18,
	STATUS_TASK_SET_FULL = 0x28,
	STATUS_ACA_ACTIVE = 0x30,
	STATUS_TASK_ABORTED = 0x40,
};

/* SAM-5 8.6 */
enum task_attribute {
	ATTRIBUTE_SIMPLE,
	ATTRIBUTE_ORDERED,
	ATTRIBUTE_HEAD_OF_QUEUE,
	ATTRIBUTE_ACA,
	ATTRIBUTE_INVALID, /* a code that the transport reserves */
	ATTRIBUTE_PROXY,   /* never from a transport: see proxy.h */
};

enum data_direction {
	DATA_NONE,
	DATA_IN, /* to the initiator */
	DATA_OUT,
};

enum task_state {
	TASK_NEW,
	TASK_DORMANT,      /* waits for its turn in the task set */
	TASK_TRANSFERRING, /* waits for the transport */
	TASK_BLOCKED,      /* has its data, and waits for ACA to end or for an EXCLUSIVE command */
	TASK_RUNNING,      /* a handler has it */
	TASK_HELD,         /* has its status, and waits for ACA to end */
};

enum peer_outcome {
	PEERS_UNASKED,
	PEERS_DONE,
	PEERS_STALE,  /* another gateway's change came first */
	PEERS_FAILED, /* mostly because the unit has stopped serving */
};

/* A wait for the other gateways: see peers.h. */
struct peer_wait {
	struct list link;
	void (*done)(struct peer_wait *wait, enum peer_outcome outcome);
};

struct task {
	/* The request: the transport sets all of these before task_submit(). */
	const struct transport *transport;
	uint64_t lun; /* the eight bytes of the LUN field, read big-endian */
	uint64_t tag;
	enum task_attribute attribute;
	bool overlapped;                    /* its tag is that of a command which has not ended */
	bool is_later;                      /* than the ABORT or CLEAR TASK SET that comes next */
	bool has_no_room;                   /* for data that came with it, so it is turned away */
	uint32_t expected_in, expected_out; /* the sizes of the initiator's buffers */
	uint8_t cdb[CDB_SIZE_MAX];          /* padded with zeros */
	/* From a transport without autosense: the last sense data, for REQUEST SENSE. */
	const uint8_t *kept_sense;
	uint8_t kept_sense_length;

	/*
	 * The buffer: NULL, or `capacity` bytes from the pool of the target's loop. The transport
	 * sets both before task_submit(), and returns the buffer to the pool, whoever took it.
	 */
	uint8_t *data;
	uint32_t capacity;

	/* The transfer, set by the core. */
	enum data_direction direction;
	uint32_t length; /* the bytes that move: never more than expected in that direction */
	uint32_t wanted; /* the bytes that the command calls for, from which the residual follows */

	/* The result, set by the core. DATA_IN with a `length` is sent, even with sense data. */
	bool silent; /* aborted: send neither data nor status */
	enum task_status status;
	uint8_t sense_length;
	uint8_t sense[SENSE_SIZE_MAX];

	/* The rest is the core's. */
	enum task_state state;
	enum sense_code sense_code;
	uint64_t abort_number; /* 0 unless it is aborted */
	bool is_stray_write;   /* aborted, and it may still land */
	uint32_t stray_bytes;  /* its buffer when it was aborted */
	bool has_proxies;      /* which do its reading and writing */
	struct nexus *nexus;
	struct itl *itl; /* NULL, like `lu`, where the LUN has no logical unit */
	struct lu *lu;
	const struct command *command; /* NULL if it is not supported */
	struct usage_account *account; /* NULL if it is not counted */
	uint64_t began;
	struct list link;
	void (*next)(struct task *task); /* the handler's step after the transfer */
	void (*saved)(struct task *task, bool saved);
	struct peer_wait peer_wait;
	enum peer_outcome published;
	uint32_t attempts;
	/* A handler may set this, to end its wait early if the task is aborted. */
	void (*cancel)(struct task *task);
	alignas(max_align_t) uint8_t scratch[TASK_SCRATCH_SIZE];
};
