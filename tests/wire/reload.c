/* platterctl reload and SIGHUP, as hosts and administrators see them. */
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <iscsi/iscsi.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "tests/support/intercept.h"
#include "tests/support/load.h"

#define OTHER "iqn.2026-12.test:other"
#define TARGET_OF(name, settings) "{ name = \"" name "\"; " settings " }"
#define TARGETS(list) "targets = (" list ");"
#define ONE_TARGET(settings) TARGETS(TARGET_OF(TARGET, settings))
#define LUNS(list) "luns = (" list ");"
#define DISK(lun, name) "{ lun = " #lun "; path = \"" name ".img\"; size = \"4M\"; }"
#define MEMORY(lun, more) "{ lun = " #lun "; backend = \"memory\"; size = \"4M\"; " more " }"

enum {
	LUNS_CHANGED = 0x063f0e
};

/* The text starts on line 2. */
static void configure(const struct daemon *daemon, const char *text)
{
	char listen[64] = "";

	if (!strstr(text, "listen"))
		snprintf(listen, sizeof(listen), "listen = [ \"127.0.0.1:%u\" ];", daemon->port);
	write_file("next.conf", "state_dir = \"state\"; control_socket = \"control\"; %s\n%s\n",
		   listen, text);
	ck_assert_int_eq(rename("next.conf", "platter.conf"), 0);
}

PRINTF(2, 3) static int reload_status(const struct daemon *daemon, const char *format, ...)
{
	AUTO_FREE char *text = NULL;
	va_list arguments;

	va_start(arguments, format);
	ck_assert_int_ge(vasprintf(&text, format, arguments), 0);
	va_end(arguments);
	configure(daemon, text);
	return ctl_status("reload");
}

#define reload(...) \
	ck_assert_msg(reload_status(__VA_ARGS__) == 0, "%s", read_file("platterctl.err"))
#define expect_in(file, text) ck_assert_msg(strstr(read_file(file), text), "%s", read_file(file))
#define expect_change(text) expect_in("platterctl.out", text)
#define expect_complaint(text) expect_in("platterctl.err", text)

static struct host *at(struct host *host, uint16_t lun)
{
	host->lun = lun;
	host_settle(host);
	return host;
}

static void read_serial(struct host *host, char serial[64])
{
	const uint8_t *page = expect_good(host_in(host, CDB(0x12, 1, 0x80, 0, 64), 64)).data;

	snprintf(serial, 64, "%.*s", page[3], page + 4);
}

static void expect_disk(struct host *host, const char *serial, uint64_t seed)
{
	char found[64];

	read_serial(host, found);
	ck_assert_str_eq(found, serial);
	host_expect_pattern(host, 0, 8, seed);
}

static bool accepts(const char *host, uint16_t port)
{
	const struct sockaddr_in address = { .sin_family = AF_INET,
					     .sin_port = htons(port),
					     .sin_addr = { inet_addr(host) } };
	AUTO_CLOSE const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

	return connect(fd, (const struct sockaddr *)&address, sizeof(address)) == 0;
}

TEST(luns_come_change_move_and_go_while_another_is_under_verified_io)
{
	struct daemon *daemon = daemon_start_luns(DISK(0, "a"));
	struct host *host = host_attach(daemon, "a");
	struct load *load = load_start(daemon, 0, LUNS_CHANGED);
	char serial[64];

	ck_assert_str_eq(ctl("reload"), "Nothing has changed.\n");
	expect_good(host_run(host, TEST_UNIT_READY));

	reload(daemon, ONE_TARGET(LUNS(DISK(0, "a") "," DISK(1, "b") "," MEMORY(2, ""))));
	ck_assert_str_eq(read_file("platterctl.out"),
			 TARGET " LUN 1 added\n" TARGET " LUN 2 added\n");
	expect_sense(host_run(host, TEST_UNIT_READY), LUNS_CHANGED);
	expect_good(host_write(at(host, 2), 0, 8, 2));
	expect_good(host_write(at(host, 1), 0, 8, 1));
	read_serial(host, serial);

	reload(daemon,
	       ONE_TARGET(LUNS(DISK(0, "a") "," DISK(5, "b") "," MEMORY(2, "read_only = true;"))));
	expect_change("LUN 1 removed");
	expect_change("LUN 2 reopened");
	ck_assert_str_eq(read_file("platterctl.err"), "");
	expect_sense(host_run(host, TEST_UNIT_READY), 0x052500);
	expect_disk(at(host, 5), serial, 1);
	host_expect_pattern(at(host, 2), 0, 8, 2);
	expect_sense(host_write(host, 0, 8, 3), 0x072700);

	reload(daemon, TARGETS(TARGET_OF(OTHER, LUNS(DISK(0, "b"))) "," TARGET_OF(
			       TARGET, LUNS(DISK(0, "a")))));
	expect_change(OTHER " added");
	expect_disk(at(host_login_to(daemon, "b", OTHER, 1), 0), serial, 1);

	struct raw *raw = raw_attach(daemon, (struct raw_options){ .target = OTHER });

	reload(daemon, ONE_TARGET(LUNS(DISK(0, "a") "," DISK(1, "b"))));
	expect_change(OTHER " removed");
	raw_expect_dropped(raw);
	expect_disk(at(host, 1), serial, 1);
	ck_assert_uint_ge(load_stop(load), 1);
}

