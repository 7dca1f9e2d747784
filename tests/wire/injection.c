/*
 * Failed allocations, EMFILE, ENOSPC, EIO and short transfers, at every place that the acts reach,
 * from the daemon's start to its end. It may refuse anything, but it may not crash, hang, leak, or
 * say that it did what it did not. PLATTER_ROUNDS tells more paths apart, and fails each more
 * often.
 */
#include "tests/wire/injection.h"

#include <fcntl.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "tests/support/chance.h"
#include "tests/support/ctl.h"

enum {
	PATIENCE_SECONDS = 30,
	TRIES_MAX = 20000,
};

uint8_t pass, got[1 << 20];

static const struct scene *scene;
static struct flaky *flaky;
static pid_t pid;
static uint16_t port;
static struct iscsi_context *sessions[3];
static uint32_t starts, refusals;
static bool has_served; /* DISK, since the last start */

bool has_witness(void)
{
	return scene->witness != NULL;
}

void write_configuration(const char *format, ...)
{
	AUTO_FREE char *text = NULL;
	va_list arguments;

	va_start(arguments, format);
	ck_assert_int_ge(vasprintf(&text, format, arguments), 0);
	va_end(arguments);
	write_file(
		"platter.conf",
		"listen = \"127.0.0.1:%u\"; state_dir = \"state\"; control_socket = \"control\";\n"
		"io_engine = \"threads\"; workers = 2;\n%s\n",
		port, text);
}

void step_vanish(enum lun lun)
{
	if (sessions[lun >> 8])
		iscsi_destroy_context(sessions[lun >> 8]);
	sessions[lun >> 8] = NULL;
}

/* Status 1 is an error that the daemon has reported. */
static bool has_ended(void)
{
	int status;

	if (pid == 0 || waitpid(pid, &status, WNOHANG) == 0)
		return pid == 0;
	pid = 0;
	ck_assert_msg(WIFEXITED(status) && WEXITSTATUS(status) <= 1,
		      "platterd ended with %xh: see platterd.log", status);
	return true;
}

static void stop(void)
{
	const double deadline = now_seconds() + PATIENCE_SECONDS / 2.0;

	step_vanish(DISK);
	step_vanish(CHANGER);
	if (pid)
		kill(pid, SIGTERM);
	for (; !has_ended(); sleep_ms(1))
		ck_assert_msg(now_seconds() < deadline, "platterd does not stop");
}

/* False if it gave up, or on a bus, or on one of many LUNs, whose tries would blur the syncs. */
static bool launch(void)
{
	AUTO_CLOSE const int log = open("platterd.log", O_WRONLY | O_CREAT | O_TRUNC, 0644);
	const double deadline = now_seconds() + PATIENCE_SECONDS / 2.0;
	const uint32_t failures = flaky->failures;

	starts++;
	has_served = false;
	pid = fork();
	if (pid == 0) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		dup2(log, STDOUT_FILENO);
		dup2(log, STDERR_FILENO);
		execl(built_program("tests/wire/platterd-flaky"), "platterd", "-c", "platter.conf",
		      NULL);
		_exit(127);
	}
	for (; !strstr(read_file("platterd.log"), "ready:"); sleep_ms(1)) {
		ck_assert_msg(now_seconds() < deadline, "platterd does not get ready");
		if (!has_ended())
			continue;
		ck_assert_msg(flaky->failures > failures && *read_file("platterd.log"),
			      "platterd gave up without a cause: %s", read_file("platterd.log"));
		return false;
	}
	ck_assert_msg(!strstr(read_file("platterd.log"), "is damaged"),
		      "a shortage is no damage: %s", read_file("platterd.log"));
	if (!strstr(read_file("platterd.log"), scene->is_focused ? "cannot serve" : "is offline"))
		return true;
	ck_assert_msg(flaky->failures > failures, "it needs repair: %s", read_file("platterd.log"));
	return false;
}

static void restart(void)
{
	uint32_t tries = 0;

	do {
		ck_assert_uint_lt(tries++, TRIES_MAX);
		stop();
	} while (!launch());
}

/* A target of -1 is discovery. NULL if the login fails. */
static struct iscsi_context *log_in(int target)
{
	struct iscsi_context *iscsi = iscsi_create_context("iqn.2026-12.test:host");
	const bool is_witness = target == WITNESS >> 8;
	char address[32];

