/* The command line: serving without a configuration, and --check. */
#include <fcntl.h>
#include <grp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "tests/support/initiator.h"

enum {
	NOBODY = 65534
};

#define ANY_PORT "--listen", "127.0.0.1:0"
#define WORDS(...) ((const char *[]){ "platterd", __VA_ARGS__, NULL })

/* Never as root, and with the scratch folder for a home. Standard output goes to the log. */
static struct daemon spawn(const char *const arguments[])
{
	AUTO_CLOSE const int program = open(built_program("platterd"), O_RDONLY | O_CLOEXEC);
	AUTO_FREE char *here = getcwd(NULL, 0);

	write_file("platterd.log", "%s", "");
	ck_assert_int_eq(chmod(".", 0777) | chmod("..", 0711), 0);

	const pid_t pid = fork();

	if (pid != 0)
		return (struct daemon){ .pid = pid };
	dup2(open("platterd.log", O_WRONLY | O_APPEND | O_CLOEXEC), STDOUT_FILENO);
	dup2(open("errors", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644), STDERR_FILENO);
	setenv("HOME", here, 1);
	setenv("GCOV_PREFIX", here, 1); /* or gcov complains that it can't write to the build */
	if (geteuid() == 0 && (setgroups(0, NULL) || setgid(NOBODY) || setuid(NOBODY)))
		_exit(126);
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	fexecve(program, (char *const *)arguments, environ);
	_exit(127);
}

static int run(const char *const arguments[])
{
	struct daemon daemon = spawn(arguments);

	return daemon_signal(&daemon, 0);
}

static struct daemon serve(const char *const arguments[])
{
	static const char url[] = "iscsi://127.0.0.1:";
	struct daemon daemon = spawn(arguments);

	daemon_expect_log("--login");

	const char *at = strstr(read_file("platterd.log"), url);

	ck_assert_ptr_nonnull(at);
	daemon.port = (uint16_t)strtoul(at + strlen(url), NULL, 10);
	return daemon;
}

static void expect_error(const char *text)
{
	ck_assert_msg(strstr(read_file("errors"), text), "expected %s in: %s", text,
		      read_file("errors"));
}

static void make_image(const char *path)
{
	write_file(path, "%s", "");
	ck_assert_int_eq(truncate(path, 1 << 20) | chmod(path, 0666), 0);
}

TEST(images_are_served_without_root_at_the_printed_urls)
{
	char line[256];

	make_image("a.img");
	make_image("b.img");
	unsetenv("XDG_STATE_HOME");

	struct daemon daemon = serve(WORDS(ANY_PORT, "a.img", "b.img"));
	struct host *host = host_login_to(&daemon, "a", "iqn.2026-12.example.platter:disks", 1);

	snprintf(line, sizeof(line), "iscsi://127.0.0.1:%u/iqn.2026-12.example.platter:disks/1\n",
		 daemon.port);
	daemon_expect_log(line);
	snprintf(line, sizeof(line),
		 "iscsiadm -m node -T iqn.2026-12.example.platter:disks -p 127.0.0.1:%u --login\n",
		 daemon.port);
	daemon_expect_log(line);
	host->lun = 1;
	host_settle(host);
	expect_good(host_write(host, 0, 1, 7));
	daemon_stop(&daemon);

	uint8_t block[512];

	fill_pattern(block, sizeof(block), 7);
	ck_assert_mem_eq(read_file("b.img"), block, sizeof(block));
	ck_assert_int_eq(access(".local/state/platter", F_OK), 0);
}

TEST(state_follows_xdg_state_home)
{
	AUTO_FREE char *here = getcwd(NULL, 0);

	make_image("a.img");
	setenv("XDG_STATE_HOME", here, 1);

	struct daemon daemon = serve(WORDS(ANY_PORT, "a.img"));

	daemon_stop(&daemon);
	ck_assert_int_eq(access("platter", F_OK), 0);
	ck_assert_int_ne(access(".local", F_OK), 0);
}

