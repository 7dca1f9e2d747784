/* A cluster that stays down. This comes last, as the test's OSD may not survive so long a freeze.
 */
#include "tests/wire/gateway.h"

TEST(a_long_outage_ends_the_wait_of_resets_and_new_commands)
{
	const struct pair pair = pair_start();
	struct raw *resetter = attach_as(pair.a.daemon, "a"),
		   *writer = attach_as(pair.b.daemon, "b");

	ceph_freeze();
	raw_submit(writer, disk_write(0, 1));

	const uint32_t reset = raw_submit_tmf(resetter, LOGICAL_UNIT_RESET, 0, 0);

	gateway_expect_offline(pair.a, "the cluster has not answered for long");
	gateway_expect_offline(pair.b, "the cluster has not answered for long");
	ck_assert_uint_eq(raw_collect(resetter, reset).status, 255);
	ck_assert_uint_eq(raw_manage(resetter, LOGICAL_UNIT_RESET, 0, 0), 255);
	/* Even behind a write that Ceph still has. */
	expect_sense(raw_run(writer, disk_read(8, 1)), 0x02040c);
	gateway_select(pair.b);
	ck_assert_int_eq(ctl_status("reservations clear " TARGET " 0"), 1);
	ck_assert_ptr_nonnull(strstr(read_file("platterctl.err"), "the gateways have not agreed"));
	daemon_signal(pair.a.daemon, SIGKILL);
	daemon_signal(pair.b.daemon, SIGKILL);
}
