/* How cartridges come and go: by the configuration, by a library, and by LOAD UNLOAD. */
#include <errno.h>

#include "base/log.h"
#include "device/tape/tape.h"
#include "device/unit.h"

static struct cartridge *open_cartridge(const char *path, bool read_only, bool worm,
					struct error *error)
{
	struct cartridge *cartridge = cartridge_open(path, read_only, error);

	if (!cartridge || !worm || cartridge_info(cartridge)->label.worm)
		return cartridge;
	cartridge_close(cartridge, NULL);
	error_set(error, "%s is not a WORM cartridge, and only a new one can be made so", path);
	return NULL;
}

static bool deck_open(struct deck *deck, const char *path, bool read_only, bool worm,
		      struct error *error)
{
	char *copy = strdup(path);

	if (!copy)
		return error_set(error, "out of memory");

	struct cartridge *cartridge = open_cartridge(path, read_only, worm, error);

	if (!cartridge) {
		free(copy);
		return false;
	}
	cartridge_count_load(cartridge);
	*deck = (struct deck){ .cartridge = cartridge, copy, *cartridge_info(cartridge) };
	return true;
}

static bool make_blank(const struct unit_config *config, bool first_use, struct error *error)
{
	const char *path = config->options.path;
	const struct profile *profile = config->profile ? config->profile : &profile_default;
	const struct cartridge_label label = {
		.capacity = config->options.size ? config->options.size : profile->capacity,
		.density = tape_density(profile)->code,
		.worm = config->worm,
	};

	/* Think of a mount that is absent: a blank tape in its place would look like lost data. */
	if (!first_use)
		return error_set(error,
				 "%s was served before and is now missing: bring it back, or give "
				 "a new cartridge another path",
				 path);
	if (!label.capacity)
		return error_set(error, "%s does not exist: give a size to make a blank cartridge",
				 path);
	return cartridge_create(path, &label, error);
}

bool tape_open(struct device *device, const struct unit_config *config, struct state_file *state,
	       struct error *error)
{
	struct deck *deck = &container_of(device, struct tape, device)->deck;
	const char *path = config->options.path;

	free(deck->path); /* of an attempt that failed */
	*deck = (struct deck){ 0 };
	if (!path)
		return true;

	const bool is_missing = access(path, F_OK) != 0 && errno == ENOENT;

	if (is_missing ? !make_blank(config, !state->root, error)
		       : !state_file_take_over(state, path, error))
		return false;
	return deck_open(deck, path, config->options.read_only, config->worm, error);
}

static void show_loaded(struct tape *tape)
{
	const struct cartridge_info *info = &tape->view.info;

	tape->device.lu.read_only = tape->read_only || info->write_protected || info->read_only;
	tape->at_load = tape->at_log_reset = info->counters;
	tape->alerts = 0;
	tape_describe_partitions(&tape->device.lu);
}

static void show_unloaded(struct tape *tape)
{
	tape->device.lu.read_only = tape->read_only;
	medium_unload(&tape->device.lu, SENSE_MEDIUM_NOT_PRESENT);
	tape_describe_partitions(&tape->device.lu);
}

bool tape_start(struct device *device, const struct unit_config *config, UNUSED struct error *error)
{
	struct tape *tape = container_of(device, struct tape, device);

	tape_queue_init(tape);
	tape->view = tape->deck;
	tape->read_only = config->options.read_only;
	tape->buffered_mode = true;
	(tape->view.cartridge ? show_loaded : show_unloaded)(tape);
	return true;
}

bool tape_close(struct device *device, struct error *error)
{
	struct tape *tape = container_of(device, struct tape, device);
	struct cartridge *cartridge = tape->deck.cartridge;

	/* A retry closes it again, even if it then gets no further than its state file. */
	backend_close(device->backend);
	device->backend = NULL;
	tape->deck.cartridge = NULL;
	return cartridge_close(cartridge, error) &&
	       (!tape->lost_writes || error_set(error, "cannot write the buffer to its cartridge"));
}

const char *tape_path(const struct tape *tape)
{
	return tape->view.path;
}

bool tape_is_loaded(const struct tape *tape)
{
	return tape_is_present(tape) && medium_is_present(&tape->device.lu);
}

static enum sense_code check_prevention(struct operation *operation)
{
	if (!medium_preventer(&operation->tape->device.lu, PREVENT_REMOVAL))
		return SENSE_NONE;
	operation->tape->alerts |= ALERT_BIT(ALERT_NO_REMOVAL);
	return SENSE_MEDIUM_REMOVAL_PREVENTED;
}

static enum sense_code admit_load(struct operation *operation)
{
	return tape_is_present(operation->tape) ? SENSE_NONE : SENSE_MEDIUM_NOT_PRESENT;
}

static enum sense_code admit_unload(struct operation *operation)
{
	return tape_is_present(operation->tape) ? check_prevention(operation)
						: SENSE_MEDIUM_NOT_PRESENT;
}

static void wind_back(UNUSED struct operation *operation, struct deck *deck)
{
	deck->partition = 0;
	deck->position = 0;
}

/* A cartridge that has failed takes writes again, after what its file really holds. */
static void thread_tape(struct operation *operation, struct deck *deck)
{
	struct error error;
	struct cartridge *cartridge =
		deck->info.failed ? cartridge_reopen(deck->cartridge, &error) : deck->cartridge;

	if (!cartridge) {
		log_limited(LEVEL_ERROR, "%s", error.text);
		operation->sense.code = SENSE_LOAD_FAILED;
		return;
	}
	deck->cartridge = cartridge;
	deck->loss = LOSS_NONE;
	cartridge_count_load(cartridge);
}

