/*
 * What must outlast the daemon for one logical unit: a JSON file under the state folder, named
 * after the backing store. docs/state.md gives the format. Every call here blocks,
 * and one thread at a time may make them.
 */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "scsi/identity.h"

struct state_file {
	const char *folder, *store_name; /* borrowed */
	char *path;
	char *redo_path; /* where the store may keep a redo log, which moves with this file */
	json_t *root;    /* the sections; NULL while the store has never been served */
	bool sealed;     /* the file has a checksum */
	bool store_existed;
	struct identity identity;
};

/*
 * Reads the store's state, if there is any. `image` is its path, or NULL: an image that has been
 * renamed brings its state along. A damaged or newer file is an error, and is left as it is.
 */
bool state_file_load(struct state_file *file, const char *folder, const char *store_name,
		     const char *image, struct error *error);

/*
 * Says that the store was already there, at `path` if that is not NULL. If it has no state, its
 * name is secured, and its new identity will be logged: the state may have been lost.
 */
bool state_file_take_over(struct state_file *file, const char *path, struct error *error);

/* Once the store is open: gives it an identity, on stable storage, unless it has one. */
bool state_file_establish(struct state_file *file, const char *image, struct error *error);

/* Once every section has proved valid: gives a checksum to a file that is older, or was edited. */
void state_file_seal(struct state_file *file);

/* Replaces one section. If that fails, the next save holds the old one. */
bool state_file_save(struct state_file *file, const char *section, json_t *value,
		     struct error *error);

void state_file_destroy(struct state_file *file);

/* The serial number and the NAA identifier, as a state file has them. NULL if memory is short. */
json_t *identity_to_json(const struct identity *identity);
bool identity_from_json(struct identity *identity, json_t *saved);

/* For a section that was refused: it is damaged, unless errno, zeroed before, is ENOMEM. */
bool state_file_blame(const struct state_file *file, const char *fault, struct error *error);