TEST(options_set_the_name_the_state_the_portals_and_write_protection)
{
	make_image("a.img");

	struct daemon daemon =
		serve(WORDS("a.img", ANY_PORT, "--listen", "[::1]:0", "--read-only",
			    "--state-dir=kept", "--name", "IQN.2026-12.test:target"));

	expect_sense(host_write(host_attach(&daemon, "a"), 0, 1, 1), 0x072700);
	daemon_stop(&daemon);
	expect_error("listening on [::1]:");
	ck_assert_int_eq(access("kept", F_OK), 0);
}

TEST(a_missing_image_is_an_error_and_is_not_made)
{
	make_image("a.img");
	ck_assert_int_eq(run(WORDS(ANY_PORT, "a.img", "absent.img")), 1);
	expect_error("absent.img does not exist");
	ck_assert_int_ne(access("absent.img", F_OK), 0);
}

TEST(it_gives_up_if_no_image_opens)
{
	make_image("a.img");
	ck_assert_int_eq(chmod("a.img", 0), 0);
	ck_assert_int_eq(run(WORDS(ANY_PORT, "--state-dir", "state", "a.img")), 1);
	expect_error("Permission denied");
}

/* The image is missing, so nothing listens there. */
TEST(an_outward_portal_without_a_configuration_draws_a_warning)
{
	ck_assert_int_eq(run(WORDS("--listen", "0.0.0.0:0", "absent.img")), 1);
	expect_error("only loopback callers may log in");
}

static const struct {
	const char *const *arguments;
	const char *message;
} misuses[] = {
	{ WORDS("--read-only"), "give an image" },
	{ WORDS("--readonly", "a"), "the nearest is --read-only" },
	{ WORDS("-x"), "unknown option -x" },
	{ WORDS("-c"), "--config needs FILE" },
	{ WORDS("--check", "a"), "--check needs -c" },
	{ WORDS("-c", "a", "b"), "not both" },
	{ WORDS("-c", "a", "--read-only"), "can't be used with -c" },
	{ WORDS("--listen", "nowhere", "a"), "not a numeric address" },
	{ WORDS("--name", "disk", "a"), "--name: " },
};

TEST_EACH(a_wrong_command_line_is_explained, ARRAY_SIZE(misuses))
{
	ck_assert_int_eq(run(misuses[_i].arguments), 2);
	expect_error(misuses[_i].message);
}

TEST(help_and_version_go_to_standard_output)
{
	ck_assert_int_eq(run(WORDS("--help")), 0);
	daemon_expect_log("usage: platterd");
	ck_assert_int_eq(run(WORDS("--version")), 0);
	daemon_expect_log("platterd " PACKAGE_VERSION);
}

TEST(check_changes_nothing)
{
	umask(022);
	write_file("p.conf",
		   "listen = \"127.0.0.1:0\"; state_dir = \"state\"; control_socket = \"control\";"
		   "targets = ( { name = \"" TARGET
		   "\"; luns = ( { lun = 0; path = \"a\"; size = 5G; } ); } );");
	ck_assert_int_eq(run(WORDS("-c", "p.conf", "--check")), 0);
	daemon_expect_log("5368709120 bytes");
	ck_assert(access("state", F_OK) && access("control", F_OK) && access("a", F_OK));
}

TEST_EACH(check_and_start_give_file_line_and_cause, 2)
{
	umask(022);
	write_file("p.conf", "listen = \"127.0.0.1:0\";\nworker = 1;");
	ck_assert_int_eq(run(WORDS("-c", "p.conf", _i ? "--check" : NULL)), 1);
	ck_assert_str_eq(read_file("errors"),
			 "p.conf:2: unknown setting \"worker\"; did you mean \"workers\"?\n");
}

TEST(a_port_in_use_is_an_error)
{
	char portal[32];

	make_image("a.img");

	struct daemon first = serve(WORDS(ANY_PORT, "--state-dir", "state", "a.img"));

	snprintf(portal, sizeof(portal), "127.0.0.1:%u", first.port);
	ck_assert_int_eq(run(WORDS("--listen", portal, "--state-dir", "state", "a.img")), 1);
	expect_error("Address already in use");
	daemon_stop(&first);
}
