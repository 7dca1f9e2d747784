#include "daemon/config/settings.h"

#include "daemon/config/endpoints.h"
#include "daemon/config/values.h"
#include "device/tape/cartridge.h"
#include "spi/protocol.h"

/* NOLINTBEGIN(bugprone-macro-parentheses, bugprone-sizeof-expression): types and members. */
#define MEMBER(type, member) .offset = offsetof(type, member), .size = sizeof(((type *)0)->member)
#define LIST(type, items, count)                                              \
	.offset = offsetof(type, items), .size = sizeof(*((type *)0)->items), \
	.count_offset = offsetof(type, count)

#define TOP(member) MEMBER(struct config, member)
#define TOP_LIST(items, count) LIST(struct config, items, count)
#define TARGET(member) MEMBER(struct target_config, member)
#define TARGET_LIST(items, count) LIST(struct target_config, items, count)
#define LUN(member) MEMBER(struct lun_config, member)
#define LIBRARY(member) MEMBER(struct library_config, member)
#define BUS(member) MEMBER(struct bus_config, member)
#define ACCESS(member) MEMBER(struct iscsi_access, member)
#define ACCESS_LIST(items, count) LIST(struct iscsi_access, items, count)
#define CREDENTIAL(member) MEMBER(struct iscsi_credential, member)
#define ISCSI(member) MEMBER(struct iscsi_settings, member)
#define NAMES(type, list) \
	read_lun_initiator, LIST(type, list.names, list.count), .if_empty = no_names
#define RANGE(least, most) .min = (least), .max = (most)

enum {
	TEXT_VALUE_MAX = 255,  /* RFC 7143 6.1 */
	DATA_LENGTH_MIN = 512, /* RFC 7143 13.12 to 13.14 */
	DATA_LENGTH_MAX = (1 << 24) - 1,
	COMMAND_WINDOW_MAX = 4096,
	CONNECTIONS_MAX = 64,
	WORKERS_MAX = 1024,
	GATEWAY_TIMEOUT_MAX = 300,
	HOUR = 3600,
};

static const char *const digests[] = {
	[DIGEST_OPTIONAL] = "optional", [DIGEST_REQUIRED] = "required", [DIGEST_OFF] = "off", NULL
};
static const char *const engines[] = {
	[ENGINE_AUTO] = "auto", [ENGINE_IO_URING] = "io_uring", [ENGINE_THREADS] = "threads", NULL
};
const char *const lun_types[] = { [LUN_DISK] = "disk",
				  [LUN_CDROM] = "cdrom",
				  [LUN_TAPE] = "tape",
				  [LUN_CHANGER] = "changer",
				  [LUN_PASSTHROUGH] = "passthrough",
				  NULL };

/* An empty rule could be read as "nobody" or as "no rule", and a wrong guess opens a target. */
static const char no_rule[] = "name those who may log in, or remove it";
static const char no_names[] = "name some initiators, or remove it";

