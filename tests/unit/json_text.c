/* Linked with --wrap=malloc, so that each of jansson's allocations fails in turn. */
#include "base/json_text.h"

#include <errno.h>

#include "device/state_format.h"
#include "tests/support/suite.h"

/* The first name ends just where the parser's buffer must grow. */
static const char text[] = "{\"fourteen-bytes\":1,\"epoch\":7,\"reservations\":"
			   "[{\"initiator\":\"iqn.2026-12.test:host,i,0x800000000001\"}]}";

enum {
	ALLOCATIONS_MAX = 200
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
		value = json_text_parse(text, strlen(text), 0, NULL);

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
	const json_t *value = json_text_parse("{\n\"epoch\":", 10, 0, &fault);
	const int cause = errno;

	ck_assert(!value && cause == EBADMSG);
	ck_assert_int_eq(fault.line, 2);
}

TEST(a_state_file_is_whole_or_not_made_and_a_shortage_is_no_damage)
{
	json_t *sections = json_pack("{s:o}", "device", json_loads(text, 0, NULL)), *read = NULL;
	AUTO_FREE char *expected = state_format_text(sections);
	struct error error;
	bool sealed;

	for (uint32_t turn = 1; turn < ALLOCATIONS_MAX && !read; turn++) {
		FILE *stream = fmemopen(expected, strlen(expected), "r");

		countdown = turn;

		AUTO_FREE char *made = state_format_text(sections);

		disarm();
		ck_assert(!made || strcmp(made, expected) == 0);
		countdown = turn;
		read = state_format_read(stream, "file", &sealed, &error);
		ck_assert(disarm() ? !read && strstr(error.text, "memory")
				   : json_equal(read, sections));
		fclose(stream);
	}
	ck_assert_ptr_nonnull(read);
	json_decref(read);
	json_decref(sections);
}
