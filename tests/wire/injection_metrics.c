/* Injection into the metrics server. An answer of 200 must be whole. */
#include "tests/support/scrape.h"
#include "tests/wire/injection.h"

#define LABELS "{target=\"" TARGET "0\",lun=\"0\""

static void configure(void)
{
	write_configuration("metrics = \"127.0.0.1:%u\"; targets = ({ " FIRST_TARGET
			    "luns = ({ lun = 0; backend = \"memory\"; size = \"1M\"; }); });",
			    metrics_port);
}

static bool read_disk(void)
{
	return step_in(DISK, READ_16(0, 1), SECTOR);
}

/* It may only hang up, or ask for another try. */
static bool is_answered(const char *response, const char *status)
{
	if (!*response || strstr(response, "HTTP/1.1 503 "))
		return false;
	ck_assert_msg(strstr(response, status), "not %s: %.1000s", status, response);
	return true;
}

static bool check_scrape(void)
{
	static const char *const parts[] = {
		"Content-Type: text/plain; version=0.0.4",
		"Connection: close",
		"platter_refused_logins_total{reason=",
		"platter_sessions{target=\"" TARGET "0\",transport=\"iscsi\"} 1\n",
		"platter_lun_info" LABELS ",type=\"disk\",backend=\"memory\"} 1\n",
		"platter_lun_state" LABELS ",state=\"online\"} 1\n",
		"platter_lun_capacity_bytes" LABELS "} 1048576\n",
		"platter_lun_command_duration_seconds_count" LABELS ",activity=\"read\"}",
		"# TYPE platter_initiator_command_duration_seconds histogram\n",
	};
	const char *response = http("GET", "/metrics");

	if (!is_answered(response, "HTTP/1.1 200 "))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		ck_assert_msg(strstr(response, parts[i]), "the answer lacks %s", parts[i]);
	return true;
}

static bool check_refusals(void)
{
	return is_answered(http("GET", "/"), "HTTP/1.1 404 ") &&
	       is_answered(http("POST", "/metrics"), "HTTP/1.1 405 ");
}

static const struct act acts[] = {
	{ "a scrape", read_disk, check_scrape, true },
	{ "a wrong request", NULL, check_refusals, true },
	{ 0 },
};

/* It stores nothing, and short transfers would be libmicrohttpd's own. */
TEST(the_metrics_are_whole_or_refused)
{
	metrics_port = reserve_port();
	inject(&(struct scene){ .acts = acts, .configure = configure, .is_focused = true },
	       FLAKY_SHORTAGE);
}
