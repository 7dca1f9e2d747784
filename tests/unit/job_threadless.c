/* Jobs in a process that may start no thread. */
#include <errno.h>

#include "base/job.h"
#include "tests/support/suite.h"

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl*): ld's names. */
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
			  void *(*function)(void *), void *argument);

int __wrap_pthread_create(UNUSED pthread_t *thread, UNUSED const pthread_attr_t *attributes,
			  UNUSED void *(*function)(void *), UNUSED void *argument)
{
	return EAGAIN;
}
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl*) */

static struct job jobs[3];
static size_t worked, finished;

static void work(struct job *job)
{
	ck_assert_ptr_eq(job, &jobs[worked++]);
}

static void finish(struct job *job)
{
	ck_assert_ptr_eq(job, &jobs[finished++]);
	if (finished == ARRAY_SIZE(jobs))
		loop_stop(job->lane->loop);
}

TEST_EACH(jobs_still_run_in_order_and_end_from_the_loop, 2)
{
	struct loop *loop = loop_new(&(struct error){ 0 });
	struct lane lane;

	lane_init(&lane, loop, 1);
	lane.eager = _i;
	for (size_t i = 0; i < ARRAY_SIZE(jobs); i++) {
		jobs[i] = (struct job){ .work = work, .done = finish };
		lane_submit(&lane, &jobs[i]);
	}
	ck_assert_uint_eq(finished, 0);
	loop_run(loop);
	ck_assert_uint_eq(worked, ARRAY_SIZE(jobs));
	job_threads_stop();
	loop_free(loop);
}
