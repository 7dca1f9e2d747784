/* The iscsi backend, with a second platterd as the far target. */
#include "tests/wire/remote.h"

#include <netinet/in.h>
#include <signal.h>
#include <sys/wait.h>

#include "tests/support/ctl.h"
#include "tests/support/raw_disk.h"
#include "tests/support/tape_drive.h"

#define DISK "{ lun = 0; path = \"disk.img\"; size = \"8M\"; }"
#define ADD "fault add " TARGET " 0 "
#define CLEAR "fault clear " TARGET " 0"

static struct raw *gateway_raw(const struct daemon *gateway)
{
	struct raw *raw = raw_login(gateway, (struct raw_options){ .target = GATEWAY });

	raw_settle(raw, 0);
	return raw;
}

static void freeze(const struct daemon *daemon)
{
	ck_assert_int_eq(kill(daemon->pid, SIGSTOP), 0);
	ck_assert_int_eq(waitpid(daemon->pid, NULL, WUNTRACED), daemon->pid);
}

/* The first answer that is not BUSY or NOT READY. */
static struct reply first_news(struct host *host)
{
	const double deadline = now_seconds() + 30;
	struct reply reply;

	while (((reply = host_run(host, TEST_UNIT_READY)).status == 0x08 ||
		reply.code >> 16 == 2) &&
	       now_seconds() < deadline)
		sleep_ms(10);
	return reply;
}

TEST(data_errors_and_unit_attentions_come_through)
{
	const struct daemon *far = daemon_start_luns(DISK);
	const struct daemon *gateway = gateway_start("", far->port, "0", "");
	struct host *a = gateway_attach(gateway, "a"), *b = gateway_attach(gateway, "b");
	struct host *direct = host_attach(far, "direct");

	expect_good(host_write(a, 5, 2048, 1));
	host_expect_pattern(b, 5, 2048, 1);
	host_expect_pattern(direct, 5, 2048, 1);
	ck_assert_int_eq(expect_good(host_in(a, READ_10(0, 1), 1024)).residual, 512);
	ck_assert_int_eq(expect_good(host_in(a, READ_10(0, 2), 512)).residual, -512);
	expect_sense(host_write(a, 1 << 20, 2048, 1), 0x052100);
	ctl(ADD "read-error --lba 11 --blocks 1");
	expect_bytes(expect_sense(host_in(a, READ_10(11, 1), 512), 0x031100).sense + 3, BE32(11));

	ck_assert_uint_eq(host_manage(direct, 5), 0);
	expect_sense(host_run(a, TEST_UNIT_READY), 0x062903);
	expect_sense(host_run(b, TEST_UNIT_READY), 0x062903);

	host_settle(direct);
	ck_assert_uint_eq(host_manage(a, 5), 0);
	await_ready(a);
	expect_sense(host_run(direct, TEST_UNIT_READY), 0x062903);
}

TEST(statuses_without_sense_come_through_and_cost_no_session)
{
	const struct daemon *far = daemon_start_luns(
		"{ lun = 0; path = \"disk.img\"; size = \"8M\"; queue_depth = 1; }");
	const struct daemon *gateway = gateway_start("", far->port, "0", "");
	struct host *host = gateway_attach(gateway, "a"), *direct = host_attach(far, "direct");
	struct raw *raw = gateway_raw(gateway);

	expect_good(host_run(direct, CDB(0x16)));
	ck_assert_uint_eq(host_in(host, READ_10(0, 1), 512).status, 0x18);
	expect_good(host_run(direct, CDB(0x17)));
	ctl(ADD "stall --lba 0 --blocks 1");

	const uint32_t tag = raw_submit(raw, disk_write(0, 1));

	raw_ping(raw);
	ck_assert_uint_eq(host_in(host, READ_10(1, 1), 512).status, 0x28);
	ctl(CLEAR);
	expect_good(raw_collect(raw, tag));
	ck_assert_ptr_null(strstr(read_file("gateway/platterd.log"), "lost the session"));
}

