/* Reading, writing and moving a tape, with values from SSC-3. */
#include <fcntl.h>
#include <string.h>

#include "tests/support/ctl.h"
#include "tests/support/tape_drive.h"

static struct host *attach(void)
{
	return host_attach(tape_daemon("size = \"64M\";"), "a");
}

/* Objects 0 to 7: three records, a filemark, two records, a filemark and a record. */
static struct host *attach_written(void)
{
	struct host *host = attach();

	for (uint32_t i = 0; i < 8; i++)
		expect_good(i == 3 || i == 6 ? host_run(host, WRITE_FILEMARKS(i == 3, 1))
					     : write_record(host, 100, i));
	expect_good(host_run(host, REWIND));
	return host;
}

TEST(variable_blocks_follow_the_rules_for_ili_and_sili)
{
	struct host *host = attach_written();
	struct reply reply = expect_stream(host_in(host, READ(0, 150), 150), 0, ILI, 50);

	expect_data(reply, 100, 0);
	ck_assert_int_eq(reply.residual, 50);
	reply = expect_stream(host_in(host, READ(0, 64), 64), 0, ILI, -36);
	expect_data(reply, 64, 1);
	ck_assert_int_eq(reply.residual, 0);
	expect_data(expect_good(host_in(host, READ(SILI, 150), 150)), 100, 2);
	expect_data(expect_stream(host_in(host, READ(SILI, 150), 150), 0x000001, FILEMARK, 150), 0,
		    0);
	expect_good(host_run(host, READ(0, 0)));
	expect_good(host_run(host, WRITE(0, 0)));
	expect_position(host, 4);

	/* SILI hides an overlength block only while the block length is zero. */
	expect_data(expect_good(host_in(host, READ(SILI, 64), 64)), 64, 4);
	expect_good(select_blocks(host, 1, 512));
	expect_stream(host_in(host, READ(SILI, 64), 64), 0, ILI, -36);
	expect_good(host_run(host, LOCATE(7)));
	ck_assert_int_eq(expect_good(host_in(host, READ(0, 100), 40)).residual, -60);
	expect_data(expect_stream(host_in(host, READ(0, 9), 9), 0x080005, 0, 9), 0, 0);
	expect_position(host, 8);

	change_page(host, 0x0a, 2, sense_page(host, 0x0a)[2] | 0x04); /* D_SENSE */
	expect_good(host_run(host, REWIND));
	reply = expect_sense(host_in(host, READ(0, 64), 64), 0);
	expect_bytes(reply.sense, 0x72, 0, 0, 0, 0, 0, 0, 16, 0x00, 10, 0x80, 0, BE64(-36), 0x04, 2,
		     0, ILI);
}

TEST(fixed_blocks_are_counted_in_blocks)
{
	struct host *host = attach();

	expect_sense(host_in(host, READ(FIXED, 1), 512), 0x052400);
	expect_sense(host_out(host, WRITE(FIXED, 1), tape_pattern(512, 0), 512), 0x052400);
	expect_good(select_blocks(host, 1, 512));
	expect_sense(host_in(host, READ(FIXED | SILI, 1), 512), 0x052400);
	expect_sense(host_out(host, WRITE(FIXED, 2), tape_pattern(512, 0), 512), 0x050e03);
	expect_good(host_out(host, WRITE(FIXED, 3), tape_pattern(1536, 1), 1536));
	expect_good(host_run(host, WRITE_FILEMARKS(0, 1)));
	expect_good(write_record(host, 512, 2));
	expect_good(write_record(host, 200, 3));
	expect_good(write_record(host, 512, 4));
	expect_good(host_run(host, REWIND));
	expect_data(expect_stream(host_in(host, READ(FIXED, 5), 2560), 0x000001, FILEMARK, 2), 1536,
		    1);
	ck_assert_uint_eq(expect_stream(host_in(host, READ(FIXED, 4), 2048), 0, ILI, 3).length,
			  712);
	expect_position(host, 6);
	expect_data(expect_stream(host_in(host, READ(FIXED, 4), 2048), 0x080005, 0, 3), 512, 4);
}

TEST(a_block_holds_from_one_byte_to_8_mib)
{
	struct host *host = attach();

	expect_bytes(expect_good(host_in(host, CDB(0x05), 6)).data, 0, 0x80, 0, 0, 0, 1);
	expect_good(write_record(host, 8 << 20, 1));
	expect_good(write_record(host, 1, 2));
	expect_sense(write_record(host, (8 << 20) + 1, 3), 0x052400);
	daemon_expect_log("refused a transfer of 8388609 bytes");
	expect_sense(select_blocks(host, 1, (8 << 20) + 1), 0x052600);
	expect_good(host_run(host, REWIND));
	expect_data(expect_stream(host_in(host, READ(0, 0xffffff), 0xffffff), 0, ILI, 0x7fffff),
		    8 << 20, 1);
	expect_record(host, 1, 2);
	expect_good(select_blocks(host, 1, 1 << 20));
	expect_sense(host_in(host, READ(FIXED, 9), 9 << 20), 0x052400);
	daemon_expect_log("refused a transfer of 9437184 bytes");
}

