/* Frames from two initiators on the parallel bus. A step is a choice, and then a frame's parts.
 * Some choices make the store hang, or go on. */
#include <sys/socket.h>

#include "spi/port.h"
#include "tests/fuzz/rig.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	struct signal_call closed;
	uint8_t reply[4096];
	int fds[2][2];

	rig_start();
	REQUIRE(rig_add_memory());

	struct spi_port *port = spi_port_new(rig_loop, rig_target, 0);

	for (int i = 0; i < 2; i++) {
		REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds[i]) == 0);
		spi_port_accept(port, fds[i][1]);
	}
	while (input.size > 0) {
		const uint8_t step = (uint8_t)take(&input, 1);
		uint8_t frame[4 + 512] = { 0x10 + (step >> 1 & 3), step >> 3 & 3,
					   step >> 7 ? 2 : 0 };

		if (frame[0] == 0x13 && frame[1] > 0) {
			rig_toggle_stall();
			continue;
		}
		frame[3] = frame[2] ? 0 : (uint8_t)take(&input, 1);
		take_bytes(&input, frame + 4, frame[3]);
		rig_exchange(fds[step & 1][0], frame, 4U + frame[2] * 256U + frame[3], reply);
	}
	spi_port_close(port, signal_call(&closed));
	rig_await(&closed.done);
	close(fds[0][0]);
	close(fds[1][0]);
	rig_stop();
	return 0;
}
