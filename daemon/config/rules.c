/* Defaults that depend on other settings, and the rules that hold between settings. */
#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "daemon/config/endpoints.h"
#include "daemon/config/path.h"
#include "daemon/config/settings.h"
#include "device/tape/cartridge.h"
#include "device/tape/drive.h"

/* Their product is that of the usual defaults, so they need the same connection_buffers. */
enum {
	TAPE_FIRST_BURST = 256 * 1024,
	TAPE_COMMAND_WINDOW = 32,
};

static const config_setting_t *given(const config_setting_t *group, const char *name)
{
	return config_setting_get_member(group, name);
}

/* A relative path has grown by its folder since it was read. */
static void socket_rules(struct reader *reader, const config_setting_t *node, const char *path)
{
	if (path && strlen(path) > SOCKET_PATH_MAX)
		reader_error(reader, node, "a socket's path has at most %d bytes, unlike %s",
			     SOCKET_PATH_MAX, path);
}

void top_rules(struct reader *reader, const config_setting_t *group, void *object)
{
	const struct config *config = object;
	char first[ADDRESS_TEXT_SIZE], second[ADDRESS_TEXT_SIZE];

	for (size_t i = 0; i < config->listen_count; i++)
		for (size_t j = 0; j < i; j++)
			if (portals_overlap(&config->listen[j], &config->listen[i]))
				reader_error(reader, given(group, "listen"),
					     "listen has the same portal twice: %s and %s",
					     address_format(&config->listen[j], first),
					     address_format(&config->listen[i], second));
	socket_rules(reader, given(group, "control_socket"), config->control_socket);
	if (given(group, "group") && !given(group, "user"))
		reader_error(reader, given(group, "group"), "group needs user");
	for (size_t i = 0; i < config->listen_count; i++)
		if (config->metrics.any.sa_family &&
		    portals_overlap(&config->listen[i], &config->metrics))
			reader_error(reader, given(group, "metrics"),
				     "metrics needs a port of its own: %s is a portal",
				     address_format(&config->listen[i], first));
	if (config->target_count == 0 && reader->report.errors == 0)
		reader_warning(reader, group, "there are no targets to serve");
}

/* RFC 7143 13.14. A first burst that was only inherited follows the maximum down. */
void iscsi_rules(struct reader *reader, const config_setting_t *group, void *object)
{
	struct iscsi_settings *settings = object;
	const config_setting_t *node = given(group, "first_burst_length");

	if (node && settings->first_burst_length > settings->max_burst_length)
		reader_error(reader, node, "first_burst_length (%u) exceeds max_burst_length (%u)",
			     settings->first_burst_length, settings->max_burst_length);
	settings->first_burst_length =
		MIN(settings->first_burst_length, settings->max_burst_length);

	const uint64_t needed =
		iscsi_buffers_needed(settings->command_window, settings->first_burst_length);

	if ((node = given(group, "connection_buffers")) && settings->connection_buffers < needed)
		reader_error(reader, node,
			     "connection_buffers must be at least %" PRIu64
			     "K, to hold a first burst of each command and one transfer: raise it, "
			     "or lower command_window or first_burst_length",
			     needed / KIB);
}

void secret_claim(struct reader *reader, const config_setting_t *node, const char *secret,
		  bool is_mutual)
{
	static const char directions[2];
	const char *direction = &directions[is_mutual];
	const struct claim *first =
		secret ? reader_claim(reader, node, "secret", secret, direction) : NULL;

	if (first && first->owner != direction)
		reader_error(reader, node,
			     "the same secret is used in both directions, here and at %s:%u: chap "
			     "and mutual_chap need different ones",
			     first->place.file->name, first->place.line);
}

static void credential_rules(struct reader *reader, const config_setting_t *group,
			     const struct iscsi_credential *credential, bool is_mutual)
{
	const config_setting_t *secret = given(group, "secret"),
			       *file = given(group, "secret_file");

	if (!secret == !file)
		reader_error(reader, group, "give either secret or secret_file");
	else
		secret_claim(reader, secret ? secret : file, credential->secret, is_mutual);
}

void chap_rules(struct reader *reader, const config_setting_t *group, void *object)
{
	credential_rules(reader, group, object, false);
}

void mutual_chap_rules(struct reader *reader, const config_setting_t *group, void *object)
{
	credential_rules(reader, group, object, true);
}

static void access_rules(struct reader *reader, const config_setting_t *group,
			 const struct iscsi_access *access)
{
	const struct iscsi_credential *chap = access->chap;

	if (given(group, "mutual_chap") && !given(group, "chap"))
		reader_error(reader, given(group, "mutual_chap"),
			     "mutual_chap needs chap beside it: an initiator proves itself first");
	for (size_t i = 0; i < access->chap_count; i++)
		for (size_t j = 0; j < i; j++)
			if (chap[i].user && chap[j].user && strcmp(chap[i].user, chap[j].user) == 0)
				reader_error(reader, given(group, "chap"),
					     "entries %zu and %zu of chap have the same user",
					     j + 1, i + 1);
}