TEST(a_bad_file_or_a_busy_port_changes_nothing)
{
	struct daemon *daemon = daemon_start_luns(MEMORY(0, ""));
	struct host *host = host_attach(daemon, "a");
	const uint16_t spare = reserve_port(), busy = reserve_port();
	const struct sockaddr_in address = { .sin_family = AF_INET,
					     .sin_port = htons(busy),
					     .sin_addr = { htonl(INADDR_LOOPBACK) } };
	AUTO_CLOSE const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

	ck_assert_int_eq(reload_status(daemon, "\n" ONE_TARGET(LUNS(MEMORY(1, "colour = 1;")))), 1);
	expect_complaint("platter.conf:3: ");
	expect_complaint("colour");

	ck_assert_int_eq(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)), 0);
	ck_assert_int_eq(
		bind(fd, (const struct sockaddr *)&address, sizeof(address)) | listen(fd, 1), 0);
	ck_assert_int_eq(
		reload_status(daemon,
			      "listen = [ \"127.0.0.1:%u\", \"127.0.0.1:%u\" ];" ONE_TARGET(
				      LUNS(DISK(1, "b"))),
			      spare, busy),
		1);
	expect_complaint("Address already in use");
	ck_assert(!accepts("127.0.0.1", spare));

	write_file("plain", "text");
	ck_assert_int_eq(
		reload_status(daemon,
			      TARGETS(TARGET_OF(
				      OTHER, "bus = { socket = \"plain\"; };" LUNS(DISK(1, "b"))))),
		1);
	expect_complaint("bus socket");
	ck_assert_int_ne(access("b.img", F_OK), 0);
	ck_assert_ptr_null(strstr(ctl("status"), OTHER));
	expect_good(host_run(host, TEST_UNIT_READY));
	host_attach(daemon, "b");

	reload(daemon, "workers = 7;" ONE_TARGET(LUNS(MEMORY(0, ""))));
	expect_complaint("workers changes only with a restart");
}

TEST(portals_and_settings_change_for_new_sessions_only)
{
	struct daemon *daemon = daemon_start_luns(MEMORY(0, ""));
	struct host *host = host_attach(daemon, "a");
	const struct daemon moved = { .port = reserve_port() };
	const uint16_t metrics = reserve_port();

	reload(daemon,
	       "listen = [ \"127.0.0.1:%u\" ]; advertise = [ \"san.test:3260\" ];"
	       "iscsi = { max_burst_length = 4096; };" ONE_TARGET(LUNS(MEMORY(0, ""))),
	       moved.port);
	ck_assert(!accepts("127.0.0.1", daemon->port));
	expect_good(host_write(host, 0, 64, 1));

	struct raw *raw = raw_login(&moved, (struct raw_options){ .keys = "MaxBurstLength=65536" });

	ck_assert_str_eq(raw_value(raw, "MaxBurstLength"), "4096");
	raw_text(raw, "SendTargets=");
	ck_assert_str_eq(raw_value(raw, "TargetAddress"), "san.test:3260,1");
#ifdef HAVE_MICROHTTPD
	reload(daemon, "metrics = \"127.0.0.1:%u\";" ONE_TARGET(LUNS(MEMORY(0, ""))), metrics);
	ck_assert(accepts("127.0.0.1", metrics));
#endif
	reload(daemon, ONE_TARGET(LUNS(MEMORY(0, ""))));
	ck_assert(!accepts("127.0.0.1", metrics));
	expect_good(host_run(host, TEST_UNIT_READY));
}

