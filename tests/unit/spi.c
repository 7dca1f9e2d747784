/* The phases and messages of the parallel bus, from SCSI-2 and the drives' manuals. */
#include "device/changer/library.h"
#include "tests/support/bus_bench.h"
#include "tests/support/chance.h"
#include "tests/support/intercept.h"

#define READ_ONE "CMD=28000000000000000100"
#define WRITE_ONE "CMD=2a000000000000000100"
#define INQUIRY "CMD=120000002400"
#define LEAVES " IN=04 FREE"

static struct initiator *const a = &bench.a, *const b = &bench.b;

static void start_ultrastar(void)
{
	bench_start(profile_find("ibm-ultrastar-36lzx"));
}

static void start_sdx(void)
{
	bench_start(profile_find("sony-sdx-800v"));
}

TEST(data_goes_out_and_comes_back_and_sense_waits_for_request_sense)
{
	bench_start(&profile_default);
	a->fill = 0x5a;
	converse(a, "SEL! OUT=81 CMD=2a000000000000004100 DO=32768 DO=512" ENDS_WELL);
	converse(b, "SEL! OUT=81 CMD=88000000000000000040000000010000 DI=512" ENDS_WELL);
	ck_assert_uint_eq(b->data_in[511], 0x5a);

	converse(a, "SEL! OUT=81 CMD=020000000000" ENDS_BADLY);
	expect_kept_sense(b, 1, 0);
	expect_kept_sense(a, 0, 0);
	expect_kept_sense(a, 1, 0x052000);
	expect_kept_sense(a, 1, 0);
	converse(a, "SEL! OUT=81 CMD=020000000000" ENDS_BADLY " SEL! OUT=81 " UNIT_READY ENDS_WELL);
	expect_kept_sense(a, 1, 0);
}

TEST(the_target_finds_lengths_that_no_initiator_tells_it)
{
	bench_start(&profile_default);
	converse(a, "SEL! OUT=80 CMD=89000000000000000000000000010000 DO=1024" ENDS_WELL);
	converse(a, "SEL! OUT=80 CMD=41000000000000000800 DO=512" ENDS_WELL);
	converse(a, "SEL! OUT=80 CMD=070000000000");
	bench_expect(a, 0, "the header of REASSIGN BLOCKS");
	bench_send(a, 0x11, 0, (uint8_t[]){ 0, 0, 0, 8 }, 4);
	converse(a, "DO=8" ENDS_WELL);
}

TEST(without_identify_the_cdb_names_the_unit)
{
	bench_start(&profile_default);
	converse(a, "SEL CMD=126000002400 DI=36" ENDS_WELL);
	ck_assert_uint_eq(a->data_in[0], 0x7f);
	converse(a, "SEL " INQUIRY " DI=36" ENDS_WELL " SEL~ FREE");
	ck_assert_uint_eq(a->data_in[7], 0x32);
}

TEST(a_slow_command_disconnects_saves_its_pointer_and_reselects)
{
	start_ultrastar();
	bench_stall(0);
	converse(a, "SEL! OUT=c0! OUT=20! OUT=05 " WRITE_ONE " DO=512 IN=02" LEAVES);
	converse(a, "SEL! OUT=c0! OUT=22! OUT=06 " READ_ONE LEAVES);
	converse(a, "SEL! OUT=c0! OUT=21! OUT=07 " UNIT_READY ENDS_WELL);
	converse(b, "SEL! OUT=80 " READ_ONE);
	expect_quiet(a);
	expect_quiet(b);
	bench_release(0);
	converse(b, "DI=512" ENDS_WELL);
	converse(a, "RESEL IN=80 IN=2005" ENDS_WELL);
	/* The selection crosses the reselection, and loses. */
	converse(a, "SEL! RESEL IN=80 IN=2006 DI=512" ENDS_WELL);
	converse(a, "SEL! OUT=80! OUT=20! OUT=01 " UNIT_READY " ST=08 IN=00 FREE");
}

TEST(a_tag_in_use_is_an_overlapped_command)
{
	start_ultrastar();
	bench_stall(0);
	converse(a, "SEL! OUT=c0! OUT=20! OUT=05 " READ_ONE LEAVES);
	converse(a, "SEL! OUT=c0! OUT=20! OUT=05 " UNIT_READY ENDS_BADLY);
	expect_kept_sense(a, 0, 0x0b4e00);
	bench_release(0);
	expect_quiet(a);
}

