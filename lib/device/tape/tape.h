/*
 * The inside of a tape drive. Whatever touches the cartridge is an operation. Operations run one
 * at a time, in order, on a job thread, and the queue in which they wait is the drive's buffer.
 */
#pragma once

#include "device/tape/cartridge.h"
#include "device/tape/drive.h"
#include "scsi/handler.h"

#define TAPE_BUFFER_SIZE (16 * MIB)
#define MEGABYTE UINT64_C(1000000)
#define TALLY_UNKNOWN UINT64_MAX /* the index is damaged there */

/* Bits of the CDBs. */
enum {
	TAPE_FIXED = 0x01,
	TAPE_SILI = 0x02,
	TAPE_IMMED = 0x01,
	SPACE_CODE = 0x0f,
	LOCATE_CP = 0x02,
	LOCATE_DEST_TYPE = 0x18,
	LOAD_EOT = 0x04,
	LOAD_LOAD = 0x01,
	DENSITY_MEDIA = 0x01,
	FORMAT_FIELD = 0x0f,
};

/* SSC-3 annex A */
enum tape_alert {
	ALERT_HARD_ERROR = 0x03,
	ALERT_READ_FAILURE = 0x05,
	ALERT_WRITE_FAILURE = 0x06,
	ALERT_NO_REMOVAL = 0x0a,
	ALERT_PREDICTIVE_FAILURE = 0x26,
	ALERT_LOADING_FAILURE = 0x37,
	ALERT_WORM_OVERWRITE = 0x3c,
	ALERT_COUNT = 0x40,
};

/* As in the TAPEALERT FLAGS attribute: flag 1 is the highest bit. */
#define ALERT_BIT(flag) (UINT64_C(1) << (ALERT_COUNT - (flag)))

/* The cartridge, and where the head is. */
struct deck {
	struct cartridge *cartridge; /* or NULL */
	char *path;
	struct cartridge_info info; /* as of the end of the last operation */
	uint8_t partition;
	uint64_t position;
	bool dirty; /* something written is not yet on stable storage */
	bool fixed; /* the last WRITE was of fixed blocks, so a loss is counted in blocks */
	enum {
		LOSS_NONE,
		LOSS_UNTOLD, /* acknowledged writes are gone, which a library has yet to learn */
		LOSS_TOLD,   /* a removal has failed for it, so the next one must not */
	} loss;
};

struct operation;

struct operation_kind {
	enum io_op faults; /* which injected faults it meets: IO_MAP for none */
	bool synchronises; /* before its work (SSC-3 4.2.10) */
	bool bufferable;   /* it only adds objects, so it may follow its own status */

	/* All are optional. `admit` may refuse it, on the loop, when its turn has come. */
	enum sense_code (*admit)(struct operation *operation);
	void (*work)(struct operation *operation, struct deck *deck);
	/* On the loop, unless a command has failed before its work. It ends the task, if any. */
	void (*finish)(struct operation *operation);
};

/* Fixed blocks are counted in blocks, and a variable one in bytes. */
struct blocks {
	uint32_t length, count;
	bool fixed;
};

struct operation {
	const struct operation_kind *kind;
	struct task *task; /* NULL if there is none, or once it has been answered from the buffer */
	uint64_t objects;  /* how many it reads or writes */
	uint8_t *data;     /* from the loop's pool; the operation owns it */
	uint32_t capacity;
	union {
		struct { /* READ, WRITE and WRITE FILEMARKS */
			struct blocks blocks;
			bool compress, durable, tolerates_short, tolerates_long;
		};
		struct { /* motion */
			uint64_t count;
			bool reverse, change_partition;
			uint8_t partition;
		};
		struct { /* a library's requests */
			char *path;
			struct error *error;
			tape_done *done;
			void *context;
			bool kept; /* the drive would not give up its cartridge */
		};
		uint64_t second_capacity;
		void (*next)(struct task *task);
	};

	/* The results. */
	struct sense sense;
	uint32_t moved; /* bytes for the initiator */
	struct cartridge_tally tally;
	bool synchronised, sync_failed;

	/* The queue's. */
	struct tape *tape;
	struct list link;
	bool buffered;
	bool faulty;    /* an injected error is in its way... */
	uint64_t sound; /* ...after this many objects */
};

