/* System calls that fail or hang, through seccomp. */
#pragma once

#include <errno.h>

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "tests/support/suite.h"

/* From now on both system calls get `action`, in this test and in the daemons that it starts. */
static inline int intercept_either(uint32_t call, uint32_t other, uint32_t action)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 1, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, other, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, action),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	const struct sock_fprog program = { ARRAY_SIZE(filter), filter };
	const unsigned long flags =
		action == SECCOMP_RET_USER_NOTIF ? SECCOMP_FILTER_FLAG_NEW_LISTENER : 0;

	ck_assert_int_eq(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);

	const long result = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);

	ck_assert_int_ge(result, 0);
	return (int)result;
}

static inline int intercept(uint32_t call, uint32_t action)
{
	return intercept_either(call, call, action);
}

/* The call waits for an answer that never comes. The descriptor is readable once one waits. */
static inline int hang(uint32_t call)
{
	return intercept(call, SECCOMP_RET_USER_NOTIF);
}

static inline void await_hang(int fd)
{
	ck_assert_int_eq(poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, 20000), 1);
}

static inline void end_hang(int fd, struct seccomp_notif_resp response)
{
	struct seccomp_notif call = { 0 };

	await_hang(fd);
	ck_assert_int_eq(ioctl(fd, SECCOMP_IOCTL_NOTIF_RECV, &call), 0);
	response.id = call.id;
	ck_assert_int_eq(ioctl(fd, SECCOMP_IOCTL_NOTIF_SEND, &response), 0);
}

/* Lets one waiting call go on. */
static inline void release_hang(int fd)
{
	end_hang(fd, (struct seccomp_notif_resp){ .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE });
}

static inline void fail_hang(int fd, int error)
{
	end_hang(fd, (struct seccomp_notif_resp){ .error = -error });
}
