#include "device/unit.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "backend/engine.h"
#include "base/log.h"
#include "device/file_store.h"
#include "device/gateway.h"
#include "scsi/attention.h"

enum {
	BLOCK_SIZE_MIN = 512
};

struct unit {
	const struct unit_config *config;
	const struct device_driver *driver;
	struct device *device;
	struct engine *engine;
	struct state_file state;
	struct file_store store;
	struct backend *backend; /* until the device has it */
	struct gateway *gateway; /* NULL unless its store is one that daemons share */
	struct identity gateway_id;

	struct lane lane;
	struct job job; /* opens, and later closes */
	struct io flush;
	struct call removed;

	struct backend **bequest; /* where closing leaves the backend, or NULL */
	bool opening, started, failed, unflushed;
	bool tasks_gone; /* it was removed while it was opening, and waits only for that */
	struct error error;
	unit_done *opened, *closed;
	void *opened_context, *closed_context;
};

uint32_t unit_block_size(const struct unit_config *config, const struct backend *backend)
{
	if (config->block_size)
		return config->block_size;
	if (config->profile && config->profile->block_size)
		return config->profile->block_size;
	return MAX(backend->alignment, BLOCK_SIZE_MIN);
}

/* All units share it, so that a gateway keeps its number whatever the image is called. */
static bool load_gateway_id(struct unit *unit)
{
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	struct state_file file;

	pthread_mutex_lock(&lock);

	const bool loaded =
		state_file_load(&file, unit->config->state_dir, "gateway", NULL, &unit->error) &&
		state_file_establish(&file, NULL, &unit->error);

	if (loaded)
		state_file_seal(&file);
	pthread_mutex_unlock(&lock);
	unit->gateway_id = file.identity;
	state_file_destroy(&file);
	return loaded;
}

static bool join_gateways(struct unit *unit)
{
	if (load_gateway_id(unit) &&
	    gateway_join(unit->gateway, unit->backend->board, unit->gateway_id.serial,
			 unit_block_size(unit->config, unit->backend), &unit->error))
		return true;
	backend_close(unit->backend);
	unit->backend = NULL;
	return false;
}

/* A shared store keeps its own state, and a memory disk has no past. */
static bool may_have_lost_state(const struct unit_config *config, const char *image)
{
	if (image)
		return access(image, F_OK) == 0;
	return !config->backend->has_board && config->backend != &backend_memory;
}

static bool open_store(struct unit *unit)
{
	const struct unit_config *config = unit->config;
	const char *image = config->backend->has_path ? config->options.path : NULL;
	struct backend_options options = config->options;

	if (config->backend->has_board && !unit->gateway)
		return error_set(&unit->error, "out of memory");
	if (!state_file_load(&unit->state, config->state_dir, config->store_name, image,
			     &unit->error))
		return false;

	/* Think of a mount that is absent: an empty disk in its place would look like lost data. */
	options.create = !unit->state.root;
	if (image && !options.create && access(image, F_OK) != 0 && errno == ENOENT)
		return error_set(&unit->error,
				 "%s was served before and is now missing: bring it back, or "
				 "delete %s to start a new disk",
				 image, unit->state.path);
	if (may_have_lost_state(config, image) &&
	    !state_file_take_over(&unit->state, image, &unit->error))
		return false;
	if (!options.size && config->profile && (!image || access(image, F_OK) != 0))
		options.size = config->profile->capacity;
	options.name = config->store_name;
	options.redo_path = unit->state.redo_path;
	if (!unit->backend)
		unit->backend = config->backend->open(&options, &unit->error);
	return unit->backend && state_file_establish(&unit->state, image, &unit->error) &&
	       (!unit->gateway || join_gateways(unit));
}

static bool open_medium(struct unit *unit)
{
	const struct unit_config *config = unit->config;

	if (unit->driver->open)
		return unit->driver->open(unit->device, config, &unit->state, &unit->error);
	if (!config->options.path)
		return true;
	unit->backend = config->backend->open(&config->options, &unit->error);
	return unit->backend != NULL;
}

static bool open_drive(struct unit *unit)
{
	const struct unit_config *config = unit->config;

	return state_file_load(&unit->state, config->state_dir, config->store_name, NULL,
			       &unit->error) &&
	       open_medium(unit) && state_file_establish(&unit->state, NULL, &unit->error);
}

static void open_on_thread(struct job *job)
{
	struct unit *unit = container_of(job, struct unit, job);

	unit->failed = !(unit->driver->is_drive ? open_drive(unit) : open_store(unit));
}