TEST(a_tape_keeps_its_residuals_and_a_lost_write_is_not_sent_again)
{
	struct daemon *far = tape_daemon("size = \"8M\";");
	const struct daemon *gateway = gateway_start("", far->port, "0", "");
	struct host *host = gateway_attach(gateway, "a");
	struct raw *raw = gateway_raw(gateway);

	expect_good(write_record(host, 1001, 1));
	expect_good(host_run(host, WRITE_FILEMARKS(0, 1)));
	freeze(far);

	const uint32_t tag = raw_submit(
		raw,
		(struct raw_command){ .cdb = WRITE(0, 512), .out = 512, .data = disk_pattern() });

	raw_expect_pending(raw, tag, 100);
	daemon_signal(far, SIGKILL);
	raw_expect_pending(raw, tag, 100);
	daemon_resume(far);
	/* Not ABORTED COMMAND, which a host would send again by itself. */
	expect_sense(raw_collect(raw, tag), 0x040800);
	ck_assert_uint_eq(first_news(host).code >> 8, 0x0629);
	await_ready(host);

	const struct reply reply = expect_stream(host_in(host, READ(0, 4096), 4096), 0, ILI, 3095);

	ck_assert_int_eq(reply.residual, 3095);
	expect_data(reply, 1001, 1);
	expect_stream(host_in(host, READ(0, 512), 512), 0x000001, FILEMARK, 512);
	expect_sense(host_in(host, READ(0, 512), 512), 0x080005);
}

TEST(an_abort_is_answered_only_once_the_write_can_no_longer_land)
{
	const struct daemon *far = daemon_start_luns(DISK);
	const struct daemon *gateway = gateway_start("", far->port, "0", "");
	struct raw *direct = raw_attach(far, (struct raw_options){ 0 });

	gateway_attach(gateway, "a");

	struct raw *raw = gateway_raw(gateway);

	ctl(ADD "stall --lba 0 --blocks 1");

	const uint32_t tag = raw_submit(raw, disk_write(0, 1));

	disk_expect_blank(raw, 1);
	freeze(far);

	const uint32_t abort = raw_submit_tmf(raw, 1, 0, tag);

	raw_expect_pending(raw, abort, 200);
	kill(far->pid, SIGCONT);
	ck_assert_uint_eq(raw_collect(raw, abort).status, 0);
	ctl(CLEAR);
	disk_expect_blank(direct, 0);
	disk_expect_blank(raw, 0);
	ck_assert_ptr_null(strstr(read_file("gateway/platterd.log"), "lost the session"));
}

TEST(a_disk_write_lost_with_the_connection_is_left_to_the_initiator)
{
	struct daemon *far = daemon_start_luns(DISK);
	const struct daemon *gateway = gateway_start("", far->port, "0", "");
	struct host *host = gateway_attach(gateway, "a");
	struct raw *raw = gateway_raw(gateway);

	ctl(ADD "stall --lba 0 --blocks 1");

	const uint32_t tag = raw_submit(raw, disk_write(0, 1));

	disk_expect_blank(raw, 1);
	daemon_signal(far, SIGKILL);
	daemon_resume(far);
	expect_sense(raw_collect(raw, tag), 0x0b0800);
	await_ready(host);
	host_expect_zeros(host, 0, 1);
}

TEST(a_target_that_is_down_or_silent_is_not_ready_and_delays_nothing_else)
{
	struct daemon *far = daemon_start_luns(DISK);

	daemon_stop(far);

	const struct daemon *gateway = gateway_start("", far->port, "0", "remote_timeout = 1;");
	struct host *host = host_login_to(gateway, "a", GATEWAY, 1);

	host->lun = 1;
	host_settle(host);
	host->lun = 0;
	gateway_expect_log("Connection refused");
	gateway_expect_log("2 of 2 LUNs online, but 1 of them can't reach");
	host_run(host, TEST_UNIT_READY);
	ck_assert_uint_eq(host_run(host, TEST_UNIT_READY).code >> 16, 2);
	daemon_resume(far);
	await_ready(host);

	freeze(far);
	ck_assert(is_transient(host_write(host, 0, 1, 1)));
	gateway_expect_log("does not answer pings");
	ck_assert_uint_eq(host_run(host, TEST_UNIT_READY).code >> 16, 2);
	kill(far->pid, SIGCONT);
	await_ready(host);
}

