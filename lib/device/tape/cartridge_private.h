/*
 * What the cartridge's own files share. The file has two copies of a header, and for each
 * partition two streams: the records' bytes, and an index with one entry for each object.
 * Only what the header counts exists, and it counts only what is already durable.
 */
#pragma once

#include <zstd.h>

#include "base/draft.h"
#include "device/tape/cartridge.h"

enum {
	CARTRIDGE_VERSION = 1,
	HEADER_SIZE = 8192,
	HEADER_COPIES = 2,
	ENTRY_SIZE = 48,
	PENDING_ENTRIES = 1024,
	CACHED_ENTRIES = 128,
};

/* A sync comes unasked after this much, which bounds what a crash takes. */
#define CHECKPOINT_BYTES GIB
#define CHECKPOINT_OBJECTS MIB

enum stream_kind {
	STREAM_INDEX,
	STREAM_DATA,
};

struct stream {
	unsigned partition;
	enum stream_kind kind;
};

struct entry {
	struct cartridge_tally before; /* `used` is also the record's offset in the data stream */
	struct cartridge_object object;
	uint32_t crc; /* of the stored bytes */
};

struct attribute_list {
	size_t size;
	uint8_t bytes[CARTRIDGE_ATTRIBUTE_SPACE];
};

struct partition_state {
	uint8_t pending[PENDING_ENTRIES][ENTRY_SIZE]; /* the last entries, not yet in the file */
	size_t pending_count;
	uint8_t cached[CACHED_ENTRIES][ENTRY_SIZE];
	uint64_t cached_first;
	size_t cached_count;
	uint64_t index_reserved; /* the index has disk space up to this offset */
	uint64_t data_started;   /* write-back of the data has begun up to this offset */
};

struct scratch {
	uint8_t *bytes;
	size_t size;
};

struct cartridge {
	int fd;
	char *path;
	struct cartridge_info info;
	struct attribute_list attributes[CARTRIDGE_PARTITIONS_MAX];
	struct partition_state states[CARTRIDGE_PARTITIONS_MAX];
	struct cartridge_partition synced[CARTRIDGE_PARTITIONS_MAX]; /* as the header has them */
	uint64_t unsynced_objects, unsynced_bytes;
	struct cartridge_loss loss;
	bool counters_changed;
	int sync_failure; /* an errno. It stays, as the kernel reports lost writes only once */
	struct scratch stored, plain;
	ZSTD_CCtx *compressor;
	ZSTD_DCtx *decompressor;
	struct error error;
};

/* cartridge.c */

/* A blank cartridge in `draft`, which stays the caller's. */
struct cartridge *cartridge_open_draft(const struct draft *draft,
				       const struct cartridge_label *label, struct error *error);
enum cartridge_status cartridge_fail(struct cartridge *cartridge, enum cartridge_status status,
				     const char *format, ...) PRINTF(3, 4);
enum cartridge_status cartridge_fail_object(struct cartridge *cartridge, unsigned partition,
					    uint64_t position, const char *cause);
enum cartridge_status cartridge_fail_sync(struct cartridge *cartridge, int cause);
enum cartridge_status cartridge_check_position(struct cartridge *cartridge, unsigned partition,
					       uint64_t position);
enum cartridge_status cartridge_check_writable(struct cartridge *cartridge);

/* cartridge_header.c */

bool header_check_label(const struct cartridge_label *label, struct error *error);
bool header_create(struct cartridge *cartridge, struct error *error);
bool header_load(struct cartridge *cartridge, struct error *error);

/* Makes the state in memory the durable one. No entry may be pending. Failure is for good. */
enum cartridge_status header_commit(struct cartridge *cartridge);

/* Waits for the spare copy too, which must not go on counting objects that are erased. */
enum cartridge_status header_commit_twice(struct cartridge *cartridge);

/* cartridge_stream.c */

/* These return 0 or an errno; ENODATA if the file ends too soon. */
int stream_read(const struct cartridge *cartridge, struct stream stream, uint64_t offset,
		void *bytes, size_t length);

enum cartridge_status stream_write(struct cartridge *cartridge, struct stream stream,
				   uint64_t offset, const void *bytes, size_t length);

/* Takes disk space for `count` more entries, so that a full disk cannot stop their sync. */
enum cartridge_status stream_reserve_index(struct cartridge *cartridge, unsigned partition,
					   size_t count);
enum cartridge_status stream_write_behind(struct cartridge *cartridge, unsigned partition);

/*
 * The first offset from `offset` on that may be more than a hole, or UINT64_MAX. A header can count
 * far more than the file holds, so a loop over a stream needs this to end in good time.
 */
uint64_t stream_skip_holes(const struct cartridge *cartridge, struct stream stream,
			   uint64_t offset);

/* Gives back the space between the partition's end and its former one. No entry may be pending. */
void stream_release(struct cartridge *cartridge, unsigned partition, uint64_t former_objects,
		    uint64_t former_used);

/* cartridge_index.c */

enum cartridge_status index_get(struct cartridge *cartridge, unsigned partition, uint64_t position,
				struct entry *entry);

/* Lets up to PENDING_ENTRIES calls of index_append() follow. */
enum cartridge_status index_prepare(struct cartridge *cartridge, unsigned partition, size_t count);
void index_append(struct cartridge *cartridge, unsigned partition,
		  const struct cartridge_object *object, uint32_t crc);
enum cartridge_status index_flush(struct cartridge *cartridge);

/* cartridge_attributes.c */

bool attribute_list_is_valid(const struct attribute_list *list);

/* cartridge_read.c */

enum cartridge_status scratch_grow(struct cartridge *cartridge, struct scratch *scratch,
				   size_t size);
