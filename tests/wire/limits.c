/* Hosts that misbehave, beside one that does verified I/O, under a cap on the daemon's memory. */
#include <netinet/in.h>
#include <stdio.h>
#include <sys/resource.h>

#include "tests/support/ctl.h"
#include "tests/support/disc.h"
#include "tests/support/raw_disk.h"
#include "tests/support/usage.h"

/* The sanitizers reserve terabytes, and keep what is freed. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
static const bool can_cap = false;
#else
static const bool can_cap = true;
#endif

static struct daemon *daemon_;
static struct raw *witness;

#define EAGER "InitialR2T=No\nFirstBurstLength=262144\nMaxBurstLength=1048576\n"

static void start_with(const char *top, const char *settings)
{
	const struct rlimit cap = { 128 * MIB, 128 * MIB };

	daemon_ = daemon_start("workers = 2; %s iscsi = { %s };\ntargets = (\n"
			       "{ name = \"" TARGET "\"; luns = (\n"
			       "  { lun = 0; backend = \"memory\"; size = \"16M\"; },\n"
			       "  { lun = 1; backend = \"memory\"; size = \"1M\"; }); },\n"
			       "{ name = \"" TARGET "2\";\n"
			       "  chap = ({ user = \"a\"; secret = \"twelve-bytes-long\"; }); });",
			       top, settings);
	witness = raw_attach(daemon_, (struct raw_options){ .name = "witness" });
	ck_assert(!can_cap || prlimit(daemon_->pid, RLIMIT_DATA, &cap, NULL) == 0);
}

static void start(const char *settings)
{
	start_with("", settings);
}

static void expect_service(void)
{
	static uint32_t lba;

	expect_good(raw_run(witness, disk_write(lba, 512)));
	disk_expect_written(witness, lba++, 512);
	ck_assert(!can_cap || process_kib(daemon_->pid, "VmHWM") < 64 * KIB);
}

TEST_EACH(idle_connections_make_way_for_logins, 2)
{
	struct rlimit files;

	ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &files), 0);
	files.rlim_cur = files.rlim_max;
	ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &files), 0);
	start("");

	struct raw *slow = raw_connect(daemon_, (struct raw_options){ .source = "127.0.0.2" });
	const struct sockaddr_in to = {
		AF_INET, htons(daemon_->port), { htonl(INADDR_LOOPBACK) }, { 0 }
	};
	const uint32_t before = process_descriptors(daemon_->pid);

	for (int i = 0; i < 2000; i++) {
		const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

		ck_assert_int_eq(connect(fd, (const struct sockaddr *)&to, sizeof(to)), 0);
		/* The start of a PDU needs a buffer. */
		ck_assert(_i == 0 || send(fd, "C", 1, 0) == 1);
	}
	raw_attach(daemon_, (struct raw_options){ 0 });
	daemon_expect_log("max_pending_logins");
	ck_assert_uint_le(process_descriptors(daemon_->pid), before + 513);
	ck_assert_uint_eq(raw_login_status(raw_login_step(
				  slow, 0x87,
				  "InitiatorName=iqn.2026-12.test:slow\nTargetName=" TARGET "\n")),
			  0);
	expect_service();
}

TEST(connections_that_stay_open_after_their_logout_are_bounded)
{
	start("max_sessions = 8; max_connections = 2;");

	const uint32_t before = process_descriptors(daemon_->pid);

	for (int i = 0; i < 100; i++) {
		struct raw *raw = raw_login(daemon_, (struct raw_options){ .discovery = i % 2 });

		raw_send(raw, raw_request(raw, 0x46, 0x80));
		ck_assert_uint_eq(raw_expect(raw, 0x26).header[2], 0);
	}
	ck_assert_uint_le(process_descriptors(daemon_->pid), before + 2 * 10);
	expect_service();
}