/* NULL if the login is refused. */
static struct iscsi_context *chap_login(const struct daemon *daemon, const char *user,
					const char *secret)
{
	struct iscsi_context *iscsi = iscsi_create_context("iqn.2026-12.test:chap");
	char portal[32];

	snprintf(portal, sizeof(portal), "127.0.0.1:%u", daemon->port);
	iscsi_set_targetname(iscsi, TARGET);
	iscsi_set_session_type(iscsi, ISCSI_SESSION_NORMAL);
	iscsi_set_initiator_username_pwd(iscsi, user, secret);
	if (iscsi_connect_sync(iscsi, portal) == 0 && iscsi_login_sync(iscsi) == 0)
		return iscsi;
	iscsi_destroy_context(iscsi);
	return NULL;
}

#define ALICE "{ user = \"alice\"; secret_file = \"secret\"; }"
#define BOB "{ user = \"bob\"; secret = \"the-secret-of-bob\"; }"

TEST(hosts_that_lose_access_are_logged_out_and_secrets_are_read_again)
{
	struct daemon *daemon = daemon_start_luns(MEMORY(0, ""));
	struct raw *kept = raw_attach(daemon, (struct raw_options){ .name = "kept" });
	struct raw *lost = raw_attach(daemon, (struct raw_options){ .name = "lost" });
	struct raw *halfway =
		raw_connect(daemon, (struct raw_options){ .name = "kept", .isid = 1 });

	raw_login_step(halfway, 0x81,
		       "InitiatorName=iqn.2026-12.test:kept TargetName=" TARGET " AuthMethod=None");
	reload(daemon, ONE_TARGET("allow = { initiators = [ \"iqn.2026-12.test:kept\" ]; };" LUNS(
			       MEMORY(0, ""))));
	expect_change("logged out 1 session ");
	raw_expect_closed(lost);
	expect_good(raw_run(kept, disk_write(0, 1)));

	reload(daemon, ONE_TARGET(LUNS(MEMORY(0, "hidden_from = [ \"iqn.2026-12.test:kept\" ];"))));
	ck_assert_ptr_null(strstr(read_file("platterctl.out"), "reopened"));
	expect_sense(raw_run(kept, disk_read(0, 1)), 0x052500);

	write_file("secret", "the-first-secret\n");
	reload(daemon, ONE_TARGET("chap = (" ALICE "," BOB ");" LUNS(MEMORY(0, ""))));
	raw_expect_closed(kept);
	raw_expect_closed(halfway);

	struct iscsi_context *alice = chap_login(daemon, "alice", "the-first-secret");
	struct iscsi_context *bob = chap_login(daemon, "bob", "the-secret-of-bob");

	ck_assert(alice && bob);
	write_file("secret", "the-second-secret\n");
	reload(daemon, ONE_TARGET("chap = (" ALICE ");" LUNS(MEMORY(0, ""))));
	expect_change("logged out 1 session ");
	daemon_expect_log("its CHAP user was removed");
	ck_assert_int_eq(iscsi_logout_sync(alice), 0);
	iscsi_destroy_context(alice);
	iscsi_destroy_context(bob);
	ck_assert_ptr_null(chap_login(daemon, "alice", "the-first-secret"));
	ck_assert_ptr_nonnull(alice = chap_login(daemon, "alice", "the-second-secret"));
	iscsi_destroy_context(alice);
}

