/* platterctl tape. The images are spelt out from "SIMH Magtape Representation and Handling". */
#include <glob.h>

#include "daemon/control/protocol.h"
#include "tests/support/ctl.h"
#include "tests/support/small_fs.h"
#include "tests/unit/cartridge_support.h"

#define ODD "\3\0\0\0abc\0\3\0\0\0"
#define EVEN "\4\0\0\0wxyz\4\0\0\0"
#define BAD "\2\0\0\x80no\2\0\0\x80"
#define BAD_AND_EMPTY "\0\0\0\x80\0\0\0\x80"
#define MARK "\0\0\0\0"
#define GAP "\xfe\xff\xff\xff"
#define HALF_GAP "\xff\xff"
#define END "\xff\xff\xff\xff"
#define BYTES(text) text, sizeof(text) - 1

static void expect_file(const char *path, const char *bytes, size_t size)
{
	char actual[256];

	ck_assert_uint_eq(fetch(path, actual, sizeof(actual)), size);
	ck_assert_mem_eq(actual, bytes, size);
}

static void expect_failure(const char *words, int status, const char *cause)
{
	ck_assert_int_eq(ctl_status("%s", words), status);
	CONTAINS(read_file("platterctl.err"), cause);
}

static void expect_none(const char *pattern)
{
	glob_t found;

	ck_assert_int_eq(glob(pattern, 0, NULL, &found), GLOB_NOMATCH);
}

TEST(an_image_comes_back_without_its_gaps_and_what_follows_its_end)
{
	save("in.tap",
	     BYTES(GAP ODD EVEN HALF_GAP GAP GAP MARK BAD BAD_AND_EMPTY MARK MARK EVEN END "junk"));
	ck_assert_str_eq(ctl("tape import in.tap tape --compress --barcode OLD001"),
			 "records: 5 (13 bytes, 2 marked bad), filemarks: 3\n");
	ck_assert_str_eq(ctl("tape list tape"),
			 "barcode: OLD001, format: 1, loads: 0\n\n"
			 "partition 0: 13 of 1073741824 bytes used, records: 5, filemarks: 3\n"
			 "FILE  POSITION  RECORDS  BYTES  STORED\n"
			 "   0         0        2      7       7\n"
			 "   1         3        2      2       2\n"
			 "   2         6        0      0       0\n"
			 "   3         7        1      4       4\n");
	expect_failure("tape verify tape", 1, "2 of its objects cannot be read");
	ctl("tape export tape out.tap");
	expect_file("out.tap", BYTES(ODD EVEN MARK BAD BAD_AND_EMPTY MARK MARK EVEN));
}

TEST(a_bad_image_is_explained_and_leaves_no_file)
{
	static const struct {
		const char *bytes;
		size_t size;
		const char *cause;
	} cases[] = {
		{ BYTES(ODD "\4\0\0\0wx"), "at byte 12, the file ends inside" },
		{ BYTES(MARK "\0\0"), "at byte 4, the file ends inside" },
		{ BYTES("\2\0\0\0no\4\0\0\0"), "two lengths differ" },
		{ BYTES("\1\0\x80\0"), "longer than 8 MiB" },
		{ BYTES("text"), "no standard SIMH tape image" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		save("in.tap", cases[i].bytes, cases[i].size);
		expect_failure("tape import in.tap tape", 1, cases[i].cause);
		expect_none("tape*");
	}
	expect_none(".platter*");
}

TEST(no_command_replaces_a_file_or_takes_a_wrong_label)
{
	save("in.tap", BYTES(ODD));
	ctl("tape create tape 1.5G --worm --density 0x60");
	expect_failure("tape create in.tap 1G", 1, "exists already");
	expect_failure("tape import in.tap in.tap", 1, "exists already");
	expect_failure("tape export tape in.tap", 1, "exists already");
	expect_failure("tape list in.tap", 1, "not a tape cartridge");
	expect_failure("tape create new 0", 2, "from 64K");
	expect_failure("tape create new 1G --density 256", 2, "0 to 255");
	expect_failure("tape create new 1G --barcode a\tb", 2, "printable ASCII");
	expect_file("in.tap", BYTES(ODD));

	AUTO_JSON json_t *list = json_loads(ctl("--json tape list tape"), 0, NULL);

	ck_assert_int_eq(json_integer_value(json_object_get(list, "capacity")), 1610612736);
	ck_assert_int_eq(json_integer_value(json_object_get(list, "density")), 0x60);
	ck_assert(json_is_true(json_object_get(list, "worm")));
}

TEST(verify_names_damage_and_export_hides_none)
{
	save("in.tap", BYTES(ODD EVEN MARK));
	ctl("tape import in.tap tape");
	ck_assert_str_eq(ctl("tape verify tape"), "objects: 3 (7 bytes), damaged: 0\n");
	flip("tape", DATA_START + 3);
	expect_failure("tape verify tape", 1, "is damaged");
	CONTAINS(read_file("platterctl.out"), "partition 0, object 1: the record does not match");
	expect_failure("tape export tape out.tap", 1, "object 1");
	expect_none("out*");
}

TEST(verify_counts_missing_objects_at_once_and_checks_those_after_them)
{
	static const uint8_t bytes[20000];
	struct cartridge *cartridge = blank("tape", GIB);

	OK(cartridge_write(cartridge, 0, 0,
			   &(struct cartridge_records){ bytes, 1, .count = sizeof(bytes) }, NULL));
	unload(cartridge);

	AUTO_CLOSE const int fd = open("tape", O_RDWR | O_CLOEXEC);

	/* The entries of objects 1,024 to 3,071, and of all but 20,000 of a million million. */
	ck_assert_int_eq(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
				   INDEX_START + 1024L * 48, 2048L * 48),
			 0);
	overstate("tape", 0, 1000000000000);
	expect_failure("tape verify tape", 1, "999999982048 of its objects cannot be read");
	CONTAINS(read_file("platterctl.out"), "objects: 1000000000000 (20000 bytes)");
}

TEST(export_needs_a_free_cartridge_a_chosen_partition_and_room)
{
	struct cartridge *cartridge = blank("tape", GIB);

	OK(cartridge_format(cartridge, MIB));
	OK(put(cartridge, 0, 0, (struct item){ 8 << 20, 2 }, true));
	OK(cartridge_write_filemarks(cartridge, 1, 0, 1, NULL));
	expect_failure("tape export tape out.tap", 1, "in use");
	unload(cartridge);
	expect_failure("tape export tape out.tap", 2, "--partition 0 or 1");
	expect_failure("tape export tape out.tap --partition 2", 2, "no partition 2");
	ctl("tape export tape out.tap --partition 1");
	expect_file("out.tap", BYTES(MARK));
	mount_small_file_system();
	expect_failure("tape export tape small/out.tap --partition 0", 1, "No space left");
	expect_none("small/*");
}
