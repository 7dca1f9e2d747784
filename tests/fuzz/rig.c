#include "tests/fuzz/rig.h"

#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "backend/engine.h"
#include "backend/fault.h"
#include "base/clock.h"

enum {
	UNITS_MAX = 2,
	PATHS_MAX = 8,
	PATIENCE_SECONDS = 20
};

struct loop *rig_loop;
struct scsi_target *rig_target;

static struct engine *engine;
static char folder[PATH_MAX / 2], paths[PATHS_MAX][PATH_MAX];
static struct unit_config configs[UNITS_MAX];
static struct unit *units[UNITS_MAX];
static size_t path_count, unit_count;
static bool unit_ended, unit_failed;

void rig_fail(const char *what)
{
	fprintf(stderr, "this does not hold: %s\n", what);
	abort();
}

void take_bytes(struct input *input, uint8_t *to, size_t length)
{
	const size_t part = MIN(length, input->size);

	memset(to, 0, length);
	if (part > 0)
		memcpy(to, input->data, part);
	input->data += part;
	input->size -= part;
}

uint64_t take(struct input *input, size_t bytes)
{
	uint64_t value = 0;

	for (uint8_t byte = 0; bytes > 0; bytes--) {
		take_bytes(input, &byte, 1);
		value = value << 8 | byte;
	}
	return value;
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int kind,
			struct FTW *place)
{
	return place->level ? remove(path) : 0;
}

static void remove_folder(void)
{
	nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
	rmdir(folder);
}

/* So that no wait sleeps for long. */
static void tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer, UNUSED int events)
{
}

static void set_up(void)
{
	static ev_timer timer;
	struct error error;

	snprintf(folder, sizeof(folder), "%s/platter-fuzz.XXXXXX", getenv("TMPDIR") ?: "/tmp");
	REQUIRE(mkdtemp(folder));
	atexit(remove_folder);
	REQUIRE(rig_loop = loop_new(&error));
	REQUIRE(engine = engine_new(rig_loop, ENGINE_THREADS, &error));
	ev_timer_init(&timer, tick, 0.01, 0.01);
	ev_timer_start(rig_loop->ev, &timer);
}

void rig_start(void)
{
	if (!rig_loop)
		set_up();
	nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
	REQUIRE(rig_target = scsi_target_new(rig_loop, "iqn.2026-12.test:target"));
}

static void note_unit(UNUSED void *context, const struct error *error)
{
	unit_ended = true;
	unit_failed = error != NULL;
}

void rig_stop(void)
{
	while (unit_count > 0) {
		unit_ended = false;
		unit_close(units[--unit_count], note_unit, NULL);
		rig_await(&unit_ended);
	}
	scsi_target_free(rig_target);
	path_count = 0;
}

const char *rig_path(const char *name)
{
	REQUIRE(path_count < PATHS_MAX);
	snprintf(paths[path_count], PATH_MAX, "%s/%s", folder, name);
	return paths[path_count++];
}

void rig_write(const char *path, const void *bytes, size_t length)
{
	AUTO_CLOSE const int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	REQUIRE(write(fd, bytes, length) == (ssize_t)length);
}

struct lu *rig_add(struct unit_config config)
{
	const size_t lun = unit_count++;

	config.lun = (uint16_t)lun;
	config.state_dir = folder;
	config.store_name = lun ? "second" : "first";
	configs[lun] = config;
	unit_ended = false;
	REQUIRE(units[lun] = unit_open(rig_target, engine, &configs[lun], note_unit, NULL));
	rig_await(&unit_ended);
	return unit_failed ? NULL : &unit_device(units[lun])->lu;
}

struct lu *rig_add_memory(void)
{
	return rig_add((struct unit_config){ .backend = &backend_memory, .options.size = MIB });
}

void rig_toggle_stall(void)
{
	struct device *device = unit_device(units[0]);

	if (fault_at(device->backend, 0))
		device_clear_faults(device);
	else
		REQUIRE(fault_add(device->backend, rig_loop,
				  (struct fault){ .kind = FAULT_STALL }) == 0);
	rig_turn();
}

void rig_turn(void)
{
	ev_run(rig_loop->ev, EVRUN_NOWAIT);
	ev_run(rig_loop->ev, EVRUN_NOWAIT);
}

void rig_await(const bool *flag)
{
	const double deadline = clock_seconds() + PATIENCE_SECONDS;

	/* What is deferred runs before the loop would sleep, and may be all that it takes. */
	for (rig_turn(); !*flag; rig_turn()) {
		REQUIRE(clock_seconds() < deadline);
		ev_run(rig_loop->ev, EVRUN_ONCE);
	}
}

static void set_done(struct call *call)
{
	container_of(call, struct signal_call, call)->done = true;
}

struct call *signal_call(struct signal_call *signal)
{
	signal->done = false;
	call_init(&signal->call, set_done);
	return &signal->call;
}

size_t rig_exchange(int fd, const void *bytes, size_t length, uint8_t reply[4096])
{
	size_t last = 0;

	send(fd, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL);
	rig_turn();
	for (ssize_t part; (part = recv(fd, reply, 4096, MSG_DONTWAIT)) > 0;)
		last = (size_t)part;
	return last;
}