struct tape {
	struct device device;
	struct deck deck; /* the running operation's, on its thread */
	struct deck view; /* a copy for the loop, which never uses the cartridge */
	bool read_only;   /* by its configuration */

	struct list queue;
	struct operation *running;
	bool awake; /* it holds the unit, as there are operations */
	struct call advance;
	struct backend gate; /* stores nothing: it is what faults are injected into */
	struct io passage;
	struct lane lane;
	struct job job;
	struct operation flush; /* after an abort */

	uint64_t buffered;  /* the room that acknowledged operations take */
	struct itl *writer; /* whose they are */
	bool lost_writes;   /* when nobody was left to tell */

	uint32_t block_length; /* 0 for variable blocks only */
	bool buffered_mode, compress;

	uint64_t alerts;
	struct cartridge_counters at_load, at_log_reset;
	struct cartridge_tally log_tally;
};

static inline const struct cartridge_partition *deck_partition(const struct deck *deck)
{
	return &deck->info.partitions[deck->partition];
}

/* How many bytes a partition takes before early warning (SSC-3 4.2.3). */
static inline uint64_t early_warning_of(const struct cartridge_partition *partition)
{
	return partition->capacity - MIN(partition->capacity / 16, 256 * MIB);
}

static inline bool is_past_early_warning(const struct cartridge_partition *partition)
{
	return partition->used >= early_warning_of(partition);
}

static inline struct sense sense_with_residue(enum sense_code code, uint8_t stream,
					      uint64_t residue)
{
	return (struct sense){
		.code = code, .stream = stream, .has_information = true, .information = residue
	};
}

/* queue.c */
void tape_queue_init(struct tape *tape);

/* Queues a copy. False if memory is short: then its task, if it has one, has failed. */
bool tape_submit(struct tape *tape, const struct operation *operation);

/* Ends the operation's task with its sense, or with GOOD. */
void operation_conclude(struct operation *operation);

/* Makes all that was acknowledged durable, and holds task management's answers until then. */
void tape_flush_after_abort(struct lu *lu);

/*
 * On the operation's thread. Both return whether all is well, and otherwise set its sense. If a
 * sync loses objects, they are its residue, and the position is where the first of them was.
 */
bool operation_check(struct operation *operation, enum cartridge_status status, bool writing);
bool operation_synchronise(struct operation *operation, struct deck *deck);

/* load.c */
bool tape_open(struct device *device, const struct unit_config *config, struct state_file *state,
	       struct error *error);
bool tape_start(struct device *device, const struct unit_config *config, struct error *error);
bool tape_close(struct device *device, struct error *error);
void tape_load_unload(struct task *task);

/* transfer.c */
void tape_read(struct task *task);
void tape_write(struct task *task);
void tape_write_filemarks(struct task *task);
void tape_erase(struct task *task);

/* motion.c */
void tape_rewind(struct task *task);
void tape_space_6(struct task *task);
void tape_space_16(struct task *task);
void tape_locate_10(struct task *task);
void tape_locate_16(struct task *task);
void tape_read_position(struct task *task);

/* Fills the operation's tally for the present position, or with TALLY_UNKNOWN. */
void deck_tally(struct operation *operation, struct deck *deck);

/* partition.c */
extern const struct mode_page tape_partition_page;
void tape_format_medium(struct task *task);

/* Makes the mode pages describe the cartridge, in place of any partitions that were selected. */
void tape_describe_partitions(struct lu *lu);

/* parameters.c */
extern const struct mode_page tape_recovery_page, tape_compression_page, tape_configuration_page;
const struct density *tape_density(const struct profile *profile);
uint8_t tape_device_specific(const struct lu *lu);
uint8_t tape_block_descriptor(const struct lu *lu, bool long_lba, uint8_t *out);
struct bad_field tape_check_header(const struct lu *lu, const struct mode_header *header);
bool tape_apply_header(struct lu *lu, const struct mode_header *header);
void tape_read_block_limits(struct task *task);
void tape_report_density_support(struct task *task);

/* attributes.c */
void tape_read_attribute(struct task *task);
void tape_write_attribute(struct task *task);

/* log_pages.c */
extern const struct log_page *const tape_log_pages[];
