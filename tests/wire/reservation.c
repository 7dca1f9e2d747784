/* Reservations of both kinds, among several initiators. */
#include "tests/support/reservation.h"

#include <glob.h>
#include <signal.h>

#include "tests/support/ctl.h"
#include "tests/support/raw_disk.h"

static struct daemon *server;
static struct host *a, *b, *c;

static void attach_hosts(void)
{
	a = host_attach(server, "a");
	b = host_attach(server, "b");
	c = host_attach(server, "c");
}

static void start(void)
{
	server = shared_disk_start();
	attach_hosts();
}

static void crash(void)
{
	daemon_signal(server, SIGKILL);
	daemon_resume(server);
	attach_hosts();
}

static uint32_t key_count(struct host *host)
{
	return get_be32(expect_good(pr_in(host, READ_KEYS)).data + 4) / 8;
}

TEST(reserve_excludes_others_until_release_reset_or_nexus_loss)
{
	start();
	expect_sense(host_run(a, CDB(0x16, 0x10)), 0x052400);
	expect_sense(host_run(a, CDB(0x16, 0x01)), 0x052400);
	expect_sense(host_run(a, CDB(0x56, 0x10)), 0x052400);
	expect_good(host_run(a, CDB(0x16, 0, 7)));
	expect_good(host_run(b, CDB(0x17)));
	expect_conflict(host_run(b, CDB(0x56)));
	expect_conflict(host_write(b, 0, 1, 1));
	expect_good(host_in(b, CDB(0x12, 0, 0, 0, 36), 36));
	expect_conflict(pr_in(a, READ_KEYS));
	expect_conflict(pr_out(a, REGISTER, 0, 0, 1, 0));
	expect_good(host_run(a, CDB(0x57)));
	expect_good(host_run(b, CDB(0x56)));
	host_logout(b);
	expect_good(host_run(a, CDB(0x16)));
	ck_assert_uint_eq(host_manage(c, 5), 0);
	host_settle(c);
}

static void expect_access(struct host *host, bool reads, bool writes)
{
	const uint8_t read = reads ? 0x00 : 0x18, write = writes ? 0x00 : 0x18;

	expect_good(host_run(host, TEST_UNIT_READY));
	expect_good(host_in(host, CDB(0x12, 0, 0, 0, 36), 36));
	expect_good(host_in(host, CDB(0x03, 0, 0, 0, 18), 18));
	expect_good(host_in(host, CDB(0x25), 8));
	expect_good(host_in(host, CDB(0x4d, 0, 0x40, BE32(0), BE16(64)), 64));
	expect_good(host_in(host, CDB(0xa0, 0, BE32(0), BE32(16)), 16));
	expect_good(host_in(host, CDB(0xa3, 0x05, BE32(0), BE32(16)), 16));
	expect_good(pr_in(host, READ_KEYS));
	expect_status(host_in(host, READ_BLOCK, 512), read);
	expect_status(host_in(host, CDB(0x1a, 0, 0x3f, 0, 255), 255), read);
	expect_status(host_in(host, CDB(0x3c, 0x03, BE32(0), 0, 0, 4), 4), read);
	expect_status(host_in(host, CDB(0xa3, 0x0c, BE32(0), BE32(16)), 16), read);
	expect_status(host_write(host, 0, 1, 1), write);
	expect_status(host_run(host, CDB(0x35)), write);
	expect_status(host_run(host, CDB(0x15, 0x10)), write);
	expect_status(host_run(host, CDB(0x4c, 0, 0x40)), write);
	expect_status(host_run(host, CDB(0x1d)), write);
	expect_status(host_run(host, CDB(0x16)), write);
	expect_status(host_run(host, CDB(0x57)), write);
}

