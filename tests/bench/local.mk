# Built only on demand. BENCH_FLAGS go to compare-speed, MEASURE_FLAGS to measure,
# TAPE_BENCH_FLAGS to tape, and RBD_BENCH_FLAGS to rbd.
bench_programs = tests/bench/iscsi-load tests/bench/bare-loop tests/bench/tape-stream
bench_programs += tests/bench/crowd-load
EXTRA_PROGRAMS += $(bench_programs)
CLEANFILES += $(bench_programs)
EXTRA_DIST += tests/bench/compare-speed tests/bench/tape tests/bench/servers.py tests/bench/measure
EXTRA_DIST += tests/bench/rbd tests/bench/compare-builds
tests_bench_iscsi_load_SOURCES = tests/bench/iscsi-load.c tests/bench/pdu.h
tests_bench_iscsi_load_LDADD = $(PLATTER_LIBS)
tests_bench_crowd_load_SOURCES = tests/bench/crowd-load.c tests/bench/pdu.h
tests_bench_crowd_load_LDADD =
tests_bench_bare_loop_SOURCES = tests/bench/bare-loop.c tests/bench/pdu.h
tests_bench_bare_loop_LDADD =
tests_bench_tape_stream_LDADD = -liscsi

.PHONY: bench fuzzers
bench: platterd$(EXEEXT) $(bench_programs)
	$(srcdir)/tests/bench/compare-speed $(BENCH_FLAGS) $(builddir)
	$(srcdir)/tests/bench/measure $(MEASURE_FLAGS) $(builddir)
	$(srcdir)/tests/bench/tape $(TAPE_BENCH_FLAGS) $(builddir)
if HAVE_RBD
	$(srcdir)/tests/tools/with-ceph --bluestore $(srcdir)/tests/bench/rbd $(RBD_BENCH_FLAGS) $(builddir)
endif
