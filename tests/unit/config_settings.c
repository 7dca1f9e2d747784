/* What settings mean, and the rules between them. */
#include <limits.h>
#include <sys/stat.h>

#include "tests/unit/config_support.h"

#define CHAP "chap = ( { user = \"u\"; secret = \"hunter2hunter2\"; } );"

TEST(an_empty_file_gives_the_defaults)
{
	char text[ADDRESS_TEXT_SIZE];

	ck_assert_uint_eq(load_valid("")->listen_count, 1);
	ck_assert_str_eq(address_format(loaded->listen, text), "127.0.0.1:3260");
	ck_assert_str_eq(loaded->state_dir, "/var/lib/platter");
	ck_assert_uint_eq(loaded->server.settings.command_window, 128);
	expect_message("warning: there are no targets");
}

TEST(a_target_inherits_protocol_settings_wherever_they_stand)
{
	load_valid(IN_TARGET(
		"iscsi = { data_digest = \"off\"; max_burst_length = 4K; };") "iscsi = { "
									      "header_digest = "
									      "\"required\"; "
									      "command_window = 7; "
									      "};");

	const struct iscsi_settings *settings = &loaded->targets[0].iscsi.settings;

	ck_assert_int_eq(settings->header_digest, DIGEST_REQUIRED);
	ck_assert_int_eq(settings->data_digest, DIGEST_OFF);
	ck_assert_uint_eq(settings->command_window, 7);
	ck_assert_uint_eq(settings->first_burst_length, 4096);
	ck_assert_int_eq(loaded->server.settings.data_digest, DIGEST_OPTIONAL);
}

#define TAPE "{ lun = 0; type = \"tape\"; path = \"t\"; }"

static const struct {
	const char *text;
	uint32_t first_burst, window;
} bursts[] = {
	{ IN_LUNS(TAPE), 262144, 32 },
	{ IN_TARGET("library = { path = \"l\"; drives = 31; };"), 262144, 32 },
	{ IN_TARGET("library = { path = \"l\"; drives = 32; };"), 65536, 128 },
	{ IN_LUNS(TAPE ", { lun = 1; path = \"d\"; }"), 65536, 128 },
	{ IN_TARGET(""), 65536, 128 },
	{ IN_LUNS(TAPE) "iscsi = { max_burst_length = 128K; };", 131072, 32 },
	{ IN_LUNS(TAPE) "iscsi = { command_window = 64; };", 65536, 64 },
	{ IN_TARGET("luns = (" TAPE "); iscsi = { first_burst_length = 64K; };"), 65536, 128 },
};

TEST_EACH(a_target_of_tapes_trades_its_window_for_a_longer_first_burst, ARRAY_SIZE(bursts))
{
	const struct iscsi_settings *settings =
		&load_valid(bursts[_i].text)->targets[0].iscsi.settings;

	ck_assert_uint_eq(settings->first_burst_length, bursts[_i].first_burst);
	ck_assert_uint_eq(settings->command_window, bursts[_i].window);
	ck_assert_uint_le(
		iscsi_buffers_needed(settings->command_window, settings->first_burst_length),
		16 * MIB);
}

TEST(a_target_name_beyond_ascii_gets_a_warning_and_must_be_utf8)
{
	load_valid("targets = ( { name = \"iqn.2026-12.test:\xc3\x84rger\"; } );");
	expect_message("is not ASCII");
	ck_assert_ptr_null(load("targets = ( { name = \"iqn.2026-12.test:\\xff\"; } );"));
	expect_message("UTF-8");
}

TEST(access_rules_reach_their_members)
{
	write_file("s", "\xef\xbb\xbf another secret\r\n");
	load_valid("discovery = { " CHAP " }; targets = ( { name = \"IQN.2026-12.Test:A\";" CHAP
		   "mutual_chap = { user = \"t\"; secret_file = \"s\"; };"
		   "allow = { initiators = [ \"iqn.2026-12.test:h\" ]; networks = [ "
		   "\"10.0.0.0/8\", \"::1\" ]; }; } );");

	const struct iscsi_access *access = &loaded->targets[0].iscsi.access;

	ck_assert_str_eq(loaded->targets[0].iscsi.name, "iqn.2026-12.test:a");
	ck_assert_str_eq(loaded->server.discovery.chap[0].user, "u");
	ck_assert_str_eq(access->chap[0].secret, "hunter2hunter2");
	ck_assert_str_eq(access->mutual_chap.secret, " another secret");
	ck_assert_str_eq(access->initiators[0], "iqn.2026-12.test:h");
	ck_assert_uint_eq(access->network_count, 2);
	ck_assert_uint_eq(access->networks[1].prefix, 128);
}