TEST(each_type_admits_what_the_conflict_table_says)
{
	static const struct {
		uint8_t type;
		bool registrant_reads, registrant_writes, stranger_reads;
	} table[] = {
		{ 1, true, false, true }, { 3, false, false, false }, { 5, true, true, true },
		{ 6, true, true, false }, { 7, true, true, true },    { 8, true, true, false }
	};

	start();
	expect_good(pr_out(a, REGISTER, 0, 0, 1, 0));
	expect_good(pr_out(b, REGISTER, 0, 0, 2, 0));
	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		expect_good(pr_out(a, RESERVE, table[i].type, 1, 0, 0));
		expect_access(a, true, true);
		expect_access(b, table[i].registrant_reads, table[i].registrant_writes);
		expect_access(c, table[i].stranger_reads, false);
		expect_good(pr_out(a, RELEASE, table[i].type, 1, 0, 0));
		host_settle(b);
	}
}

static struct reply register_with(struct host *host, const char *name, bool port)
{
	uint8_t list[92] = { BE64(0), BE64(9), [20] = SPEC_I_PT | ALL_TG_PT };
	const uint32_t size = iscsi_id(list + 28, name, port);

	put_be32(list + 24, size);
	return host_out(host, PR_OUT(REGISTER, 0, 28 + size), list, 28 + size);
}

TEST(transport_ids_name_ports_and_devices)
{
	start();
	host_settle(host_login_to(server, "b", TARGET, 2));
	expect_sense(register_with(a, "unknown", false), 0x052600);
	ck_assert_uint_eq(key_count(a), 0);
	expect_good(register_with(a, "b", false));
	ck_assert_uint_eq(key_count(a), 3);
	expect_sense(register_with(c, "b", true), 0x052600);
	expect_good(register_with(c, "later", true));
	expect_good(pr_out(host_attach(server, "later"), RESERVE, 3, 9, 0, 0));
	expect_good(pr_out(a, PREEMPT, 1, 9, 9, 0));
	expect_sense(pr_move(a, 9, 5, 0, "b", false), 0x052600);
	expect_good(pr_move(a, 9, 5, UNREG, "c", false));

	const uint8_t *status = expect_good(pr_in(a, READ_FULL_STATUS)).data;

	expect_bytes(status, BE32(4), BE32(64), BE64(5), BE32(0), 1, 1, BE32(0), BE16(1), BE32(40),
		     0x45, 0, BE16(36));
	ck_assert_str_eq((const char *)status + 36, "iqn.2026-12.test:c,i,0x800000000001");
}

TEST(bad_requests_and_too_many_registrations_change_nothing)
{
	static uint8_t list[28 + 4096 * 48] = { BE64(0), BE64(9), [20] = SPEC_I_PT };

	start();
	expect_sense(host_out(a, PR_OUT(REGISTER, 0, 23), list, 23), 0x051a00);
	expect_sense(pr_out(a, REGISTER, 0, 0, 1, SPEC_I_PT), 0x051a00);
	expect_sense(pr_out(a, REGISTER_AND_IGNORE, 0, 0, 1, SPEC_I_PT), 0x052600);
	expect_sense(pr_in(a, 4), 0x052400);
	for (size_t i = 0; i < 4096; i++) {
		char name[16];

		snprintf(name, sizeof(name), "host-%04zu", i);
		ck_assert_uint_eq(iscsi_id(list + 28 + i * 48, name, true), 48);
	}
	put_be32(list + 24, 4096 * 48);
	expect_sense(host_out(a, PR_OUT(REGISTER, 0, 76), list, 76), 0x052600);
	expect_sense(host_out(a, PR_OUT(REGISTER, 0, sizeof(list)), list, sizeof(list)), 0x055504);
	expect_bytes(expect_good(pr_in(a, READ_KEYS)).data, BE32(0), BE32(0));
	put_be32(list + 24, 4095 * 48);
	expect_good(host_out(a, PR_OUT(REGISTER, 0, sizeof(list)), list, sizeof(list)));
	ck_assert_uint_eq(key_count(a), 4096);
	expect_sense(pr_out(b, REGISTER, 0, 0, 1, 0), 0x055504);
	daemon_expect_log("max_registrations (4096) is reached");
	expect_sense(pr_out(a, RESERVE, 2, 9, 0, 0), 0x052400);
	expect_sense(pr_out(a, RESERVE, 0x11, 9, 0, 0), 0x052400);
}

