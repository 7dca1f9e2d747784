/* A system call that fails for a while, in a test and in the daemons that it starts. */
#pragma once

#include <errno.h>
#include <signal.h>

#include "tests/support/intercept.h"

/* While the file "failing" exists it gives EIO, if `is_chosen` is NULL or picks its arguments. */
static inline void control_call(uint32_t number, bool (*is_chosen)(const struct seccomp_data *call))
{
	const int fd = hang(number);

	if (fork() != 0)
		return;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	for (;;) {
		struct seccomp_notif call = { 0 };

		if (ioctl(fd, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0 && errno != ENOENT)
			_exit(1);

		const bool fails =
			access("failing", F_OK) == 0 && (!is_chosen || is_chosen(&call.data));

		ioctl(fd, SECCOMP_IOCTL_NOTIF_SEND,
		      &(struct seccomp_notif_resp){
			      .id = call.id,
			      .error = fails ? -EIO : 0,
			      .flags = fails ? 0 : SECCOMP_USER_NOTIF_FLAG_CONTINUE });
	}
}