TEST(identity_can_be_pinned)
{
	load_valid(
		IN_LUN("serial = \"  S1\"; naa = \"naa.5001405ABCDEF012\"; vendor = \"12345678\";"
		       "product = \"P\"; revision = \"0001\"; block_size = 4K;"));

	const struct identity *identity = &loaded_unit(0)->identity;

	ck_assert_str_eq(identity->serial, "  S1");
	ck_assert_str_eq(identity->vendor, "12345678");
	ck_assert_str_eq(identity->product, "P");
	ck_assert_str_eq(identity->revision, "0001");
	ck_assert_uint_eq(identity->naa_size, 8);
	ck_assert_mem_eq(identity->naa, "\x50\x01\x40\x5a\xbc\xde\xf0\x12", 8);
	ck_assert_uint_eq(loaded_unit(0)->block_size, 4096);
}

TEST(stores_are_named_by_normal_paths_from_the_real_folder)
{
	char expected[PATH_MAX];
	AUTO_FREE char *here = getcwd(NULL, 0);

	ck_assert_int_eq(mkdir("real", 0700), 0);
	ck_assert_int_eq(symlink("real", "link"), 0);
	write_file("real/p.conf",
		   IN_LUNS("{ lun = 0; path = \"./x/..//a b.img\"; },"
			   "{ lun = 1; backend = \"memory\"; size = 1M; },"
			   "{ lun = 2; path = \"/../s\"; shared = true; serial = \"S\"; },"
			   "{ lun = 3; path = \"/s\"; read_only = true; serial = \"S\"; }"));
	load_file("link/p.conf");
	snprintf(expected, sizeof(expected), "%s/real/a b.img", here);
	ck_assert_str_eq(loaded_unit(0)->store_name, expected);
	ck_assert_str_eq(loaded_unit(1)->store_name, "memory:iqn.2026-12.test:a/1");
	ck_assert_str_eq(loaded_unit(2)->store_name, "/s");
	ck_assert_str_eq(loaded_unit(3)->store_name, "/s#iqn.2026-12.test:a/3");
}

#define TWO_LUNS(first, second) IN_LUNS("{ lun = 0; " first " },\n{ lun = 1; " second " }")
#define TEN "0123456789"

