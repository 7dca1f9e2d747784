/* The cartridge through crashes, damage, and a disk that is full or failing. */
#include <errno.h>
#include <signal.h>
#include <sys/wait.h>

#include "base/bytes.h"
#include "base/crc32c.h"
#include "tests/support/chance.h"
#include "tests/support/intercept.h"
#include "tests/support/small_fs.h"
#include "tests/unit/cartridge_support.h"

enum {
	SECTOR = 512,
	IMAGE_MAX = 512 * 1024,
	ITEMS_MAX = 256
};

struct content {
	struct item items[ITEMS_MAX];
	uint32_t count;
};

struct image {
	uint8_t bytes[IMAGE_MAX];
	size_t size;
};

static int (*sync_hook)(void);

/* It takes the place of the C library's. */
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
int fdatasync(int fd UNUSED)
{
	errno = sync_hook ? sync_hook() : 0;
	return errno ? -1 : 0;
}

static struct content synced, current;
static struct image durable, cached;
static uint32_t overwritten_at = UINT32_MAX;
static int crashes;

/* Each sector, and the size, is as at the last sync or as now. */
static void check_power_loss(void)
{
	static uint8_t mixed[IMAGE_MAX];

	for (size_t at = 0; at < IMAGE_MAX; at += SECTOR)
		memcpy(mixed + at, (pick(2) ? cached.bytes : durable.bytes) + at, SECTOR);
	save("crashed", mixed, pick(2) ? cached.size : durable.size);

	struct cartridge *cartridge = load("crashed", false);
	const uint64_t count = objects(cartridge, 0);
	const bool is_old = overwritten_at != UINT32_MAX && count == synced.count;

	ck_assert_uint_ge(count, MIN(synced.count, overwritten_at));
	ck_assert(is_old || count <= current.count);
	expect_items(cartridge, 0, is_old ? synced.items : current.items, count);
	unload(cartridge);
	crashes++;
}

static void snapshot(struct image *image)
{
	memset(image->bytes, 0, IMAGE_MAX);
	image->size = fetch("tape", image->bytes, IMAGE_MAX);
}

static void lose_power(void)
{
	int (*const hook)(void) = sync_hook;

	sync_hook = NULL;
	snapshot(&cached);
	check_power_loss();
	check_power_loss();
	sync_hook = hook;
}

static int lose_power_then_sync(void)
{
	lose_power();
	durable = cached;
	return 0;
}

TEST(a_power_loss_at_any_time_keeps_what_was_synced_and_revives_nothing)
{
	struct cartridge *cartridge = blank("tape", GIB);

	chance_start();
	snapshot(&durable);
	sync_hook = lose_power_then_sync;
	for (uint32_t step = 0; step < 100; step++) {
		const struct item item = { pick(3) * 700, step };
		const uint32_t position = pick(8) ? current.count : pick(current.count + 1);

		overwritten_at = position < current.count ? position : UINT32_MAX;
		current.count = position;
		OK(put(cartridge, 0, position, item, pick(2)));
		if (overwritten_at != UINT32_MAX)
			synced = current;
		overwritten_at = UINT32_MAX;
		current.items[current.count++] = item;
		if (pick(4) == 0) {
			OK(cartridge_sync(cartridge));
			synced = current;
		}
		lose_power();
	}
	unload(cartridge);
	ck_assert_int_gt(crashes, 200);
}

static const struct item sample[] = { { 100, 1 }, { 0, 0 }, { 900, 2 },
				      { 33, 3 },  { 0, 0 }, { 64, 5 } };

static struct cartridge *write_sample(const char *path)
{
	struct cartridge *cartridge = blank(path, GIB);

	for (size_t i = 0; i < ARRAY_SIZE(sample); i++)
		OK(put(cartridge, 0, i, sample[i], true));
	OK(cartridge_sync(cartridge));
	return cartridge;
}

static size_t count_damaged(struct cartridge *cartridge)
{
	size_t count = 0;

	ck_assert_uint_eq(objects(cartridge, 0), ARRAY_SIZE(sample));
	for (size_t i = 0; i < ARRAY_SIZE(sample); i++)
		count += !reads_as(cartridge, 0, i, sample[i], 50);
	return count;
}