TEST(negotiation_settles_on_what_both_can_do_until_a_reset)
{
	start_ultrastar();
	converse(a, "SEL! OUT=80! OUT=01! OUT=02! OUT=03! OUT=02 IN=01020301! OUT=01! OUT=03! "
		    "OUT=01! OUT=09! OUT=7f IN=0103010a1f CMD=120000000500 DI=6 IN=2301" ENDS_WELL);
	converse(b, "SEL! OUT=80! OUT=01! OUT=03! OUT=01! OUT=19! OUT=08 IN=0103011908 "
		    "CMD=120000000500 DI=5" ENDS_WELL);
	converse(b, "SEL! OUT=80! OUT=01! OUT=02! OUT=03! OUT=01 IN=01020301! OUT=07 "
		    "CMD=120000000500 DI=5" ENDS_WELL);
	converse(b, "SEL! OUT=0c FREE");
	converse(a, "SEL! OUT=80 CMD=120000000500 DI=5" ENDS_WELL);
	expect_kept_sense(a, 0, 0x062903);
	expect_kept_sense(b, 1, 0x062903);
}

TEST(a_bus_reset_ends_everything)
{
	start_ultrastar();
	bench_stall(0);
	converse(b, "SEL! OUT=c0 " READ_ONE LEAVES);
	converse(a, "SEL! OUT=80 " WRITE_ONE " RESET FREE");
	bench_release(0);
	expect_quiet(b);
	expect_kept_sense(a, 0, 0x062902);
	expect_kept_sense(b, 0, 0x062902);
}

TEST(the_bus_can_be_reset_by_one_who_never_selected)
{
	static struct initiator stranger;

	start_ultrastar();
	link_init(&stranger.link, &bench.bus, a->link.ops);
	converse(&stranger, "RESET FREE");
	expect_kept_sense(a, 1, 0x062902);
}

TEST(abort_tag_clears_one_and_clear_queue_everyones)
{
	start_ultrastar();
	bench_stall(0);
	converse(a, "SEL! OUT=c0! OUT=20! OUT=01 " READ_ONE LEAVES
		    " SEL! OUT=c0! OUT=20! OUT=02 " READ_ONE LEAVES);
	converse(a, "SEL! OUT=c0! OUT=20! OUT=01! OUT=0d FREE");
	bench_release(0);
	converse(a, "RESEL IN=80 IN=2002 DI=512" ENDS_WELL);
	bench_stall(0);
	converse(b, "SEL! OUT=c0 " READ_ONE LEAVES);
	converse(a, "SEL! OUT=c0! OUT=0e FREE");
	bench_release(0);
	expect_quiet(a);
	expect_kept_sense(b, 0, 0x062f00);
}

TEST(aca_is_cleared_by_its_message)
{
	bench_start(&profile_default);
	converse(a, "SEL! OUT=80 CMD=020000000004" ENDS_BADLY);
	expect_kept_sense(a, 0, 0x052000);
	converse(a, "SEL! OUT=80 " UNIT_READY
		    " ST=30 IN=00 FREE SEL! OUT=c0! OUT=24! OUT=01 " UNIT_READY ENDS_WELL);
	converse(a, "SEL! OUT=80! OUT=16 FREE SEL! OUT=80 " UNIT_READY ENDS_WELL);
}

static void make_read_only(uint8_t lun)
{
	rights_change(&unit_device(bench.units[lun])->lu,
		      lun_access_copy(&(struct lun_access){
			      .read_only_for = { (char *[]){ (char[]){ "bus" } }, 1 } }));
	expect_kept_sense(a, lun, 0x062a01);
	expect_kept_sense(b, lun, 0x062a01);
}

TEST(bus_device_reset_spares_the_others_on_a_unit_that_the_bus_only_reads)
{
	start_ultrastar();
	make_read_only(0);
	bench_stall(0);
	bench_stall(1);
	converse(a, "SEL! OUT=c0 " READ_ONE LEAVES);
	converse(b, "SEL! OUT=c0 " READ_ONE LEAVES " SEL! OUT=c1 " READ_ONE LEAVES);
	converse(a, "SEL! OUT=0c FREE");
	bench_release(1);
	bench_release(0);
	converse(b, "RESEL IN=80 DI=512" ENDS_WELL);
	expect_quiet(a);
	expect_quiet(b);
	expect_kept_sense(a, 0, 0x062903);
	expect_kept_sense(b, 0, 0);
	expect_kept_sense(b, 1, 0x062903);
}