static const struct {
	const char *text, *message;
} mistakes[] = {
	{ "\nwrokers = 2;", "p.conf:2: unknown setting \"wrokers\"; did you mean \"workers\"?" },
	{ IN_LUN("readonly = true;"), "did you mean \"read_only\"?" },
	{ IN_LUN("zzzzzz = 1;"), "the nearest is" },
	{ "block_size = 512;", "\"block_size\" belongs in a LUN, not at the top level" },
	{ IN_TARGET("networks = [ \"::1\" ];"), "belongs in a target's allow" },
	{ IN_TARGET("ping_timeout = 1;"), "belongs in an iscsi group" },
	{ IN_TARGET("workers = 1;"), "belongs at the top level" },
	{ "io_engine = \"iouring\";", "did you mean \"io_uring\"?" },
	{ IN_LUN("backend = \"memroy\";"), "did you mean \"memory\"?" },
	{ IN_LUN("type = \"disc\";"), "did you mean \"disk\"?" },
	{ IN_LUN("type = \"cdrom\"; block_size = 512;"), "block_size has no meaning for a cdrom" },
	{ IN_LUNS("{ lun = 0; type = \"tape\"; }"), "a tape needs a path" },
	{ IN_LUN("type = \"tape\"; size = 512;"), "from 64K to 1024T" },
	{ IN_LUN("type = \"tape\"; direct = true;"), "no meaning for a tape" },
	{ IN_LUN("type = \"tape\"; profile = \"ibm-dcas-34330\";"), "is not a tape drive" },
	{ IN_LUN("profile = \"sony-sdx-800v\";"), "is a tape drive" },
	{ IN_LUN("worm = true;"), "only for a tape" },
	{ IN_LUN("type = \"cdrom\"; read_only = false;"), "read_only is always true" },
	{ IN_LUN("type = \"cdrom\"; removable = no;"), "removable is always true" },
	{ IN_LUN("type = \"cdrom\"; backend = \"memory\";"), "needs the file backend" },
	{ IN_TARGET("luns = ( { lun = 0; type = \"cdrom\"; path = \"a\"; }, "
		    "{ lun = 1; path = \"a\"; } );"),
	  "a disc can't be a writable disk" },
	{ IN_LUN("read_only = maybe;"), "true or false" },
	{ "workers = 4294967297;", "from 1 to 1024, not 4294967297" },
	{ "targets = ( \"a\" );", "a list of groups" },
	{ "targets = (\n{ } );", "p.conf:2: this group lacks \"name\"" },
	{ "targets = ( { name = \"disk\"; } );", "p.conf:1: " },
	{ "listen = [];", "listen is empty" },
	{ "listen = [ \"127.0.0.1\",\n\"localhost\"\n];", "p.conf:2: listen: " },
	{ "listen = [ \"127.0.0.1\", \"127.0.0.1:3260\" ];", "same portal twice" },
	{ "listen = [ \"[::1]\", \"[::]\" ];", "same portal twice" },
	{ "advertise = [ \"0.0.0.0\" ];", "HOST[:PORT]" },
	{ "advertise = [ \"san:65536\" ];", "HOST[:PORT]" },
	{ "advertise = [ \"192.0.2.256\" ];", "HOST[:PORT]" },
	{ "advertise = [ \"san,2\" ];", "HOST[:PORT]" },
	{ "control_socket = \"" TEN TEN TEN TEN TEN TEN TEN TEN TEN TEN TEN "\";",
	  "the most is 107" },
	{ "control_socket = \"" TEN TEN TEN TEN TEN TEN TEN TEN TEN TEN "1234567\";",
	  "p.conf:1: a socket's path has at most 107 bytes" },
	{ "state_dir = \"~/state\";", "only a shell" },
	{ "iscsi = { max_burst_length = 16M; };", "from 512 to 16777215" },
	{ "iscsi = { max_recv_data_segment_length = 511; };", "from 512 to 16777215" },
	{ "iscsi = { max_outstanding_r2t = 0; };", "from 1 to 65535" },
	{ "iscsi = { first_burst_length = 8K; max_burst_length = 4K; };", "exceeds" },
	{ "iscsi = { connection_buffers = 16M; first_burst_length = 256K; };", "at least 40960K" },
	{ "total_buffers = 1M;", "total_buffers" },
	{ IN_TARGET("allow = { };"), "allow is empty" },
	{ IN_TARGET("allow = ( );"), "allow is empty" },
	{ IN_TARGET("allow = { initiators = [ ]; networks = [ \"::/0\" ]; };"),
	  "initiators is empty" },
	{ IN_TARGET(CHAP "allow = { networks = [ ]; };"), "networks is empty" },
	{ IN_TARGET("allow = { networks = [ \"\" ]; };"), "empty string" },
	{ IN_TARGET("allow = { initiators = [ \"iqn.*\" ]; };"), "wildcards" },
	{ IN_TARGET("chap = ( );"), "chap is empty" },
	{ "discovery = { chap = ( ); };", "chap is empty" },
	{ IN_TARGET("chap = ( { user = \"u\"; } );"), "either secret or secret_file" },
	{ IN_TARGET("chap = { user = \"u\"; secret = \"hunter2hunt\"; };"), "from 12 to" },
	{ IN_TARGET("chap = { user = \"u\"; secret = hunter2hunter2; };"), "double quotes" },
	{ IN_TARGET("chap = { user = \"u\"; secret_file = \"hunter2hunter2\"; };"),
	  "No such file" },
	{ IN_TARGET("chap = { user = \"u\"; hunter2hunter2 = 1; };"), "unknown setting" },
	{ IN_TARGET("chap = [ \"u\", \"hunter2hunter2\" ];"), "a list of groups" },
	{ IN_TARGET("chap = ( { user = \"u\"; }, { user = \"u\"; } );"), "the same user" },
	{ IN_TARGET("mutual_chap = { user = \"t\"; secret = \"hunter3hunter3\"; };"),
	  "needs chap" },
	{ IN_TARGET(CHAP "mutual_chap = { user = \"t\"; secret = \"hunter2hunter2\"; };"),
	  "both directions" },
	{ "targets = ( { name = \"iqn.2026-12.test:a\"; },\n{ name = \"iqn.2026-12.TEST:A\"; } );",
	  "p.conf:2: target iqn.2026-12.test:a is given twice: the first is at p.conf:1" },
	{ IN_LUNS("{ lun = 1; path = \"a\"; },\n{ lun = 01; path = \"b\"; }"),
	  "p.conf:2: LUN 1 is given twice" },
	{ IN_LUNS("{ lun = 16384; path = \"a\"; }"), "from 0 to 16383" },
	{ IN_LUNS("{ lun = 0; }"), "needs a path" },
	{ IN_LUNS("{ lun = 0; backend = \"memory\"; }"), "needs a size" },
	{ IN_LUN("backend = \"memory\"; size = 1M;"), "path has no meaning" },
	{ IN_LUN("block_size = 520;"), "512, 1024, 2048 or 4096" },
	{ IN_LUN("block_size = 4096; size = 512;"), "less than one block" },
	{ IN_LUN("vendor = \"123456789\";"), "the most is 8" },
	{ IN_LUN("product = \"\u00e9\";"), "ASCII" },
	{ IN_LUN("naa = \"6001405abcdef012\";"), "32 that start with 6" },
	{ TWO_LUNS("path = \"a\";", "path = \"./a\";"), "is also served at p.conf:1" },
	{ TWO_LUNS("path = \"a\";", "path = \"a\"; shared = true;"), "is also served" },
	{ TWO_LUNS("path = \"a\"; serial = \"S\";", "path = \"b\"; serial = \"S\";"),
	  "p.conf:2: serial \"S\" is also that of another store" },
	{ TWO_LUNS("path = \"a\"; naa = \"5001405abcdef012\";",
		   "path = \"b\"; naa = \"0x5001405ABCDEF012\";"),
	  "another store" },
};

