/* The tape commands that only read a cartridge. */
#include <inttypes.h>

#include "daemon/ctl/progress.h"
#include "daemon/ctl/table.h"
#include "daemon/ctl/tape.h"
#include "device/tape/cartridge.h"

enum {
	FILES_LISTED_MAX = 100000,
	DAMAGE_LISTED_MAX = 100,
};

/* A file ends with its filemark, or with the data. `*position` moves to the next one. */
static json_t *describe_file(struct cartridge *cartridge, unsigned partition, uint64_t number,
			     uint64_t *position, struct error *error)
{
	const struct cartridge_partition *totals =
		&cartridge_info(cartridge)->partitions[partition];
	const uint64_t start = *position;
	uint64_t end = totals->objects;
	struct cartridge_tally before, after;

	if ((number < totals->filemarks &&
	     cartridge_find_filemark(cartridge, partition, number, &end)) ||
	    cartridge_tally(cartridge, partition, start, &before) ||
	    cartridge_tally(cartridge, partition, end, &after)) {
		error_set(error, "%s; \"platterctl tape verify\" shows all damage",
			  cartridge_error(cartridge));
		return NULL;
	}
	*position = end + 1;
	return json_pack("{sI, sI, sI, sI, sI}", "file", (json_int_t)number, "position",
			 (json_int_t)start, "records", (json_int_t)(end - start), "bytes",
			 (json_int_t)(after.data_bytes - before.data_bytes), "stored",
			 (json_int_t)(after.used - before.used));
}

static json_t *describe_partition(struct cartridge *cartridge, unsigned partition,
				  struct error *error)
{
	const struct cartridge_partition *totals =
		&cartridge_info(cartridge)->partitions[partition];
	AUTO_JSON json_t *files = json_array();
	uint64_t position = 0;

	for (uint64_t number = 0; position < totals->objects && number < FILES_LISTED_MAX; number++)
		if (json_array_append_new(files, describe_file(cartridge, partition, number,
							       &position, error)) != 0)
			return NULL;
	return json_pack("{si, sI, sI, sI, sI, sI, sO, sb}", "partition", (int)partition,
			 "capacity", (json_int_t)totals->capacity, "stored",
			 (json_int_t)totals->used, "bytes", (json_int_t)totals->data_bytes,
			 "records", (json_int_t)(totals->objects - totals->filemarks), "filemarks",
			 (json_int_t)totals->filemarks, "files", files, "more_files",
			 position < totals->objects);
}

static json_t *describe_cartridge(struct cartridge *cartridge, struct error *error)
{
	const struct cartridge_info *info = cartridge_info(cartridge);
	AUTO_JSON json_t *partitions = json_array();

	error_set(error, "out of memory");
	for (unsigned i = 0; i < info->partition_count; i++)
		if (json_array_append_new(partitions, describe_partition(cartridge, i, error)) != 0)
			return NULL;
	return json_pack("{si, ss, sI, si, sb, sb, sI, sO}", "version", (int)info->version,
			 "barcode", info->label.barcode, "capacity",
			 (json_int_t)info->label.capacity, "density", info->label.density, "worm",
			 info->label.worm, "write_protected", info->write_protected, "loads",
			 (json_int_t)info->counters.loads, "partitions", partitions);
}

enum ctl_status tape_list(const json_t *arguments, json_t **result, struct error *error)
{
	struct cartridge *cartridge = cartridge_open(ctl_text(arguments, "path"), true, error);

	if (cartridge)
		*result = describe_cartridge(cartridge, error);
	cartridge_close(cartridge, NULL);
	return *result ? CTL_OK : CTL_FAILED;
}

static bool print_partition(const json_t *partition)
{
	static const char *const headings[] = { ">FILE",  ">POSITION", ">RECORDS",
						">BYTES", ">STORED",   NULL };
	static const char *const members[] = { "file", "position", "records", "bytes", "stored" };
	const json_t *files = json_object_get(partition, "files"), *file;
	struct table table;
	size_t i;

	printf("\npartition %lld: %lld of %lld bytes used, records: %lld, filemarks: %lld\n",
	       ctl_number(partition, "partition"), ctl_number(partition, "stored"),
	       ctl_number(partition, "capacity"), ctl_number(partition, "records"),
	       ctl_number(partition, "filemarks"));
	if (json_array_size(files) == 0)
		return true;
	table_init(&table, headings);
	json_array_foreach(files, i, file)
		for (size_t j = 0; j < ARRAY_SIZE(members); j++)
			table_add_member(&table, file, members[j]);
	if (!table_finish(&table))
		return false;
	if (json_is_true(json_object_get(partition, "more_files")))
		puts("(more files follow)");
	return true;
}