TEST(a_bus_device_reset_of_which_the_others_hear_nothing_leaves_them_their_width)
{
	start_ultrastar();
	make_read_only(0);
	make_read_only(1);
	converse(b,
		 "SEL! OUT=80! OUT=01! OUT=02! OUT=03! OUT=01 IN=01020301 " UNIT_READY ENDS_WELL);
	converse(a, "SEL! OUT=0c FREE");
	converse(b, "SEL! OUT=80 CMD=120000000500 DI=6 IN=2301" ENDS_WELL);
}

/* A store that keeps a request until it is told to end it, as a kernel would. */
static struct io *held;

static void hold(UNUSED struct backend *backend, struct io *io)
{
	held = io;
}

static struct backend *open_holder(UNUSED const struct backend_options *options,
				   UNUSED struct error *error)
{
	static const struct backend_ops ops = { .submit = hold };
	static struct backend holder = { .ops = &ops, .size = MIB, .alignment = 1 };

	return &holder;
}

static void start_with_a_write_held(void)
{
	static const struct backend_type holder = { .name = "holder", .open = open_holder };

	bench_start_on(&profile_default, &holder);
	converse(a, "SEL! OUT=c0! OUT=20! OUT=01 " WRITE_ONE " DO=512 IN=02" LEAVES);
}

TEST(abort_tag_waits_for_a_write_that_another_has_already_aborted)
{
	start_with_a_write_held();
	converse(b, "SEL! OUT=c0! OUT=0e");
	converse(a, "SEL! OUT=c0! OUT=20! OUT=01! OUT=0d");
	expect_quiet(a);
	held->done(held);
	converse(a, "FREE");
}

TEST(a_reset_that_never_came_about_strands_nobody)
{
	start_with_a_write_held();
	bench_stall(1);
	converse(b, "SEL! OUT=c1 " READ_ONE LEAVES);
	converse(a, "SEL! OUT=c0! OUT=06 RESET");
	link_close(&a->link);
	bench_release(1);
	converse(b, "RESEL IN=81 DI=512" ENDS_WELL);
}

static void queue_read(uint8_t tag, uint32_t mibs, const char *rest)
{
	char script[160];

	snprintf(script, sizeof(script),
		 "SEL! OUT=c0! OUT=20! OUT=%02x CMD=28000000000000%04x00 %s", tag, mibs * 2048,
		 rest);
	converse(a, script);
	ck_assert_uint_le(a->link.buffered, 16 * MIB);
}

TEST(commands_wait_for_buffers_and_each_gets_its_turn)
{
	char script[40];

	bench_start(&profile_default);
	bench_stall(0);
	for (uint8_t tag = 0; tag < 6; tag++)
		queue_read(tag, tag ? 4 : 6, LEAVES);
	converse(a, "SEL! OUT=81 " READ_ONE " DI=512" ENDS_WELL);
	bench_release(0);
	for (uint8_t tag = 0; tag < 6; tag++) {
		snprintf(script, sizeof(script), "RESEL IN=80 IN=20%02x", tag);
		converse(a, script);
		ck_assert_uint_le(a->link.buffered, 16 * MIB);
		for (uint32_t frames = (tag ? 4 : 6) * 32; frames > 0; frames--)
			converse(a, "DI=32768");
		converse(a, ENDS_WELL);
	}
}

TEST(refusing_to_disconnect_is_no_way_past_the_bound_on_buffers)
{
	bench_start(&profile_default);
	bench_stall(0);
	queue_read(0, 8, LEAVES);
	/* It rejects DISCONNECT, so as to get its buffer, and then allows it after all. */
	queue_read(1, 8, "IN=04! OUT=07! OUT=c0" LEAVES);
	queue_read(2, 8, "IN=04! OUT=07! OUT=c0" ENDS_BADLY);
	expect_kept_sense(a, 0, 0x0b5503);
}