void discovery_rules(struct reader *reader, const config_setting_t *group, void *object)
{
	access_rules(reader, group, object);
}

void bus_rules(struct reader *reader, const config_setting_t *group, void *object)
{
	const struct bus_config *bus = object;
	const config_setting_t *node = given(group, "socket");
	const char *chosen = reader->config->control_socket;
	const char *control =
		chosen ? path_normalise(&reader->scratch, chosen) : CONTROL_SYSTEM_SOCKET;
	const char *path = bus->socket ? path_normalise(&reader->scratch, bus->socket) : NULL;

	if (!path || !control)
		return;

	const struct claim *first = reader_claim(reader, node, "socket", path, bus);

	if (first)
		reader_error(reader, node,
			     "%s is also the bus socket at %s:%u: each target needs its own", path,
			     first->place.file->name, first->place.line);
	else if (strcmp(path, control) == 0)
		reader_error(reader, node, "%s is the control socket: a bus needs its own", path);
	else
		socket_rules(reader, node, bus->socket);
}

void target_begin(struct reader *reader, void *object)
{
	reader->target = object;
	reader->target->iscsi.settings = reader->config->server.settings;
	reader->target->iscsi.portal_group_tag = PORTAL_GROUP_TAG_DEFAULT;
}

static bool is_given_for(const struct reader *reader, const config_setting_t *target,
			 const char *name)
{
	const config_setting_t *own = given(target, "iscsi"),
			       *inherited = given(source_group(&reader->source, 0), "iscsi");

	return (own && given(own, name)) || (inherited && given(inherited, name));
}

static bool has_only_tapes(const struct target_config *target)
{
	for (size_t i = 0; i < target->lun_count; i++)
		if (target->luns[i].type != LUN_TAPE && target->luns[i].type != LUN_CHANGER)
			return false;
	return target->lun_count > 0;
}

/* Hosts send a tape one block at a time, so its buffers do more for the burst than the window. */
static void tape_target_rules(const struct reader *reader, const config_setting_t *group,
			      struct target_config *target)
{
	struct iscsi_settings *settings = &target->iscsi.settings;

	if (!has_only_tapes(target) || target->lun_count > TAPE_COMMAND_WINDOW ||
	    is_given_for(reader, group, "first_burst_length") ||
	    is_given_for(reader, group, "command_window"))
		return;
	settings->first_burst_length = MIN(TAPE_FIRST_BURST, settings->max_burst_length);
	settings->command_window = TAPE_COMMAND_WINDOW;
}

void target_rules(struct reader *reader, const config_setting_t *group, void *object)
{
	struct target_config *target = object;

	access_rules(reader, group, &target->iscsi.access);
	library_expand(reader, group, target);
	tape_target_rules(reader, group, target);
}

void lun_begin(struct reader *reader, void *object)
{
	struct lun_config *lun = object;

	lun->unit = (struct unit_config){ .lun = UINT16_MAX,
					  .state_dir = reader->config->state_dir,
					  .backend = backend_types[0] };
}

static void geometry_rules(struct reader *reader, const config_setting_t *group,
			   const struct unit_config *unit)
{
	if (unit->block_size & (unit->block_size - 1))
		reader_error(reader, given(group, "block_size"),
			     "block_size must be 512, 1024, 2048 or 4096");
	else if (unit->options.size && unit->options.size < unit->block_size)
		reader_error(reader, given(group, "size"), "size is less than one block");
}

static void disk_only_rules(struct reader *reader, const config_setting_t *group,
			    const struct lun_config *lun)
{
	static const char *const names[] = { "physical_block_size", "write_through",
					     "fully_provisioned" };
	const struct unit_config *unit = &lun->unit;
	const uint32_t size = unit->physical_block_size;

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (given(group, names[i]) && (lun->type != LUN_DISK || unit->backend->real))
			reader_error(reader, given(group, names[i]),
				     "%s has a meaning only for a disk", names[i]);
	if (unit->max_transfer && lun->type == LUN_TAPE)
		reader_error(
			reader, given(group, "max_transfer"),
			"a tape's blocks set the length of its transfers: remove max_transfer");
	if (size && ((size & (size - 1)) || size < unit->block_size))
		reader_error(reader, given(group, "physical_block_size"),
			     "physical_block_size must be a power of two, and at least block_size");
	if (unit->write_through && unit->profile && unit->profile != &profile_default)
		reader_error(reader, given(group, "write_through"),
			     "a drive's profile decides its write cache: remove write_through");
}

