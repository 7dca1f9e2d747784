/* Injection into one of two gateways to an RBD image. The other is the witness. */
#include "tests/wire/gateway.h"
#include "tests/wire/injection.h"

#define RESERVE_6 CDB(0x16)
#define DESIGNATORS CDB(0x12, 1, 0x83, BE16(255))
#define RBD_LUN \
	"{ lun = 0; backend = \"rbd\"; image = \"%s\"; ceph_conf = \"%s\"; gateway_timeout = 1; }"

enum {
	CONFLICT = 0x18,
	WRITE_EXCLUSIVE = 1,
};

static uint8_t designators[255];

static void configure(void)
{
	write_configuration("targets = ({ " FIRST_TARGET "luns = (" RBD_LUN "); });",
			    getenv("IMAGE"), getenv("CEPH_CONF"));
}

static struct daemon *start_witness(void)
{
	struct gateway witness = { .name = "witness" };

	gateway_select(witness);
	witness.daemon = daemon_start_luns(RBD_LUN, getenv("IMAGE"), getenv("CEPH_CONF"));
	gateway_await(witness);

	struct host *host = host_login(witness.daemon, "early");
	const struct reply reply = expect_good(host_in(host, DESIGNATORS, sizeof(designators)));

	memcpy(designators, reply.data, reply.length);
	host_logout(host);
	return witness.daemon;
}

/* Registrations name their gateway's port, so nobody else may be given it. */
static bool check_witness_keeps_its_port(void)
{
	return step_in(WITNESS, DESIGNATORS, sizeof(designators)) &&
	       GOT(0, designators, sizeof(designators));
}

static bool is_fenced(enum lun lun)
{
	const int result = step_result(lun, WRITE_16(8192, 1), pattern(), SECTOR);

	ck_assert_msg(result != 0, "a write got past a reservation");
	return result == CONFLICT;
}

/* With APTPL. */
static bool change_reservations(enum lun lun, uint8_t action, uint8_t type, uint8_t key)
{
	const uint8_t list[24] = { [7] = key, [15] = pass, [20] = APTPL };

	return step_out(lun, PR_OUT(action, type, 24), list, 24);
}

static bool clear(enum lun lun)
{
	return change_reservations(lun, REGISTER_AND_IGNORE, 0, 0) &&
	       change_reservations(lun, CLEAR, 0, pass);
}

/* The reservation must end with the nexus, though no command waits for that. */
static bool reserve_and_vanish(void)
{
	const bool reserved = step(DISK, RESERVE_6);

	step_vanish(DISK);
	return reserved;
}

static bool check_released(void)
{
	return write_to(WITNESS, 8192, SECTOR);
}

/* PREEMPT AND ABORT through the witness, and a write at once. */
static bool be_preempted(void)
{
	return clear(WITNESS) && reserve() &&
	       change_reservations(WITNESS, REGISTER_AND_IGNORE, 0, 0) &&
	       change_reservations(WITNESS, PREEMPT_AND_ABORT, WRITE_EXCLUSIVE, pass);
}

static bool check_preempted(void)
{
	return is_fenced(DISK);
}

static bool reserve_alone(void)
{
	return clear(WITNESS) && reserve();
}

static bool check_others_are_fenced(void)
{
	return is_fenced(WITNESS) && check_reservation();
}

static bool clear_and_write(void)
{
	return clear(WITNESS) && write_disk();
}

static const struct act acts[] = {
	{ "the identity", NULL, check_identity, false },
	{ "a write", clear_and_write, check_disk, false },
	{ "a port", NULL, check_witness_keeps_its_port, false },
	{ "provisioning", provision, check_provisioning, false },
	{ "a save", save, check_saved, false },
	{ "a RESERVE", reserve_and_vanish, check_released, true },
	{ "a preemption", be_preempted, check_preempted, true },
	{ "a reservation", reserve_alone, check_others_are_fenced, false },
	{ 0 },
};

TEST_EACH(whatever_fails_a_gateway_tells_the_truth_and_rejoins, 2)
{
	image_create();

	const struct scene scene = { .acts = acts,
				     .configure = configure,
				     .is_focused = true,
				     .more_depth = 1,
				     .witness = start_witness() };

	gateway_select((struct gateway){ .name = "flaky" });
	inject(&scene, _i ? FLAKY_STORAGE : FLAKY_SHORTAGE);
}