TEST(a_killed_writer_leaves_what_it_synced_and_the_tail_is_freed)
{
	const pid_t child = fork();
	int status;

	if (child == 0) {
		put(write_sample("tape"), 0, 6, (struct item){ 1 << 20, 1 }, false);
		raise(SIGKILL);
	}
	ck_assert(waitpid(child, &status, 0) == child && WIFSIGNALED(status));

	struct cartridge *cartridge = load("tape", false);

	expect_items(cartridge, 0, sample, ARRAY_SIZE(sample));
	ck_assert_int_lt(stat_of("tape").st_size, DATA_START + 2000);
	unload(cartridge);
}

static void check_flip(off_t offset, size_t damaged)
{
	const bool in_last_filemark =
		offset >= INDEX_START + 4 * 48 && offset < INDEX_START + 5 * 48;
	struct cartridge_tally tally;
	uint64_t position = 4;

	flip("tape", offset);

	struct cartridge *cartridge = load("tape", true);

	ck_assert_msg(count_damaged(cartridge) == damaged, "at byte %jd", (intmax_t)offset);
	ck_assert_int_eq(cartridge_find_filemark(cartridge, 0, 1, &position),
			 in_last_filemark ? CARTRIDGE_DAMAGED : CARTRIDGE_OK);
	OK(cartridge_tally(cartridge, 0, 2, &tally));
	ck_assert(position == 4 && tally.filemarks == 1 && tally.data_bytes == 100);
	unload(cartridge);
	flip("tape", offset);
}

TEST(a_flipped_bit_costs_one_object_and_in_a_header_none)
{
	unload(write_sample("tape"));
	for (off_t offset = 0; offset < INDEX_START; offset += offset % 8192 < 200 ? 1 : 111)
		check_flip(offset, 0);
	for (off_t offset = INDEX_START; offset < INDEX_START + 6 * 48; offset++)
		check_flip(offset, 1);
	for (off_t offset = DATA_START; offset < stat_of("tape").st_size; offset++)
		check_flip(offset, 1);
}

TEST(a_damaged_header_is_repaired_from_its_copy)
{
	unload(write_sample("tape"));
	flip("tape", 140);
	unload(load("tape", false));
	flip("tape", 8192 + 140);
	unload(load("tape", true));
	flip("tape", 140);
	ck_assert_ptr_null(cartridge_open("tape", false, &error));
	CONTAINS(error.text, "tape is damaged");
}

TEST(a_file_cut_short_gives_errors_and_no_wrong_data)
{
	size_t damaged = 1;

	unload(write_sample("tape"));
	for (off_t size = stat_of("tape").st_size - 1; size >= 8192; size -= size == DATA_START
										     ? 261800
									     : size > 16000 ? 1
											    : 999) {
		ck_assert_int_eq(truncate("tape", size), 0);

		struct cartridge *cartridge = load("tape", true);
		const size_t now = count_damaged(cartridge);

		ck_assert_uint_ge(now, damaged);
		damaged = now;
		unload(cartridge);
	}
	ck_assert_uint_eq(damaged, 6);
}

TEST(erasing_takes_the_time_of_what_the_file_holds_and_not_of_what_its_header_counts)
{
	mount_small_file_system(); /* unlike ext4, it takes any offset */
	ck_assert_int_eq(chdir("small"), 0);

	struct cartridge *cartridge = blank("tape", GIB);

	OK(cartridge_format(cartridge, MIB));
	for (size_t i = 0; i < ARRAY_SIZE(sample); i++)
		OK(put(cartridge, 0, i, sample[i], false));
	unload(cartridge);
	overstate("tape", 0, 1ULL << 50);
	overstate("tape", 1, 1ULL << 50);
	cartridge = load("tape", false);
	OK(cartridge_erase(cartridge, 0, 3));
	expect_items(cartridge, 0, sample, 3);
	unload(cartridge);
}

