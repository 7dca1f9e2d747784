#include "daemon/ctl/observe.h"

#include <string.h>

#include "base/json_text.h"
#include "daemon/ctl/table.h"

enum {
	MINUTE = 60,
	HOUR = 60 * MINUTE,
	DAY = 24 * HOUR
};

static const char *format_quantity(char text[QUANTITY_SIZE], double value, int decimals,
				   const char *unit)
{
	snprintf(text, QUANTITY_SIZE, "%.*f %s", value < 100 ? decimals : 0, value, unit);
	return text;
}

const char *format_bytes(char text[QUANTITY_SIZE], double bytes)
{
	static const char *const units[] = { "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB" };
	size_t unit = 0;

	for (; bytes >= KIB && unit + 1 < ARRAY_SIZE(units); unit++)
		bytes /= KIB;
	return format_quantity(text, bytes, unit > 0, units[unit]);
}

const char *format_seconds(char text[QUANTITY_SIZE], double seconds)
{
	if (seconds >= 1)
		return format_quantity(text, seconds, 1, "s");
	return seconds >= 1e-3 ? format_quantity(text, seconds * 1e3, 1, "ms")
			       : format_quantity(text, seconds * 1e6, 0, "us");
}

double usage_value(const json_t *usage, const char *activity, const char *member)
{
	const json_t *tally;
	const char *name;
	double sum = 0;

	json_object_foreach(json_object_get(usage, "activities"), name, tally)
		if (!activity || strcmp(activity, name) == 0)
			sum += json_number_value(json_object_get(tally, member));
	return sum;
}

bool print_json_line(const json_t *value)
{
	AUTO_FREE char *line = json_text_print(value, JSON_COMPACT | JSON_REAL_PRECISION(16));

	if (line)
		puts(line);
	return line != NULL;
}

static void add_age(struct table *table, json_int_t age)
{
	const int seconds = (int)MIN(age, INT32_MAX);

	if (seconds >= DAY)
		table_add(table, "%dd%02dh", seconds / DAY, seconds % DAY / HOUR);
	else if (seconds >= HOUR)
		table_add(table, "%dh%02dm", seconds / HOUR, seconds % HOUR / MINUTE);
	else
		table_add(table, "%dm%02ds", seconds / MINUTE, seconds % MINUTE);
}

bool print_sessions(const json_t *result)
{
	static const char *const headings[] = { "TARGET",  "INITIATOR", "ADDRESS", "ISID", "CHAP",
						"DIGESTS", ">AGE",      ">ACTIVE", NULL };
	static const char *const members[] = { "target", "initiator", "address", "isid",
					       "chap_user" };
	static const char *const digests[2][2] = { { "-", "data" }, { "header", "header,data" } };
	const json_t *sessions = json_object_get(result, "sessions"), *session;
	struct table table;
	size_t i;

	if (json_array_size(sessions) == 0) {
		puts("no sessions");
		return true;
	}
	table_init(&table, headings);
	json_array_foreach(sessions, i, session) {
		for (size_t j = 0; j < ARRAY_SIZE(members); j++)
			table_add_member(&table, session, members[j]);
		table_add(&table, "%s",
			  digests[json_is_true(json_object_get(session, "header_digest"))]
				 [json_is_true(json_object_get(session, "data_digest"))]);
		add_age(&table, ctl_number(session, "age_seconds"));
		table_add_member(&table, session, "in_flight");
	}
	return table_finish(&table);
}

bool print_ended_sessions(const json_t *result)
{
	const size_t count = json_array_size(json_object_get(result, "sessions"));

	printf("ended %zu session%s\n", count, count == 1 ? "" : "s");
	return true;
}

static void add_usage(struct table *table, const json_t *usage)
{
	const double commands = usage_value(usage, NULL, "commands");
	const double reads = usage_value(usage, "read", "commands");
	const double writes = usage_value(usage, "write", "commands");
	char text[QUANTITY_SIZE];

	table_add(table, "%.0f", reads);
	table_add(table, "%s", format_bytes(text, usage_value(usage, "read", "bytes")));
	table_add(table, "%.0f", writes);
	table_add(table, "%s", format_bytes(text, usage_value(usage, "write", "bytes")));
	table_add(table, "%.0f", commands - reads - writes);
	table_add(table, "%.0f", usage_value(usage, NULL, "errors"));
	table_add(table, "%s",
		  commands > 0
			  ? format_seconds(text, usage_value(usage, NULL, "seconds") / commands)
			  : "-");
	table_add_member(table, usage, "in_flight");
}

static void add_lun(struct table *table, const json_t *target, const json_t *lun)
{
	const json_t *initiator;
	size_t i;

	table_add(table, "%s LUN %" JSON_INTEGER_FORMAT, ctl_text(target, "name"),
		  ctl_number(lun, "lun"));
	add_usage(table, lun);
	json_array_foreach(json_object_get(lun, "initiators"), i, initiator) {
		table_add(table, "  %s", ctl_text(initiator, "name"));
		add_usage(table, initiator);
	}
}

bool print_stats(const json_t *result)
{
	static const char *const headings[] = { "LUN AND INITIATORS",
						">READS",
						">READ",
						">WRITES",
						">WRITTEN",
						">OTHER",
						">ERRORS",
						">MEAN",
						">ACTIVE",
						NULL };
	const json_t *target, *lun;
	struct table table;
	size_t i, j;

	table_init(&table, headings);
	json_array_foreach(json_object_get(result, "targets"), i, target)
		json_array_foreach(json_object_get(target, "luns"), j, lun)
			add_lun(&table, target, lun);
	return table_finish(&table);
}
