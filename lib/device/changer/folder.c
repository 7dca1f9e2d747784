#include "device/changer/folder.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "base/durable.h"
#include "base/log.h"
#include "device/tape/cartridge.h"

enum {
	STOCKERS = 32
};

char *folder_path(const struct library_config *config, const char *barcode)
{
	char *path;

	return asprintf(&path, "%s/%s.tape", config->path, barcode) < 0 ? NULL : path;
}

static bool has_file(const struct library_config *config, const char *barcode)
{
	AUTO_FREE char *path = folder_path(config, barcode);

	return path && access(path, F_OK) == 0;
}

bool folder_create(const struct library_config *config, const char *barcode, uint64_t size,
		   bool worm, struct error *error)
{
	AUTO_FREE char *path = folder_path(config, barcode);
	struct cartridge_label label = { .capacity = size, .worm = worm };

	if (!path)
		return error_set(error, "out of memory");
	if (has_file(config, barcode))
		return error_set(error, "%s exists: import it, or choose another barcode", path);
	snprintf(label.barcode, sizeof(label.barcode), "%s", barcode);
	return cartridge_create(path, &label, error);
}

static struct cartridge *open_volume(const struct library_config *config,
				     const struct volume *volume, bool read_only,
				     struct error *error)
{
	AUTO_FREE char *path = folder_path(config, volume->barcode);

	if (path)
		return cartridge_open(path, read_only, error);
	error_set(error, "out of memory");
	return NULL;
}

static bool secure_name(const struct library_config *config, const char *barcode,
			struct error *error)
{
	AUTO_FREE char *path = folder_path(config, barcode);

	return path ? durable_secure_name(path, error) : error_set(error, "out of memory");
}

bool folder_inspect(const struct library_config *config, struct volume *volume, struct error *error)
{
	struct cartridge *cartridge = open_volume(config, volume, true, error);

	if (!cartridge)
		return false;

	const struct cartridge_info info = *cartridge_info(cartridge);

	cartridge_close(cartridge, NULL);
	volume->write_protected = info.write_protected;
	/* A drive reports the barcode inside it, which must not contradict the changer. */
	if (info.label.barcode[0] && strcmp(info.label.barcode, volume->barcode) != 0)
		return error_set(error, "%s.tape has the barcode %s: name the file after that",
				 volume->barcode, info.label.barcode);
	return secure_name(config, volume->barcode, error);
}

bool folder_protect(const struct library_config *config, const struct volume *volume,
		    struct error *error)
{
	struct cartridge *cartridge = open_volume(config, volume, false, error);

	if (!cartridge)
		return false;
	if (cartridge_protect(cartridge, volume->write_protected) == CARTRIDGE_OK)
		return cartridge_close(cartridge, error);
	error_set(error, "%s", cartridge_error(cartridge));
	cartridge_close(cartridge, NULL);
	return false;
}

/* Files that are there already are from a first use that was cut short, or from lost state. */
static bool stock_slot(const struct library_config *config, struct element *slot,
		       struct error *error)
{
	struct volume *volume = &slot->volume;

	snprintf(volume->barcode, sizeof(volume->barcode), "%s%0*u", config->barcode_prefix,
		 BARCODE_DIGITS, slot->number);
	if (!has_file(config, volume->barcode))
		return folder_create(config, volume->barcode, config->size, false, error);
	/* The cause may pass, and a slot that is left empty now would stay so. */
	return folder_inspect(config, volume, error) ||
	       error_set(error, "%s; to start with a blank in slot %u, move that file away",
			 error->text, slot->number);
}

static bool save(struct state_file *state, const struct inventory *inventory, struct error *error)
{
	json_t *value = inventory_encode(inventory);
	const bool saved = value ? state_file_save(state, INVENTORY_SECTION, value, error)
				 : error_set(error, "out of memory");

	json_decref(value);
	return saved;
}

/* One thread's share of the slots: every STOCKERS'th, from `first`. */
struct stocker {
	const struct library_config *config;
	struct element *slots;
	size_t first;
	pthread_t thread;
	bool has_thread, failed;
	struct error error;
};

static void *stock_share(void *context)
{
	struct stocker *stocker = context;

	for (size_t i = stocker->first; i < stocker->config->cartridges && !stocker->failed;
	     i += STOCKERS)
		stocker->failed = !stock_slot(stocker->config, &stocker->slots[i], &stocker->error);
	return NULL;
}

/* Making a cartridge is mostly waiting for syncs, which a file system commits together. */
static bool stock(const struct library_config *config, struct inventory *inventory,
		  struct error *error)
{
	struct stocker stockers[STOCKERS];
	const size_t count = MIN(config->cartridges, STOCKERS);
	bool stocked = true;

	if (!durable_make_folder(config->path, error) || !durable_secure_name(config->path, error))
		return false;
	for (size_t i = 0; i < count; i++) {
		struct stocker *stocker = &stockers[i];

		*stocker = (struct stocker){ .config = config,
					     .slots = inventory->first[ELEMENT_SLOT],
					     .first = i };
		stocker->has_thread =
			pthread_create(&stocker->thread, NULL, stock_share, stocker) == 0;
	}
	for (size_t i = 0; i < count; i++) {
		if (stockers[i].has_thread)
			pthread_join(stockers[i].thread, NULL);
		else
			stock_share(&stockers[i]);
		if (stockers[i].failed)
			stocked = error_set(error, "%s", stockers[i].error.text);
	}
	return stocked;
}

bool folder_open(const struct library_config *config, struct state_file *state,
		 struct inventory *inventory, struct error *error)
{
	json_t *saved = json_object_get(state->root, INVENTORY_SECTION);
	struct error cause;
	size_t displaced;

	if (!saved)
		return stock(config, inventory, error) && save(state, inventory, error);
	/* Think of a mount that is absent: blank tapes in its place would look like lost data. */
	if (access(config->path, X_OK) != 0)
		return error_set(error,
				 "%s was served before and is now %s: bring it back, or delete %s "
				 "to start a new library",
				 config->path, errno == ENOENT ? "missing" : "out of reach",
				 state->path);
	errno = 0;
	if (!inventory_decode(inventory, saved, &displaced, &cause))
		return error_set(error, "%s (%s)", errno == ENOMEM ? "out of memory" : cause.text,
				 state->path);
	if (displaced == 0)
		return true;
	log_warning("%s: %zu cartridges were in elements that are gone, and now have others",
		    config->path, displaced);
	return save(state, inventory, error);
}