TEST(long_replies_count_as_buffers_and_short_ones_always_pass)
{
	bench_start(&profile_default);
	bench_stall(0);
	queue_read(0, 8, LEAVES);
	queue_read(1, 8, "IN=04! OUT=07! OUT=c0" LEAVES);
	converse(a, "SEL! OUT=81 CMD=3c020000000000200000 ST=08 IN=00 FREE"); /* READ BUFFER */
	converse(a, "SEL! OUT=81 CMD=3c020000000000100000 DI=4096" ENDS_WELL);
}

/* The table of messages: the Ultrastar 36LZX, and the default. */

#define TEST_RETRYING_DRIVES(name)                                                        \
	static void name##_on_drive(void);                                                \
	TEST_EACH(name, 2)                                                                \
	{                                                                                 \
		bench_start(_i ? &profile_default : profile_find("ibm-ultrastar-36lzx")); \
		name##_on_drive();                                                        \
	}                                                                                 \
	static void name##_on_drive(void)

TEST_RETRYING_DRIVES(initiator_detected_error_restores_the_pointers_and_retries)
{
	converse(a, "SEL! OUT=80 " INQUIRY "! OUT=05 IN=03 " INQUIRY
		    " DI=36! OUT=05 IN=03 DI=36 ST=00! OUT=05 IN=03" ENDS_WELL);
	a->fill = 1;
	converse(a, "SEL! OUT=80 " WRITE_ONE " DO=512! OUT=05 IN=03");
	a->fill = 2;
	converse(a, "DO=512~ IN=03");
	a->fill = 3;
	converse(a, "DO=512" ENDS_WELL " SEL! OUT=80 " READ_ONE " DI=512" ENDS_WELL);
	ck_assert_uint_eq(a->data_in[0], 3);

	converse(a, "SEL! OUT=80 " INQUIRY " DI=36! OUT=05 IN=03 DI=36! OUT=05 IN=03 DI=36! OUT=05 "
		    "IN=03 DI=36! OUT=05" ENDS_BADLY);
	expect_kept_sense(a, 0, 0x0b4800);
}

TEST_RETRYING_DRIVES(abort_clears_this_initiators_commands_on_this_unit_only)
{
	converse(a, "SEL! OUT=80! OUT=06 FREE");
	bench_stall(0);
	bench_stall(1);
	converse(a, "SEL! OUT=c1 " READ_ONE LEAVES " SEL! OUT=06 FREE");
	converse(b, "SEL! OUT=c0 " READ_ONE LEAVES);
	a->fill = 0xee;
	converse(a, "SEL! OUT=c0! OUT=20! OUT=01 " WRITE_ONE " DO=512 IN=02" LEAVES);
	converse(a, "SEL! OUT=c0! OUT=20! OUT=02 " INQUIRY " DI=36! OUT=06 FREE");
	converse(a, "SEL! OUT=c0 " READ_ONE LEAVES " SEL! OUT=c0! OUT=06 FREE");
	bench_release(0);
	converse(b, "RESEL IN=80 DI=512" ENDS_WELL);
	expect_quiet(a);
	converse(a, "SEL! OUT=80 " READ_ONE " DI=512" ENDS_WELL);
	ck_assert_uint_eq(a->data_in[0], 0);
	bench_release(1);
	converse(a, "RESEL IN=81 DI=512" ENDS_WELL);
}

TEST_RETRYING_DRIVES(a_bad_message_is_rejected_at_once_and_the_next_starts_afresh)
{
	converse(a, "SEL! OUT=80! OUT=1f! IN=07! OUT=08 " UNIT_READY ENDS_WELL);
	converse(a, "SEL! OUT=80! OUT=00 IN=07 " UNIT_READY "! OUT=20! OUT=01 IN=07" ENDS_WELL);
	/* PPR. Its last byte would be ABORT, if it were taken for a message. */
	converse(a, "SEL! OUT=80! OUT=01! OUT=06! OUT=04! OUT=09! OUT=00! OUT=3f! OUT=01! OUT=06 "
		    "IN=07 " UNIT_READY ENDS_WELL);
	converse(a, "SEL! OUT=80! OUT=01! OUT=03 IN=07 " UNIT_READY ENDS_WELL);
}

