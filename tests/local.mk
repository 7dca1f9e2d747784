# Every test prints TAP. A C test is one check suite: see tests/support/suite.h.

LOG_DRIVER = env AM_TAP_AWK='$(AWK)' $(SHELL) $(top_srcdir)/build-aux/tap-driver.sh
AM_TESTS_ENVIRONMENT = export PLATTER_BUILD='$(abs_builddir)' PLATTER_SOURCE='$(abs_srcdir)';
AM_TESTS_ENVIRONMENT += export TSAN_OPTIONS='suppressions=$(abs_srcdir)/tests/support/tsan.supp';
TESTS =
dist_check_SCRIPTS =

# These run only after configure --enable-slow-tests.
slow_scripts =
slow_programs =
# Programs that a guest test runs.
guest_programs =
EXTRA_DIST += $(slow_scripts) tests/support/tap.sh tests/support/guest.sh tests/tools/linux-guest
EXTRA_DIST += tests/tools/conformance
EXTRA_DIST += tests/tools/with-ceph tests/tools/coverage tests/support/tsan.supp

include tests/bench/local.mk

if HAVE_TEST_LIBRARIES
check_LIBRARIES = tests/libsupport.a
tests_libsupport_a_SOURCES = tests/support/suite.c tests/support/suite.h
tests_libsupport_a_SOURCES += tests/support/ctl.c tests/support/ctl.h
tests_libsupport_a_SOURCES += tests/support/daemon.c tests/support/daemon.h
tests_libsupport_a_SOURCES += tests/support/disc.h
tests_libsupport_a_SOURCES += tests/support/library.h tests/support/failing.h
tests_libsupport_a_SOURCES += tests/support/tape_drive.h
tests_libsupport_a_SOURCES += tests/support/initiator.c tests/support/initiator.h
tests_libsupport_a_SOURCES += tests/support/copy.h
tests_libsupport_a_SOURCES += tests/support/chance.h tests/support/bus_bench.h tests/support/small_fs.h
tests_libsupport_a_SOURCES += tests/support/intercept.h tests/support/modes.h tests/support/shared_disk.h
tests_libsupport_a_SOURCES += tests/support/manager.h
tests_libsupport_a_SOURCES += tests/support/raw.c tests/support/raw.h
tests_libsupport_a_SOURCES += tests/support/raw_command.c tests/support/raw_login.c
tests_libsupport_a_SOURCES += tests/support/raw_disk.h tests/support/raw_session.h tests/support/usage.h
tests_libsupport_a_SOURCES += tests/support/power.h tests/support/fuse.h
tests_libsupport_a_SOURCES += tests/support/reservation.h
tests_libsupport_a_SOURCES += tests/support/store.c tests/support/store.h
LDADD = tests/libsupport.a $(PLATTER_LIBS) $(TEST_LIBS)
# A program NAME is built from NAME.c.
check_PROGRAMS =

include tests/unit/local.mk
include tests/wire/local.mk
include tests/fuzz/local.mk
include tests/guest/local.mk

# The slow tests start first, so that the quick ones fill the time beside them.
if SLOW_TESTS
TESTS += $(slow_scripts)
check_PROGRAMS += $(slow_programs)
noinst_PROGRAMS += $(guest_programs)
endif
TESTS += $(check_PROGRAMS) $(dist_check_SCRIPTS)
else
check-local:
	@echo 'The tests need check: install it and configure again.' >&2; exit 1
endif
