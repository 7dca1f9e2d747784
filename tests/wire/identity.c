/* A disk's identity follows its store, and its state file guards it. */
#include <glob.h>
#include <stdio.h>
#include <sys/stat.h>

#include "tests/support/failing.h"
#include "tests/support/initiator.h"

#define DISK(lun, path) "{ lun = " #lun "; path = \"" path "\"; size = \"1M\"; }"

struct names {
	uint8_t serial[64], naa[12];
};

static struct names names_of(const struct daemon *daemon, uint16_t lun)
{
	struct host *host = host_login(daemon, "a");
	struct names names = { 0 };

	host->lun = lun;

	const struct reply reply = expect_good(host_in(host, CDB(0x12, 1, 0x80, BE16(64)), 64));

	ck_assert_uint_ge(reply.length, 4 + 16);
	memcpy(names.serial, reply.data, reply.length);
	memcpy(names.naa, expect_good(host_in(host, CDB(0x12, 1, 0x83, BE16(16)), 16)).data + 4,
	       12);
	host_logout(host);
	return names;
}

/* Serves the LUNs just long enough to ask one of them. */
static struct names serve_once(const char *luns, uint16_t lun)
{
	struct daemon *daemon = daemon_start_luns("%s", luns);
	const struct names names = names_of(daemon, lun);

	daemon_stop(daemon);
	return names;
}

static void expect_same(struct names a, struct names b)
{
	ck_assert_mem_eq(&a, &b, sizeof(a));
}

static void expect_different(struct names a, struct names b)
{
	ck_assert_mem_ne(a.serial, b.serial, sizeof(a.serial));
	ck_assert_mem_ne(a.naa, b.naa, sizeof(a.naa));
}

static const char *state_path(void)
{
	static char path[256];
	glob_t found;

	ck_assert_int_eq(glob("state/a.img-*.json", 0, NULL, &found), 0);
	snprintf(path, sizeof(path), "%s", found.gl_pathv[0]);
	globfree(&found);
	return path;
}

TEST(identity_follows_the_store_through_restarts_and_renumbering)
{
	const struct names a = serve_once(DISK(0, "a.img") "," DISK(1, "b.img"), 0);

	expect_same(a, serve_once(DISK(0, "b.img") "," DISK(9, "./a.img"), 9));
	expect_different(a, serve_once(DISK(0, "b.img"), 0));
}

TEST(two_installations_of_one_configuration_differ)
{
	const struct names first = serve_once(DISK(0, "a.img"), 0);

	ck_assert_int_eq(rename("state", "elsewhere"), 0);
	expect_different(first, serve_once(DISK(0, "a.img"), 0));
}

static const char *const stores[] = {
	"luns = (" DISK(0, "a.img") ", { lun = 1; backend = \"memory\"; size = \"1M\"; })",
	"luns = ({ lun = 0; type = \"tape\"; path = \"a.tape\"; size = \"1M\"; })",
	"library = { path = \"tapes\"; cartridges = 1; size = \"1M\"; }",
};

static size_t count_warnings_of_a_new_identity(const char *store)
{
	static const char warning[] = "gets a new identity";
	struct daemon *daemon = daemon_start("targets = ({ name = \"" TARGET "\"; %s; });", store);
	size_t count = 0;

	daemon_expect_log("ready");
	daemon_stop(daemon);
	for (const char *at = read_file("platterd.log"); (at = strstr(at, warning)); at++)
		count++;
	ck_assert_int_eq(unlink("platterd.log"), 0);
	return count;
}

TEST_EACH(a_new_identity_for_a_store_that_was_there_is_logged, ARRAY_SIZE(stores))
{
	ck_assert_uint_eq(count_warnings_of_a_new_identity(stores[_i]), 0);
	ck_assert_int_eq(rename("state", "unmounted"), 0);
	ck_assert_uint_eq(count_warnings_of_a_new_identity(stores[_i]), 1);
	ck_assert_uint_eq(count_warnings_of_a_new_identity(stores[_i]), 0);
}

TEST(identity_follows_an_image_that_is_renamed_or_linked_to)
{
	const struct names a = serve_once(DISK(0, "a.img"), 0);

	ck_assert_int_eq(rename("a.img", "moved.img"), 0);
	expect_same(a, serve_once(DISK(0, "moved.img"), 0));
	ck_assert_int_eq(symlink("moved.img", "link.img"), 0);
	expect_same(a, serve_once(DISK(0, "link.img"), 0));
	expect_different(a, serve_once(DISK(0, "a.img"), 0));
}

TEST(an_image_restored_to_its_path_keeps_the_identity_to_itself)
{
	const struct names a = serve_once(DISK(0, "a.img"), 0);

	ck_assert_int_eq(rename("a.img", "old.img"), 0);
	write_file("a.img", "%4096s", "");
	expect_different(a, serve_once(DISK(0, "old.img"), 0));
	expect_same(a, serve_once(DISK(0, "a.img"), 0));
}

TEST(a_memory_disk_keeps_its_identity)
{
	static const char luns[] = "{ lun = 0; backend = \"memory\"; size = \"1M\"; }";

	expect_same(serve_once(luns, 0), serve_once(luns, 0));
}