TEST_RETRYING_DRIVES(a_received_reject_refers_to_the_message_during_which_atn_rose)
{
	bench_stall(0);
	converse(a, "SEL! OUT=c0 " READ_ONE " IN=04! OUT=07");
	expect_quiet(a);
	bench_release(0);
	converse(a, "DI=512! OUT=07 IN=07" ENDS_WELL);
	bench_stall(0);
	converse(a, "SEL! OUT=c0 " READ_ONE LEAVES);
	bench_release(0);
	converse(a, "RESEL IN=80! OUT=07 FREE");
	expect_quiet(a);
}

TEST_RETRYING_DRIVES(a_message_parity_error_repeats_the_message_or_else_frees_the_bus)
{
	converse(a, "SEL! OUT=80 " UNIT_READY " ST=00 IN=00! OUT=09 IN=00 FREE");
	converse(a, "SEL! OUT=80 " INQUIRY " DI=36! OUT=09 FREE");
	expect_quiet(a);
	/* The other way round: the whole phase is sent again. */
	converse(a, "SEL! OUT=80! OUT=06!~ OUT=06 OUT=80! OUT=08 " UNIT_READY ENDS_WELL);
}

TEST_EACH(no_operation_is_ignored_in_any_phase, 2)
{
	bench_start(profile_find(_i ? "sony-sdx-800v" : "ibm-ultrastar-36lzx"));
	converse(a, "SEL! OUT=08! OUT=80! OUT=08 " INQUIRY
		    "! OUT=08 DI=36! OUT=08 ST=00! OUT=08 IN=00! OUT=08 IN=00 FREE");
}

/* The SDX-800V. */

static const struct {
	const char *script;
	uint32_t code;
} tape_errors[] = {
	{ INQUIRY " DI=36! OUT=05", 0x0b4800 },
	{ INQUIRY "! OUT=1f! IN=07! OUT=08", 0x0b4300 },
	{ UNIT_READY " ST=00 IN=00! OUT=07", 0x0b4300 },
	{ INQUIRY " DI=36! OUT=07 IN=07", 0x0b4300 },
	{ UNIT_READY " ST=00 IN=00! OUT=09", 0x0b4700 },
	{ INQUIRY " DI=36! OUT=09", 0x0b4700 },
	{ "CMD=0a0000005000 DO=80~", 0x0b4700 },
};

TEST(on_the_tape_drive_an_error_ends_the_command)
{
	start_sdx();
	for (size_t i = 0; i < ARRAY_SIZE(tape_errors); i++) {
		converse(a, "SEL! OUT=80");
		converse(a, tape_errors[i].script);
		converse(a, ENDS_BADLY);
		expect_kept_sense(a, 0, tape_errors[i].code);
	}
}

TEST(the_tape_drive_carries_on_when_disconnect_is_rejected)
{
	start_sdx();
	converse(a, "SEL! OUT=c0 CMD=100000000100 IN=04! OUT=07" ENDS_WELL);
}

TEST(abort_forces_acknowledged_writes_to_the_tape_first)
{
	const int syncs = hang(SYS_fdatasync);
	struct pollfd waiting = { .fd = syncs, .events = POLLIN };

	start_sdx();
	converse(a, "SEL! OUT=80 CMD=0a0000005000 DO=80" ENDS_WELL " SEL! OUT=80! OUT=06");
	for (int turns = 0; turns < 2000 && poll(&waiting, 1, 10) == 0; turns++)
		bench_turn();
	await_hang(syncs);
	expect_quiet(a);
	for (int turns = 0; turns < 2000 && a->taken == a->sent; turns++, bench_turn())
		if (poll(&waiting, 1, 10) == 1)
			release_hang(syncs);
	converse(a, "FREE");
}

/* The SuperLoader. */

static void start_superloader(void)
{
	bench_start(&library_profiles[1]->changer);
	ck_assert_str_eq(library_profiles[1]->changer.name, "quantum-superloader");
}

TEST(a_bad_identify_is_rejected_and_frees_the_bus)
{
	start_superloader();
	converse(a, "SEL! OUT=a0 IN=07 FREE SEL! OUT=90! IN=07! FREE SEL! OUT=88 IN=07 FREE");
	converse(a, "SEL! OUT=80! OUT=81 FREE SEL! OUT=81 " UNIT_READY ENDS_WELL);
}