TEST(a_search_steps_over_damage_however_many_entries_are_missing)
{
	uint64_t position = 0;

	unload(write_sample("tape"));
	overstate("tape", 0, 3ULL << 48); /* halving that leads to object 3 */
	flip("tape", INDEX_START + 3 * 48);

	struct cartridge *cartridge = load("tape", true);

	OK(cartridge_find_filemark(cartridge, 0, 1, &position));
	ck_assert_uint_eq(position, 4);
	unload(cartridge);
}

TEST(other_files_and_newer_or_impossible_headers_are_refused_untouched)
{
	static const struct {
		size_t offset;
		uint8_t value;
		const char *cause;
	} cases[] = { { 19, 2, "has cartridge format 2" },
		      { 0, 'x', "not a tape cartridge" },
		      { 22, 3, "damaged" },
		      { 22, 0, "damaged" },
		      { 48, 27, "damaged" },
		      { 136, 0xff, "damaged" },
		      { 168, 0xff, "damaged" },
		      { 169, 3, "damaged" } };
	uint8_t header[8192];

	unload(write_sample("tape"));
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		fetch("tape", header, sizeof(header));
		header[cases[i].offset] = cases[i].value;
		put_be32(header + 8188, crc32c(0, header, 8188));
		save("other", header, sizeof(header));
		ck_assert_ptr_null(cartridge_open("other", false, &error));
		CONTAINS(error.text, cases[i].cause);
		ck_assert_int_eq(stat_of("other").st_size, 8192);
	}
	ck_assert_int_eq(mkfifo("fifo", 0600), 0);
	ck_assert_ptr_null(cartridge_open("fifo", true, &error));
	CONTAINS(error.text, "not a tape cartridge");
}

TEST(a_full_disk_loses_no_record_that_was_accepted)
{
	static struct item items[2048];
	enum cartridge_status status = CARTRIDGE_OK;
	uint32_t count = 0;

	mount_small_file_system();

	struct cartridge *cartridge = blank("small/tape", GIB);

	for (; !status; count += !status) {
		items[count] = (struct item){ 5000, count };
		status = put(cartridge, 0, count, items[count], false);
	}
	ck_assert_int_eq(status, CARTRIDGE_NO_SPACE);
	unload(cartridge);
	cartridge = load("small/tape", false);
	expect_items(cartridge, 0, items, count);
	OK(put(cartridge, 0, 0, items[0], false));
	unload(cartridge);
}

static int syncs_before_failure;

static int fail_once(void)
{
	return syncs_before_failure-- == 0 ? EIO : 0;
}

TEST_EACH(no_success_follows_a_failed_sync, 2)
{
	struct cartridge *cartridge = write_sample("tape");

	OK(put(cartridge, 0, 6, sample[0], false));
	syncs_before_failure = _i;
	sync_hook = fail_once;
	ck_assert_int_eq(cartridge_sync(cartridge), CARTRIDGE_FAILED);
	ck_assert_int_eq(cartridge_sync(cartridge), CARTRIDGE_FAILED);
	ck_assert_int_eq(put(cartridge, 0, 7, sample[0], false), CARTRIDGE_FAILED);
	ck_assert_int_eq(cartridge_erase(cartridge, 0, 0), CARTRIDGE_FAILED);
	ck_assert(!cartridge_close(cartridge, &error));
	CONTAINS(error.text, "cannot sync: Input/output error");
	cartridge = load("tape", false);
	ck_assert(reads_as(cartridge, 0, 5, sample[5], 64));
	unload(cartridge);
}

TEST(an_index_that_cannot_be_written_is_a_failed_sync)
{
	struct cartridge *cartridge = write_sample("tape");

	OK(cartridge_sync(cartridge));
	OK(put(cartridge, 0, 6, (struct item){ 50, 1 }, false));
	intercept(SYS_pwrite64, SECCOMP_RET_ERRNO | EIO);
	ck_assert_int_eq(cartridge_sync(cartridge), CARTRIDGE_FAILED);
	ck_assert(cartridge_info(cartridge)->failed);
	ck_assert_uint_eq(objects(cartridge, 0), 6);
	ck_assert_uint_eq(cartridge_take_loss(cartridge).data_bytes, 50);
	ck_assert_uint_eq(cartridge_take_loss(cartridge).data_bytes, 0);
	ck_assert(!cartridge_close(cartridge, &error));
}
