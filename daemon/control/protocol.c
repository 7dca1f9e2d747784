#include "daemon/control/protocol.h"

#include <stdio.h>
#include <string.h>

#include "base/json_text.h"
#include "base/text.h"

json_t *control_text(const char *text)
{
	if (!text)
		return json_null();

	const size_t size = strlen(text) * strlen("\\xNN") + 1;
	AUTO_FREE char *escaped = malloc(size);

	return escaped ? json_string(text_escape(escaped, size, text)) : NULL;
}

char *control_encode(const json_t *message)
{
	AUTO_FREE char *text = json_text_print(message, JSON_COMPACT);
	char *line;

	return text && asprintf(&line, "%s\n", text) >= 0 ? line : NULL;
}