TEST(total_buffers_changes_for_open_sessions_at_a_reload)
{
	start_with("total_buffers = \"99M\";", "");

	AUTO_FREE char *text = strdup(read_file("platter.conf"));
	const char *setting = strstr(text, "99M");

	/* Each takes 8 MiB, for data that it owes. */
	for (uint32_t isid = 0; isid < 2; isid++) {
		struct raw *raw = raw_attach(daemon_, (struct raw_options){ .isid = isid });

		raw_send(raw, raw_command_pdu(raw, 0xa1, 8 << 20, WRITE_10(16384, 16384)));
		raw_expect(raw, 0x31);
	}
	expect_good(raw_run(witness, disk_read(0, 16384)));
	write_file("platter.conf", "%.*s32%s", (int)(setting - text), text, setting + 2);
	ctl("reload");
	raw_send(witness, raw_command_pdu(witness, 0xa1, 512, WRITE_10(0, 1)));
	raw_expect(witness, 0x31);
	expect_status(raw_run(raw_attach(daemon_, (struct raw_options){ .isid = 2 }),
			      disk_read(0, 16384)),
		      0x08);
}

TEST(a_host_that_never_reads_is_dropped)
{
	start("data_timeout = 2; ping_interval = 0;");

	struct raw *deaf = raw_attach(daemon_, (struct raw_options){ 0 });

	deaf->tolerant = true;
	for (int i = 0; i < 128; i++)
		raw_send(deaf, raw_command_pdu(deaf, 0xc1, 8 << 20, READ_10(0, 16384)));
	expect_service();
	daemon_expect_log("it read nothing for longer than data_timeout");
	expect_service();
}

TEST(a_host_that_never_sends_its_data_holds_others_only_so_long)
{
	start("data_timeout = 2;");

	struct raw *mute = raw_attach(daemon_, (struct raw_options){ 0 });

	disk_hold_write(mute, 20000);
	mute->tolerant = true;
	for (int i = 0; i < 100; i++)
		raw_send(mute, raw_command_pdu(mute, 0xa1, 8 << 20, WRITE_10(16384, 16384)));
	expect_service();

	const uint32_t ordered = raw_submit(
		witness, (struct raw_command){ .cdb = TEST_UNIT_READY, .attribute = RAW_ORDERED });

	expect_good(raw_collect(witness, ordered));
	daemon_expect_log("it owed a command's data for longer than data_timeout");
	disk_expect_blank(witness, 20000);
}

TEST(a_host_that_sends_its_data_slowly_is_kept)
{
	start("data_timeout = 2;");
	raw_send(witness, raw_command_pdu(witness, 0xa1, 4096, WRITE_10(0, 8)));

	const struct raw_pdu r2t = raw_expect(witness, 0x31);

	for (uint32_t i = 0; i < 8; i++) {
		sleep_ms(350);
		raw_send(witness,
			 raw_data_pdu(r2t.header, i, i * 512, disk_pattern(), 512, i == 7));
	}
	ck_assert_uint_eq(raw_expect(witness, 0x21).header[3], 0x00);
}

TEST(the_buffers_of_a_connection_are_as_set)
{
	start("connection_buffers = \"9M\"; command_window = 16;");
	for (int i = 0; i < 3; i++)
		raw_send(witness,
			 raw_command_pdu(witness, 0xa1, 4 << 20, WRITE_10(i * 8192, 8192)));
	raw_expect(witness, 0x31);
	raw_expect(witness, 0x31);
	raw_expect_silence(witness, 100);
}

static struct raw *attach_beside_stalled_lun(const char *keys)
{
	struct raw *raw = raw_attach(daemon_, (struct raw_options){ .keys = keys });

	raw_settle(raw, 1);
	ctl("fault add " TARGET " 1 stall");
	return raw;
}

static uint32_t write_to_stalled_lun(struct raw *raw, uint32_t blocks)
{
	struct raw_command command = disk_write(0, blocks);

	command.lun = 1;
	return raw_submit(raw, command);
}

TEST(a_whole_window_of_unsolicited_data_fits_in_the_connections_buffers)
{
	uint32_t tags[128];

	start("");

	struct raw *raw = attach_beside_stalled_lun(EAGER);
	const uint64_t before = process_kib(daemon_->pid, "RssAnon");

	ck_assert_uint_eq(raw->first_burst, 65536);
	for (size_t i = 0; i < ARRAY_SIZE(tags); i++)
		tags[i] = write_to_stalled_lun(raw, 2048);
	raw_expect_pending(raw, tags[127], 300);
	/* 2 MiB are for the tasks themselves, the stream, and the last huge page. */
	ck_assert(!can_cap || process_kib(daemon_->pid, "RssAnon") - before <= 18 * KIB);
	ctl("fault clear " TARGET " 1");
	for (size_t i = 0; i < ARRAY_SIZE(tags); i++)
		expect_good(raw_collect(raw, tags[i]));
}

