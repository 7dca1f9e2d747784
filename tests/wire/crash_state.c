/* The load of saved state. What a host has once been shown counts as promised. */
#include "tests/support/modes.h"
#include "tests/wire/crash.h"

enum saved_kind {
	SAVED_KEY,
	SAVED_LABEL,
	SAVED_PAGE,
	SAVED_KINDS
};

/* A value is the last that was promised, or one that was sent since. */
struct range {
	uint64_t promised, sent;
};

static struct range saved[SAVED_KINDS];
static enum saved_kind saving;

static void settle(struct range *range, uint64_t found)
{
	ck_assert_uint_ge(found, range->promised);
	ck_assert_uint_le(found, range->sent);
	range->promised = range->sent = found;
}

/*
 * A registration with APTPL, the device identifier, or the REPORT COUNT of the Informational
 * Exceptions Control page.
 */
static struct raw_command next(void)
{
	static uint8_t list[24] = { [20] = 0x01 }, page[16] = { [4] = 0x1c, 0x0a };
	const struct raw_command commands[SAVED_KINDS] = {
		[SAVED_KEY] = { .cdb = CDB(0x5f, 6, 0, 0, 0, BE32(24)), .out = 24, .data = list },
		[SAVED_LABEL] = { .cdb = CDB(0xa4, 6, BE32(0), BE32(24)), .out = 24, .data = list },
		[SAVED_PAGE] = { .cdb = CDB(0x15, 0x11, 0, 0, 16), .out = 16, .data = page },
	};

	saving = choose(SAVED_KINDS);
	put_be64(list + 8, ++saved[saving].sent);
	put_be32(page + 12, (uint32_t)saved[saving].sent);
	return commands[saving];
}

static void acknowledged(void)
{
	saved[saving].promised = saved[saving].sent;
}

static uint32_t report_count(struct raw *raw, enum page_values values)
{
	const struct raw_command sense = { .cdb = MODE_SENSE_PAGE(values, 0x1c), .in = 255 };

	return get_be32(expect_good(raw_run(raw, sense)).data + 12);
}

static void verify(struct raw *raw, UNUSED bool lost_power)
{
	static uint8_t serial[20];
	const struct raw_command read_keys = { .cdb = CDB(0x5e, 0, 0, BE32(0), BE16(16)),
					       .in = 16 };
	const struct raw_command read_label = { .cdb = CDB(0xa3, 5, BE32(0), BE32(28)), .in = 28 };
	const struct raw_command inquiry = { .cdb = CDB(0x12, 1, 0x80, BE16(20)), .in = 20 };

	settle(&saved[SAVED_KEY], get_be64(expect_good(raw_run(raw, read_keys)).data + 8));
	settle(&saved[SAVED_LABEL], get_be64(expect_good(raw_run(raw, read_label)).data + 12));
	settle(&saved[SAVED_PAGE], report_count(raw, SAVED_VALUES));
	ck_assert_uint_eq(report_count(raw, CURRENT_VALUES), saved[SAVED_PAGE].promised);

	const uint8_t *page = expect_good(raw_run(raw, inquiry)).data;

	if (!serial[1])
		memcpy(serial, page, sizeof(serial));
	ck_assert_mem_eq(page, serial, sizeof(serial));
}

const struct load state_load = { TARGET, 0, verify, NULL, next, acknowledged };
