/* Linked into platterd with --wrap for each function here, so that libraries' calls stay sound. */
#include <dirent.h>
#include <errno.h>
#include <execinfo.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include "base/loop.h"
#include "tests/support/flaky_wrap.h"

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl*, bugprone-macro-parentheses): ld's names. */
extern const char __executable_start[], etext[];

static const ev_tstamp long_pause = 1, short_pause = 0.02;

struct flaky *flaky;

/* Offsets in the program stay the same from one start to the next. */
__attribute__((noinline)) static uint32_t hash_path(void)
{
	void *frames[32];
	const int count = backtrace(frames, ARRAY_SIZE(frames));
	uint32_t hash = 0, taken = 0;
	bool called_back = false;

	/* The first three are this function, fails() and the wrapper. Our allocator for jansson is
	 * no caller. */
	for (int i = 0; i < count && taken < 3 + called_back + flaky->depth; i++) {
		const char *frame = frames[i];

		if (frame < __executable_start || frame >= etext) {
			called_back |= taken == 4;
			continue;
		}
		hash = (hash + (uint32_t)(frame - __executable_start)) * UINT32_C(0x9e3779b1);
		taken++;
	}
	return hash >> 16;
}

__attribute__((noinline)) bool fails(enum flaky_kind kind)
{
	static const int errors[] = { [FLAKY_MEMORY] = ENOMEM,
				      [FLAKY_DESCRIPTORS] = EMFILE,
				      [FLAKY_SPACE] = ENOSPC,
				      [FLAKY_MEDIUM] = EIO };

	if (!flaky || !(flaky->kind & kind))
		return false;

	const uint32_t visit = ++flaky->visits[hash_path()];

	if ((visit & (visit + 1)) != 0 || visit >> flaky->repeats != 0 || flaky->muted)
		return false;
	flaky->failures++;
	errno = errors[kind];
	return true;
}

static size_t cut(size_t length)
{
	if (!flaky || flaky->kind != FLAKY_SHORT || flaky->muted || length < 2)
		return length;
	return 1 + (length - 1) * (flaky->failures++ % 8) / 8;
}

/* clang-format off */
ALLOCATES(NULL, void *, malloc, (size_t size), (size))
ALLOCATES(NULL, void *, calloc, (size_t count, size_t size), (count, size))
ALLOCATES(NULL, void *, realloc, (void *old, size_t size), (old, size))
ALLOCATES(NULL, void *, reallocarray, (void *old, size_t count, size_t size), (old, count, size))
ALLOCATES(NULL, void *, aligned_alloc, (size_t alignment, size_t size), (alignment, size))
ALLOCATES(NULL, void *, pool_get, (struct pool *pool, size_t size), (pool, size))
ALLOCATES(NULL, char *, strdup, (const char *text), (text))
ALLOCATES(NULL, char *, strndup, (const char *text, size_t size), (text, size))
ALLOCATES(NULL, FILE *, open_memstream, (char **text, size_t *size), (text, size))
ALLOCATES(-1, int, vasprintf, (char **text, const char *format, va_list list), (text, format, list))
ALLOCATES(MAP_FAILED, void *, mmap, (void *at, size_t size, int access, int flags, int fd, off_t to),
	  (at, size, access, flags, fd, to))
ALLOCATES(EAGAIN, int, pthread_create,
	  (pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *), void *context),
	  (thread, how, run, context))

OPENS(-1, int, socket, (int family, int type, int protocol), (family, type, protocol))
OPENS(-1, int, accept4, (int fd, struct sockaddr *peer, socklen_t *size, int flags),
      (fd, peer, size, flags))
OPENS(-1, int, mkostemp, (char *name, int flags), (name, flags))
OPENS(NULL, FILE *, fopen, (const char *path, const char *mode), (path, mode))
OPENS(NULL, DIR *, opendir, (const char *path), (path))

STORES(ssize_t, pwrite, (int fd, const void *bytes, size_t length, off_t at),
       (fd, bytes, cut(length), at))
STORES(ssize_t, copy_file_range,
       (int from, off_t *from_at, int to, off_t *to_at, size_t length, unsigned int flags),
       (from, from_at, to, to_at, cut(length), flags))
