#include <errno.h>
#include <locale.h>
#include <string.h>

#include "base/json_text.h"
#include "base/text.h"
#include "daemon/ctl/bus/bus.h"
#include "daemon/ctl/client.h"
#include "daemon/ctl/invocation.h"
#include "daemon/ctl/progress.h"

static enum ctl_status complain(enum ctl_status status, const char *message)
{
	char text[4 * sizeof(struct error)];

	fprintf(stderr, "platterctl: %s%s\n", text_escape(text, sizeof(text), message),
		status == CTL_USAGE ? " (see platterctl --help)" : "");
	return status;
}

static bool print_json(const json_t *result)
{
	AUTO_FREE char *text = json_text_print(result, JSON_INDENT(2) | JSON_REAL_PRECISION(15));

	if (text)
		puts(text);
	return text != NULL;
}

static bool print_result(const struct invocation *invocation, const json_t *result)
{
	if (invocation->json)
		return print_json(result);
	return !invocation->command->print || invocation->command->print(result);
}

static enum ctl_status run_locally(const struct invocation *invocation)
{
	AUTO_JSON json_t *result = NULL;
	struct error error;
	const enum ctl_status status =
		invocation->command->local(invocation->arguments, &result, &error);

	progress_end();
	if (result ? !print_result(invocation, result) : status == CTL_OK)
		return complain(CTL_FAILED, "out of memory");
	fflush(stdout);
	return status == CTL_OK ? CTL_OK : complain(status, error.text);
}

static enum ctl_status run_on_bus(const struct invocation *invocation, int argc, char *argv[])
{
	struct error error;
	const enum ctl_status status = bus_run(argc - invocation->bus_at, argv + invocation->bus_at,
					       invocation->json, &error);

	fflush(stdout);
	return status == CTL_OK ? CTL_OK : complain(status, error.text);
}

static enum ctl_status run_watching(const struct invocation *invocation)
{
	struct error error;
	const enum ctl_status status = invocation->command->watch(invocation, &error);

	fflush(stdout);
	return status == CTL_OK ? CTL_OK : complain(status, error.text);
}

static enum ctl_status run(const struct invocation *invocation)
{
	const struct ctl_command *command = invocation->command;
	struct error error;
	FILE *stream =
		client_send(invocation->socket, command->name, invocation->arguments, &error);

	if (!stream)
		return complain(CTL_NO_DAEMON, error.text);

	AUTO_JSON json_t *result = NULL;
	const enum ctl_status status = client_result(stream, &result, &error);

	fclose(stream);
	if (status != CTL_OK)
		return complain(status, error.text);
	if (!print_result(invocation, result))
		return complain(CTL_FAILED, "out of memory");
	return CTL_OK;
}

int main(int argc, char *argv[])
{
	struct invocation invocation;
	struct error error;
	enum ctl_status status = CTL_OK;

	/* What is printed is UTF-8 in any locale, and tables need its widths. */
	setlocale(LC_CTYPE, "C.UTF-8");
	if (!invocation_parse(&invocation, argc, argv, &error))
		status = complain(CTL_USAGE, error.text);
	else if (invocation.help)
		invocation_print_help();
	else if (invocation.version)
		puts("platterctl " PACKAGE_VERSION);
	else if (invocation.bus_at)
		status = run_on_bus(&invocation, argc, argv);
	else if (invocation.command->local)
		status = run_locally(&invocation);
	else if (invocation.command->watch)
		status = run_watching(&invocation);
	else
		status = run(&invocation);
	json_decref(invocation.arguments);
	if (fflush(stdout) != 0 || ferror(stdout)) {
		error_set(&error, "cannot write the output: %s", strerror(errno));
		status = complain(CTL_FAILED, error.text);
	}
	return (int)status;
}