/* Lets go of what the last attempt got, but for a store that would not open the same again. */
static void reopen_on_thread(struct job *job)
{
	struct unit *unit = container_of(job, struct unit, job);

	if (unit->driver->close)
		unit->driver->close(unit->device, &unit->error);
	if (unit->config->backend->has_path) {
		backend_close(unit->backend);
		unit->backend = NULL;
	}
	state_file_destroy(&unit->state);
	open_on_thread(job);
}

static bool start_device(struct unit *unit)
{
	struct device *device = unit->device;

	unit->started = true;
	if (unit->backend)
		backend_attach(unit->backend, unit->engine);
	device->backend = unit->backend;
	unit->backend = NULL;
	if (unit->config->queue_depth)
		device->lu.tasks.depth = unit->config->queue_depth;
	else if (device->lu.profile->queue_depth)
		device->lu.tasks.depth = device->lu.profile->queue_depth;
	if (!unit->driver->is_drive)
		space_watch_init(&device->space, &device->lu, device->backend,
				 unit->config->store_name);
	file_store_init(&unit->store, &unit->state, &unit->lane);
	if (!unit->driver->start(device, unit->config, &unit->error))
		return false;
	errno = 0;
	if (!lu_restore(&device->lu, &unit->store.store, unit->state.root, &unit->error))
		return state_file_blame(&unit->state, unit->error.text, &unit->error);
	file_store_seal(&unit->store);
	return !unit->gateway || gateway_start(unit->gateway, &unit->error);
}

/* Hosts may have seen it without a serial number, while its state was out of reach. */
static void take_identity(struct unit *unit)
{
	struct lu *lu = &unit->device->lu;
	const struct identity before = lu->identity;

	identity_fill(&lu->identity,
		      unit->gateway ? gateway_identity(unit->gateway) : &unit->state.identity);
	if (lu->offline == SENSE_MANUAL_INTERVENTION_REQUIRED &&
	    (before.naa_size != lu->identity.naa_size ||
	     strcmp(before.serial, lu->identity.serial) != 0))
		attention_raise_all(lu, SENSE_INQUIRY_DATA_CHANGED, NULL);
}

static void finish_opening(struct job *job)
{
	struct unit *unit = container_of(job, struct unit, job);
	struct lu *lu = &unit->device->lu;

	unit->opening = false;
	if (unit->closed) {
		unit->failed = true;
		if (unit->tasks_gone)
			loop_defer(engine_loop(unit->engine), &unit->removed);
		return;
	}
	unit->failed =
		unit->failed || !start_device(unit) ||
		(unit->driver->connect && !unit->driver->connect(unit->device, &unit->error));
	take_identity(unit);
	if (unit->failed && unit->started && unit->gateway)
		gateway_stop(unit->gateway);
	if (unit->failed)
		lu_set_offline(lu);
	else if (!unit->driver->connect)
		lu_set_online(lu);
	unit->opened(unit->opened_context, unit->failed ? &unit->error : NULL);
}

static void finish_closing(struct job *job)
{
	struct unit *unit = container_of(job, struct unit, job);
	unit_done *closed = unit->closed;
	void *context = unit->closed_context;
	const bool failure = unit->unflushed;
	const struct error error = unit->error;

	gateway_free(unit->gateway);
	lu_destroy(&unit->device->lu);
	state_file_destroy(&unit->state);
	free(unit->device);
	free(unit);
	closed(context, failure ? &error : NULL);
}

static void close_on_thread(struct job *job)
{
	struct unit *unit = container_of(job, struct unit, job);

	if (unit->driver->close) {
		unit->unflushed = !unit->driver->close(unit->device, &unit->error);
		return;
	}

	struct backend *backend = unit->backend ? unit->backend : unit->device->backend;

	gateway_leave(unit->gateway);
	if (unit->bequest)
		*unit->bequest = backend;
	else
		backend_close(backend);
	unit->unflushed = unit->flush.error != 0;
	if (unit->unflushed)
		error_set(&unit->error, "cannot flush %s: %s", unit->config->store_name,
			  strerror(unit->flush.error));
}

static void close_store(struct io *flush)
{
	struct unit *unit = container_of(flush, struct unit, flush);

	unit->job = (struct job){ .work = close_on_thread, .done = finish_closing };
	lane_submit(&unit->lane, &unit->job);
}