/* They wait their turn, or announce far more data than their CDB writes. */
TEST_EACH(writes_that_need_no_large_buffer_hold_only_their_first_burst, 2)
{
	start("");

	struct raw *raw = attach_beside_stalled_lun(EAGER);
	struct raw_command command = disk_write(0, 2048);
	uint32_t last = write_to_stalled_lun(raw, 1);

	command.lun = 1;
	command.attribute = _i ? RAW_SIMPLE : RAW_ORDERED;
	for (uint32_t lba = 1; lba < 127; lba++) {
		if (_i)
			command.cdb = WRITE_10(lba, 1);
		last = raw_submit(raw, command);
	}
	expect_good(raw_run(raw, disk_read(0, 16384)));
	ctl("fault clear " TARGET " 1");
	expect_good(raw_collect(raw, last));
}

TEST(a_lun_that_hangs_leaves_buffers_to_the_others)
{
	start("");

	struct raw *raw = attach_beside_stalled_lun(EAGER);
	uint32_t last = 0;

	for (int i = 0; i < 32; i++)
		last = write_to_stalled_lun(raw, 2048);
	for (uint32_t i = 0; i < 8; i++) {
		expect_good(raw_run(raw, disk_write(i, 4096)));
		disk_expect_written(raw, i, 4096);
	}
	ctl("fault clear " TARGET " 1");
	expect_good(raw_collect(raw, last));
}

TEST(data_beyond_the_connections_buffers_is_turned_away)
{
	start("connection_buffers = \"9M\"; command_window = 16;");

	struct raw *raw = attach_beside_stalled_lun(EAGER);
	struct raw_command extra = disk_write(0, 128);

	for (int i = 0; i < 16; i++)
		raw_expect_pending(raw, write_to_stalled_lun(raw, 2048), 5);
	/* Immediate commands are outside the window. The allowances of eight are still free. */
	extra.lun = 1;
	extra.immediate = true;
	for (int i = 0; i < 8; i++)
		raw_expect_pending(raw, raw_submit(raw, extra), 5);
	expect_status(raw_run(raw, extra), 0x28);
	extra.lun = 0;
	expect_status(raw_run(raw, extra), 0x08);
	daemon_expect_log("connection_buffers is reached");
	disk_expect_blank(witness, 0);
	ctl("fault clear " TARGET " 1");
}

TEST(hosts_that_take_all_they_can_stay_within_the_total)
{
	struct raw *hogs[24];

	start_with("total_buffers = \"32M\";", "");
	ctl("fault add " TARGET " 1 stall");
	for (uint32_t i = 0; i < ARRAY_SIZE(hogs); i++) {
		hogs[i] = raw_attach(daemon_, (struct raw_options){ .isid = i, .keys = EAGER });
		raw_settle(hogs[i], 1);
		for (int command = 0; command < 64; command++)
			write_to_stalled_lun(hogs[i], 2048);
		raw_ping(hogs[i]);
		raw_ping(hogs[i]);
	}
	daemon_expect_log("it has its share of total_buffers");
	expect_service();
	expect_status(raw_run(witness, disk_read(0, 16384)), 0x08);

	for (size_t i = 0; i < ARRAY_SIZE(hogs); i++)
		ck_assert_uint_eq(raw_manage(hogs[i], 2, 1, 0), 0); /* ABORT TASK SET */
	raw_ping(witness);
	expect_good(raw_run(witness, disk_read(0, 16384)));
}