static const struct setting iscsi_settings[] = {
	{ "header_digest", read_keyword, ISCSI(header_digest), .keywords = digests },
	{ "data_digest", read_keyword, ISCSI(data_digest), .keywords = digests },
	{ "immediate_data", read_boolean, ISCSI(immediate_data) },
	{ "initial_r2t", read_boolean, ISCSI(initial_r2t) },
	{ "max_recv_data_segment_length", read_size, ISCSI(max_recv_data_segment_length),
	  RANGE(DATA_LENGTH_MIN, DATA_LENGTH_MAX) },
	{ "first_burst_length", read_size, ISCSI(first_burst_length),
	  RANGE(DATA_LENGTH_MIN, DATA_LENGTH_MAX) },
	{ "max_burst_length", read_size, ISCSI(max_burst_length),
	  RANGE(DATA_LENGTH_MIN, DATA_LENGTH_MAX) },
	{ "max_outstanding_r2t", read_number, ISCSI(max_outstanding_r2t), RANGE(1, UINT16_MAX) },
	{ "error_recovery_level", read_number, ISCSI(error_recovery_level), RANGE(0, 1) },
	{ "max_connections", read_number, ISCSI(max_connections), RANGE(1, CONNECTIONS_MAX) },
	{ "command_window", read_number, ISCSI(command_window), RANGE(1, COMMAND_WINDOW_MAX) },
	{ "max_sessions", read_number, ISCSI(max_sessions), RANGE(1, UINT16_MAX) },
	{ "max_pending_logins", read_number, ISCSI(max_pending_logins), RANGE(1, UINT16_MAX) },
	{ "max_text_length", read_size, ISCSI(max_text_length), RANGE(8 * KIB, MIB) },
	{ "connection_buffers", read_size, ISCSI(connection_buffers),
	  RANGE(TASK_TRANSFER_MAX, GIB) },
	{ "data_timeout", read_number, ISCSI(data_timeout), RANGE(1, HOUR) },
	{ "login_timeout", read_number, ISCSI(login_timeout), RANGE(1, HOUR) },
	{ "ping_interval", read_number, ISCSI(ping_interval), RANGE(0, HOUR) },
	{ "ping_timeout", read_number, ISCSI(ping_timeout), RANGE(0, HOUR) },
	{ 0 },
};

static const struct schema iscsi_schema = { "in an iscsi group", iscsi_settings,
					    .finish = iscsi_rules };

static const struct setting credential_settings[] = {
	{ "user", read_text, CREDENTIAL(user), .max = TEXT_VALUE_MAX, .required = true },
	{ "secret", read_secret, CREDENTIAL(secret) },
	{ "secret_file", read_secret_file, CREDENTIAL(secret) },
	{ 0 },
};

static const struct schema chap_schema = { "in an entry of chap", credential_settings,
					   .secret = true, .finish = chap_rules };
static const struct schema mutual_chap_schema = { "in mutual_chap", credential_settings,
						  .secret = true, .finish = mutual_chap_rules };

static const struct setting discovery_settings[] = {
	{ "chap", read_group, ACCESS_LIST(chap, chap_count), .schema = &chap_schema,
	  .if_empty = no_rule },
	{ "mutual_chap", read_group, ACCESS(mutual_chap), .schema = &mutual_chap_schema },
	{ 0 },
};

static const struct schema discovery_schema = { "in discovery", discovery_settings,
						.finish = discovery_rules };

static const struct setting allow_settings[] = {
	{ "initiators", read_initiator_name, ACCESS_LIST(initiators, initiator_count),
	  .if_empty = no_rule },
	{ "networks", read_network, ACCESS_LIST(networks, network_count), .if_empty = no_rule },
	{ 0 },
};

static const struct schema allow_schema = { .where = "in a target's allow", allow_settings };