	snprintf(address, sizeof(address), "127.0.0.1:%u",
		 is_witness ? scene->witness->port : port);
	iscsi_set_session_type(iscsi, target < 0 ? ISCSI_SESSION_DISCOVERY : ISCSI_SESSION_NORMAL);
	if (target >= 0)
		iscsi_set_targetname(iscsi, is_witness ? TARGET : target ? TARGET "1" : TARGET "0");
	if (target == 0)
		iscsi_set_initiator_username_pwd(iscsi, "a", SECRET);
	iscsi_set_isid_random(iscsi, 0, 1);
	iscsi_set_noautoreconnect(iscsi, 1);
	iscsi_set_timeout(iscsi, PATIENCE_SECONDS);
	if (iscsi_connect_sync(iscsi, address) == 0 && iscsi_login_sync(iscsi) == 0)
		return iscsi;
	iscsi_destroy_context(iscsi);
	return NULL;
}

static struct iscsi_context *session_for(enum lun lun)
{
	if (!sessions[lun >> 8])
		sessions[lun >> 8] = log_in((int)lun >> 8);
	return sessions[lun >> 8];
}

static int carry_by_iscsi(enum lun lun, struct cdb cdb, const void *out, uint32_t length)
{
	struct iscsi_context *iscsi = session_for(lun);

	if (!iscsi)
		return NO_ANSWER;

	const int direction = out ? SCSI_XFER_WRITE : length ? SCSI_XFER_READ : SCSI_XFER_NONE;
	struct scsi_task *task = scsi_create_task(16, cdb.bytes, direction, (int)length);
	struct iscsi_data data = { length, (uint8_t *)out };
	const bool ran = iscsi_scsi_command_sync(iscsi, lun & 0xff, task, out ? &data : NULL);
	int result = ran ? task->status : SCSI_STATUS_ERROR;

	ck_assert_msg(result != SCSI_STATUS_TIMEOUT, "command %02xh hangs", cdb.bytes[0]);
	if (result == SCSI_STATUS_GOOD && direction == SCSI_XFER_READ) {
		memset(got, 0, length);
		memcpy(got, task->datain.data ?: got, (size_t)task->datain.size);
	}
	if (result == SCSI_STATUS_CHECK_CONDITION)
		result = (int)task->sense.key << 8 | result;
	if (result > UINT16_MAX)
		step_vanish(lun);
	scsi_free_scsi_task(task);
	return MIN(result, NO_ANSWER);
}

static int run(enum lun lun, struct cdb cdb, const void *out, uint32_t length)
{
	const bool syncs_are_its_own = !scene->saves_unasked && (has_served || !scene->is_focused);
	const uint32_t failed_syncs = flaky->failed_syncs;
	const int result = (scene->carry ?: carry_by_iscsi)(lun, cdb, out, length);

	ck_assert_msg(result != SCSI_STATUS_GOOD || !syncs_are_its_own ||
			      flaky->failed_syncs == failed_syncs,
		      "command %02xh got GOOD after a failed sync", cdb.bytes[0]);
	/* Hosts give up on that. A move's failure to load is the changer's own code. */
	ck_assert_msg(result >> 8 != SCSI_SENSE_MEDIUM_ERROR || flaky->kind & FLAKY_STORAGE ||
			      lun == CHANGER,
		      "command %02xh blames the medium for a shortage", cdb.bytes[0]);
	has_served |= lun == DISK && result == SCSI_STATUS_GOOD;
	return result;
}

int step_result(enum lun lun, struct cdb cdb, const void *data, uint32_t length)
{
	int result = run(lun, cdb, data, length);

	for (int tries = 0; tries < 8 && result >> 8 == SCSI_SENSE_UNIT_ATTENTION; tries++)
		result = run(lun, cdb, data, length);
	return result;
}

bool step_out(enum lun lun, struct cdb cdb, const void *data, uint32_t length)
{
	return step_result(lun, cdb, data, length) == SCSI_STATUS_GOOD;
}

bool step_in(enum lun lun, struct cdb cdb, uint32_t length)
{
	return step_out(lun, cdb, NULL, length);
}

bool step(enum lun lun, struct cdb cdb)
{
	return step_in(lun, cdb, 0);
}

bool step_reset(enum lun lun)
{
	if (session_for(lun) && iscsi_task_mgmt_lun_reset_sync(session_for(lun), lun & 0xff) == 0)
		return true;
	step_vanish(lun);
	return false;
}

