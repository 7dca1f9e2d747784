#include "daemon/ctl/bus/bus.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/json_text.h"
#include "daemon/control/socket.h"
#include "daemon/ctl/bus/frame.h"
#include "daemon/ctl/bus/options.h"
#include "scsi/opcodes.h"
#include "scsi/task.h"

enum {
	ATTEMPTS_MAX = 8,
	SENSE_ALLOCATION = 252,
	LUN_IN_CDB_BITS = 0xe0,
	DATA_OUT_MAX = 1 << 30,
	DUMP_WIDTH = 16,
};

struct run {
	struct bus_options options;
	struct initiator initiator;
	struct outcome command, sense;
	uint8_t *out;
	FILE *in;
};

static bool load_out(struct run *run, struct error *error)
{
	struct script *script = &run->options.script;
	const char *path = run->options.out;
	AUTO_CLOSE const int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t count = fd < 0 ? -1 : 1;

	/* No command takes more, so the rest of a large file or a device is left unread. */
	for (size_t size = 0; count > 0 && script->out_length < DATA_OUT_MAX;) {
		if (script->out_length == size) {
			size = MAX(2 * size, 64 * KIB);

			uint8_t *grown = realloc(run->out, size);

			if (!grown)
				return error_set(error, "out of memory");
			script->out = run->out = grown;
		}
		count = read(fd, run->out + script->out_length, size - script->out_length);
		script->out_length += (size_t)MAX(count, 0);
	}
	return count >= 0 || error_set(error, "cannot read %s: %s", path, strerror(errno));
}

/* Before the command, whose data may not come twice. It is emptied only once there is data. */
static bool open_in(struct run *run, struct error *error)
{
	run->in = fopen(run->options.in, "ae");
	return run->in || error_set(error, "cannot write %s: %s", run->options.in, strerror(errno));
}

static bool save_in(struct run *run, struct error *error)
{
	const struct outcome *command = &run->command;
	const int fd = fileno(run->in);
	struct stat status;

	if (command->in_length == 0 && command->status != STATUS_GOOD)
		return true;
	if (fstat(fd, &status) != 0 || (S_ISREG(status.st_mode) && ftruncate(fd, 0) != 0) ||
	    (command->in_length && fwrite(command->in, command->in_length, 1, run->in) != 1) ||
	    fflush(run->in) != 0)
		return error_set(error, "cannot write %s: %s", run->options.in, strerror(errno));
	return true;
}

static bool ended_with(const struct outcome *outcome, uint8_t status)
{
	return outcome->completed && outcome->status == status;
}

static void forget(struct outcome *outcome)
{
	free(outcome->in);
	*outcome = (struct outcome){ 0 };
}

static bool request_sense(struct run *run, struct error *error)
{
	const uint8_t identify = run->command.identify;
	const uint8_t lun = identify ? 0 : run->options.script.cdb[1] & LUN_IN_CDB_BITS;
	const struct script script = { .messages = { MESSAGE(identify) },
				       .message_count = identify ? 1 : 0,
				       .cdb = { OP_REQUEST_SENSE, lun, 0, 0, SENSE_ALLOCATION },
				       .cdb_length = 6 };

	if (!process_run(&run->initiator, &script, &run->sense, error))
		return false;
	if (!ended_with(&run->sense, STATUS_GOOD))
		forget(&run->sense);
	trace_sense(&run->initiator.trace, run->sense.in, run->sense.in_length);
	return true;
}

static enum sense_code sense_code(const struct run *run)
{
	return sense_decode(run->sense.in, run->sense.in_length);
}

/* A new connection is a new initiator, whose first command meets a unit attention unexecuted. */
static bool send_command(struct run *run, struct error *error)
{
	const int attempts = run->options.no_retry ? 1 : ATTEMPTS_MAX;

	for (int i = 0; i < attempts; i++) {
		forget(&run->command);
		forget(&run->sense);
		if (!process_run(&run->initiator, &run->options.script, &run->command, error))
			return false;
		if (!ended_with(&run->command, STATUS_CHECK_CONDITION))
			break;
		if (!request_sense(run, error))
			return false;
		if (sense_key_of(sense_code(run)) != KEY_UNIT_ATTENTION)
			break;
	}
	return true;
}

