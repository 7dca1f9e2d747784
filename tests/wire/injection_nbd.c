/* Injection into the NBD backend, with nbdkit behind it. */
#include <fcntl.h>

#include "tests/wire/injection.h"
#include "tests/wire/nbd.h"

#define SERVER NBDKIT "file export.img"

static pid_t server;

/* After a failed flush, flushes fail for as long as the timeout. */
static void configure(void)
{
	write_configuration(
		"targets = ({ " FIRST_TARGET "luns = (\n"
		"{ lun = 0; backend = \"nbd\"; url = \"%s\"; remote_timeout = 1; }); });",
		server_url());
}

static bool check_export(void)
{
	AUTO_CLOSE const int fd = open("export.img", O_RDONLY | O_CLOEXEC);

	ck_assert_int_eq(pread(fd, got, LONG, 0), LONG);
	return GOT(0, pattern(), LONG) && check_disk();
}

static bool replace_server(void)
{
	server_end(server, SIGKILL);
	server = server_start(SERVER);
	return true;
}

static const struct act acts[] = {
	{ "the identity", NULL, check_identity, false },
	{ "a write", write_disk, check_export, false },
	{ "provisioning", provision, check_provisioning, false },
	{ "a reservation", reserve, check_reservation, false },
	{ "a new connection", replace_server, check_disk, false },
	{ 0 },
};

/* Short transfers would be libnbd's own. */
TEST_EACH(an_nbd_disk_tells_the_truth_and_recovers, 2)
{
	shell("truncate -s 4M export.img");
	server = server_start(SERVER);
	inject(&(struct scene){ .acts = acts, .configure = configure, .is_focused = true },
	       _i ? FLAKY_STORAGE : FLAKY_SHORTAGE);
	server_end(server, SIGKILL);
}
