#include "device/state_format.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/crc32c.h"
#include "base/json_text.h"

enum {
	FIRST_VERSION = 1,
	FORMAT_VERSION = 2,
	CHECKSUM_SIZE = sizeof("00000000")
};

static const char *const section_names[] = { "store", "identity", "mode_pages", "device_identifier",
					     "erase", "device",   "inventory",  "reservations" };

/* Of the canonical form, so that neither layout nor order counts. False if memory is short. */
static bool find_checksum(const json_t *root, char checksum[CHECKSUM_SIZE])
{
	AUTO_FREE char *text = json_text_print(root, JSON_COMPACT | JSON_SORT_KEYS);

	if (text)
		snprintf(checksum, CHECKSUM_SIZE, "%08" PRIx32, crc32c(0, text, strlen(text)));
	return text != NULL;
}

char *state_format_text(json_t *sections)
{
	json_t *root = json_pack("{s:i}", "version", FORMAT_VERSION);
	char checksum[CHECKSUM_SIZE], *text = NULL;

	if (json_object_update(root, sections) == 0 && find_checksum(root, checksum) &&
	    json_object_set_new(root, "checksum", json_string(checksum)) == 0)
		text = json_text_print(root, JSON_INDENT(2));
	json_decref(root);
	return text;
}

static bool check_version(json_int_t version, const char *path, struct error *error)
{
	if (version > FORMAT_VERSION)
		return error_set(
			error,
			"%s has format version %lld, and this Platter reads up to %d: upgrade it",
			path, version, FORMAT_VERSION);
	return version >= FIRST_VERSION ||
	       error_set(error, "%s is damaged: it has no version", path);
}

/* One that is there counts in any version, since the version too is only a digit. */
static bool take_checksum(json_t *root, bool required, const char *path, bool *sealed,
			  struct error *error)
{
	json_t *stated = json_incref(json_object_get(root, "checksum"));
	const bool waived = stated ? json_is_null(stated) : !required;
	char actual[CHECKSUM_SIZE];

	json_object_del(root, "checksum");

	const bool found = find_checksum(root, actual);

	*sealed = found && strcmp(json_string_value(stated) ?: "", actual) == 0;
	json_decref(stated);
	if (!found)
		return error_set(error, "cannot read %s: out of memory", path);
	return *sealed || waived ||
	       error_set(
		       error,
		       "%s is damaged: its checksum is wrong or missing; restore it from a backup "
		       "or, if you edited it on purpose, put \"checksum\": null in it",
		       path);
}

/* Without a checksum, a section whose name is damaged would count as absent, and be lost. */
static bool check_sections(const json_t *root, const char *path, struct error *error)
{
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(section_names); i++)
		count += json_object_get(root, section_names[i]) != NULL;
	return count == json_object_size(root) ||
	       error_set(error, "%s is damaged: it has an unknown member", path);
}

json_t *state_format_read(FILE *stream, const char *path, bool *sealed, struct error *error)
{
	json_error_t fault;
	json_t *root = json_text_read(stream, JSON_REJECT_DUPLICATES, &fault);
	const json_int_t version = json_integer_value(json_object_get(root, "version"));

	if (ferror(stream) || (!root && errno == ENOMEM)) {
		error_set(error, "cannot read %s: %s", path, strerror(errno));
	} else if (!root) {
		error_set(error, "%s is damaged (line %d: %s): restore it from a backup", path,
			  fault.line, fault.text);
	} else if (check_version(version, path, error) &&
		   take_checksum(root, version > FIRST_VERSION, path, sealed, error)) {
		json_object_del(root, "version");
		if (check_sections(root, path, error))
			return root;
	}
	json_decref(root);
	return NULL;
}
