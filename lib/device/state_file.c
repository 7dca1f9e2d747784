#include "device/state_file.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <nettle/sha2.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/durable.h"
#include "base/log.h"
#include "base/text.h"
#include "device/state_format.h"

enum {
	LABEL_LENGTH = 48,
	HASH_BYTES = 12
};

/* The last part of the store's name is there for people, and a hash of all of it for us. */
static char *path_for(const char *folder, const char *store_name, const char *suffix)
{
	const char *slash = strrchr(store_name, '/');
	char label[LABEL_LENGTH + 1], hash[2 * HASH_BYTES + 1], *path = NULL;
	uint8_t digest[HASH_BYTES];
	struct sha256_ctx context;

	snprintf(label, sizeof(label), "%s", slash ? slash + 1 : store_name);
	for (char *c = label; *c; c++)
		if (!isalnum((uint8_t)*c) && (c == label || !strchr(".-", *c)))
			*c = '_';
	sha256_init(&context);
	sha256_update(&context, strlen(store_name), (const uint8_t *)store_name);
	sha256_digest(&context, sizeof(digest), digest);
	hex_encode(hash, digest, sizeof(digest));
	return asprintf(&path, "%s/%s-%s.%s", folder, label, hash, suffix) < 0 ? NULL : path;
}

/*
 * An image's inode number and time of birth stay through a rename, and differ for a copy. A link
 * of that name in the state folder holds the path by which the image was last served.
 */
static bool trail_path(const struct state_file *file, const char *image, char path[PATH_MAX])
{
	const uint32_t wanted = STATX_TYPE | STATX_INO | STATX_BTIME;
	struct statx status;

	return image && strcmp(image, file->store_name) == 0 &&
	       statx(AT_FDCWD, image, 0, wanted, &status) == 0 &&
	       (status.stx_mask & wanted) == wanted && S_ISREG(status.stx_mode) &&
	       snprintf(path, PATH_MAX, "%s/inode-%llu-%lld.%09u", file->folder, status.stx_ino,
			status.stx_btime.tv_sec, status.stx_btime.tv_nsec) < PATH_MAX;
}

static bool read_trail(const char *trail, char name[PATH_MAX])
{
	const ssize_t length = readlink(trail, name, PATH_MAX - 1);

	name[MAX(length, 0)] = '\0';
	return length > 0;
}

/* The trail is a help and no more, so a failure to leave it stops nothing. */
static void leave_trail(const struct state_file *file, const char *image)
{
	char trail[PATH_MAX], name[PATH_MAX];

	if (!trail_path(file, image, trail) ||
	    (read_trail(trail, name) && strcmp(name, image) == 0))
		return;
	unlink(trail);
	if (symlink(image, trail) != 0)
		return;
}

/* Another image under the old name keeps that name's state: two disks must never share it. */
static bool has_given_way(const char *old_name, const char *image)
{
	struct stat old, new;

	if (stat(old_name, &old) != 0)
		return errno == ENOENT;
	return stat(image, &new) == 0 && old.st_dev == new.st_dev &&old.st_ino == new.st_ino;
}

static bool move_if_present(const char *from, const char *to, struct error *error)
{
	if (access(from, F_OK) == 0)
		return durable_rename(from, to, error);
	return errno == ENOENT || error_set(error, "cannot read %s: %s", from, strerror(errno));
}

/*
 * After look-ups that began with errno at 0, and found nothing. A fault of the file system may
 * pass, so it is no proof that there is nothing to find.
 */
static bool check_lookups(const struct state_file *file, struct error *error)
{
	if (errno != EIO && errno != ENOMEM && errno != ESTALE && errno != ETIMEDOUT)
		return true;
	return error_set(error, "cannot tell whether %s was renamed or replaced: %s",
			 file->store_name, strerror(errno));
}

static bool follow_rename(const struct state_file *file, const char *image, struct error *error)
{
	char trail[PATH_MAX], old_name[PATH_MAX];

	errno = 0;
	if (access(file->path, F_OK) == 0 || errno != ENOENT || !trail_path(file, image, trail) ||
	    !read_trail(trail, old_name) || !has_given_way(old_name, image))
		return check_lookups(file, error);

	AUTO_FREE char *old_path = path_for(file->folder, old_name, "json");
	AUTO_FREE char *old_redo_path = path_for(file->folder, old_name, "redo");

	if (!old_path || !old_redo_path)
		return error_set(error, "out of memory");
	/* The log goes first: once the state file has moved, nothing looks here again. */
	return move_if_present(old_redo_path, file->redo_path, error) &&
	       move_if_present(old_path, file->path, error);
}

json_t *identity_to_json(const struct identity *identity)
{
	char naa[2 * NAA_SIZE_MAX + 1];

	return json_pack("{s:s,s:s}", "serial", identity->serial, "naa",
			 hex_encode(naa, identity->naa, identity->naa_size));
}