TEST(motion_stops_at_filemarks_and_at_both_ends)
{
	static const struct {
		uint8_t code;
		int32_t count;
		uint32_t sense;
		uint8_t flags;
		int32_t residue;
		uint64_t position;
	} steps[] = {
		{ BLOCKS, 2, 0, 0, 0, 2 },
		{ BLOCKS, 5, 0x000001, FILEMARK, 4, 4 },
		{ BLOCKS, -2, 0x000001, FILEMARK, 2, 3 },
		{ BLOCKS, -5, 0x000004, EOM, 2, 0 },
		{ FILEMARKS, 2, 0, 0, 0, 7 },
		{ FILEMARKS, 0, 0, 0, 0, 7 },
		{ BLOCKS, 3, 0x080005, 0, 2, 8 },
		{ FILEMARKS, -1, 0, 0, 0, 6 },
		{ FILEMARKS, 3, 0x080005, 0, 2, 8 },
		{ FILEMARKS, -3, 0x000004, EOM, 1, 0 },
		{ END_OF_DATA, 0, 0, 0, 0, 8 },
	};
	struct host *host = attach_written();

	for (size_t n = 0; n < 2 * ARRAY_SIZE(steps); n++) {
		const size_t i = n % ARRAY_SIZE(steps);

		if (i == 0)
			expect_good(host_run(host, REWIND));

		const struct reply reply =
			host_run(host, n == i ? SPACE(steps[i].code, steps[i].count)
					      : SPACE_16(steps[i].code, steps[i].count));

		if (steps[i].sense)
			expect_stream(reply, steps[i].sense, steps[i].flags, steps[i].residue);
		else
			expect_good(reply);
		expect_position(host, steps[i].position);
	}
	expect_sense(host_run(host, SPACE(4, 1)), 0x052400);
	expect_sense(host_run(host, SPACE_16(FILEMARKS, INT64_MIN)), 0x000004);
}

TEST(locate_and_read_position_agree_in_every_form)
{
	struct host *host = attach_written();

	expect_bytes(expect_good(host_in(host, CDB(0x34), 20)).data, 0x80, 0, 0, 0, BE32(0),
		     BE32(0));
	expect_good(host_run(host, LOCATE(5)));
	expect_bytes(expect_good(host_in(host, CDB(0x34), 20)).data, BE32(0), BE32(5), BE32(5),
		     BE64(0));
	expect_bytes(long_position(host), BE32(0), BE32(0), BE64(5), BE64(1), BE64(0));
	expect_bytes(expect_good(host_in(host, CDB(0x34, 8, 0, BE32(0), BE16(32)), 32)).data, 0, 0,
		     BE16(28), BE32(0), BE64(5), BE64(5), BE64(0));
	expect_record(host, 100, 5);
	expect_good(host_run(host, LOCATE_16(1, 0, 2)));
	expect_record(host, 100, 7);
	expect_good(host_run(host, LOCATE_16(0, 0, 1)));
	expect_record(host, 100, 1);
	expect_sense(host_run(host, LOCATE_16(0, 1, 0)), 0x052400);
	expect_position(host, 2);
	expect_sense(host_run(host, LOCATE(9)), 0x080005);
	expect_position(host, 8);
	expect_sense(host_run(host, LOCATE_16(1, 0, 3)), 0x080005);

	/* Erasing and writing both end the data. */
	expect_good(host_run(host, LOCATE(5)));
	expect_good(host_run(host, ERASE));
	expect_good(host_run(host, LOCATE_16(3, 0, 0)));
	expect_position(host, 5);
	expect_good(host_run(host, LOCATE(1)));
	expect_good(write_record(host, 10, 9));
	expect_stream(host_in(host, READ(0, 100), 100), 0x080005, 0, 100);
}