bool step_discover(size_t *targets)
{
	struct iscsi_context *iscsi = log_in(-1);
	struct iscsi_discovery_address *list = iscsi ? iscsi_discovery_sync(iscsi) : NULL;

	*targets = 0;
	for (const struct iscsi_discovery_address *entry = list; entry; entry = entry->next)
		++*targets;
	if (list)
		iscsi_free_discovery_data(iscsi, list);
	if (iscsi)
		iscsi_destroy_context(iscsi);
	return *targets > 0;
}

bool step_ctl(const char *words, const char *expected)
{
	if (ctl_status("%s", words) != 0)
		return false;
	ck_assert_msg(strstr(read_file("platterctl.out"), expected), "%s did not say %s: %.1000s",
		      words, expected, read_file("platterctl.out"));
	return true;
}

/* Without a reload, a LUN that has failed to open is tried after longer and longer pauses. */
static void give_time(uint32_t milliseconds)
{
	if (!has_served && strstr(read_file("platterd.log"), "is offline"))
		kill(pid, SIGHUP);
	sleep_ms(milliseconds);
}

/* What goes on failing with no new cause needs time, or else a restart, and then it must work. */
static void insist(const char *name, bool (*act)(void))
{
	uint32_t failures = flaky->failures, needless = 0;
	double caused = now_seconds();

	for (uint32_t tries = 0; act && !act(); tries++) {
		needless = flaky->failures == failures ? needless + 1 : 0;
		caused = needless ? caused : now_seconds();
		failures = flaky->failures;
		refusals += !needless;
		ck_assert_msg(!has_ended(), "platterd ended during %s", name);
		ck_assert_msg(flaky->kind != FLAKY_SHORT, "a short transfer failed %s", name);
		ck_assert_msg(tries < TRIES_MAX &&
				      (scene->is_focused ? now_seconds() < caused + PATIENCE_SECONDS
							 : needless < 4),
			      "%s fails for good", name);
		if (scene->is_focused)
			give_time(MIN(needless, 20));
		else if (needless == 2)
			restart();
	}
}

static bool (*both[2])(void);

/* A restart in between would lose a change that is volatile. */
static bool change_and_check(void)
{
	return (!both[0] || both[0]()) && both[1]();
}

static void run_pass(void)
{
	pass++;
	for (const struct act *act = scene->acts; act->name; act++) {
		const bool together = act->is_volatile && !scene->is_focused;

		both[0] = act->change;
		both[1] = act->check;
		if (!together)
			insist(act->name, act->change);
		insist(act->name, together ? change_and_check : act->check);
	}
	restart();
	for (const struct act *act = scene->acts; act->name; act++)
		insist(act->name, act->is_volatile ? NULL : act->check);
}

/* Uses up the first visits to what a daemon with only a disk in memory does. */
static void rehearse(void)
{
	flaky->muted = true;
	write_configuration("targets = ({ " FIRST_TARGET
			    "luns = ({ lun = 0; backend = \"memory\"; size = \"1M\"; }); });");
	restart();
	ck_assert_int_ne(carry_by_iscsi(DISK, TEST_UNIT_READY, NULL, 0), NO_ANSWER);
	kill(pid, SIGHUP);
	daemon_expect_log("reloaded");
	stop();
	flaky->muted = false;
}

void inject(const struct scene *chosen, enum flaky_kind kind)
{
	AUTO_CLOSE const int fd = open("flaky", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	const double began = now_seconds();

	ck_assert_int_eq(ftruncate(fd, sizeof(*flaky)), 0);
	flaky = mmap(NULL, sizeof(*flaky), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	ck_assert(flaky != MAP_FAILED);
	scene = chosen;
	flaky->kind = kind;
	flaky->hurried = scene->is_focused;
	flaky->repeats = rounds_or(1);
	flaky->depth = 2 * flaky->repeats + scene->more_depth;
	/* Their usual status is that of a reported error. */
	setenv("ASAN_OPTIONS", "exitcode=99", true);
	setenv("UBSAN_OPTIONS", "exitcode=99:print_stacktrace=1", true);
	signal(SIGPIPE, SIG_IGN);
	port = reserve_port();
	if (scene->is_focused)
		rehearse();
	scene->configure();
	restart();
	run_pass();
	if (!scene->is_focused || flaky->repeats > 1)
		run_pass();
	stop();
	step_vanish(WITNESS);
	printf("# %u failures, %u refusals, %u starts, %.1f s\n", flaky->failures, refusals, starts,
	       now_seconds() - began);
	ck_assert_uint_gt(flaky->failures, scene->is_focused ? 5 : 10);
}
