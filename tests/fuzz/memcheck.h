/* What Valgrind can't tell by itself, in memcheck.sh. Elsewhere these do nothing. */
#pragma once

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#define MARK_UNSET(bytes, length) ((void)VALGRIND_MAKE_MEM_UNDEFINED(bytes, length))
#define REQUIRE_SET(bytes, length) ((void)VALGRIND_CHECK_MEM_IS_DEFINED(bytes, length))
#else
#define MARK_UNSET(bytes, length) ((void)0)
#define REQUIRE_SET(bytes, length) ((void)0)
#endif
