/*
 * A tape cartridge in one file (docs/cartridge.md): partitions of logical objects, which are
 * records and filemarks numbered from 0, and a medium auxiliary memory.
 *
 * It has no position: the drive keeps that. One thread at a time may use a cartridge, and every
 * call but cartridge_info() and cartridge_error() may block: use a job thread.
 */
#pragma once

#include "base/error.h"

enum {
	CARTRIDGE_PARTITIONS_MAX = 2,
	CARTRIDGE_RECORD_MAX = 8 << 20,
	CARTRIDGE_BARCODE_MAX = 32,
	CARTRIDGE_ATTRIBUTE_SPACE = 4096, /* each attribute takes 5 bytes and its value */
};

#define CARTRIDGE_CAPACITY_MIN (64 * KIB)
#define CARTRIDGE_CAPACITY_MAX (1024 * TIB)

enum cartridge_status {
	CARTRIDGE_OK,
	CARTRIDGE_DAMAGED,   /* a checksum failed. Other objects may still be read */
	CARTRIDGE_FULL,      /* the partition's capacity, or the attribute space, is used up */
	CARTRIDGE_NO_SPACE,  /* the file system is full. The call may be tried again */
	CARTRIDGE_PROTECTED, /* write-protected, or opened read-only */
	CARTRIDGE_WORM,      /* it would overwrite a record of a WORM cartridge */
	CARTRIDGE_INVALID,   /* no such partition, position, length, filemark or attribute */
	CARTRIDGE_NO_MEMORY, /* to read a record. The call may be tried again */
	CARTRIDGE_FAILED,    /* I/O. After a failed sync, every change and sync fails */
};

struct cartridge;

/* What a cartridge is made with, and keeps for life. */
struct cartridge_label {
	uint64_t capacity;                       /* bytes, after compression */
	char barcode[CARTRIDGE_BARCODE_MAX + 1]; /* printable ASCII; may be empty */
	uint8_t density;                         /* an SSC density code; 0 leaves it to the drive */
	bool worm;
};

struct cartridge_partition {
	uint64_t capacity;
	uint64_t used;       /* the records' bytes after compression. Filemarks take none */
	uint64_t data_bytes; /* the records' bytes before compression */
	uint64_t objects;    /* which is the position of the end of data */
	uint64_t filemarks;
};

/* Over the cartridge's life. They are saved with the next sync that has work, and on closing. */
struct cartridge_counters {
	uint64_t loads;                       /* see cartridge_count_load() */
	uint64_t written, written_compressed; /* bytes before and after compression */
	uint64_t read, read_compressed;
};

struct cartridge_info {
	struct cartridge_label label;
	uint64_t serial; /* random, from its making */
	uint32_t version;
	bool read_only; /* as it was opened */
	bool write_protected;
	bool failed; /* a sync has: it takes no more changes */
	unsigned partition_count;
	struct cartridge_partition partitions[CARTRIDGE_PARTITIONS_MAX];
	struct cartridge_counters counters;
	size_t attribute_space; /* bytes that are left */
};

enum cartridge_object_kind {
	CARTRIDGE_RECORD,
	CARTRIDGE_FILEMARK,
	CARTRIDGE_END_OF_DATA,
};

struct cartridge_object {
	enum cartridge_object_kind kind;
	uint32_t length; /* the record's true length, whatever the buffer took */
	uint32_t stored; /* after compression */
	bool bad;        /* written as bad: reading delivers its bytes, but says DAMAGED */
};

struct cartridge_records {
	const void *data; /* count * length bytes */
	uint32_t length;  /* 1 to CARTRIDGE_RECORD_MAX; a bad record may be empty */
	uint32_t count;
	bool compress;
	bool bad; /* they were unreadable on the tape they came from, and read as DAMAGED */
};

/* What lies before a position. */
struct cartridge_tally {
	uint64_t filemarks;
	uint64_t used, data_bytes;
};

/* What a failed sync has taken off the end of the data. */
struct cartridge_loss {
	uint64_t objects, filemarks, data_bytes;
};

struct cartridge_attribute {
	uint16_t id;
	uint8_t format; /* kept for the caller */
	uint16_t length;
	const uint8_t *value;
};

/* A blank cartridge of one partition. It appears whole or not at all, and replaces no file. */
bool cartridge_create(const char *path, const struct cartridge_label *label, struct error *error);