TEST(an_offline_lun_comes_back_on_reload_and_by_itself)
{
	struct daemon *daemon =
		daemon_start_luns("{ lun = 0; path = \"a.img\"; }, { lun = 1; path = \"b.img\"; }");
	struct host *host = host_login(daemon, "a");

	daemon_expect_log("ready: 0 of 2");
	for (host->lun = 0; host->lun < 2; host->lun++) {
		expect_sense(host_run(host, TEST_UNIT_READY), 0x062900);
		expect_sense(host_run(host, TEST_UNIT_READY), 0x020403);
	}
	write_file("a.img", "%4096s", "");
	ctl("reload");
	expect_complaint("LUN 1 is offline: ");
	ck_assert_ptr_null(strstr(read_file("platterctl.err"), "LUN 0"));
	write_file("b.img", "%4096s", "");
	daemon_expect_log("LUN 1 is back online");
	for (host->lun = 0; host->lun < 2; host->lun++) {
		expect_sense(host_run(host, TEST_UNIT_READY), 0x063f03);
		expect_sense(host_run(host, TEST_UNIT_READY), 0x062800);
		expect_good(host_write(host, 0, 8, 1));
	}
}

TEST(a_lun_with_a_stalled_write_is_removed_and_its_host_is_answered)
{
	struct daemon *daemon = daemon_start_luns(DISK(0, "a") "," MEMORY(1, ""));
	struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });

	ctl("fault add " TARGET " 0 stall");

	const uint32_t tag = raw_submit(raw, disk_write(0, 1));

	raw_ping(raw);
	reload(daemon, ONE_TARGET(LUNS(MEMORY(1, ""))));
	ck_assert_str_eq(read_file("platterctl.err"), "");
	expect_status(raw_collect(raw, tag), 0x40);
}

TEST(a_lun_with_a_write_stuck_in_the_kernel_is_removed_repeatedly)
{
	const int writes = hang(SYS_pwrite64);
	struct daemon *daemon = daemon_start_luns(DISK(0, "a") "," MEMORY(1, ""));
	struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });
	const uint32_t tag = raw_submit(raw, disk_write(0, 1));

	await_hang(writes);
	reload(daemon, ONE_TARGET(LUNS(MEMORY(1, ""))));
	reload(daemon, ONE_TARGET(LUNS(MEMORY(1, ""))));
	expect_sense(raw_run(raw, disk_read(0, 1)), 0x052500);
	raw_settle(raw, 1);
	release_hang(writes);
	expect_status(raw_collect(raw, tag), 0x40);
}

/* Asks for a reload, and leaves the reply to be read from the result. */
static int ask_for_reload(void)
{
	static const char request[] = "{\"version\":1,\"command\":\"reload\"}\n";
	const struct sockaddr_un address = { AF_UNIX, "control" };
	const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	ck_assert_int_eq(connect(fd, (const struct sockaddr *)&address, sizeof(address)), 0);
	ck_assert_int_gt(send(fd, request, strlen(request), MSG_NOSIGNAL), 0);
	return fd;
}

#define RAW "[ \"iqn.2026-12.test:raw\" ]"
#define GUARDED(target_rule, lun_rule)                          \
	"io_engine = \"threads\";" ONE_TARGET(target_rule LUNS( \
		"{ lun = 0; path = \"a.img\"; size = \"4M\"; " lun_rule " }," MEMORY(1, "")))

TEST_EACH(a_reload_that_shuts_a_host_out_is_answered_once_its_write_cannot_land, 2)
{
	static const char *const texts[] = {
		GUARDED("", "read_only_for = " RAW ";"),
		GUARDED("allow = { initiators = [ \"iqn.2026-12.test:other\" ]; };", ""),
	};
	const int writes = hang(SYS_pwrite64);
	struct daemon *daemon = daemon_start(GUARDED("", ""));
	char reply[1024] = "";

	raw_submit(raw_attach(daemon, (struct raw_options){ 0 }), disk_write(0, 1));
	await_hang(writes);
	configure(daemon, texts[_i]);

	AUTO_CLOSE const int fd = ask_for_reload();

	daemon_expect_log("has other access rules");
	if (_i) /* the wait outlasts the LUN's removal */
		configure(daemon, ONE_TARGET(LUNS(MEMORY(1, ""))));
	ctl("reload");
	expect_complaint("LUN 0: an aborted write may still land");
	raw_settle(raw_login(daemon, (struct raw_options){ .name = "other" }), 1);
	ck_assert_int_eq(recv(fd, reply, sizeof(reply), MSG_DONTWAIT), -1);

	release_hang(writes);
	ck_assert_int_gt(recv(fd, reply, sizeof(reply) - 1, 0), 0);
	ck_assert_msg(strstr(reply, "has other access rules") && strstr(reply, "\"warnings\":[]"),
		      "%s", reply);
	daemon_expect_log("LUN 0: the aborted writes have ended");
}

