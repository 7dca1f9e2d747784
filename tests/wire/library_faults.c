/* A library, or a drive, whose files are damaged, newer, unreadable or can't be synced. */
#include <glob.h>
#include <jansson.h>

#include "base/crc32c.h"
#include "device/state_format.h"
#include "tests/support/failing.h"
#include "tests/support/library.h"
#include "tests/unit/cartridge_support.h"

#define CARTRIDGE "tapes/PLT00001.tape"
#define ONE_CARTRIDGE "slots = 2; cartridges = 1;"
#define AS_A_DRIVE "{ lun = 0; type = \"tape\"; path = \"" CARTRIDGE "\"; %s }"

enum {
	HEADER_SIZE = 8192,
	FILE_MAX = 512 * 1024,
};

static struct daemon *daemon_;
static struct host *changer, drive;

static struct {
	char path[256];
	uint8_t bytes[FILE_MAX];
	size_t size;
} noted;

static void note_file(const char *path)
{
	snprintf(noted.path, sizeof(noted.path), "%s", path);
	noted.size = fetch(path, noted.bytes, FILE_MAX);
}

static void expect_file_unchanged(void)
{
	static uint8_t bytes[FILE_MAX];

	ck_assert_uint_eq(fetch(noted.path, bytes, FILE_MAX), noted.size);
	ck_assert(memcmp(bytes, noted.bytes, noted.size) == 0);
}

static void attach(void)
{
	changer = changer_attach(daemon_, "a", 1);
	drive = (struct host){ changer->iscsi, 0 };
}

static void load_drive(void)
{
	expect_good(host_run(changer, MOVE(SLOT(1), DRIVE(0))));
	host_settle(&drive);
}

static void start_with_a_record_in_the_drive(void)
{
	daemon_ = library_start(ONE_CARTRIDGE);
	attach();
	load_drive();
	write_record(&drive, "precious");
	expect_good(host_run(&drive, CDB(0x10)));
}

static const struct {
	const char *old, *new;
	bool has_checksum; /* a right one */
	const char *why;
} bad_inventories[] = {
	{ "\"drive 0\"", "\"slot 2\"", false, "its checksum is wrong" },
	{ "\"cartridges\": {", "\"cartridges\": ", false, "is damaged (line" },
	{ "\"version\": 2", "\"version\": 3", false, "has format version 3" },
	{ "\"version\": 1", "\"version\": 2", true, "the inventory is from a newer Platter" },
	{ "\"drive 0\"", "\"shelf 0\"", true, "the inventory is damaged at \"PLT00001\"" },
	{ "\"cartridges\"", "\"cartridge\"", true, "the inventory is damaged" },
};

static void renew_checksum(const char *path)
{
	json_t *root = json_load_file(path, 0, NULL);

	ck_assert_int_eq(json_object_del(root, "checksum"), 0);

	AUTO_FREE char *text = state_format_text(root);

	write_file(path, "%s", text);
	json_decref(root);
}

TEST_EACH(a_bad_inventory_keeps_the_changer_offline_and_is_left_alone, ARRAY_SIZE(bad_inventories))
{
	glob_t found;

	start_with_a_record_in_the_drive();
	daemon_stop(daemon_);
	ck_assert_int_eq(glob("state/tapes-*.json", 0, NULL, &found), 0);

	const char *path = found.gl_pathv[0], *old = bad_inventories[_i].old;
	AUTO_FREE char *text = strdup(read_file(path));
	const char *at = strstr(text, old);

	ck_assert_ptr_nonnull(at);
	write_file(path, "%.*s%s%s", (int)(at - text), text, bad_inventories[_i].new,
		   at + strlen(old));
	if (bad_inventories[_i].has_checksum)
		renew_checksum(path);
	note_file(path);
	daemon_resume(daemon_);
	daemon_expect_log(bad_inventories[_i].why);
	daemon_expect_log(path);
	globfree(&found);

	struct host *host = host_login(daemon_, "a");

	ck_assert_uint_eq(drive_condition(host, 1), 0x020403);
	expect_sense(run_at(host, 1, MOVE(DRIVE(0), SLOT(1))), 0x020403);
	ck_assert_uint_eq(drive_condition(host, 0) >> 8, 0x023a);
	ck_assert_int_eq(ctl_status("library add " TARGET " NEW"), 1);
	CONTAINS(read_file("platterctl.err"), bad_inventories[_i].why);
	daemon_stop(daemon_);
	expect_file_unchanged();
}

