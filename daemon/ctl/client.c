#include "daemon/ctl/client.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "base/json_text.h"
#include "daemon/control/socket.h"

enum {
	PATIENCE_SECONDS = 30
};

static const char *advice(int cause)
{
	if (cause == EACCES)
		return "; only the socket's owner and group may use it";
	if (cause == ENAMETOOLONG)
		return "; give a shorter path, such as a relative one";
	return "; start platterd, or name its socket with -s";
}

static int connect_to(const char *path, struct error *error)
{
	const int fd = control_socket_connect(path, PATIENCE_SECONDS);

	if (fd < 0)
		error_set(error, "cannot reach platterd at %s: %s%s", path, strerror(errno),
			  advice(errno));
	return fd;
}

static int connect_to_default(struct error *error)
{
	char path[PATH_MAX];
	const int fd = control_user_path(path, false, error) ? connect_to(path, error) : -1;

	return fd >= 0 ? fd : connect_to(CONTROL_SYSTEM_SOCKET, error);
}

/* A daemon that has stopped reading may have said why, so a failure is left to the reader. */
static void send_line(int fd, const char *line)
{
	for (ssize_t count;
	     *line && (count = TEMP_FAILURE_RETRY(send(fd, line, strlen(line), MSG_NOSIGNAL))) > 0;)
		line += count;
}

/* signal(7): a socket with a timeout is interrupted even by a resized window, or Ctrl-Z. */
static ssize_t read_stream(void *fd, char *bytes, size_t size)
{
	return TEMP_FAILURE_RETRY(read(*(int *)fd, bytes, size));
}

static int close_stream(void *fd)
{
	close(*(int *)fd);
	free(fd);
	return 0;
}

/* Takes over `fd`, even if it fails. */
static FILE *open_stream(int fd)
{
	static const cookie_io_functions_t functions = { .read = read_stream,
							 .close = close_stream };
	int *cookie = malloc(sizeof(*cookie));
	FILE *stream = cookie ? fopencookie(cookie, "r", functions) : NULL;

	if (!stream) {
		free(cookie);
		close(fd);
		return NULL;
	}
	*cookie = fd;
	return stream;
}

FILE *client_send(const char *path, const char *command, json_t *arguments, struct error *error)
{
	AUTO_JSON json_t *request = json_pack("{s:i, s:s, s:O}", "version", CONTROL_VERSION,
					      "command", command, "arguments", arguments);
	AUTO_FREE char *line = control_encode(request);

	if (!line) {
		error_set(error, "out of memory");
		return NULL;
	}

	const int fd = path ? connect_to(path, error) : connect_to_default(error);

	if (fd < 0)
		return NULL;
	send_line(fd, line);

	FILE *stream = open_stream(fd);

	if (!stream)
		error_set(error, "out of memory");
	return stream;
}

static json_t *receive(FILE *stream, struct error *error)
{
	AUTO_FREE char *line = NULL;
	size_t size = 0;

	if (getline(&line, &size, stream) < 0 || ferror(stream)) {
		if (ferror(stream) && errno == EAGAIN)
			error_set(error, "platterd has not answered in %d seconds",
				  PATIENCE_SECONDS);
		else
			error_set(error, "platterd closed the connection without an answer");
		return NULL;
	}

	AUTO_JSON json_t *message = json_text_parse(line, strlen(line), 0, NULL);

	if (json_integer_value(json_object_get(message, "version")) > 0 &&
	    (json_is_object(json_object_get(message, "result")) ||
	     json_is_object(json_object_get(message, "error"))))
		return json_incref(message);
	error_set(error, "the answer is not in platterd's control protocol");
	return NULL;
}

enum ctl_status client_result(FILE *stream, json_t **result, struct error *error)
{
	AUTO_JSON json_t *reply = receive(stream, error);
	json_t *refusal = json_object_get(reply, "error");
	const char *code = CONTROL_FAILED, *message = "platterd refused";

	if (!reply)
		return CTL_NO_DAEMON;
	if (!refusal) {
		*result = json_incref(json_object_get(reply, "result"));
		return CTL_OK;
	}
	json_unpack(refusal, "{s?s, s?s}", "code", &code, "message", &message);
	error_set(error, "%s", message);
	return strcmp(code, CONTROL_INVALID_ARGUMENT) == 0 ? CTL_USAGE : CTL_FAILED;
}