bool identity_from_json(struct identity *identity, json_t *saved)
{
	const char *serial = "", *naa = "";

	json_unpack(saved, "{s:s,s:s}", "serial", &serial, "naa", &naa);

	const ssize_t naa_size = hex_decode(identity->naa, NAA_SIZE_MAX, naa);

	if (!serial[0] || strlen(serial) > SERIAL_LENGTH_MAX ||
	    (naa_size != NAA_SIZE_MAX / 2 && naa_size != NAA_SIZE_MAX))
		return false;
	snprintf(identity->serial, sizeof(identity->serial), "%s", serial);
	identity->naa_size = (uint8_t)naa_size;
	return true;
}

bool state_file_blame(const struct state_file *file, const char *fault, struct error *error)
{
	if (errno == ENOMEM)
		return error_set(error, "cannot read %s: out of memory", file->path);
	return error_set(error, "%s is damaged: %s", file->path, fault);
}

static bool take_identity(struct state_file *file, struct error *error)
{
	errno = 0;
	return identity_from_json(&file->identity, json_object_get(file->root, "identity")) ||
	       state_file_blame(file, "its identity is not valid", error);
}

/* An erasure starts again when its disk opens, which must not wipe a backup put in its place. */
static bool check_erasure(const struct state_file *file, const char *image, struct error *error)
{
	char trail[PATH_MAX], name[PATH_MAX];

	errno = 0;
	if (!json_is_object(json_object_get(file->root, "erase")) ||
	    !trail_path(file, image, trail) || read_trail(trail, name))
		return check_lookups(file, error);
	if (!check_lookups(file, error))
		return false;
	return error_set(error,
			 "%s is not the file whose erasure was cut short: to serve it as it is, "
			 "set \"erase\" and \"checksum\" to null in %s",
			 image, file->path);
}

bool state_file_load(struct state_file *file, const char *folder, const char *store_name,
		     const char *image, struct error *error)
{
	*file = (struct state_file){ .folder = folder,
				     .store_name = store_name,
				     .path = path_for(folder, store_name, "json"),
				     .redo_path = path_for(folder, store_name, "redo") };
	if (!file->path || !file->redo_path)
		return error_set(error, "out of memory");
	if (!follow_rename(file, image, error))
		return false;

	FILE *stream = fopen(file->path, "re");

	if (!stream)
		return errno == ENOENT ||
		       error_set(error, "cannot read %s: %s", file->path, strerror(errno));
	file->root = state_format_read(stream, file->path, &file->sealed, error);
	fclose(stream);
	/* The sync also covers the redo log's name, which is in the same folder. */
	return file->root && take_identity(file, error) && check_erasure(file, image, error) &&
	       durable_secure_name(file->path, error);
}

bool state_file_take_over(struct state_file *file, const char *path, struct error *error)
{
	file->store_existed = true;
	return file->root || !path || durable_secure_name(path, error);
}

static bool write_out(struct state_file *file, json_t *root, struct error *error)
{
	AUTO_FREE char *text = state_format_text(root);

	if (!text)
		return error_set(error, "cannot write %s: out of memory", file->path);
	if (!durable_make_folder(file->folder, error) ||
	    !durable_replace(file->path, text, strlen(text), error))
		return false;
	file->sealed = true;
	return true;
}

static bool create(struct state_file *file, struct error *error)
{
	char store[PATH_MAX];
	struct identity identity = { 0 };

	if (access(file->folder, F_OK) == 0 && !durable_secure_name(file->folder, error))
		return false;
	if (!identity_generate(&identity))
		return error_set(error, "cannot make an identity: %s", strerror(errno));
	file->root =
		json_pack("{s:s,s:o}", "store", text_escape(store, sizeof(store), file->store_name),
			  "identity", identity_to_json(&identity));

	if (!write_out(file, file->root, error))
		return false;
	file->identity = identity;
	if (file->store_existed)
		log_warning(
			"%s has no saved state in %s, so it gets a new identity. That is normal "
			"on first use. If it was served before, its serial number, "
			"reservations and saved settings are missing: stop, and mount or "
			"restore state_dir",
			file->store_name, file->folder);
	return true;
}

bool state_file_establish(struct state_file *file, const char *image, struct error *error)
{
	if (!file->root && !create(file, error))
		return false;
	leave_trail(file, image);
	return true;
}

void state_file_seal(struct state_file *file)
{
	struct error error;

	if (!file->sealed && !write_out(file, file->root, &error))
		log_warning("%s has no checksum until it is next saved: %s", file->path,
			    error.text);
}

bool state_file_save(struct state_file *file, const char *section, json_t *value,
		     struct error *error)
{
	json_t *root = json_copy(file->root);
	const bool saved =
		write_out(file, json_object_set(root, section, value) == 0 ? root : NULL, error);

	/* It may be in place although its folder could not be synced, and must not come back at a
	 * restart. */
	if (!saved)
		write_out(file, file->root, &(struct error){ 0 });
	json_decref(saved ? file->root : root);
	if (saved)
		file->root = root;
	return saved;
}

void state_file_destroy(struct state_file *file)
{
	json_decref(file->root);
	free(file->path);
	free(file->redo_path);
}
