/*
 * JSON to and from text, for any thread. When one allocation fails, jansson's own functions go on
 * and drop a character or a key, and report success.
 */
#pragma once

#include <jansson.h>
#include <stdint.h>

/*
 * As json_loadb() and json_loadf(). With NULL, errno is ENOMEM, the stream's error, or EBADMSG if
 * `fault` tells why.
 */
json_t *json_text_parse(const char *text, size_t length, size_t flags, json_error_t *fault);
json_t *json_text_read(FILE *stream, size_t flags, json_error_t *fault);

/* As json_dumps(). */
char *json_text_print(const json_t *value, size_t flags);

/*
 * How many of jansson's allocations have failed on this thread. Even json_unpack() allocates, and
 * then fails as if the value were wrong: trust no verdict across which this count has changed.
 */
uint32_t json_shortages(void);