TEST_EACH(a_bad_setting_is_refused_with_its_cause, ARRAY_SIZE(mistakes))
{
	ck_assert_ptr_null(load(mistakes[_i].text));
	expect_message(mistakes[_i].message);
	ck_assert_ptr_null(strstr(messages, "hunter"));
}

TEST(every_error_is_reported)
{
	ck_assert_ptr_null(load("workers = 0;\nworkers = 1;\ncolour = 1;\n" TWO_LUNS(
		"size = 1;", "path = \"a\"; direct = 2;")));
	expect_message("p.conf:1: workers must");
	expect_message("p.conf:2: this setting is given twice");
	expect_message("p.conf:3: unknown setting");
	expect_message("p.conf:4: size must");
	expect_message("p.conf:4: a LUN on the file backend needs a path");
	expect_message("p.conf:5: direct must");
}

TEST_EACH(a_world_readable_secret_draws_a_warning, 2)
{
	const char *holder = _i ? "s" : "p.conf";

	write_file("s", "hunter2hunter2\n");
	load_valid(_i ? IN_TARGET("chap = { user = \"u\"; secret_file = \"s\"; };")
		      : IN_TARGET(CHAP));
	ck_assert_int_eq(chmod(holder, 0644), 0);
	ck_assert_ptr_nonnull(load_file("p.conf"));
	expect_message("world-readable");
	ck_assert_int_eq(chmod(holder, 0640), 0);
	ck_assert_ptr_nonnull(load_file("p.conf"));
	ck_assert_str_eq(messages, "");
}

TEST(a_host_with_a_prefix_draws_a_warning)
{
	load_valid(IN_TARGET("allow = { networks = [ \"192.0.2.7/24\" ]; };"));
	expect_message("admits its whole network");
}

TEST(a_zone_in_a_network_draws_a_warning)
{
	load_valid(IN_TARGET("allow = { networks = [ \"fe80::%1/64\" ]; };"));
	expect_message("admits from every interface");
}

TEST(a_cdrom_may_be_called_what_it_is)
{
	load_valid(IN_LUN("type = \"cdrom\"; read_only = true; removable = yes;"));
	ck_assert(loaded_unit(0)->options.read_only);
}