static void backend_rules(struct reader *reader, const config_setting_t *group,
			  const struct unit_config *unit)
{
	static const char *const path_settings[] = { "path", "direct", "shared" };
	const struct backend_type *backend = unit->backend;
	const bool sized_by_profile =
		!backend->has_path && unit->profile && unit->profile->capacity;
	const char *needed = backend->has_path ? "path" : "size";

	if (!given(group, needed) && !sized_by_profile)
		reader_error(reader, group, "a LUN on the %s backend needs a %s", backend->name,
			     needed);
	for (size_t i = 0; i < ARRAY_SIZE(path_settings) && !backend->has_path; i++)
		if (given(group, path_settings[i]))
			reader_error(reader, given(group, path_settings[i]),
				     "%s has no meaning for the %s backend", path_settings[i],
				     backend->name);
}

static bool writes_alone(const struct unit_config *unit)
{
	return !unit->options.read_only && !unit->options.shared;
}

/* Sets `store_name`, and returns the part of it that LUNs on the same store have in common. */
static const char *name_store(struct reader *reader, const config_setting_t *group,
			      struct unit_config *unit, const char *label)
{
	struct arena *arena = &reader->config->arena;

	if (!unit->options.path) {
		unit->store_name = arena_printf(arena, "%s:%s", unit->backend->name, label);
		return unit->store_name;
	}

	const config_setting_t *node = given(group, "path");
	const char *path = path_normalise(arena, unit->options.path);
	const struct claim *first = path ? reader_claim(reader, node, "path", path, unit) : NULL;

	unit->store_name = first ? arena_printf(arena, "%s#%s", path, label) : path;
	if (first && (writes_alone(unit) || writes_alone(first->owner)))
		reader_error(reader, node,
			     "%s is also served at %s:%u: if that is meant, set shared = true on "
			     "each LUN that writes to it",
			     path, first->place.file->name, first->place.line);
	return path;
}

/* A drive claims its image apart from the disks, whose names depend on who else has their path. */
static void claim_disc(struct reader *reader, const config_setting_t *group,
		       const struct unit_config *unit)
{
	const config_setting_t *node = given(group, "path");
	const char *path =
		unit->options.path ? path_normalise(&reader->scratch, unit->options.path) : NULL;
	const struct claim *first = path ? reader_claim(reader, node, "disc", path, unit) : NULL;

	if (first && writes_alone(unit) != writes_alone(first->owner))
		reader_error(reader, node,
			     "%s is also served at %s:%u: a disc can't be a writable disk as well",
			     path, first->place.file->name, first->place.line);
}

/* Each of these returns what LUNs that may have one identifier have in common, or NULL. */
static const char *disk_rules(struct reader *reader, const config_setting_t *group,
			      struct lun_config *lun, const char *label)
{
	struct unit_config *unit = &lun->unit;
	const unsigned errors = reader->report.errors;

	if (unit->profile && unit->profile->density)
		reader_error(reader, given(group, "profile"),
			     "%s is a tape drive: set type = \"tape\"", unit->profile->name);
	backend_rules(reader, group, unit);

	const char *store = name_store(reader, group, unit, label);

	if (writes_alone(unit) && reader->report.errors == errors)
		claim_disc(reader, group, unit);
	return store;
}

static const char *cdrom_rules(struct reader *reader, const config_setting_t *group,
			       struct lun_config *lun, const char *label)
{
	static const char *const foreign[] = { "profile", "size", "block_size" };
	const struct {
		const char *name;
		bool value;
	} implied[] = { { "read_only", lun->unit.options.read_only },
			{ "removable", lun->unit.removable } };

	for (size_t i = 0; i < ARRAY_SIZE(foreign); i++)
		if (given(group, foreign[i]))
			reader_error(reader, given(group, foreign[i]),
				     "%s has no meaning for a cdrom", foreign[i]);
	for (size_t i = 0; i < ARRAY_SIZE(implied); i++)
		if (given(group, implied[i].name) && !implied[i].value)
			reader_error(reader, given(group, implied[i].name),
				     "%s is always true for a cdrom", implied[i].name);
	if (!lun->unit.backend->has_path)
		reader_error(reader, given(group, "backend"), "a cdrom needs the file backend");
	if (!lun_make_cdrom(lun, &reader->config->arena, label))
		return NULL;
	claim_disc(reader, group, &lun->unit);
	return lun->unit.store_name;
}

static const char *tape_rules(struct reader *reader, const config_setting_t *group,
			      struct lun_config *lun, UNUSED const char *label)
{
	static const char *const foreign[] = { "block_size", "removable", "direct", "shared" };
	struct unit_config *unit = &lun->unit;
	const uint64_t size = unit->options.size;