STORES(ssize_t, write, (int fd, const void *bytes, size_t length), (fd, bytes, cut(length)))
STORES(int, fallocate, (int fd, int mode, off_t at, off_t length), (fd, mode, at, length))
STORES(int, ftruncate, (int fd, off_t length), (fd, length))
STORES(int, mkdir, (const char *path, mode_t mode), (path, mode))
STORES(int, rename, (const char *from, const char *to), (from, to))
STORES(int, linkat, (int from_fd, const char *from, int to_fd, const char *to, int flags),
       (from_fd, from, to_fd, to, flags))
WRAP(FAILS_TO_SYNC, -1, int, fsync, (int fd), (fd))
WRAP(FAILS_TO_SYNC, -1, int, fdatasync, (int fd), (fd))

WRAP(fails(FLAKY_MEDIUM), -1, ssize_t, pread, (int fd, void *bytes, size_t length, off_t at),
     (fd, bytes, cut(length), at))
WRAP(fails(FLAKY_MEDIUM), -1, ssize_t, preadv2,
     (int fd, const struct iovec *first, UNUSED int count, off_t at, int flags),
     (fd, &(struct iovec){ first->iov_base, cut(first->iov_len) }, 1, at, flags))

WRAP(false, -1, ssize_t, recv, (int fd, void *bytes, size_t length, int flags),
     (fd, bytes, cut(length), flags))
WRAP(false, -1, ssize_t, send, (int fd, const void *bytes, size_t length, int flags),
     (fd, bytes, cut(length), flags))
/* clang-format on */

DECLARE(ssize_t, sendmsg, (int fd, const struct msghdr *message, int flags));
DECLARE(int, open, (const char *path, int flags, ...));
DECLARE(int, asprintf, (char **text, const char *format, ...));
DECLARE(void, ev_timer_start, (struct ev_loop * ev, ev_timer *timer));
DECLARE(void, ev_timer_again, (struct ev_loop * ev, ev_timer *timer));

ssize_t __wrap_sendmsg(int fd, const struct msghdr *message, int flags)
{
	const struct iovec *first = message->msg_iov;

	if (flaky->kind != FLAKY_SHORT)
		return __real_sendmsg(fd, message, flags);
	return __real_send(fd, first->iov_base, cut(first->iov_len), flags);
}

int __wrap_open(const char *path, int flags, ...)
{
	const bool creates = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;
	va_list list;

	va_start(list, flags);

	const mode_t mode = creates ? va_arg(list, mode_t) : 0;

	va_end(list);
	if (fails(FLAKY_DESCRIPTORS) || (creates && FAILS_TO_STORE))
		return -1;
	return __real_open(path, flags, mode);
}

int __wrap_asprintf(char **text, const char *format, ...)
{
	va_list list;

	va_start(list, format);

	const int length = fails(FLAKY_MEMORY) ? -1 : __real_vasprintf(text, format, list);

	va_end(list);
	return length;
}

static ev_tstamp hurry(ev_tstamp seconds)
{
	return flaky->hurried && seconds <= long_pause ? MIN(seconds, short_pause) : seconds;
}

void __wrap_ev_timer_start(struct ev_loop *ev, ev_timer *timer)
{
	if (!ev_is_active(timer))
		ev_timer_set(timer, hurry(timer->at), hurry(timer->repeat));
	__real_ev_timer_start(ev, timer);
}

void __wrap_ev_timer_again(struct ev_loop *ev, ev_timer *timer)
{
	timer->repeat = hurry(timer->repeat);
	__real_ev_timer_again(ev, timer);
}

__attribute__((constructor)) static void attach(void)
{
	AUTO_CLOSE const int fd = __real_open("flaky", O_RDWR | O_CLOEXEC);

	flaky = __real_mmap(NULL, sizeof(*flaky), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (flaky == MAP_FAILED)
		abort();
}

/* What runs later is the compiler's: gcov does not survive a failed allocation. */
__attribute__((destructor)) static void detach(void)
{
	static struct flaky quiet = { .muted = true };

	flaky = &quiet;
}
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl*, bugprone-macro-parentheses) */