static bool names_port(struct host *host, const char *name)
{
	const struct reply reply = expect_good(host_in(host, CDB(0x12, 1, 0x83, BE16(1024)), 1024));

	return memmem(reply.data, reply.length, name, strlen(name) + 1) != NULL;
}

/* RFC 7143 4.4.2 for the port's name, 13.8 and 13.9 for the keys. */
TEST(another_portal_group_tag_logs_hosts_out_and_renames_the_port)
{
	static const uint8_t registration[24] = { [15] = 7 };
	struct daemon *daemon = daemon_start_luns(MEMORY(0, ""));
	struct raw *raw = raw_attach(daemon, (struct raw_options){ 0 });
	struct raw *halfway = raw_connect(daemon, (struct raw_options){ .isid = 1 });
	struct host *host = host_attach(daemon, "a");

	raw_login_step(halfway, 0x81, RAW_NAMES "AuthMethod=None");
	ck_assert(names_port(host, TARGET ",t,0x0001"));
	expect_good(host_out(host, CDB(0x5f, 0, 0, 0, 0, BE32(24)), registration, 24));
	host_logout(host);
	reload(daemon, ONE_TARGET("portal_group_tag = 513;" LUNS(MEMORY(0, ""))));
	ck_assert_str_eq(read_file("platterctl.out"),
			 TARGET " has another portal group tag, and logged out any sessions\n");
	raw_expect_closed(raw);
	raw_expect_closed(halfway);

	raw = raw_connect(daemon, (struct raw_options){ 0 });
	raw_login_step(raw, 0x81, RAW_NAMES "AuthMethod=None");
	ck_assert_str_eq(raw_value(raw, "TargetPortalGroupTag"), "513");
	raw = raw_login(daemon, (struct raw_options){ .discovery = true });
	ck_assert_ptr_nonnull(strstr(raw_text(raw, "SendTargets=All"), ",513\n"));

	host = host_attach(daemon, "a");
	ck_assert(names_port(host, TARGET ",t,0x0201"));
	/* Only a registered nexus may reserve. */
	expect_good(host_out(host, CDB(0x5f, 1, 1, 0, 0, BE32(24)), (const uint8_t[24]){ [7] = 7 },
			     24));
	ck_assert_str_eq(ctl("reload"), "Nothing has changed.\n");
	expect_good(host_run(host, TEST_UNIT_READY));
}

TEST(a_reload_tells_of_a_removed_lun_that_could_not_be_flushed)
{
	struct daemon *daemon = daemon_start(GUARDED("", ""));

	daemon_expect_log("ready");
	daemon_stop(daemon);
	intercept(SYS_fdatasync, SECCOMP_RET_ERRNO | EIO);
	daemon_resume(daemon);
	expect_good(host_write(host_attach(daemon, "a"), 0, 1, 1));
	reload(daemon, "io_engine = \"threads\";" ONE_TARGET(LUNS(MEMORY(1, ""))));
	daemon_expect_log("LUN 0 of " TARGET " may have lost recent writes");
	expect_complaint("the former LUN 0 of " TARGET);
}

/* Whoever opens the file waits until the result is closed. */
static int lease(const char *path)
{
	const int fd = open(path, O_RDWR | O_CLOEXEC);

	signal(SIGIO, SIG_IGN);
	ck_assert_int_eq(fcntl(fd, F_SETLEASE, F_WRLCK), 0);
	return fd;
}