static const struct setting lun_settings[] = {
	{ "lun", read_number, LUN(unit.lun), RANGE(0, LUN_MAX), .required = true },
	{ "type", read_keyword, LUN(type), .keywords = lun_types },
	{ "profile", read_profile, LUN(unit.profile) },
	{ "backend", read_backend, LUN(unit.backend) },
	{ "path", read_path, LUN(unit.options.path) },
	{ "url", read_url, LUN(remote.url) },
	{ "initiator_name", read_own_name, LUN(remote.initiator_name) },
	{ "chap", read_group, LUN(remote.chap), .schema = &chap_schema },
	{ "mutual_chap", read_group, LUN(remote.mutual_chap), .schema = &mutual_chap_schema },
	{ "remote_timeout", read_number, LUN(remote.timeout), RANGE(1, HOUR) },
	{ "image", read_text, LUN(unit.options.image), .max = PATH_MAX - 1 },
	{ "ceph_conf", read_path, LUN(unit.options.ceph_conf) },
	{ "ceph_user", read_text, LUN(unit.options.ceph_user), .max = TEXT_VALUE_MAX },
	{ "gateway_timeout", read_number, LUN(unit.options.timeout),
	  RANGE(1, GATEWAY_TIMEOUT_MAX) },
	{ "size", read_size, LUN(unit.options.size), RANGE(512, INT64_MAX) },
	{ "block_size", read_size, LUN(unit.block_size), RANGE(512, 4096) },
	{ "read_only", read_boolean, LUN(unit.options.read_only) },
	{ "visible_to", NAMES(struct lun_config, unit.access.visible_to) },
	{ "hidden_from", NAMES(struct lun_config, unit.access.hidden_from) },
	{ "read_only_for", NAMES(struct lun_config, unit.access.read_only_for) },
	{ "physical_block_size", read_size, LUN(unit.physical_block_size), RANGE(512, 16 * MIB) },
	{ "write_through", read_boolean, LUN(unit.write_through) },
	{ "fully_provisioned", read_boolean, LUN(unit.fully_provisioned) },
	{ "removable", read_boolean, LUN(unit.removable) },
	{ "worm", read_boolean, LUN(unit.worm) },
	{ "direct", read_boolean, LUN(unit.options.direct) },
	{ "shared", read_boolean, LUN(unit.options.shared) },
	{ "queue_depth", read_number, LUN(unit.queue_depth), RANGE(1, UINT16_MAX) },
	{ "max_transfer", read_size, LUN(unit.max_transfer), RANGE(64 * KIB, TASK_TRANSFER_MAX) },
	{ "max_registrations", read_number, LUN(unit.max_registrations),
	  RANGE(1, REGISTRATIONS_MAX) },
	{ "serial", read_ascii, LUN(unit.identity.serial) },
	{ "naa", read_naa, LUN(unit.identity) },
	{ "local_naa", read_number, LUN(unit.identity.local_naa),
	  RANGE(0x3000000000000000, 0x3fffffffffffffff) },
	{ "t10_id", read_ascii, LUN(unit.identity.t10_id) },
	{ "vendor", read_ascii, LUN(unit.identity.vendor) },
	{ "product", read_ascii, LUN(unit.identity.product) },
	{ "revision", read_ascii, LUN(unit.identity.revision) },
	{ 0 },
};

static const struct schema lun_schema = { "in a LUN", lun_settings, .begin = lun_begin,
					  .finish = lun_rules };

static const struct setting library_settings[] = {
	{ "path", read_path, LIBRARY(path), .required = true },
	{ "profile", read_library_profile, LIBRARY(profile) },
	{ "drive_profile", read_profile, LIBRARY(drive_profile) },
	{ "drives", read_number, LIBRARY(counts[ELEMENT_DRIVE]), RANGE(1, LIBRARY_DRIVES_MAX) },
	{ "slots", read_number, LIBRARY(counts[ELEMENT_SLOT]), RANGE(1, LIBRARY_SLOTS_MAX) },
	{ "import_export_slots", read_number, LIBRARY(counts[ELEMENT_PORT]),
	  RANGE(0, LIBRARY_PORTS_MAX) },
	{ "cartridges", read_number, LIBRARY(cartridges), RANGE(0, LIBRARY_SLOTS_MAX) },
	{ "size", read_size, LIBRARY(size), RANGE(CARTRIDGE_CAPACITY_MIN, CARTRIDGE_CAPACITY_MAX) },
	{ "barcode_prefix", read_text, LIBRARY(barcode_prefix),
	  .max = BARCODE_MAX - BARCODE_DIGITS },
	{ "visible_to", NAMES(struct library_config, access.visible_to) },
	{ "hidden_from", NAMES(struct library_config, access.hidden_from) },
	{ "read_only_for", NAMES(struct library_config, access.read_only_for) },
	{ 0 },
};

static const struct schema library_schema = { "in a library", library_settings,
					      .begin = library_begin, .finish = library_rules };

