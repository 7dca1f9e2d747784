/* lib/base: text, addresses, checksums, buffers, jobs and durable files. */
#include <semaphore.h>
#include <string.h>
#include <sys/stat.h>

#include "base/address.h"
#include "base/crc32c.h"
#include "base/durable.h"
#include "base/job.h"
#include "base/text.h"
#include "tests/support/suite.h"

/* RFC 7143 A.4 gives the bytes as sent, which is little-endian. */
TEST(crc32c_matches_the_examples_of_the_rfc)
{
	uint8_t bytes[32] = { 0 };

	ck_assert_uint_eq(crc32c(0, bytes, sizeof(bytes)), 0x8a9136aa);
	memset(bytes, 0xff, sizeof(bytes));
	ck_assert_uint_eq(crc32c(0, bytes, sizeof(bytes)), 0x62a8ab43);
	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = (uint8_t)i;
	ck_assert_uint_eq(crc32c(crc32c(0, bytes, 5), bytes + 5, 27), 0x46dd794e);
}

static const char *const escapes[][2] = {
	{ "caf\xc3\xa9 \xf0\x9f\x92\xbe", "caf\xc3\xa9 \xf0\x9f\x92\xbe" },
	{ "a\nb\x1b[2J\x7f", "a\\x0ab\\x1b[2J\\x7f" },
	{ "\xc2\x9b", "\\xc2\\x9b" },
	{ "\xe2\x80\xa8", "\\xe2\\x80\\xa8" },
	{ "\xc0\xaf", "\\xc0\\xaf" },
	{ "\xed\xa0\x80", "\\xed\\xa0\\x80" },
	{ "cut \xe2\x82", "cut \\xe2\\x82" },
};

TEST_EACH(text_that_could_steer_a_terminal_is_escaped, ARRAY_SIZE(escapes))
{
	char out[64];

	ck_assert_str_eq(text_escape(out, sizeof(out), escapes[_i][0]), escapes[_i][1]);
}

TEST(escaped_text_is_cut_between_characters)
{
	char out[6];

	ck_assert_str_eq(text_escape(out, sizeof(out), "ab\ncd"), "ab");
	ck_assert_str_eq(text_escape(out, sizeof(out), "abcd\xc3\xa9"), "abcd");
}

TEST(hexadecimal_is_whole_bytes_that_fit)
{
	uint8_t bytes[2];
	char text[5];

	ck_assert_int_eq(hex_decode(bytes, sizeof(bytes), "0aF1"), 2);
	ck_assert_str_eq(hex_encode(text, bytes, 2), "0af1");
	ck_assert_int_eq(hex_decode(bytes, sizeof(bytes), "0aF"), -1);
	ck_assert_int_eq(hex_decode(bytes, sizeof(bytes), "0g"), -1);
	ck_assert_int_eq(hex_decode(bytes, sizeof(bytes), "010203"), -1);
}

static const char *const addresses[][2] = {
	{ "192.0.2.1", "192.0.2.1:3260" },
	{ "192.0.2.1:65535", "192.0.2.1:65535" },
	{ "[2001:DB8::1]", "[2001:db8::1]:3260" },
	{ "[fe80::1%1]:1", "[fe80::1]:1" },
	{ "[::ffff:192.0.2.1]:7", "192.0.2.1:7" },
	{ "192.0.2.1:65536", NULL },
	{ "192.0.2.1:", NULL },
	{ "192.0.2:1", NULL },
	{ "::1", NULL },
	{ "[::1", NULL },
	{ "[::1]3260", NULL },
	{ "example.com:1", NULL },
	{ "", NULL },
};

TEST_EACH(addresses_are_read_exactly_or_refused, ARRAY_SIZE(addresses))
{
	char text[ADDRESS_TEXT_SIZE];
	union address address;
	struct error error;
	const bool parsed = address_parse(&address, addresses[_i][0], 3260, &error);

	ck_assert_pstr_eq(parsed ? address_format(&address, text) : NULL, addresses[_i][1]);
}

static const struct {
	const char *network, *address;
	bool inside;
} memberships[] = {
	{ "192.0.2.0/25", "192.0.2.127", true },
	{ "192.0.2.0/25", "192.0.2.128", false },
	{ "192.0.2.1", "192.0.2.1", true },
	{ "192.0.2.1", "192.0.2.0", false },
	{ "0.0.0.0/0", "198.51.100.1", true },
	{ "0.0.0.0/0", "[::1]", false },
	{ "2001:db8::/33", "[2001:db8:7fff::1]", true },
	{ "2001:db8::/33", "[2001:db8:8000::1]", false },
	{ "::ffff:192.0.2.0/120", "192.0.2.9", true },
};