TEST(a_stream_of_small_reads_does_not_starve_a_large_one)
{
	uint32_t tags[100], sent = 0;

	start("");
	/* A small window keeps most of their data in the daemon. */
	ck_assert_int_eq(
		setsockopt(witness->fd, SOL_SOCKET, SO_RCVBUF, &(int){ 65536 }, sizeof(int)), 0);
	for (; sent < ARRAY_SIZE(tags); sent++)
		tags[sent] = raw_submit(witness, disk_read(0, 128));
	raw_submit(witness, disk_read(0, 512));

	const struct raw_task *large = witness->tasks;

	for (; !large->done; sent++) {
		ck_assert_uint_lt(sent, 4 * ARRAY_SIZE(tags));
		expect_good(raw_collect(witness, tags[sent % ARRAY_SIZE(tags)]));
		tags[sent % ARRAY_SIZE(tags)] = raw_submit(witness, disk_read(0, 128));
	}
	expect_good(large->reply);
}

TEST(an_aca_task_does_not_wait_for_the_buffers_of_blocked_ones)
{
	static uint8_t zeros[8 << 20];
	struct raw_command hog = disk_write(0, 16384), recovery = disk_read(0, 512);

	start("");
	hog.data = zeros;
	hog.withhold = true;

	const uint32_t blocked = raw_submit(witness, hog);

	raw_await_r2t(witness, blocked);
	expect_sense(raw_run(witness, (struct raw_command){ .cdb = CDB(0x28, 0, BE32(UINT32_MAX), 0,
								       BE16(1), 0x04),
							    .in = 512 }),
		     0x052100);
	raw_release(witness, blocked);
	recovery.attribute = RAW_ACA;
	expect_good(raw_run(witness, recovery));
	ck_assert_uint_eq(raw_manage(witness, 3, 0, 0), 0); /* CLEAR ACA */
	expect_good(raw_collect(witness, blocked));
}

TEST(requests_that_wait_behind_a_gap_count_as_buffers)
{
	start("");

	struct raw *raw = raw_attach(daemon_, (struct raw_options){ .isid = 1, .keys = EAGER });

	raw->cmd_sn++;
	for (int i = 0; i < 65; i++) {
		struct raw_pdu ping = raw_request(raw, 0x00, 0x80);

		put_be32(ping.header + 20, UINT32_MAX);
		ping.data = disk_pattern();
		ping.length = 256 * KIB;
		raw_send(raw, ping);
	}
	raw_expect_reject(raw, 0x0a);
	daemon_expect_log("connection_buffers is reached");
	expect_service();
}

TEST(text_is_as_long_as_set)
{
	static char keys[5000] = "X-a=";

	start("max_text_length = \"8K\";");
	memset(keys + 4, 'x', sizeof(keys) - 5);

	struct raw *raw = raw_connect(daemon_, (struct raw_options){ 0 });

	ck_assert_uint_eq(raw_login_status(raw_login_step(raw, 0x44, "%s", keys)), 0);
	raw_expect_refusal(raw, raw_login_step(raw, 0x44, "%s", keys), 0x0302);
	daemon_expect_log("(status 0302): its text is longer than max_text_length (8192 bytes)");

	const struct raw_pdu first = raw_text_pdu(witness, 0x40, keys);

	raw_send(witness, first);

	const struct raw_pdu answer = raw_expect(witness, 0x24);
	struct raw_pdu second = raw_text_pdu(witness, 0x40, keys);

	memcpy(second.header + 16, answer.header + 16, 8);
	raw_send(witness, second);
	raw_expect_reject(witness, 0x0a);
	witness->cmd_sn--;
	daemon_expect_log(TARGET ": its text is longer than max_text_length");
	expect_service();
}

TEST(a_transfer_is_as_long_as_set_and_advertised)
{
	struct raw *raw = raw_attach(daemon_start_luns("{ lun = 0; backend = \"memory\"; size = "
						       "\"16M\"; max_transfer = \"128K\"; }"),
				     (struct raw_options){ 0 });
	const struct reply limits = expect_good(
		raw_run(raw, (struct raw_command){ .cdb = CDB(0x12, 1, 0xb0, 0, 64), .in = 64 }));

	ck_assert_uint_eq(get_be32(limits.data + 8), 256);
	/* SBC-3 6.6.3: no other length of the page is greater. */
	ck_assert_uint_le(limits.data[5], 256);
	ck_assert_uint_le(get_be32(limits.data + 12), 256);
	ck_assert_uint_le(get_be32(limits.data + 44), 256);
	expect_good(raw_run(raw, disk_write(0, 256)));
	disk_expect_written(raw, 0, 256);
	expect_sense(raw_run(raw, disk_read(0, 257)), 0x052400);
	expect_sense(raw_run(raw, disk_write(256, 257)), 0x052400);
	disk_expect_blank(raw, 256);
	daemon_expect_log("max_transfer is 131072");
}