TEST(a_lower_max_transfer_is_advertised_and_kept)
{
	const struct daemon *far = daemon_start_luns(DISK);
	struct host *host =
		gateway_attach(gateway_start("", far->port, "0", "max_transfer = 64K;"), "a");
	const struct reply limits = expect_good(host_in(host, CDB(0x12, 1, 0xb0, 0, 64), 64));

	ck_assert_uint_eq(get_be32(limits.data + 8), 128);
	expect_good(host_write(host, 0, 128, 1));
	expect_sense(host_write(host, 128, 129, 1), 0x052400);
	host_expect_zeros(host, 128, 1);
}

TEST(credentials_in_the_url_work_and_are_shown_nowhere)
{
	const struct daemon *far = daemon_start(
		"targets = ({ name = \"" TARGET "\"; luns = (" DISK ");\n"
		"chap = { user = \"alice\"; secret = \"hush/hush@first\"; };\n"
		"mutual_chap = { user = \"far\"; secret = \"hush-hush-second\"; }; });");
	const struct daemon *gateway =
		gateway_start("alice%hush/hush@first@", far->port,
			      "0?target_user=far&target_password=hush-hush-second", "");
	char line[2048];

	gateway_attach(gateway, "a");
	IN_GATEWAY(ck_assert_ptr_nonnull(strstr(ctl("status"), "iscsi://127.0.0.1")));
	snprintf(line, sizeof(line),
		 "cd gateway && '%s' --check -c platter.conf >check.out 2>&1 && "
		 "! grep -r --exclude=platter.conf hush . && ! find . | grep hush",
		 built_program("platterd"));
	ck_assert_int_eq(system(line), 0); /* NOLINT(cert-env33-c): the text is our own */
}

/* The target here accepts connections, and never says a word. */
TEST(the_initiator_name_and_isid_survive_a_restart)
{
	const uint16_t port = reserve_port();
	const struct sockaddr_in address = { .sin_family = AF_INET,
					     .sin_port = htons(port),
					     .sin_addr = { htonl(INADDR_LOOPBACK) } };
	AUTO_CLOSE const int listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
	uint8_t headers[2][48], keys[2][512] = { 0 };

	setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int));
	ck_assert_int_eq(bind(listener, (const struct sockaddr *)&address, sizeof(address)), 0);
	ck_assert_int_eq(listen(listener, 4), 0);
	for (size_t i = 0; i < 2; i++) {
		struct daemon *gateway = gateway_start("", port, "0", "");
		AUTO_CLOSE const int fd = accept(listener, NULL, NULL);

		ck_assert_int_eq(recv(fd, headers[i], 48, MSG_WAITALL), 48);
		ck_assert_int_eq(recv(fd, keys[i], 80, MSG_WAITALL), 80);
		daemon_stop(gateway);
	}
	ck_assert_mem_eq(headers[0] + 8, headers[1] + 8, 6);
	ck_assert_ptr_nonnull(strstr((char *)keys[0], "InitiatorName=iqn."));
	ck_assert_str_eq((char *)keys[0], (char *)keys[1]);
}

TEST(luns_that_point_at_their_own_daemon_never_hang_it)
{
#define OWN(lun, other)                                                                            \
	"{ lun = " lun "; backend = \"iscsi\"; url = \"iscsi://localhost:@PORT@/" TARGET "/" other \
	"\"; }"
	struct daemon *daemon =
		daemon_start("workers = 1; targets = ({ name = \"" TARGET "\"; luns = (" DISK
			     ", " OWN("1", "0") ", " OWN("2", "3") ", " OWN("3", "2") "); });");
	struct host *host = host_attach(daemon, "a");

	expect_good(host_write(host, 0, 8, 1));
	host->lun = 1;
	await_ready(host);
	host_expect_pattern(host, 0, 8, 1);
	ck_assert_uint_eq(host_manage(host, 5), 0);
	await_ready(host);
	ck_assert_uint_eq(host_manage(host, 6), 0);
	await_ready(host);
	host->lun = 2;
	for (int i = 0; i < 2; i++)
		ck_assert(is_transient(host_run(host, TEST_UNIT_READY)));
	daemon_stop(daemon);
}