TEST(without_disconnect_privilege_a_working_loader_is_busy)
{
	start_superloader();
	bench_stall(1);
	converse(b, "SEL! OUT=c1 " READ_ONE LEAVES);
	converse(a,
		 "SEL! OUT=80 " UNIT_READY " ST=08 IN=00 FREE SEL! OUT=c0 " UNIT_READY ENDS_WELL);
	bench_release(1);
	converse(b, "RESEL IN=81 DI=512" ENDS_WELL);
	converse(a, "SEL! OUT=80 " UNIT_READY ENDS_WELL);
}

TEST(ignore_wide_residue_comes_before_any_other_message)
{
	start_superloader();
	converse(a, "SEL! OUT=80! OUT=01! OUT=02! OUT=03! OUT=01 IN=01020301 CMD=120000002500 "
		    "DI=38! IN=2301! OUT=08" ENDS_WELL);
	converse(a, "SEL! OUT=80 " INQUIRY " DI=36" ENDS_WELL);
}

/* Random conversations. */

static void answer_at_random(struct initiator *initiator, const struct frame *frame, bool behave)
{
	static const uint8_t messages[] = { 0x80, 0xc0, 0xc0, 0xc1, 0x20, 0x21, 0x22, 0x24, 0x01,
					    0x01, 0x02, 0x03, 0x03, 0x05, 0x05, 0x07, 0x07, 0x08,
					    0x09, 0x09, 0x06, 0x0c, 0x0d, 0x0e, 0x16, 0x17 };
	static const uint8_t cdbs[][6] = { { 0x00 },
					   { 0x03, 0, 0, 0, 18 },
					   { 0x12, 0, 0, 0, 37 },
					   { 0x08, 0, 0, 0, 80 },
					   { 0x0a, 0, 0, 0, 80 },
					   { 0x35 },
					   { 0x88 },
					   { 0x02 } };
	static uint8_t bytes[FRAME_DATA_MAX];
	const uint8_t flags =
		behave ? 0 : (pick(frame->type == 6 ? 2 : 5) == 0) | (pick(30) == 0) << 1;

	memset(bytes, 0, 16);
	if (frame->type == 6)
		bytes[0] = behave    ? 0x08
			   : pick(6) ? messages[pick(sizeof(messages))]
				     : (uint8_t)pick(256);
	if (frame->type == 2 && frame->length == 6)
		memcpy(bytes, cdbs[pick(ARRAY_SIZE(cdbs))], 6);
	if (frame->type != 8)
		bench_send(initiator, 0x11, flags, bytes, frame->type % 2 ? 0 : frame->length);
}

static void misbehave(struct initiator *initiator)
{
	const struct frame *frame = bench_next(initiator, 0);

	if (pick(200) == 0)
		converse(initiator, "RESET");
	else if (frame)
		answer_at_random(initiator, frame, false);
	else if (!initiator->link.connected)
		converse(initiator, pick(8) ? "SEL!" : "SEL");
}

static bool is_idle(const struct initiator *initiator)
{
	return !initiator->link.connected && initiator->taken == initiator->sent &&
	       list_empty(&initiator->link.processes);
}

/* A reply that waits on kept sense is let go, as an initiator's driver would. */
static void wind_down(struct initiator *initiator, uint32_t turn)
{
	const struct frame *frame = bench_next(initiator, 0);

	if (frame)
		answer_at_random(initiator, frame, true);
	else if (turn % 50 == 49)
		sleep_ms(1);
	if (!frame && !initiator->link.connected && !is_idle(initiator) && turn % 500 == 499)
		converse(initiator, "SEL! OUT=0c");
}

TEST_EACH(random_messages_always_lead_back_to_bus_free, 2)
{
	bench_start(profile_find(_i ? "sony-sdx-800v" : "ibm-ultrastar-36lzx"));
	chance_start();
	for (uint32_t round = 0; round < 150; round++) {
		bench_stall(1);
		for (uint32_t steps = pick(200); steps > 0; steps--)
			misbehave(pick(2) ? a : b);
		bench_release(1);

		const double deadline = now_seconds() + 20;

		for (uint32_t turn = 0; !is_idle(a) || !is_idle(b); turn++) {
			ck_assert_msg(now_seconds() < deadline,
				      "seed %u, round %u: the bus is not free", seed, round);
			wind_down(a, turn);
			wind_down(b, turn);
		}
	}
	converse(a, "RESET FREE SEL! OUT=81 " INQUIRY " DI=36" ENDS_WELL);
	ck_assert_uint_eq(a->link.buffered + b->link.buffered, 0);
}