/* A writer excludes every other user, in this process too; readers exclude only writers. */
struct cartridge *cartridge_open(const char *path, bool read_only, struct error *error);

/*
 * Gives a cartridge that has failed a new start from what its file holds, and keeps the lock all
 * the while. The old one is freed, unless that fails.
 */
struct cartridge *cartridge_reopen(struct cartridge *cartridge, struct error *error);

/* Syncs, and frees the cartridge (which may be NULL) even if that fails. `error` may be NULL. */
bool cartridge_close(struct cartridge *cartridge, struct error *error);

/* Valid until the cartridge is closed, and always current. Copy it for another thread. */
const struct cartridge_info *cartridge_info(const struct cartridge *cartridge);

/* The last status other than OK in words, with the path. */
const char *cartridge_error(const struct cartridge *cartridge);

/*
 * Reads the object at `position`; at or past the end it is END_OF_DATA. A record's first `size`
 * bytes go to `buffer`, and all of it is checked. With `size` 0 it is only described, unchecked.
 */
enum cartridge_status cartridge_read(struct cartridge *cartridge, unsigned partition,
				     uint64_t position, void *buffer, size_t size,
				     struct cartridge_object *object);

/*
 * Writing at `position`, which is at most the count of objects, first ends the data there.
 * `*written` (may be NULL) is how many were stored, also after a failure: FULL stores those that
 * fit. A count of 0 changes nothing. WORM lets only the filemarks that end the data be replaced.
 */
enum cartridge_status cartridge_write(struct cartridge *cartridge, unsigned partition,
				      uint64_t position, const struct cartridge_records *records,
				      uint32_t *written);
enum cartridge_status cartridge_write_filemarks(struct cartridge *cartridge, unsigned partition,
						uint64_t position, uint32_t count,
						uint32_t *written);

/* Ends the data at `position`, durably, and gives the space back. */
enum cartridge_status cartridge_erase(struct cartridge *cartridge, unsigned partition,
				      uint64_t position);

/*
 * After OK, all that was written survives a power loss. It is free if nothing has changed.
 * NO_SPACE loses nothing. FAILED, also from the sync that a write may bring, ends the data where it
 * did at the last sync.
 */
enum cartridge_status cartridge_sync(struct cartridge *cartridge);

/* Syncs the counters too, so that closing has nothing left to write. */
enum cartridge_status cartridge_settle(struct cartridge *cartridge);

/* Tells it once, and is all zeros otherwise. It does not block. */
struct cartridge_loss cartridge_take_loss(struct cartridge *cartridge);

/* `position` is at most the count of objects. */
enum cartridge_status cartridge_tally(struct cartridge *cartridge, unsigned partition,
				      uint64_t position, struct cartridge_tally *tally);

/*
 * The first position from `position` on whose index entry may be in the file, or the end of data.
 * The objects between are damaged. `position` is at most the count of objects.
 */
uint64_t cartridge_skip_missing(const struct cartridge *cartridge, unsigned partition,
				uint64_t position);

/* The position of the filemark that has `number` filemarks before it. */
enum cartridge_status cartridge_find_filemark(struct cartridge *cartridge, unsigned partition,
					      uint64_t number, uint64_t *position);

/*
 * Erases everything but the attributes, durably. Partition 1 gets `second_capacity` and
 * partition 0 the rest; 0 makes one partition. WORM allows it only while blank.
 */
enum cartridge_status cartridge_format(struct cartridge *cartridge, uint64_t second_capacity);

/*
 * A partition's attribute with the lowest identifier that is at least `id`; false if there is
 * none. It does not block. The value is valid until the next change of an attribute.
 */
bool cartridge_next_attribute(const struct cartridge *cartridge, unsigned partition, uint32_t id,
			      struct cartridge_attribute *attribute);

/* Sets all of them or none, durably. A length of 0 removes the attribute. */
enum cartridge_status cartridge_set_attributes(struct cartridge *cartridge, unsigned partition,
					       const struct cartridge_attribute *attributes,
					       size_t count);

/* The write-protect tab. It is durable on return. */
enum cartridge_status cartridge_protect(struct cartridge *cartridge, bool write_protected);

/* A drive calls it for each load. It does not block. */
void cartridge_count_load(struct cartridge *cartridge);