TEST(a_disc_keeps_to_its_transfer_length_too)
{
	write_file("a.iso", "%262144s", "");

	struct host *host = host_attach(
		daemon_start_luns(
			"{ lun = 0; type = \"cdrom\"; path = \"a.iso\"; max_transfer = 64K; }"),
		"a");

	ck_assert_uint_eq(expect_good(host_in(host, DISC_READ(0, 32), 65536)).length, 65536);
	expect_sense(host_in(host, DISC_READ(0, 33), 67584), 0x052400);
	/* READ CD */
	expect_sense(host_in(host, CDB(0xbe, 0, BE32(0), 0, 0, 33, 0x10), 67584), 0x052400);
	daemon_expect_log("max_transfer is 65536");
}

static struct reply register_key(struct raw *raw, uint8_t key)
{
	const uint8_t list[24] = { [15] = key, [20] = 0x01 }; /* APTPL */

	return raw_run(raw, (struct raw_command){ .cdb = CDB(0x5f, 6, 0, 0, 0, BE32(24)),
						  .out = 24,
						  .data = list });
}

TEST(registrations_are_as_many_as_set_and_a_lower_limit_drops_none)
{
	static const char lun[] =
		"{ lun = 0; path = \"disk.img\"; size = \"1M\"; max_registrations = %d; }";
	struct daemon *daemon = daemon_start_luns(lun, 2);
	struct raw *hosts[3];

	for (uint32_t i = 0; i < 3; i++)
		hosts[i] = raw_attach(daemon, (struct raw_options){ .isid = i });
	expect_good(register_key(hosts[0], 1));
	expect_good(register_key(hosts[1], 2));
	expect_sense(register_key(hosts[2], 3), 0x055504);
	daemon_expect_log("max_registrations (2) is reached");

	daemon_stop(daemon);
	hosts[1] = raw_attach(daemon_start_luns(lun, 1), (struct raw_options){ .isid = 1 });
	expect_good(register_key(hosts[1], 4));

	const struct raw_command read_keys = { .cdb = CDB(0x5e, 0, 0, 0, 0, 0, 0, BE16(64)),
					       .in = 64 };

	ck_assert_uint_eq(get_be32(expect_good(raw_run(hosts[1], read_keys)).data + 4), 16);
}

TEST(bad_chap_is_refused_and_its_connections_are_bounded)
{
	start("max_pending_logins = 16;");

	const uint32_t before = process_descriptors(daemon_->pid);

	for (int i = 0; i < 300; i++) {
		struct raw *raw = raw_connect(daemon_, (struct raw_options){ 0 });

		raw_login_step(raw, 0x00, RAW_NAME "TargetName=" TARGET "2\nAuthMethod=CHAP\n");
		raw_login_step(raw, 0x00, "CHAP_A=5\n");
		ck_assert_uint_eq(raw_login_status(raw_login_step(raw, 0x81,
								  "CHAP_N=a\nCHAP_R=0x%032x\n", i)),
				  0x0201);
	}
	ck_assert_uint_le(process_descriptors(daemon_->pid), before + 16);
	expect_service();
}

TEST(a_read_that_is_refused_after_its_wait_sends_no_data)
{
	static uint8_t zeros[8 << 20];
	start("connection_buffers = \"9M\"; command_window = 16;");

	struct raw *reader = raw_attach(daemon_, (struct raw_options){ 0 });
	struct raw_command hog = disk_write(0, 16384);

	hog.data = zeros;
	hog.withhold = true;

	const uint32_t write = raw_submit(reader, hog),
		       read = raw_submit(reader, disk_read(0, 512));

	raw_await_r2t(reader, write);
	raw_expect_pending(reader, read, 50);
	expect_good(raw_run(witness, (struct raw_command){ .cdb = CDB(0x16) }));
	raw_release(reader, write);
	ck_assert_uint_eq(expect_status(raw_collect(reader, read), 0x18).length, 0);
}