TEST(a_lun_whose_store_hangs_is_removed_repeatedly_and_freed_when_it_lets_go)
{
	struct daemon *daemon = daemon_start_luns(MEMORY(0, ""));
	struct host *host = host_attach(daemon, "a");

	write_file("a.img", "%4096s", "");

	const int leased = lease("a.img");

	reload(daemon, ONE_TARGET(LUNS(MEMORY(0, "") ",{ lun = 1; path = \"a.img\"; }")));
	expect_complaint("LUN 1 is still opening");
	reload(daemon, ONE_TARGET(LUNS(MEMORY(0, "") ",{ lun = 2; path = \"a.img\"; }")));
	expect_complaint("the former LUN 1");
	expect_complaint("LUN 2 opens once");
	reload(daemon, ONE_TARGET(LUNS(MEMORY(0, "") "," MEMORY(1, ""))));
	expect_good(host_write(at(host, 1), 0, 8, 1));
	close(leased);
	reload(daemon, ONE_TARGET(LUNS(MEMORY(0, "") ",{ lun = 2; path = \"a.img\"; }")));
	expect_good(host_write(at(host, 2), 0, 8, 1));
}

#define LIBRARY(drives, id)                                                                    \
	ONE_TARGET("bus = { socket = \"bus\"; id = " #id "; };"                                \
		   "library = { path = \"vault\"; slots = 2; size = \"1G\"; drives = " #drives \
		   "; };")

TEST(a_library_gains_a_drive_and_keeps_its_cartridges_and_its_bus_socket)
{
	struct daemon *daemon = daemon_start(LIBRARY(1, 3));
	struct host *host = host_login(daemon, "a");

	expect_good(host_run(at(host, 1), CDB(0xa5, 0, BE16(1), BE16(0x1000), BE16(0x100))));
	reload(daemon, LIBRARY(2, 4));
	expect_change("bus port reopened");
	ck_assert_str_eq(read_file("platterctl.err"), "");
	expect_good(host_run(at(host, 2), CDB(0xa5, 0, BE16(1), BE16(0x100), BE16(0x101))));
	at(host, 1);
	ck_assert_int_eq(access("bus", F_OK), 0);
	reload(daemon, ONE_TARGET(LUNS(MEMORY(0, ""))));
	expect_change("bus port removed");
	ctl("reload");
	ck_assert_int_ne(access("bus", F_OK), 0);
}

TEST(a_hung_tape_drive_that_is_removed_keeps_no_library_from_opening)
{
	struct daemon *daemon = daemon_start(TARGETS(TARGET_OF(
		OTHER, LUNS("{ lun = 0; type = \"tape\"; path = \"a.tape\"; size = \"1G\"; }"))));
	glob_t states;

	daemon_expect_log("ready");
	daemon_stop(daemon);
	ck_assert_int_eq(glob("state/*.json", 0, NULL, &states), 0);

	AUTO_CLOSE const int leased UNUSED = lease(states.gl_pathv[0]);

	globfree(&states);
	daemon_resume(daemon);
	reload(daemon, LIBRARY(1, 3));
	expect_complaint("the former LUN 0");
	for (const double deadline = now_seconds() + 20; ctl_status("library show " TARGET) != 0;
	     sleep_ms(10))
		ck_assert_msg(now_seconds() < deadline, "%s", read_file("platterctl.err"));
}

/* The sanitizers fail the daemon's exit if anything was used after it was freed, or never freed. */
TEST(overlapping_reloads_race_with_logins_and_with_a_stop)
{
	static const char *const texts[] = {
		TARGETS(TARGET_OF(TARGET, LUNS(MEMORY(0, "") "," DISK(1, "a"))) "," TARGET_OF(
			OTHER, LUNS(DISK(0, "b")))),
		ONE_TARGET("alias = \"x\";" LUNS(MEMORY(0, "") "," DISK(2, "a") "," DISK(1, "b"))),
	};
	struct daemon *daemon = daemon_start("%s", texts[0]);
	struct load *load = load_start(daemon, 0, LUNS_CHANGED);

	for (uint32_t i = 1; i <= 200; i++) {
		configure(daemon, texts[i / 3 % 2]);
		ck_assert_int_eq(kill(daemon->pid, SIGHUP), 0);
		raw_close(raw_login(daemon, (struct raw_options){ .isid = i }));
		if (i % 50 == 0)
			ctl(i % 100 ? "status" : "reload");
	}
	ck_assert_ptr_null(strstr(ctl("status"), "offline"));
	load_stop(load);
	configure(daemon, texts[1]);
	ck_assert_int_eq(kill(daemon->pid, SIGHUP), 0);
	daemon_stop(daemon);
}