	for (size_t i = 0; i < ARRAY_SIZE(foreign); i++)
		if (given(group, foreign[i]))
			reader_error(reader, given(group, foreign[i]),
				     "%s has no meaning for a tape", foreign[i]);
	if (unit->backend != &backend_file)
		reader_error(reader, given(group, "backend"), "a tape needs the file backend");
	if (unit->profile && unit->profile != &profile_default && !unit->profile->density)
		reader_error(reader, given(group, "profile"), "%s is not a tape drive",
			     unit->profile->name);
	if (size && (size < CARTRIDGE_CAPACITY_MIN || size > CARTRIDGE_CAPACITY_MAX))
		reader_error(reader, given(group, "size"), "a tape's size is from 64K to 1024T");
	if (!given(group, "path"))
		reader_error(reader, group, "a tape needs a path");

	const char *path =
		unit->options.path ? path_normalise(&reader->scratch, unit->options.path) : NULL;
	const struct claim *first =
		path ? reader_claim(reader, given(group, "path"), "path", path, unit) : NULL;

	if (first)
		reader_error(reader, given(group, "path"),
			     "%s is also served at %s:%u: a cartridge is in one drive at a time",
			     path, first->place.file->name, first->place.line);
	unit->driver = &tape_driver;
	unit->store_name = path ? arena_printf(&reader->config->arena, "tape:%s", path) : NULL;
	return unit->store_name;
}

static const char *changer_rules(struct reader *reader, const config_setting_t *group,
				 UNUSED struct lun_config *lun, UNUSED const char *label)
{
	reader_error(reader, given(group, "type"),
		     "a changer comes with its drives: give the target a library instead of luns");
	return NULL;
}

static const char *(*const type_rules[])(struct reader *reader, const config_setting_t *group,
					 struct lun_config *lun, const char *label) = {
	[LUN_DISK] = disk_rules,
	[LUN_CDROM] = cdrom_rules,
	[LUN_TAPE] = tape_rules,
	[LUN_CHANGER] = changer_rules,
	[LUN_PASSTHROUGH] = passthrough_rules,
};

/* Multipath takes LUNs with one identifier for paths to one disk, and mixes their writes. */
static void claim_identifier(struct reader *reader, const config_setting_t *group, const char *name,
			     const char *value, const char *store)
{
	const config_setting_t *node = given(group, name);
	const struct claim *first = *value ? reader_claim(reader, node, name, value, store) : NULL;

	if (first && strcmp(first->owner, store) != 0)
		reader_error(reader, node,
			     "%s \"%s\" is also that of another store, at %s:%u: hosts would take "
			     "the two for one disk",
			     name, value, first->place.file->name, first->place.line);
}

/* "TARGET/LUN". A LUN whose name or number was refused still needs one of its own. */
static const char *lun_label(struct reader *reader, const struct unit_config *unit)
{
	const char *target = reader->target->iscsi.name;

	if (unit->lun > LUN_MAX)
		return arena_printf(&reader->scratch, "%p", (const void *)unit);
	if (!target)
		return arena_printf(&reader->scratch, "%p/%u", (void *)reader->target, unit->lun);
	return arena_printf(&reader->scratch, "%s/%u", target, unit->lun);
}

void lun_rules(struct reader *reader, const config_setting_t *group, void *object)
{
	struct lun_config *lun = object;
	struct unit_config *unit = &lun->unit;
	const char *label = lun_label(reader, unit);
	const struct claim *first = label ? reader_claim(reader, group, "lun", label, NULL) : NULL;
	char naa[2 * NAA_SIZE_MAX + 1];

	if (first)
		reader_error(reader, given(group, "lun"),
			     "LUN %u is given twice: the first is at %s:%u", unit->lun,
			     first->place.file->name, first->place.line);
	if (given(group, "worm") && lun->type != LUN_TAPE)
		reader_error(reader, given(group, "worm"), "worm has a meaning only for a tape");
	geometry_rules(reader, group, unit);
	if (!label || !unit->backend)
		return;
	remote_misplaced_rules(reader, group, lun);
	disk_only_rules(reader, group, lun);

	const enum lun_type type = unit->backend->real ? LUN_PASSTHROUGH : lun->type;
	const char *store = lun_is_on_network(lun) ? network_rules(reader, group, lun, label)
						   : type_rules[type](reader, group, lun, label);

	if (!store)
		return;
	/* The serial number is part of a designator only where there is no t10_id. */
	if (unit->identity.t10_id[0])
		claim_identifier(reader, group, "t10_id", unit->identity.t10_id, store);
	else
		claim_identifier(reader, group, "serial", unit->identity.serial, store);
	if (unit->identity.local_naa) {
		snprintf(naa, sizeof(naa), "%jx", (uintmax_t)unit->identity.local_naa);
		claim_identifier(reader, group, "local_naa", naa, store);
	}
	claim_identifier(reader, group, "naa",
			 hex_encode(naa, unit->identity.naa, unit->identity.naa_size), store);
}