bool print_tape(const json_t *result)
{
	const char *barcode = ctl_text(result, "barcode");
	const json_t *partition;
	size_t i;

	printf("barcode: %s, format: %lld, loads: %lld", *barcode ? barcode : "none",
	       ctl_number(result, "version"), ctl_number(result, "loads"));
	if (ctl_number(result, "density"))
		printf(", density: 0x%02llx", ctl_number(result, "density"));
	printf("%s%s\n", json_is_true(json_object_get(result, "worm")) ? ", WORM" : "",
	       json_is_true(json_object_get(result, "write_protected")) ? ", write-protected" : "");
	json_array_foreach(json_object_get(result, "partitions"), i, partition)
		if (!print_partition(partition))
			return false;
	return true;
}

struct verification {
	struct cartridge *cartridge;
	uint64_t bytes, damaged;
	json_t *damage; /* the first few */
};

/* False if memory is short. */
static bool verify_object(struct verification *verification, unsigned partition, uint64_t position)
{
	static uint8_t record[CARTRIDGE_RECORD_MAX];
	struct cartridge_object object;
	const enum cartridge_status status =
		cartridge_read(verification->cartridge, partition, position, record,
			       CARTRIDGE_RECORD_MAX, &object);

	verification->bytes += object.length;
	if (status != CARTRIDGE_DAMAGED)
		return status == CARTRIDGE_OK;
	if (++verification->damaged > DAMAGE_LISTED_MAX)
		return true;

	json_t *damage = json_pack("{si, sI, so}", "partition", (int)partition, "position",
				   (json_int_t)position, "message",
				   control_text(cartridge_error(verification->cartridge)));

	return json_array_append_new(verification->damage, damage) == 0;
}

/* Once no more damage is listed, objects that the file lacks need only be counted. */
static uint64_t advance(struct verification *verification, unsigned partition, uint64_t position)
{
	const uint64_t next =
		verification->damaged < DAMAGE_LISTED_MAX
			? position + 1
			: cartridge_skip_missing(verification->cartridge, partition, position + 1);

	verification->damaged += next - position - 1;
	return next;
}

static json_t *verify_cartridge(struct verification *verification)
{
	const struct cartridge_info *info = cartridge_info(verification->cartridge);
	const uint64_t objects = info->partitions[0].objects + info->partitions[1].objects;
	const uint64_t total = info->partitions[0].data_bytes + info->partitions[1].data_bytes;

	for (unsigned i = 0; i < info->partition_count; i++) {
		for (uint64_t position = 0; position < info->partitions[i].objects;
		     position = advance(verification, i, position)) {
			if (!verify_object(verification, i, position))
				return NULL;
			progress_show(verification->bytes, total);
		}
	}
	return json_pack("{sI, sI, sI, sO}", "objects", (json_int_t)objects, "bytes",
			 (json_int_t)total, "damaged", (json_int_t)verification->damaged, "damage",
			 verification->damage);
}

enum ctl_status tape_verify(const json_t *arguments, json_t **result, struct error *error)
{
	const char *path = ctl_text(arguments, "path");
	AUTO_JSON json_t *damage = json_array();
	struct verification verification = { cartridge_open(path, true, error), .damage = damage };

	if (!verification.cartridge)
		return CTL_FAILED;
	*result = verify_cartridge(&verification);
	cartridge_close(verification.cartridge, NULL);
	if (!verification.damaged)
		return CTL_OK;
	error_set(error, "%s is damaged: %" PRIu64 " of its objects cannot be read", path,
		  verification.damaged);
	return CTL_FAILED;
}

bool print_verification(const json_t *result)
{
	const json_t *damage;
	size_t i;

	json_array_foreach(json_object_get(result, "damage"), i, damage)
		puts(ctl_text(damage, "message"));
	printf("objects: %lld (%lld bytes), damaged: %lld\n", ctl_number(result, "objects"),
	       ctl_number(result, "bytes"), ctl_number(result, "damaged"));
	return true;
}