TEST_EACH(a_network_holds_the_addresses_with_its_prefix, ARRAY_SIZE(memberships))
{
	struct network network;
	union address address;
	struct error error;

	ck_assert(network_parse(&network, memberships[_i].network, &error));
	ck_assert(address_parse(&address, memberships[_i].address, 1, &error));
	ck_assert_int_eq(network_contains(&network, &address), memberships[_i].inside);
}

TEST(pool_buffers_are_aligned_and_whole)
{
	static const size_t sizes[] = { 1, 4096, 4097, 128 << 10, (1 << 20) + 1, 16 << 20 };
	struct loop *loop = loop_new(&(struct error){ 0 });

	for (size_t i = 0; i < 2 * ARRAY_SIZE(sizes); i++) {
		const size_t size = sizes[i % ARRAY_SIZE(sizes)];
		uint8_t *buffer = pool_get(&loop->pool, size);

		ck_assert_uint_eq((uintptr_t)buffer % 4096, 0);
		memset(buffer, 0xff, size);
		pool_put(&loop->pool, buffer, size);
	}
	ck_assert_ptr_null(pool_get(&loop->pool, (16 << 20) + 1));
	loop_free(loop);
}

TEST(large_pool_buffers_do_not_overlap)
{
	struct loop *loop = loop_new(&(struct error){ 0 });
	uint8_t *buffers[9];

	for (size_t i = 0; i < ARRAY_SIZE(buffers); i++)
		buffers[i] = memset(pool_get(&loop->pool, 512 << 10), (int)i, 512 << 10);
	for (size_t i = 0; i < ARRAY_SIZE(buffers); i++) {
		ck_assert_uint_eq(buffers[i][0], i);
		ck_assert_uint_eq(buffers[i][(512 << 10) - 1], i);
		pool_put(&loop->pool, buffers[i], 512 << 10);
	}
	loop_free(loop);
}

static sem_t gate;
static struct job *finished[3];
static size_t finished_count;

static void wait_at_gate(UNUSED struct job *job)
{
	sem_wait(&gate);
}

static void do_nothing(UNUSED struct job *job)
{
}

static void open_gate_and_record(struct job *job)
{
	sem_post(&gate);
	finished[finished_count++] = job;
	if (finished_count == ARRAY_SIZE(finished))
		loop_stop(job->lane->loop);
}

TEST(a_hung_lane_keeps_its_order_and_delays_no_other)
{
	struct loop *loop = loop_new(&(struct error){ 0 });
	struct job hung = { .work = wait_at_gate, .done = open_gate_and_record };
	struct job behind = { .work = do_nothing, .done = open_gate_and_record }, other = behind;
	struct lane lanes[2];

	sem_init(&gate, 0, 0);
	lane_init(&lanes[0], loop, 1);
	lane_init(&lanes[1], loop, 1);
	lane_submit(&lanes[0], &hung);
	lane_submit(&lanes[0], &behind);
	lane_submit(&lanes[1], &other);
	loop_run(loop);
	ck_assert(finished[0] == &other && finished[1] == &hung && finished[2] == &behind);
	job_threads_stop();
	loop_free(loop);
}

static ino_t synced[8];
static size_t synced_count;

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl*): ld's names. */
int __real_fsync(int fd);
int __wrap_fsync(int fd);

int __wrap_fsync(int fd)
{
	struct stat status;

	if (synced_count < ARRAY_SIZE(synced) && fstat(fd, &status) == 0)
		synced[synced_count++] = status.st_ino;
	return __real_fsync(fd);
}
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl*) */

static bool was_synced(const char *path)
{
	struct stat status;

	ck_assert_int_eq(stat(path, &status), 0);
	for (size_t i = 0; i < synced_count; i++)
		if (synced[i] == status.st_ino)
			return true;
	return false;
}

TEST(a_new_folder_is_durable_even_in_one_that_a_killed_daemon_made)
{
	ck_assert_int_eq(mkdir("a", 0700), 0);
	ck_assert(durable_make_folder("a/b/c", &(struct error){ 0 }));
	ck_assert(was_synced(".") && was_synced("a") && was_synced("a/b"));
}

TEST(a_failed_replacement_leaves_the_old_file)
{
	struct error error;

	ck_assert(durable_make_folder("a/b", &error));
	ck_assert(durable_replace("a/b/file", "old", 3, &error));
	ck_assert_int_eq(mkdir("a/b/file.new", 0700), 0);
	ck_assert(!durable_replace("a/b/file", "new", 3, &error));
	ck_assert_ptr_nonnull(strstr(error.text, "a/b/file"));
	ck_assert_str_eq(read_file("a/b/file"), "old");
}
