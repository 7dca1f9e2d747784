# Each target is a libFuzzer program after --enable-fuzzers, and otherwise replays its corpus.

check_LIBRARIES += tests/fuzz/librig.a
tests_fuzz_librig_a_SOURCES = tests/fuzz/rig.c tests/fuzz/rig.h tests/fuzz/portal.h
tests_fuzz_librig_a_SOURCES += tests/fuzz/commands.c tests/fuzz/commands.h
tests_fuzz_librig_a_SOURCES += tests/fuzz/json_mutator.h tests/fuzz/saved.h tests/fuzz/memcheck.h
if !FUZZERS
tests_fuzz_librig_a_SOURCES += tests/fuzz/replay.c
endif
fuzz_libs = tests/fuzz/librig.a $(PLATTER_LIBS) $(FUZZER_LIBS)
EXTRA_DIST += tests/fuzz/run tests/fuzz/corpus

check_LIBRARIES += tests/fuzz/libfenced.a
tests_fuzz_libfenced_a_SOURCES = tests/fuzz/fence.c tests/fuzz/fence.h
tests_fuzz_libfenced_a_SOURCES += $(config_sources) $(import_sources)
tests_fuzz_libfenced_a_CPPFLAGS = $(AM_CPPFLAGS) -DFENCED -include tests/fuzz/fence.h

fuzz_programs =
fuzz_programs += tests/fuzz/login
tests_fuzz_login_LDADD = $(fuzz_libs)
tests_fuzz_login_SOURCES = tests/fuzz/login.c tests/fuzz/unset_pool.c
tests_fuzz_login_LDFLAGS = -Wl,--wrap=pool_get
fuzz_programs += tests/fuzz/session
tests_fuzz_session_LDADD = $(fuzz_libs)
tests_fuzz_session_SOURCES = tests/fuzz/session.c tests/fuzz/unset_pool.c
tests_fuzz_session_LDFLAGS = -Wl,--wrap=pool_get
fuzz_programs += tests/fuzz/bus
tests_fuzz_bus_LDADD = $(fuzz_libs)
tests_fuzz_bus_SOURCES = tests/fuzz/bus.c tests/fuzz/unset_pool.c
tests_fuzz_bus_LDFLAGS = -Wl,--wrap=pool_get
fuzz_programs += tests/fuzz/disk
tests_fuzz_disk_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/optical
tests_fuzz_optical_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/tape
tests_fuzz_tape_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/changer
tests_fuzz_changer_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/passthrough
tests_fuzz_passthrough_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/cartridge
tests_fuzz_cartridge_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/simh
tests_fuzz_simh_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/state
tests_fuzz_state_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/inventory
tests_fuzz_inventory_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/ledger
tests_fuzz_ledger_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/redo
tests_fuzz_redo_LDADD = $(fuzz_libs)
fuzz_programs += tests/fuzz/tgt
tests_fuzz_tgt_LDADD = tests/fuzz/libfenced.a $(fuzz_libs)
fuzz_programs += tests/fuzz/config
tests_fuzz_config_LDADD = tests/fuzz/libfenced.a $(fuzz_libs)
fuzz_programs += tests/fuzz/control
tests_fuzz_control_LDADD = libdaemon.a $(fuzz_libs) $(MICROHTTPD_LIBS)
check_PROGRAMS += $(fuzz_programs)

fuzzers: $(fuzz_programs)

slow_scripts += tests/fuzz/memcheck.sh
