#include "daemon/control/request.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "base/json_text.h"

bool control_fail(struct control_request *request, const char *code, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(request->error.text, sizeof(request->error.text), format, arguments);
	va_end(arguments);
	request->code = code;
	return false;
}

bool control_set(struct control_request *request, const char *name, json_t *value)
{
	return json_object_set_new(request->result, name, value) == 0 ||
	       control_fail(request, CONTROL_FAILED, "out of memory");
}

bool control_number(struct control_request *request, const char *name, uint64_t min, uint64_t max,
		    uint64_t *value)
{
	const json_t *number = json_object_get(request->arguments, name);

	*value = (uint64_t)json_integer_value(number);
	if (json_is_integer(number) && json_integer_value(number) >= 0 && *value >= min &&
	    *value <= max)
		return true;
	return control_fail(request, CONTROL_INVALID_ARGUMENT,
			    "%s must be a whole number from %" PRIu64 " to %" PRIu64, name, min,
			    max);
}

bool control_may_queue(struct control_request *request, const struct list *queue, const char *what)
{
	size_t length = 0;

	for (const struct list *link = queue->next; link != queue; link = link->next)
		length++;
	return length < CONTROL_CLIENTS_MAX ||
	       control_fail(request, CONTROL_BUSY, "%zu requests already wait for %s", length,
			    what);
}

static bool takes_argument(const struct control_command *command, const char *name)
{
	for (size_t i = 0; i < CONTROL_ARGUMENTS_MAX && command->arguments[i]; i++)
		if (strcmp(command->arguments[i], name) == 0)
			return true;
	return false;
}

static bool find_command(struct control_request *request, const char *name)
{
	const struct control_command *command = control_commands;

	while (command->name && strcmp(command->name, name) != 0)
		command++;
	if (!command->name)
		return control_fail(request, CONTROL_UNSUPPORTED,
				    "this daemon has no command \"%s\"", name);
	for (void *at = json_object_iter(request->arguments); at;
	     at = json_object_iter_next(request->arguments, at))
		if (!takes_argument(command, json_object_iter_key(at)))
			return control_fail(request, CONTROL_INVALID_ARGUMENT,
					    "%s takes no argument \"%s\"", name,
					    json_object_iter_key(at));
	request->command = command;
	return true;
}

static bool parse(struct control_request *request, const char *line, size_t length)
{
	json_error_t error;
	json_int_t version;
	const char *name;

	request->message = json_text_parse(line, length, JSON_REJECT_DUPLICATES, &error);
	if (!request->message && errno == ENOMEM)
		return control_fail(request, CONTROL_FAILED, "out of memory");
	if (!request->message ||
	    json_unpack_ex(request->message, &error, 0, "{s:I}", "version", &version) != 0)
		return control_fail(request, CONTROL_BAD_REQUEST, "bad request: %s", error.text);
	if (version != CONTROL_VERSION)
		return control_fail(request, CONTROL_UNSUPPORTED,
				    "this daemon speaks version %d of the control protocol",
				    CONTROL_VERSION);
	if (json_unpack_ex(request->message, &error, JSON_STRICT, "{s:I, s:s, s?o}", "version",
			   &version, "command", &name, "arguments", &request->arguments) != 0)
		return control_fail(request, CONTROL_BAD_REQUEST, "bad request: %s", error.text);
	if (request->arguments && !json_is_object(request->arguments))
		return control_fail(request, CONTROL_BAD_REQUEST, "arguments must be an object");
	request->result = json_object();
	if (!request->result)
		return control_fail(request, CONTROL_FAILED, "out of memory");
	return find_command(request, name);
}

bool control_find_target(struct control_request *request)
{
	const char *name = json_string_value(json_object_get(request->arguments, "target"));

	if (!name)
		return control_fail(request, CONTROL_INVALID_ARGUMENT, "target must be a string");
	list_each(struct served_target, target, request->targets, link) {
		if (strcasecmp(target->config->iscsi.name, name) == 0) {
			request->target = target;
			return true;
		}
	}
	return control_fail(request, CONTROL_NOT_FOUND, "there is no target %s", name);
}

bool control_find_lun(struct control_request *request)
{
	uint64_t number;

	if (!control_find_target(request) || !control_number(request, "lun", 0, LUN_MAX, &number))
		return false;
	list_each(struct served_lun, lun, &request->target->luns, link) {
		if (lun->config->unit.lun == number) {
			request->lun = lun;
			return true;
		}
	}
	return control_fail(request, CONTROL_NOT_FOUND, "%s has no LUN %" PRIu64,
			    request->target->config->iscsi.name, number);
}

static bool start(struct control_request *request)
{
	const struct control_command *command = request->command;

	if (command->scope == SCOPE_TARGET && !control_find_target(request))
		return false;
	if (command->scope == SCOPE_LUN && !control_find_lun(request))
		return false;
	if (command->scope == SCOPE_EACH_TARGET)
		request->target = list_first(request->targets, struct served_target, link);
	return !command->start || command->start(request);
}

static void visit(struct call *call)
{
	struct control_request *request = container_of(call, struct control_request, visit);

	request->command->visit(request);
	if (!request->suspended)
		loop_post(request->loop, &request->back);
}

void control_resume(struct control_request *request)
{
	request->suspended = false;
	loop_post(request->loop, &request->back);
}

/* A reload may have removed the target that was visited last. */
static struct list *next_target(const struct control_request *request)
{
	if (!request->target->retired)
		return request->target->link.next;
	list_each(struct served_target, target, request->targets, link)
		if (target->serial > request->target->serial)
			return &target->link;
	return request->targets->prev->next;
}

static void come_back(struct call *call)
{
	struct control_request *request = container_of(call, struct control_request, back);
	struct list *next = next_target(request);

	if (request->code || request->abandoned || request->command->scope != SCOPE_EACH_TARGET ||
	    next == request->targets) {
		request->done(request);
		return;
	}
	request->target = container_of(next, struct served_target, link);
	loop_post(request->target->worker->loop, &request->visit);
}

void control_request_run(struct control_request *request, const char *line, size_t length)
{
	call_init(&request->visit, visit);
	call_init(&request->back, come_back);
	if (parse(request, line, length) && start(request) && request->target &&
	    request->command->visit)
		loop_post(request->target->worker->loop, &request->visit);
	else if (!request->suspended)
		request->done(request);
}

char *control_request_reply(const struct control_request *request)
{
	AUTO_JSON json_t *reply = NULL;

	if (request->code)
		reply = json_pack("{s:i, s:{s:s, s:o}}", "version", CONTROL_VERSION, "error",
				  "code", request->code, "message",
				  control_text(request->error.text));
	else
		reply = json_pack("{s:i, s:O}", "version", CONTROL_VERSION, "result",
				  request->result);
	return control_encode(reply);
}

void control_request_destroy(struct control_request *request)
{
	if (request->stream)
		request->command->release(request->stream);
	json_decref(request->message);
	json_decref(request->result);
}