static void dump(const uint8_t *bytes, size_t length)
{
	for (size_t at = 0; at < length; at += DUMP_WIDTH) {
		const size_t count = MIN(length - at, DUMP_WIDTH);

		printf("%s%08zx ", at ? "" : "\n", at);
		for (size_t i = 0; i < count; i++)
			printf(" %02x", bytes[at + i]);
		printf("%*s", (int)(3 * (DUMP_WIDTH - count) + 2), "");
		for (size_t i = 0; i < count; i++)
			putchar(bytes[at + i] >= ' ' && bytes[at + i] <= '~' ? bytes[at + i] : '.');
		putchar('\n');
	}
}

static json_t *describe_sense(const struct run *run)
{
	const enum sense_code code = sense_code(run);

	if (run->sense.in_length == 0)
		return json_null();
	return json_pack("{s:i, s:i, s:i, s:o}", "key", sense_key_of(code), "asc",
			 (uint8_t)(code >> 8), "ascq", (uint8_t)code, "bytes",
			 hex_string(run->sense.in, run->sense.in_length));
}

static bool print_json(const struct run *run)
{
	const struct outcome *command = &run->command;
	AUTO_JSON json_t *result = json_pack(
		"{s:O, s:o, s:o, s:I, s:o}", "phases", run->initiator.trace.lines, "status",
		command->completed ? json_integer(command->status) : json_null(), "sense",
		describe_sense(run), "data_length", (json_int_t)command->in_length, "data",
		run->in ? json_null() : hex_string(command->in, command->in_length));
	AUTO_FREE char *text = json_text_print(result, JSON_INDENT(2) | JSON_REAL_PRECISION(9));

	if (text)
		puts(text);
	return text && !run->initiator.trace.incomplete;
}

static enum ctl_status judge(const struct run *run, struct error *error)
{
	const struct outcome *command = &run->command;

	if (!run->options.selects || (command->aborted && !run->options.has_command) ||
	    ended_with(command, STATUS_GOOD) || ended_with(command, STATUS_CONDITION_MET))
		return CTL_OK;
	if (!command->completed) {
		error_set(error, "%s",
			  command->aborted
				  ? "the command was aborted"
				  : "the target went to BUS FREE without completing the command");
		return CTL_NO_STATUS;
	}
	error_set(error, "the command ended with %s", status_name(command->status));
	return command->status == STATUS_CHECK_CONDITION ? CTL_CHECK_CONDITION : CTL_OTHER_STATUS;
}

static enum ctl_status converse(struct run *run, struct error *error)
{
	const struct bus_options *options = &run->options;
	struct initiator *initiator = &run->initiator;

	initiator->trace.start = clock_seconds();

	const bool done = (!options->reset || initiator_reset(initiator, error)) &&
			  (!options->selects || send_command(run, error)) &&
			  initiator_leave(initiator, error);

	trace_end_line(&initiator->trace);
	if (run->in && run->command.completed && !save_in(run, error))
		return CTL_FAILED;
	if (!options->json && !run->in)
		dump(run->command.in, run->command.in_length);
	if (options->json && !print_json(run)) {
		error_set(error, "out of memory");
		return CTL_FAILED;
	}
	if (!done)
		return initiator->lost ? CTL_NO_DAEMON : CTL_FAILED;
	return judge(run, error);
}

static enum ctl_status start(struct run *run, struct error *error)
{
	const struct bus_options *options = &run->options;
	AUTO_JSON json_t *lines = options->json ? json_array() : NULL;

	if (options->json && !lines) {
		error_set(error, "out of memory");
		return CTL_FAILED;
	}
	if ((options->out && !load_out(run, error)) || (options->in && !open_in(run, error)))
		return CTL_FAILED;

	AUTO_CLOSE const int fd = control_socket_connect(options->socket, options->timeout);

	if (fd < 0) {
		error_set(error, "cannot connect to %s: %s", options->socket, strerror(errno));
		return CTL_NO_DAEMON;
	}
	run->initiator = (struct initiator){ .fd = fd, .id = options->id, .trace.lines = lines };
	return converse(run, error);
}

enum ctl_status bus_run(int argc, char *argv[], bool json, struct error *error)
{
	struct run run = { 0 };

	if (!bus_options_parse(&run.options, argc, argv, error))
		return CTL_USAGE;
	if (run.options.help) {
		bus_print_help();
		return CTL_OK;
	}
	run.options.json |= json;

	const enum ctl_status status = start(&run, error);

	forget(&run.command);
	forget(&run.sense);
	free(run.out);
	if (run.in)
		fclose(run.in);
	return status;
}