static void flush_store(struct call *call)
{
	struct unit *unit = container_of(call, struct unit, removed);

	unit->flush = (struct io){ .op = IO_FLUSH, .done = close_store };
	/* A shared store has no cache, and may be out of reach. */
	if (unit->failed || !unit->device->backend || unit->gateway)
		close_store(&unit->flush);
	else
		backend_submit(unit->device->backend, &unit->flush);
}

static void disconnect(struct call *call)
{
	struct unit *unit = container_of(call, struct unit, removed);

	unit->tasks_gone = true;
	if (unit->opening)
		return;
	call_init(call, flush_store);
	if (unit->failed || !unit->driver->disconnect)
		flush_store(call);
	else
		unit->driver->disconnect(unit->device, call);
}

static void name_device(struct unit *unit)
{
	struct identity *identity = &unit->device->lu.identity;
	struct identity ours = identity_of_platter;

	snprintf(ours.product, sizeof(ours.product), "%s", unit->driver->type->product);
	*identity = unit->config->identity;
	identity_fill(identity, &unit->device->lu.profile->identity);
	identity_fill(identity, &ours);
}

struct unit *unit_add(struct scsi_target *target, struct engine *engine,
		      const struct unit_config *config, unit_done *opened, void *context)
{
	const struct device_driver *driver = config->driver ? config->driver : &disk_driver;
	struct unit *unit = malloc(sizeof(*unit));
	struct device *device = calloc(1, driver->size);

	if (!unit || !device ||
	    !lu_add(&device->lu, target, config->lun, driver->type, device, &config->access)) {
		free(device);
		free(unit);
		return NULL;
	}
	*unit = (struct unit){
		.config = config,
		.driver = driver,
		.device = device,
		.engine = engine,
		.failed = true, /* until it has opened */
		.opened = opened,
		.opened_context = context,
	};
	if (config->profile)
		device->lu.profile = config->profile;
	if (config->max_transfer)
		device->lu.transfer_max = config->max_transfer;
	if (config->max_registrations)
		device->lu.registrations_max = config->max_registrations;
	device->engine = engine;
	device->lu.medium.removable = config->removable || driver->is_drive;
	name_device(unit);
	call_init(&unit->removed, disconnect);
	lane_init(&unit->lane, engine_loop(engine), 1);
	return unit;
}

static void submit_opening(struct unit *unit, void (*work)(struct job *job))
{
	const struct unit_config *config = unit->config;

	if (config->backend->has_board && !unit->gateway)
		unit->gateway =
			gateway_new(&unit->device->lu, config->store_name, config->options.timeout);
	unit->opening = true;
	unit->job = (struct job){ .work = work, .done = finish_opening };
	lane_submit(&unit->lane, &unit->job);
}

void unit_start(struct unit *unit, struct backend *inherited)
{
	unit->backend = inherited;
	if (inherited)
		inherited->read_only = unit->config->options.read_only;
	submit_opening(unit, open_on_thread);
}

struct unit *unit_open(struct scsi_target *target, struct engine *engine,
		       const struct unit_config *config, unit_done *opened, void *context)
{
	struct unit *unit = unit_add(target, engine, config, opened, context);

	if (unit)
		unit_start(unit, NULL);
	return unit;
}

bool unit_can_retry(const struct unit *unit)
{
	return !unit->opening && !unit->started;
}

void unit_retry(struct unit *unit)
{
	submit_opening(unit, reopen_on_thread);
}

void unit_leave_backend(struct unit *unit, struct backend **place)
{
	unit->bequest = place;
}

void unit_close(struct unit *unit, unit_done *closed, void *context)
{
	unit->closed = closed;
	unit->closed_context = context;
	lu_remove(&unit->device->lu, &unit->removed);
	if (unit->started)
		device_clear_faults(unit->device);
}

void unit_set_access(struct unit *unit, const struct unit_config *config)
{
	struct lu *lu = &unit->device->lu;

	if (lu_is_removed(lu))
		return;
	rights_change(lu, lun_access_copy(&config->access));
	if (!lu->access)
		log_error("%s LUN %u is hidden from all: there is no memory for its rules",
			  lu->target->name, lu->number);
}

bool unit_is_stranded(const struct unit *unit)
{
	return unit->closed && unit->gateway && gateway_is_adrift(unit->gateway);
}

const char *unit_absence(const struct unit *unit)
{
	if (unit->gateway)
		return gateway_absence(unit->gateway);
	return unit->driver->absence ? unit->driver->absence(unit->device) : NULL;
}

struct device *unit_device(const struct unit *unit)
{
	return unit->device;
}

struct capacity unit_capacity(const struct unit *unit)
{
	return unit->driver->capacity(unit->device);
}
