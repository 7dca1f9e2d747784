/* Linked with --wrap=malloc, so that each of jansson's allocations fails in turn. */
#include "base/json_text.h"

#include <errno.h>

#include "tests/support/suite.h"

/* The first name ends just where the parser's buffer must grow. */
static const char text[] = "{\"fourteen-bytes\":1,\"epoch\":7,\"reservations\":"
			   "[{\"initiator\":\"iqn.2026-12.test:host,i,0x800000000001\"}]}";

enum {
	ALLOCATIONS_MAX = 100
};

static uint32_t countdown;

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl*): ld's names. */
void *__real_malloc(size_t size);
void *__wrap_malloc(size_t size);

void *__wrap_malloc(size_t size)
{
	return countdown && --countdown == 0 ? NULL : __real_malloc(size);
}
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl*) */

/* Whether the allocation that was to fail has been reached. */
static bool disarm(void)
{
	const bool reached = countdown == 0;

	countdown = 0;
	return reached;
}

TEST(a_parse_fails_if_any_allocation_does)
{
	json_t *expected = json_loads(text, 0, NULL), *value = NULL;
	uint32_t turn = 0;

	while (!value && turn < ALLOCATIONS_MAX) {
		countdown = ++turn;
		value = json_text_parse(text, 0, NULL);

		const int cause = errno;

		ck_assert(disarm() ? !value && cause == ENOMEM : json_equal(value, expected));
	}
	ck_assert(value && turn > 10);
	json_decref(value);
	json_decref(expected);
}

TEST(a_print_fails_if_any_allocation_does)
{
	json_t *value = json_loads(text, 0, NULL);
	AUTO_FREE char *printed = NULL;
	uint32_t turn = 0;

	while (!printed && turn < ALLOCATIONS_MAX) {
		countdown = ++turn;
		printed = json_text_print(value, JSON_COMPACT);
		ck_assert(disarm() == !printed);
	}
	ck_assert_pstr_eq(printed, text);
	ck_assert_uint_gt(turn, 5);
	json_decref(value);
}

TEST(bad_text_is_not_taken_for_a_shortage)
{
	json_error_t fault;
	const json_t *value = json_text_parse("{\n\"epoch\":", 0, &fault);
	const int cause = errno;

	ck_assert(!value && cause == EBADMSG);
	ck_assert_int_eq(fault.line, 2);
}
