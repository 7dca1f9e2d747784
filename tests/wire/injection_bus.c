/* Injection into the bus socket. */
#include "tests/wire/bus.h"
#include "tests/wire/injection.h"

enum {
	OWN_ID = 7,
	IDENTIFY = 0x80,
	CHECK_CONDITION = 0x02,
	SENSE_SIZE = 18,
};

static int bus = -1;

static void configure(void)
{
	write_configuration("targets = ({ " FIRST_TARGET "bus = { socket = \"bus\"; id = 0; };\n"
			    "luns = ({ lun = 0; path = \"disk.img\"; size = \"4M\"; }); });");
}

/* The daemon may have been restarted since the last command. */
static int carry(enum lun lun, struct cdb cdb, const void *out, uint32_t length)
{
	if (bus >= 0 && recv(bus, got, 1, MSG_DONTWAIT) == 0) {
		close(bus);
		bus = -1;
	}
	if (bus < 0)
		bus = bus_connect();
	memset(got, 0, MAX(length, SENSE_SIZE));

	int status = bus_exchange(bus, OWN_ID, IDENTIFY | lun, cdb, out, got);

	if (status == CHECK_CONDITION &&
	    bus_exchange(bus, OWN_ID, IDENTIFY | lun, CDB(0x03, 0, 0, 0, SENSE_SIZE), NULL, got) ==
		    0)
		status |= (got[2] & 0x0f) << 8;
	if (status >= 0)
		return status;
	close(bus);
	bus = -1;
	return NO_ANSWER;
}

static const struct act acts[] = {
	{ "the identity", NULL, check_identity, false },
	{ "a write", write_disk, check_disk, false },
	{ "provisioning", provision, check_provisioning, false },
	{ "a reservation", reserve, check_reservation, false },
	{ 0 },
};

TEST_EACH(the_bus_tells_the_truth_and_recovers, 2)
{
	inject(
		&(struct scene){
			.acts = acts, .configure = configure, .is_focused = true, .carry = carry },
		_i ? FLAKY_SHORT : FLAKY_SHORTAGE);
}
