#include "base/json_text.h"

#include <errno.h>

#include "base/util.h"

static _Thread_local bool watching, ran_short;
static _Thread_local uint32_t shortages;

/* After one failure all fail, or the parser would read past a string whose end it has dropped. */
static void *allocate(size_t size)
{
	void *memory = watching && ran_short ? NULL : malloc(size);

	if (!memory) {
		ran_short = true;
		shortages++;
	}
	return memory;
}

uint32_t json_shortages(void)
{
	return shortages;
}

__attribute__((constructor)) static void install(void)
{
	json_set_alloc_funcs(allocate, free);
}

static void watch(void)
{
	watching = true;
	ran_short = false;
}

static json_t *judge(json_t *value)
{
	watching = false;
	if (value && !ran_short)
		return value;
	json_decref(value);
	errno = ran_short ? ENOMEM : EBADMSG;
	return NULL;
}

json_t *json_text_parse(const char *text, size_t length, size_t flags, json_error_t *fault)
{
	watch();
	return judge(json_loadb(text, length, flags, fault));
}

json_t *json_text_read(FILE *stream, size_t flags, json_error_t *fault)
{
	watch();

	json_t *value = json_loadf(stream, flags, fault);
	const int cause = errno;

	value = judge(value);
	if (ferror(stream))
		errno = cause;
	return value;
}

char *json_text_print(const json_t *value, size_t flags)
{
	watch();

	char *text = json_dumps(value, flags);

	watching = false;
	if (!ran_short)
		return text;
	free(text);
	return NULL;
}
