/* What a changer is: its commands and its mode pages. */
#include "device/changer/changer.h"

#include "device/changer/folder.h"
#include "device/unit.h"

enum {
	DESCRIPTOR_SMC_3 = 0x0480
};

#define ADDRESS FIELD_16

/* A host may look at a library that another has reserved, if it asks for no motion. */
static enum command_access element_status_access(const uint8_t *cdb)
{
	return cdb[6] & STATUS_CURDATA ? ACCESS_ANY : ACCESS_READ;
}

/* The inventory is always current, so there is nothing to scan. No cartridge can be inverted. */
/* clang-format off */
static const struct command changer_commands[] = {
	{ .opcode = OP_READ_ELEMENT_STATUS,
	  .usage = { STATUS_VOLTAG | STATUS_TYPE_MASK, ADDRESS, FIELD_16,
		     STATUS_CURDATA | STATUS_DVCID, FIELD_24 },
	  .data = DATA_IN, .length = { 7, 3 }, .access_of = element_status_access,
	  .run = changer_read_element_status },
	{ .opcode = OP_MOVE_MEDIUM, .usage = { 0, ADDRESS, ADDRESS, ADDRESS },
	  .flags = EXCLUSIVE, .run = changer_move_medium },
	{ .opcode = OP_EXCHANGE_MEDIUM, .usage = { 0, ADDRESS, ADDRESS, ADDRESS, ADDRESS },
	  .flags = EXCLUSIVE, .run = changer_exchange_medium },
	{ .opcode = OP_POSITION_TO_ELEMENT, .usage = { 0, ADDRESS, ADDRESS },
	  .run = changer_position_to_element },
	{ .opcode = OP_INITIALIZE_ELEMENT_STATUS, .run = task_good },
	{ .opcode = OP_INITIALIZE_ELEMENT_STATUS_WITH_RANGE,
	  .usage = { INITIALIZE_FAST | INITIALIZE_RANGE, ADDRESS, ZERO_16, FIELD_16 },
	  .run = changer_initialize_range },
	{ 0 },
};
/* clang-format on */

static const struct library_config *config_of(const struct lu *lu)
{
	return ((const struct changer *)lu->device)->robot.config;
}

static void prepare_addresses(const struct lu *lu, uint8_t *page)
{
	static const uint8_t offsets[ELEMENT_KINDS] = { [ELEMENT_TRANSPORT] = 2,
							[ELEMENT_SLOT] = 6,
							[ELEMENT_PORT] = 10,
							[ELEMENT_DRIVE] = 14 };
	const struct library_config *config = config_of(lu);

	for (enum element_kind kind = 0; config && kind < ELEMENT_KINDS; kind++) {
		if (config->counts[kind] == 0)
			continue;
		put_be16(page + offsets[kind], config->profile->elements[kind].first);
		put_be16(page + offsets[kind] + 2, config->counts[kind]);
	}
}

static const struct mode_page address_page = { .code = 0x1d,
					       .size = 20,
					       .prepare = prepare_addresses };

/* One transport, which can't rotate a cartridge. */
static const struct mode_page geometry_page = { .code = 0x1e, .size = 4 };

/* The Device Capabilities page has a bit for each type of element, and a byte for each source. */
enum {
	CAN_SLOT = 0x02,
	CAN_PORT = 0x04,
	CAN_DRIVE = 0x08,
	STORES_AT = 2,
	VTRP = 0x02, /* byte 3: there is a barcode reader */
	MOVES_AT = 4,
	EXCHANGES_AT = 12,
};

static void prepare_capabilities(const struct lu *lu, uint8_t *page)
{
	const struct library_config *config = config_of(lu);
	const uint8_t types =
		CAN_SLOT | CAN_DRIVE | (config && config->counts[ELEMENT_PORT] ? CAN_PORT : 0);

	page[STORES_AT] = types;
	for (uint8_t source = 0; types >> source; source++)
		if (types & 1 << source)
			page[MOVES_AT + source] = page[EXCHANGES_AT + source] = types;
}

static const struct mode_page capabilities_page = {
	.code = 0x1f,
	.size = 20,
	.defaults = { [3] = VTRP },
	.prepare = prepare_capabilities,
};

/* SMC has no block descriptors. */
static struct bad_field check_header(UNUSED const struct lu *lu, const struct mode_header *header)
{
	return header->descriptor ? (struct bad_field){ header->descriptor_at, FIELD_8 }
				  : NO_BAD_FIELD;
}

static void destroy(struct lu *lu)
{
	robot_destroy(&((struct changer *)lu->device)->robot);
}

static const struct device_type changer_type = {
	.peripheral = PERIPHERAL_CHANGER,
	.product = "LIBRARY",
	.standard = DESCRIPTOR_SMC_3,
	.ignores_scsi_2_lun = true, /* Linux's ch driver sends it */
	.commands = (const struct command *const[]){ changer_commands, medium_commands, NULL },
	.vpd_pages = (const struct vpd_page *const[]){ NULL },
	.mode_pages =
		(const struct mode_page *const[]){ &control_page, &exceptions_page, &address_page,
						   &geometry_page, &capabilities_page, NULL },
	.check_header = check_header,
	.part = &(const struct lu_part){ .destroy = destroy },
};

static bool changer_open(struct device *device, const struct unit_config *config,
			 struct state_file *state, struct error *error)
{
	struct inventory *inventory = &changer_of(device)->robot.inventory;

	inventory_destroy(inventory); /* of an attempt that failed */
	if (!inventory_init(inventory, config->library))
		return error_set(error, "out of memory");
	if (access(config->library->path, F_OK) == 0 &&
	    !state_file_take_over(state, config->library->path, error))
		return false;
	return state_file_establish(state, NULL, error) &&
	       folder_open(config->library, state, inventory, error);
}

static bool changer_start(struct device *device, const struct unit_config *config,
			  UNUSED struct error *error)
{
	struct changer *changer = changer_of(device);

	changer->robot.config = config->library;
	mode_refresh(&device->lu);
	lane_init(&changer->lane, device->lu.target->loop, 1);
	robot_start(&changer->robot, &device->lu);
	return true;
}

static struct capacity changer_capacity(UNUSED const struct device *device)
{
	return (struct capacity){ 0 };
}

const struct device_driver changer_driver = {
	.type = &changer_type,
	.size = sizeof(struct changer),
	.is_drive = true,
	.open = changer_open,
	.start = changer_start,
	.capacity = changer_capacity,
};

struct changer *changer_of(struct device *device)
{
	return device->lu.type == &changer_type ? container_of(device, struct changer, device)
						: NULL;
}