TEST(past_early_warning_a_write_is_stored_and_at_the_end_it_is_not)
{
	struct host *host = host_attach(tape_daemon("size = \"1M\";"), "a");

	for (uint32_t i = 0; i < 29; i++)
		expect_good(write_record(host, 32768, i));
	ck_assert_uint_eq(long_position(host)[0], 0);
	expect_stream(write_record(host, 32768, 29), 0x000002, EOM, 0);
	ck_assert_uint_eq(long_position(host)[0], 0x40);
	expect_stream(write_record(host, 70000, 30), 0x0d0002, EOM, 70000);
	expect_good(select_blocks(host, 1, 32768));
	expect_stream(host_out(host, WRITE(FIXED, 5), tape_pattern(5 * 32768, 30), 5 * 32768),
		      0x0d0002, EOM, 3);
	expect_stream(host_run(host, WRITE_FILEMARKS(0, 1)), 0x000002, EOM, 0);
	expect_stream(host_in(host, READ(0, 1), 1), 0x080005, EOM, 1);
	expect_good(host_run(host, LOCATE(29)));
	expect_record(host, 32768, 29);
	expect_data(expect_good(host_in(host, READ(FIXED, 2), 65536)), 65536, 30);
}

TEST(a_load_is_announced_at_the_beginning_and_prevent_keeps_the_tape_in)
{
	struct host *host = attach_written();

	expect_good(host_run(host, CDB(0x1e, 0, 0, 0, 1)));
	expect_sense(host_run(host, LOAD(0)), 0x055302);
	expect_good(host_run(host, CDB(0x1e)));
	expect_sense(host_run(host, LOAD(0x05)), 0x052400);
	for (int i = 0; i < 50; i++) {
		expect_record(host, 100, 0);
		expect_good(host_run(host, LOAD(0)));
		expect_sense(host_in(host, READ(0, 100), 100), 0x023a00);
		expect_good(host_run(host, LOAD(1)));
		expect_sense(host_run(host, TEST_UNIT_READY), 0x062800);
	}
	expect_record(host, 100, 0);
	expect_good(host_run(host, LOAD(1)));
	expect_position(host, 0);
}

TEST(worm_takes_additions_only_and_a_protected_tape_nothing)
{
	struct daemon *daemon = tape_daemon("size = \"1M\"; worm = true;");
	struct host *host = host_attach(daemon, "a");

	expect_good(write_record(host, 100, 0));
	expect_good(host_run(host, REWIND));
	expect_sense(write_record(host, 100, 1), 0x07300c);
	expect_sense(host_run(host, WRITE_FILEMARKS(0, 1)), 0x07300c);
	expect_sense(host_run(host, ERASE), 0x07300c);
	expect_sense(host_run(host, FORMAT_MEDIUM(0)), 0x07300c);
	ck_assert_uint_eq(log_value(host, 0x2e, 0x3c), 1);
	expect_record(host, 100, 0);
	expect_good(write_record(host, 100, 1));
	change_page(host, 0x0a, 4, 0x08); /* SWP */
	expect_sense(write_record(host, 100, 2), 0x072702);
	daemon_stop(daemon);

	host = host_attach(tape_daemon("read_only = true;"), "a");
	ck_assert_uint_eq(sense_page(host, 0x10)[-2], 0x90);
	expect_sense(write_record(host, 100, 2), 0x072700);
	expect_sense(host_run(host, ERASE), 0x072700);
	expect_record(host, 100, 0);
	expect_record(host, 100, 1);
}

TEST(a_cartridge_that_was_served_is_never_made_anew)
{
	struct daemon *daemon = tape_daemon("size = \"1M\";");

	host_attach(daemon, "a");
	daemon_stop(daemon);
	ck_assert_int_eq(unlink("a.tape"), 0);
	daemon_resume(daemon);
	daemon_expect_log("was served before and is now missing");
	ck_assert_int_ne(access("a.tape", F_OK), 0);
}

TEST(a_cartridge_that_is_refused_is_neither_held_nor_counted_as_loaded)
{
	ctl("tape create a.tape 1M");
	tape_daemon("worm = true;");
	daemon_expect_log("is not a WORM cartridge");
	ck_assert_ptr_nonnull(strstr(ctl("tape list a.tape"), "loads: 0"));
}

TEST(the_position_is_known_amid_a_damaged_index)
{
	struct host *host = attach_written();
	AUTO_CLOSE const int fd = open("a.tape", O_WRONLY | O_CLOEXEC);

	/* The entries of objects 1 and 2, as docs/cartridge.md places them. */
	ck_assert_int_eq(pwrite(fd, (const uint8_t[96]){ 0 }, 96, 16384 + 48), 96);
	expect_record(host, 100, 0);
	expect_stream(host_in(host, READ(0, 100), 100), 0x031100, 0, 100);
	expect_bytes(expect_good(host_in(host, CDB(0x34), 20)).data, BE32(0), BE32(2), BE32(2));
	expect_bytes(long_position(host), 0x08 /* MPU */, 0, 0, 0, BE32(0), BE64(2));
	ck_assert_uint_eq(log_value(host, 0x31, 0x0003), 64);
	expect_good(host_run(host, LOCATE(4)));
	expect_bytes(long_position(host), BE32(0), BE32(0), BE64(4), BE64(1));
	expect_record(host, 100, 4);
}
