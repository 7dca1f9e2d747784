/* With --wrap=pool_get, tells Valgrind that a buffer holds only what its last user left. */
#include "base/pool.h"
#include "tests/fuzz/memcheck.h"

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl*): ld's names. */
void *__real_pool_get(struct pool *pool, size_t size);
void *__wrap_pool_get(struct pool *pool, size_t size);

void *__wrap_pool_get(struct pool *pool, size_t size)
{
	void *buffer = __real_pool_get(pool, size);

	MARK_UNSET(buffer, buffer ? size : 0);
	return buffer;
}
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl*) */