static const struct setting bus_settings[] = {
	{ "socket", read_path, BUS(socket), .max = SOCKET_PATH_MAX, .required = true },
	{ "id", read_number, BUS(id), RANGE(0, BUS_IDS - 1) },
	{ 0 },
};

static const struct schema bus_schema = { "in a target's bus", bus_settings, .finish = bus_rules };

static const struct setting redirect_settings[] = {
	{ "address", read_redirection, MEMBER(struct iscsi_redirect, address), .required = true },
	{ "permanent", read_boolean, MEMBER(struct iscsi_redirect, permanent) },
	{ 0 },
};

static const struct schema redirect_schema = { .where = "in a target's redirect",
					       redirect_settings };

static const struct setting target_settings[] = {
	{ "name", read_target_name, TARGET(iscsi.name), .required = true },
	{ "alias", read_text, TARGET(iscsi.alias), .max = TEXT_VALUE_MAX },
	{ "portal_group_tag", read_number, TARGET(iscsi.portal_group_tag), RANGE(1, UINT16_MAX) },
	{ "allow", read_group, TARGET(iscsi.access), .schema = &allow_schema, .if_empty = no_rule },
	{ "chap", read_group, TARGET_LIST(iscsi.access.chap, iscsi.access.chap_count),
	  .schema = &chap_schema, .if_empty = no_rule },
	{ "mutual_chap", read_group, TARGET(iscsi.access.mutual_chap),
	  .schema = &mutual_chap_schema },
	{ "iscsi", read_group, TARGET(iscsi.settings), .schema = &iscsi_schema },
	{ "redirect", read_group, TARGET(iscsi.redirect), .schema = &redirect_schema },
	{ "bus", read_group, TARGET(bus), .schema = &bus_schema },
	{ "luns", read_group, TARGET_LIST(luns, lun_count), .schema = &lun_schema },
	{ "library", read_group, TARGET(library), .schema = &library_schema },
	{ 0 },
};

static const struct schema target_schema = { "in a target", target_settings, .begin = target_begin,
					     .finish = target_rules };

/* Targets come last, as they inherit from the rest. */
static const struct setting top_settings[] = {
	{ "listen", read_portal, TOP_LIST(listen, listen_count),
	  .if_empty = "give an address, or remove it" },
	{ "advertise", read_advertised, TOP_LIST(server.advertised, server.advertised_count) },
	{ "state_dir", read_path, TOP(state_dir) },
	{ "control_socket", read_path, TOP(control_socket), .max = SOCKET_PATH_MAX },
	{ "metrics", read_metrics, TOP(metrics) },
	{ "workers", read_number, TOP(workers), RANGE(1, WORKERS_MAX) },
	{ "io_engine", read_keyword, TOP(io_engine), .keywords = engines },
	{ "poll_microseconds", read_number, TOP(poll_microseconds), RANGE(0, 1000) },
	{ "total_buffers", read_size, TOP(server.total_buffers), RANGE(32 * MIB, 1024 * GIB) },
	{ "user", read_text, TOP(user), .max = LOGIN_NAME_MAX - 1 },
	{ "group", read_text, TOP(group), .max = LOGIN_NAME_MAX - 1 },
	{ "start_timeout", read_number, TOP(start_timeout), RANGE(1, HOUR) },
	{ "stop_timeout", read_number, TOP(stop_timeout), RANGE(1, HOUR) },
	{ "iscsi", read_group, TOP(server.settings), .schema = &iscsi_schema },
	{ "discovery", read_group, TOP(server.discovery), .schema = &discovery_schema },
	{ "targets", read_group, TOP_LIST(targets, target_count), .schema = &target_schema,
	  .gathered = true },
	{ 0 },
};
/* NOLINTEND(bugprone-macro-parentheses, bugprone-sizeof-expression) */

const struct schema top_schema = { "at the top level", top_settings, .finish = top_rules };