TEST(only_aptpl_outlasts_a_crash)
{
	start();
	expect_good(pr_out(a, REGISTER, 0, 0, 1, APTPL));
	expect_good(pr_out(a, RESERVE, 3, 1, 0, 0));
	crash();
	expect_bytes(pr_in(b, REPORT_CAPABILITIES).data, 0, 8, 0x1d, 0xb1, 0xea, 0x01, 0, 0);
	expect_access(a, true, true);
	expect_access(b, false, false);
	expect_good(pr_out(b, REGISTER, 0, 0, 2, 0));
	crash();
	ck_assert_uint_eq(key_count(a), 0);
	expect_bytes(pr_in(b, REPORT_CAPABILITIES).data, 0, 8, 0x1d, 0xb0);
}

TEST(a_failed_save_changes_nothing)
{
	start();
	expect_good(pr_out(a, REGISTER, 0, 0, 1, APTPL));
	expect_good(pr_out(b, REGISTER, 0, 0, 2, APTPL));
	ck_assert_int_eq(rename("state", "away"), 0);
	write_file("state", "not a folder");
	expect_sense(pr_out(a, PREEMPT, 1, 1, 2, 0), 0x044400);
	expect_bytes(expect_good(pr_in(b, READ_KEYS)).data, BE32(2), BE32(16));
}

TEST(damaged_reservations_keep_the_unit_offline)
{
	glob_t files;

	start();
	expect_good(pr_out(a, REGISTER, 0, 0, 1, APTPL));
	daemon_signal(server, SIGKILL);
	ck_assert_int_eq(glob("state/*.json", 0, NULL, &files), 0);

	AUTO_FREE char *text = strdup(read_file(files.gl_pathv[0]));

	*strchr(strstr(text, "\"type\""), '0') = '3'; /* a reservation without a holder */
	write_file(files.gl_pathv[0], "%s", text);
	globfree(&files);
	daemon_resume(server);
	daemon_expect_log("checksum is wrong");
	a = host_login(server, "a");
	expect_sense(host_run(a, TEST_UNIT_READY), 0x062900);
	expect_sense(host_write(a, 0, 1, 1), 0x020403);
}

static struct raw *attach_path(uint32_t isid)
{
	static const uint8_t list[24] = { BE64(0), BE64(7) };
	struct raw *raw = raw_attach(
		server, (struct raw_options){ .isid = isid, .keys = "ImmediateData=No\n" });

	expect_good(raw_run(
		raw,
		(struct raw_command){ .cdb = PR_OUT(REGISTER, 0, 24), .out = 24, .data = list }));
	return raw;
}

TEST(preempt_and_abort_fences_every_path_of_a_node)
{
	start();

	struct raw *paths[] = { attach_path(1), attach_path(2), attach_path(3) };

	expect_good(pr_out(a, REGISTER, 0, 0, 1, 0));
	expect_good(pr_out(a, RESERVE, 5, 1, 0, 0));
	disk_hold_write(paths[0], 0);
	ctl("fault add " TARGET " 0 stall");
	raw_submit(paths[1], disk_write(1, 1));
	raw_ping(paths[1]);
	raw_ping(paths[1]);
	/* An ACA condition of the victim is no obstacle. */
	expect_sense(raw_run(paths[2], (struct raw_command){ .cdb = CDB(0x00, 1, 0, 0, 0, 0x04) }),
		     0x052400);
	expect_status(pr_out(a, PREEMPT_AND_ABORT, 5, 1, 8, 0), 0x08);
	expect_good(pr_out(a, PREEMPT_AND_ABORT, 5, 1, 7, 0));
	ctl("fault clear " TARGET " 0");
	ck_assert_uint_eq(key_count(a), 1);
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
		expect_sense(raw_run(paths[i], (struct raw_command){ .cdb = TEST_UNIT_READY }),
			     0x062a05);
		expect_conflict(raw_run(paths[i], disk_write(2, 1)));
	}
	host_expect_zeros(a, 0, 3);
}