/* Beside a second disk, which must serve. */
static struct daemon *expect_offline(const char *why)
{
	struct daemon *daemon = daemon_start_luns(DISK(0, "a.img") "," DISK(1, "b.img"));
	struct host *host = host_login(daemon, "b");

	expect_sense(host_run(host, TEST_UNIT_READY), 0x062900);
	expect_sense(host_run(host, TEST_UNIT_READY), 0x020403);
	expect_sense(host_write(host, 0, 1, 1), 0x020403);
	expect_bytes(expect_good(host_in(host, CDB(0x03, 1, 0, 0, 8), 8)).data, 0x72, 0x02, 0x04,
		     0x03);
	expect_bytes(expect_good(host_in(host, CDB(0x12, 0, 0, BE16(36)), 36)).data, 0x00);
	daemon_expect_log(why);
	host->lun = 1;
	host_settle(host);
	return daemon;
}

TEST(an_image_that_went_missing_is_not_made_anew)
{
	const struct names a = serve_once(DISK(0, "a.img"), 0);

	ck_assert_int_eq(unlink("a.img"), 0);
	expect_same(a, names_of(expect_offline("a.img was served before and is now missing"), 0));
	ck_assert_int_ne(access("a.img", F_OK), 0);
}

TEST(an_error_that_passes_does_not_hide_the_state_of_a_renamed_image)
{
	control_call(SYS_statx, NULL);

	const struct names a = serve_once(DISK(0, "old.img"), 0);

	ck_assert_int_eq(rename("old.img", "a.img"), 0);
	write_file("failing", "x");

	struct daemon *daemon = daemon_start_luns(DISK(0, "a.img"));

	daemon_expect_log("cannot tell whether");
	daemon_stop(daemon);
	ck_assert_int_eq(unlink("failing"), 0);
	expect_same(a, serve_once(DISK(0, "a.img"), 0));
}

TEST(an_error_does_not_let_an_unfinished_erasure_wipe_a_restored_image)
{
	serve_once(DISK(0, "a.img"), 0);
	write_file(state_path(), "{ \"version\": 1, \"erase\": { \"kind\": \"format\", "
				 "\"passes\": 1, \"pattern\": \"\", \"invert\": false, "
				 "\"may_exit_failure\": false }, \"identity\": "
				 "{ \"serial\": \"x\", \"naa\": \"3000000000000001\" } }");
	write_file("backup.img", "%-4096s", "precious");
	ck_assert_int_eq(rename("backup.img", "a.img"), 0);
	intercept(SYS_statx, SECCOMP_RET_ERRNO | EIO);

	struct daemon *daemon = daemon_start_luns(DISK(0, "a.img"));

	daemon_expect_log("cannot tell whether");
	daemon_stop(daemon);
	ck_assert_mem_eq(read_file("a.img"), "precious", 8);
}

static const char *const bad_states[][2] = {
	{ "", "is damaged" },
	{ "{ \"version\": 1, \"identity\": { \"serial\": \"x\", ", "is damaged" },
	{ "{ \"version\": 1, \"identity\": { \"serial\": \"x\", \"naa\": \"30\" } }",
	  "is damaged" },
	{ "[]", "is damaged" },
	{ "{ \"version\": 99 }", "has format version 99" },
};

TEST_EACH(bad_state_takes_the_unit_offline_and_is_left_alone, ARRAY_SIZE(bad_states))
{
	serve_once(DISK(0, "a.img"), 0);
	write_file(state_path(), "%s", bad_states[_i][0]);

	struct daemon *daemon = expect_offline(bad_states[_i][1]);

	expect_sense(host_in(host_login(daemon, "a"), CDB(0x12, 1, 0x83, BE16(255)), 255),
		     0x020403);
	daemon_stop(daemon);
	ck_assert_str_eq(read_file(state_path()), bad_states[_i][0]);
}

/* Opening a FIFO blocks in the kernel, as a hung file system does. */
TEST(a_unit_that_is_slow_to_open_becomes_ready_and_delays_no_other)
{
	serve_once(DISK(0, "a.img"), 0);

	const char *path = state_path();

	ck_assert_int_eq(rename(path, "kept"), 0);
	ck_assert_int_eq(mkfifo(path, 0600), 0);

	struct host *host =
		host_login(daemon_start_luns(DISK(0, "a.img") "," DISK(1, "b.img")), "a");

	host->lun = 1;
	host_settle(host);
	host->lun = 0;
	expect_sense(host_run(host, TEST_UNIT_READY), 0x062900);
	expect_sense(host_run(host, TEST_UNIT_READY), 0x020401);
	write_file(path, "%s", read_file("kept"));

	struct reply reply = host_run(host, TEST_UNIT_READY);

	for (int tries = 0; tries < 1000 && reply.code == 0x020401; tries++) {
		sleep_ms(10);
		reply = host_run(host, TEST_UNIT_READY);
	}
	expect_sense(reply, 0x062800);
	expect_good(host_run(host, TEST_UNIT_READY));
}