static void show_outcome_of_load(const struct operation *operation)
{
	struct tape *tape = operation->tape;

	if (operation->sense.code == SENSE_NONE) {
		medium_load(&tape->device.lu, NULL);
		show_loaded(tape);
	} else if (operation->sense.code == SENSE_LOAD_FAILED) {
		tape->alerts |= ALERT_BIT(ALERT_LOADING_FAILURE);
	}
}

static void finish_loading(struct operation *operation)
{
	show_outcome_of_load(operation);
	operation_conclude(operation);
}

static void finish_unloading(struct operation *operation)
{
	if (operation->sense.code == SENSE_NONE)
		show_unloaded(operation->tape);
	operation_conclude(operation);
}

/* SSC-3 7.2. An unloaded cartridge stays in the drive's mouth, so it can be loaded again. */
void tape_load_unload(struct task *task)
{
	static const struct operation_kind load = { IO_FLUSH, .admit = admit_load,
						    .work = thread_tape, .finish = finish_loading },
					   reload = { IO_FLUSH, .synchronises = true,
						      .admit = admit_load, .work = wind_back },
					   unload = { IO_FLUSH, .synchronises = true,
						      .admit = admit_unload, .work = wind_back,
						      .finish = finish_unloading };
	struct tape *tape = task_device(task);

	if (!(task->cdb[4] & LOAD_LOAD))
		tape_submit(tape, &(struct operation){ .kind = &unload, task });
	else if (task->cdb[4] & LOAD_EOT)
		task_fail_cdb(task, 4, LOAD_EOT);
	else
		tape_submit(tape, &(struct operation){
					  .kind = tape_is_loaded(tape) ? &reload : &load, task });
}

static void answer_library(struct operation *operation)
{
	const enum sense_code failure = operation->sense.code;

	operation->done(operation->context, failure,
			failure == SENSE_NONE ? NULL : operation->error);
	free(operation->path);
	free(operation->error);
}

static enum sense_code admit_insertion(struct operation *operation)
{
	if (!tape_is_present(operation->tape))
		return SENSE_NONE;
	error_set(operation->error, "the drive already holds %s", tape_path(operation->tape));
	return SENSE_DESTINATION_FULL;
}

static void insert(struct operation *operation, struct deck *deck)
{
	if (!deck_open(deck, operation->path, operation->tape->read_only, false, operation->error))
		operation->sense.code = SENSE_LOAD_FAILED;
}

static void finish_insertion(struct operation *operation)
{
	show_outcome_of_load(operation);
	answer_library(operation);
}

static enum sense_code admit_removal(struct operation *operation)
{
	const bool present = tape_is_present(operation->tape);

	error_set(operation->error,
		  present ? "an initiator prevents removal from the drive" : "the drive is empty");
	return present ? check_prevention(operation) : SENSE_SOURCE_EMPTY;
}

/* Backup software takes a move's GOOD to mean that the tape is safe, and asks the drive no more. */
static bool check_may_leave(struct deck *deck, struct error *error)
{
	/* The file system is full, and closing would lose what can still be saved. */
	if (deck->dirty)
		return error_set(error, "%s", cartridge_error(deck->cartridge));

	const bool settled = cartridge_settle(deck->cartridge) == CARTRIDGE_OK;

	if (deck->loss == LOSS_TOLD || (settled && deck->loss == LOSS_NONE))
		return true;
	deck->loss = LOSS_TOLD;
	return error_set(error, "%s; repeat the move to take it out as it is",
			 settled ? "writes that the drive had acknowledged were lost"
				 : cartridge_error(deck->cartridge));
}

/* The loop still shows the path, so the operation frees it later. */
static void take_out(struct operation *operation, struct deck *deck)
{
	struct error error;

	if (!check_may_leave(deck, operation->error)) {
		operation->kept = true;
		return;
	}
	if (!cartridge_close(deck->cartridge, &error))
		log_error("a cartridge left its drive after a failed sync: %s", error.text);
	operation->path = deck->path;
	*deck = (struct deck){ 0 };
}

static void finish_removal(struct operation *operation)
{
	if (operation->path) {
		operation->sense.code = SENSE_NONE;
		operation->tape->at_load = operation->tape->at_log_reset =
			(struct cartridge_counters){ 0 };
		show_unloaded(operation->tape);
	} else if (operation->kept) {
		operation->sense.code = SENSE_LOAD_FAILED; /* "or eject" */
	}
	answer_library(operation);
}

static bool request(struct tape *tape, const struct operation_kind *kind, const char *path,
		    tape_done *done, void *context)
{
	char *copy = path ? strdup(path) : NULL;
	struct error *error = malloc(sizeof(*error));

	if (error && (copy || !path) &&
	    tape_submit(tape, &(struct operation){ kind, .path = copy, .error = error, .done = done,
						   .context = context }))
		return true; /* NOLINT(clang-analyzer-unix.Malloc): answer_library() frees both */
	free(copy);
	free(error);
	return false;
}

bool tape_insert(struct tape *tape, const char *path, tape_done *done, void *context)
{
	static const struct operation_kind kind = { IO_FLUSH, .admit = admit_insertion,
						    .work = insert, .finish = finish_insertion };

	return request(tape, &kind, path, done, context);
}

bool tape_remove(struct tape *tape, tape_done *done, void *context)
{
	static const struct operation_kind kind = { IO_FLUSH, .synchronises = true,
						    .admit = admit_removal, .work = take_out,
						    .finish = finish_removal };

	return request(tape, &kind, NULL, done, context);
}