static const struct {
	size_t offset;
	uint8_t value;
	bool has_checksum;
	const char *why;
} bad_headers[] = {
	{ 140, 0xff, false, CARTRIDGE " is damaged" },
	{ 19, 2, true, CARTRIDGE " has cartridge format 2" },
	{ 0, 'x', false, CARTRIDGE " is not a tape cartridge" },
};

static void expect_log_anew(const char *text)
{
	daemon_expect_log(text);
	ck_assert_int_eq(truncate("platterd.log", 0), 0);
}

/* At a restart, at a move, and as the cartridge of a drive on its own. */
TEST_EACH(a_bad_cartridge_is_not_loaded_and_is_left_alone, ARRAY_SIZE(bad_headers))
{
	start_with_a_record_in_the_drive();
	daemon_stop(daemon_);
	note_file(CARTRIDGE);
	for (uint8_t *header = noted.bytes; header < noted.bytes + INDEX_START;
	     header += HEADER_SIZE) {
		header[bad_headers[_i].offset] = bad_headers[_i].value;
		if (bad_headers[_i].has_checksum)
			put_be32(header + HEADER_SIZE - 4, crc32c(0, header, HEADER_SIZE - 4));
	}
	save(CARTRIDGE, noted.bytes, noted.size);

	daemon_resume(daemon_);
	attach();
	expect_log_anew(bad_headers[_i].why);
	ck_assert_uint_eq(drive_condition(changer, 0) >> 8, 0x023a);
	expect_good(host_run(changer, MOVE(DRIVE(0), SLOT(1))));
	expect_sense(host_run(changer, MOVE(SLOT(1), DRIVE(0))), 0x035300);
	ck_assert_str_eq(barcode_at(changer, SLOT(1)), "PLT00001");
	expect_log_anew(bad_headers[_i].why);
	ck_assert_int_eq(ctl_status("library protect " TARGET " PLT00001"), 1);
	daemon_stop(daemon_);

	daemon_ = daemon_start_luns(AS_A_DRIVE, "size = \"1M\";");
	expect_log_anew(bad_headers[_i].why);
	ck_assert_uint_eq(drive_condition(host_login(daemon_, "a"), 0), 0x020403);
	daemon_stop(daemon_);
	expect_file_unchanged();
}

static bool reads_the_first_header(const struct seccomp_data *call)
{
	return call->args[2] == HEADER_SIZE && call->args[3] == 0;
}

/* As a loss of power can leave it: the second copy of the header lacks the last sync. */
static void shelve_with_a_stale_second_header(void)
{
	uint8_t stale[HEADER_SIZE];

	start_with_a_record_in_the_drive();
	fetch(CARTRIDGE, stale, sizeof(stale));
	write_record(&drive, "the last");
	expect_good(host_run(changer, MOVE(DRIVE(0), SLOT(1))));
	note_file(CARTRIDGE);
	memcpy(noted.bytes + HEADER_SIZE, stale, sizeof(stale));
	save(CARTRIDGE, noted.bytes, noted.size);
}

