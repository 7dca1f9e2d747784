/*
 * A disk, a tape, a library and saved state, each with a command under way when the daemon is
 * killed, or loses power. PLATTER_ROUNDS sets how often.
 */
#include "tests/wire/crash.h"

#include <signal.h>

#include "tests/support/power.h"

enum {
	STEPS_MAX = 12,
	KILLS_IN_A_ROW_MAX = 3, /* power.h remembers every file since the last cut */
};

enum ordeal {
	KILLS,
	POWER_CUTS,
	BOTH, /* what a daemon takes over from a killed one may not be on stable storage */
	ORDEALS
};

static const struct load *const loads[] = { &disk_load, &tape_load, &library_load, &state_load };
static enum ordeal ordeal;
static uint32_t kills_in_a_row;

struct runner {
	const struct load *load;
	struct raw *raw;
	struct raw_command command;
	uint32_t tag;
};

uint32_t choose(uint32_t count)
{
	return pick(count);
}

static struct daemon *start(void)
{
	chance_start();
	if (ordeal != KILLS)
		power_start();
	return daemon_start(
		"io_engine = \"%s\"; targets = ({ name = \"" TARGET "\"; luns = (\n"
		"{ lun = 0; path = \"disk.img\"; size = \"64K\"; },\n"
		"{ lun = 1; type = \"tape\"; path = \"a.tape\"; size = \"16M\"; }); },\n"
		"{ name = \"" TARGET "2\";\n"
		"library = { path = \"tapes\"; slots = 2; cartridges = 1; size = \"1M\"; }; });",
		ordeal == KILLS ? "auto" : "threads");
}

static void crash(struct daemon *daemon, bool loses_power)
{
	static const char *const folders[] = { ".", "state", "tapes", NULL };

	ck_assert_int_eq(daemon_signal(daemon, SIGKILL), 128 + SIGKILL);
	power_allow_syncs();
	if (loses_power)
		power_cut(folders);
	kills_in_a_row = loses_power ? 0 : kills_in_a_row + 1;
	daemon_resume(daemon);
}

static void submit_next(struct runner *runner)
{
	runner->command = runner->load->next();
	runner->tag = raw_submit(runner->raw, runner->command);
}

/* A unit attention tells of another load's doing, or of a cartridge, in place of the command. */
static void step(struct runner *runner)
{
	const struct reply reply = raw_collect(runner->raw, runner->tag);

	if (reply.code == 0x063f05 || reply.code == 0x062a01 || reply.code == 0x062800) {
		runner->tag = raw_submit(runner->raw, runner->command);
		return;
	}
	expect_good(reply);
	runner->load->acknowledged();
	submit_next(runner);
}

/* Chance alone seldom puts a kill between a change and its sync. */
static void await_the_moment(void)
{
	static const char *const synced[] = { "state", "disk.img", "a.tape",
					      "tapes/PLT00001.tape" };

	if (ordeal == BOTH && pick(2)) {
		power_hold_syncs(synced[pick(ARRAY_SIZE(synced))]);
		power_await_held_sync(20);
	} else {
		usleep(pick(1U << pick(12)));
	}
}

static void run_loads(struct runner runners[])
{
	for (size_t i = 0; i < ARRAY_SIZE(loads); i++)
		if (loads[i]->prepare)
			loads[i]->prepare(runners[i].raw);
	for (size_t i = 0; i < ARRAY_SIZE(loads); i++)
		submit_next(&runners[i]);
	for (uint32_t steps = pick(STEPS_MAX * ARRAY_SIZE(loads)); steps > 0; steps--)
		step(&runners[pick(ARRAY_SIZE(loads))]);
	await_the_moment();
}

static void attach_and_verify(const struct daemon *daemon, struct runner runners[])
{
	for (uint32_t i = 0; i < ARRAY_SIZE(loads); i++) {
		const struct raw_options options = { .target = loads[i]->target, .isid = i };

		runners[i] = (struct runner){ .load = loads[i], .raw = raw_login(daemon, options) };
		raw_settle(runners[i].raw, loads[i]->lun);
		loads[i]->verify(runners[i].raw, kills_in_a_row == 0);
	}
}

static void run_round(struct daemon *daemon)
{
	struct runner runners[ARRAY_SIZE(loads)];
	/* The loads' own syncs would cover for one that the restart has left out. */
	const bool cuts_at_once = ordeal == BOTH && kills_in_a_row > 0 &&
				  (kills_in_a_row == KILLS_IN_A_ROW_MAX || pick(3) == 0);

	attach_and_verify(daemon, runners);
	if (!cuts_at_once)
		run_loads(runners);
	crash(daemon, cuts_at_once || ordeal == POWER_CUTS ||
			      (ordeal == BOTH && kills_in_a_row > 0 && pick(2)));
	for (size_t i = 0; i < ARRAY_SIZE(loads); i++)
		raw_free(runners[i].raw);
}

TEST_EACH(what_was_promised_outlasts_kills_and_losses_of_power, ORDEALS)
{
	ordeal = _i;

	struct daemon *daemon = start();

	for (uint32_t rounds = rounds_or(12); rounds > 0; rounds--)
		run_round(daemon);
}