TEST(a_read_error_in_the_header_that_passes_costs_no_record)
{
	control_call(SYS_pread64, reads_the_first_header);
	shelve_with_a_stale_second_header();
	write_file("failing", "x");
	expect_sense(host_run(changer, MOVE(SLOT(1), DRIVE(0))), 0x035300);
	daemon_expect_log("cannot read the header of");
	expect_file_unchanged();
	ck_assert_int_eq(unlink("failing"), 0);
	load_drive();
	expect_record(&drive, "precious");
	expect_record(&drive, "the last");
}

TEST(a_reader_gets_past_an_unreadable_header_with_a_warning)
{
	control_call(SYS_pread64, reads_the_first_header);
	shelve_with_a_stale_second_header();
	daemon_stop(daemon_);
	write_file("failing", "x");
	expect_record(host_attach(daemon_start_luns(AS_A_DRIVE, "read_only = true;"), "a"),
		      "precious");
	daemon_expect_log("the first copy of its header cannot be read");
	expect_file_unchanged();
}

TEST(a_damaged_header_gives_way_to_its_copy_with_a_warning)
{
	shelve_with_a_stale_second_header();
	flip(CARTRIDGE, 140);
	load_drive();
	daemon_expect_log("the first copy of its header is damaged");
	expect_record(&drive, "precious");
}

enum {
	IN_THE_MOVES_SYNC,
	IN_AN_EARLIER_SYNC,
	IN_A_BUFFERED_WRITE,
	IN_SAVING_THE_COUNTERS,
	FAILURES
};

static void bring_about(int failure)
{
	if (failure == IN_SAVING_THE_COUNTERS) {
		expect_good(host_run(&drive, CDB(0x01)));
		expect_record(&drive, "precious");
	} else if (failure == IN_A_BUFFERED_WRITE) {
		ctl("fault add " TARGET " 0 write-error --lba 1 --blocks 1");
		write_record(&drive, "too late");
		return;
	} else {
		write_record(&drive, "too late");
	}
	write_file("failing", "x");
	/* ABORT TASK SET flushes, and has no way to tell of a failure. */
	if (failure == IN_AN_EARLIER_SYNC)
		ck_assert_uint_eq(host_manage(&drive, 2), 0);
}

TEST_EACH(the_first_move_after_a_failure_to_store_fails_and_the_next_works, FAILURES)
{
	control_call(SYS_fdatasync, NULL);
	start_with_a_record_in_the_drive();
	bring_about(_i);
	expect_sense(host_run(changer, MOVE(DRIVE(0), SLOT(1))), 0x035300);
	daemon_expect_log("cannot unload PLT00001 from drive 0");
	ck_assert_str_eq(barcode_at(changer, DRIVE(0)), "PLT00001");
	ck_assert_int_eq(ctl_status("library export " TARGET " PLT00001"), 1);
	ck_assert_uint_eq(drive_condition(changer, 0), _i == IN_SAVING_THE_COUNTERS ? 0 : 0x030c00);
	expect_good(host_run(changer, MOVE(DRIVE(0), SLOT(1))));

	unlink("failing");
	load_drive();
	expect_record(&drive, "precious");
	expect_sense(host_in(&drive, CDB(0x08, 0, 0, 0, 8), 8), 0x080005);
	expect_good(host_run(changer, MOVE(DRIVE(0), SLOT(1))));
}

TEST(an_exchange_that_a_failed_sync_stops_moves_nothing)
{
	control_call(SYS_fdatasync, NULL);
	start_with_a_record_in_the_drive();
	ctl("library add " TARGET " OTHER");
	host_settle(changer);
	bring_about(IN_THE_MOVES_SYNC);
	expect_sense(host_run(changer, EXCHANGE(SLOT(2), DRIVE(0), SLOT(1))), 0x035300);
	ck_assert_str_eq(barcode_at(changer, SLOT(2)), "OTHER");
	ck_assert_int_eq(unlink("failing"), 0);
	expect_good(host_run(changer, EXCHANGE(SLOT(2), DRIVE(0), SLOT(1))));
	ck_assert_str_eq(barcode_at(changer, SLOT(1)), "PLT00001");
}
