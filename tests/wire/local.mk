check_PROGRAMS += tests/wire/inquiry
check_PROGRAMS += tests/wire/disk
check_PROGRAMS += tests/wire/atomic
check_PROGRAMS += tests/wire/profiles
tests_wire_profiles_LDADD = libdaemon.a $(LDADD)
check_PROGRAMS += tests/wire/identity
check_PROGRAMS += tests/wire/daemon_life
check_PROGRAMS += tests/wire/daemon_options
check_PROGRAMS += tests/wire/control
tests_wire_control_LDADD = libdaemon.a $(LDADD) $(MICROHTTPD_LIBS)
check_PROGRAMS += tests/wire/fault
dist_check_SCRIPTS += tests/wire/qemu.sh
dist_check_SCRIPTS += tests/wire/import_tgt.sh
dist_check_SCRIPTS += tests/wire/install.sh
dist_check_SCRIPTS += tests/wire/manuals.sh
dist_check_SCRIPTS += tests/wire/privileges.sh
if HAVE_SYSTEMD
check_PROGRAMS += tests/wire/manager
tests_wire_manager_LDADD = libdaemon.a $(LDADD)
dist_check_SCRIPTS += tests/wire/unit.sh
endif
slow_scripts += tests/wire/bootstrap.sh
check_PROGRAMS += tests/wire/login
check_PROGRAMS += tests/wire/chap
check_PROGRAMS += tests/wire/access
check_PROGRAMS += tests/wire/redirect
check_PROGRAMS += tests/wire/reservation_ctl
check_PROGRAMS += tests/wire/xcopy
check_PROGRAMS += tests/wire/token
check_PROGRAMS += tests/wire/discovery
check_PROGRAMS += tests/wire/transfer
check_PROGRAMS += tests/wire/digest
check_PROGRAMS += tests/wire/session
check_PROGRAMS += tests/wire/management
check_PROGRAMS += tests/wire/exceptions
check_PROGRAMS += tests/wire/logs
check_PROGRAMS += tests/wire/buffers
check_PROGRAMS += tests/wire/task_set
check_PROGRAMS += tests/wire/attention
check_PROGRAMS += tests/wire/mode
check_PROGRAMS += tests/wire/reservation
check_PROGRAMS += tests/wire/reservation_model
check_PROGRAMS += tests/wire/removable
check_PROGRAMS += tests/wire/reload
check_PROGRAMS += tests/wire/resize
check_PROGRAMS += tests/wire/optical
check_PROGRAMS += tests/wire/media
check_PROGRAMS += tests/wire/changer
check_PROGRAMS += tests/wire/library
check_PROGRAMS += tests/wire/library_faults
check_PROGRAMS += tests/wire/provisioning
check_PROGRAMS += tests/wire/compare
check_PROGRAMS += tests/wire/erase
slow_scripts += tests/wire/conformance.sh
check_PROGRAMS += tests/wire/disk_model
check_PROGRAMS += tests/wire/tape
check_PROGRAMS += tests/wire/tape_pages
check_PROGRAMS += tests/wire/tape_buffer
check_PROGRAMS += tests/wire/tape_model
check_PROGRAMS += tests/wire/observe
dist_check_SCRIPTS += tests/wire/completion.sh
EXTRA_DIST += tests/support/scrape.h
if HAVE_MICROHTTPD
check_PROGRAMS += tests/wire/metrics
slow_programs += tests/wire/metrics_promtool
endif
check_PROGRAMS += tests/wire/bus
check_PROGRAMS += tests/wire/bus_ctl
EXTRA_DIST += tests/wire/bus.h
EXTRA_DIST += tests/support/load.h
check_PROGRAMS += tests/wire/remote
dist_check_SCRIPTS += tests/wire/remote_config.sh
slow_programs += tests/wire/remote_tgt
EXTRA_DIST += tests/wire/remote.h
if HAVE_NBD
check_PROGRAMS += tests/wire/nbd tests/wire/nbd_store
endif
EXTRA_DIST += tests/wire/nbd.h
if HAVE_RBD
slow_scripts += tests/wire/gateway.sh
slow_scripts += tests/wire/gateway_conformance.sh
if SLOW_TESTS
noinst_PROGRAMS += tests/wire/gateway
endif
endif
tests_wire_gateway_SOURCES = tests/wire/gateway.c tests/wire/gateway.h
tests_wire_gateway_SOURCES += tests/wire/gateway_disk.c
tests_wire_gateway_SOURCES += tests/wire/gateway_failure.c
tests_wire_gateway_SOURCES += tests/wire/gateway_identity.c
tests_wire_gateway_SOURCES += tests/wire/gateway_reservation.c
tests_wire_gateway_SOURCES += $(injection_sources) tests/wire/injection_ceph.c
tests_wire_gateway_SOURCES += tests/wire/gateway_outage.c
EXTRA_tests_wire_gateway_DEPENDENCIES = tests/wire/platterd-flaky$(EXEEXT)
check_PROGRAMS += tests/wire/recovery
check_PROGRAMS += tests/wire/connections
check_PROGRAMS += tests/wire/relay
check_PROGRAMS += tests/wire/limits
check_PROGRAMS += tests/wire/injection
injection_sources = tests/wire/injection.c tests/wire/injection.h tests/wire/injection_disk.c
tests_wire_injection_SOURCES = $(injection_sources) tests/wire/injection_local.c
tests_wire_injection_SOURCES += tests/wire/injection_bus.c tests/wire/injection_remote.c
if HAVE_MICROHTTPD
tests_wire_injection_SOURCES += tests/wire/injection_metrics.c
endif
if HAVE_NBD
tests_wire_injection_SOURCES += tests/wire/injection_nbd.c
endif
EXTRA_tests_wire_injection_DEPENDENCIES = tests/wire/platterd-flaky$(EXEEXT)
EXTRA_PROGRAMS += tests/wire/platterd-flaky
CLEANFILES += tests/wire/platterd-flaky$(EXEEXT)
tests_wire_platterd_flaky_SOURCES = daemon/main.c tests/support/flaky.c tests/support/flaky.h
tests_wire_platterd_flaky_SOURCES += tests/support/flaky_libraries.c tests/support/flaky_wrap.h
tests_wire_platterd_flaky_LDADD = $(platterd_LDADD)
tests_wire_platterd_flaky_LDFLAGS = -Wl,--wrap=accept4,--wrap=aligned_alloc,--wrap=asprintf,--wrap=calloc
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=copy_file_range,--wrap=fallocate,--wrap=fdatasync,--wrap=fopen
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=fsync,--wrap=ftruncate,--wrap=linkat,--wrap=malloc,--wrap=mkdir
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=mkostemp,--wrap=mmap,--wrap=open,--wrap=open_memstream
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=opendir,--wrap=pool_get,--wrap=pread,--wrap=preadv2
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=pthread_create,--wrap=pwrite,--wrap=realloc,--wrap=reallocarray
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=recv,--wrap=rename,--wrap=send,--wrap=sendmsg,--wrap=socket
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=strdup,--wrap=strndup,--wrap=vasprintf,--wrap=write
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=dlsym,--wrap=ev_timer_again,--wrap=ev_timer_start,--wrap=getaddrinfo
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=iscsi_connect_async,--wrap=iscsi_create_context
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=iscsi_login_async,--wrap=iscsi_scsi_command_async
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=iscsi_task_mgmt_async,--wrap=scsi_create_task
tests_wire_platterd_flaky_LDFLAGS += -Wl,--wrap=MHD_add_response_header,--wrap=MHD_create_response_from_buffer
check_PROGRAMS += tests/wire/crash
tests_wire_crash_SOURCES = tests/wire/crash.c tests/wire/crash.h tests/wire/crash_disk.c
tests_wire_crash_SOURCES += tests/wire/crash_reel.c tests/wire/crash_reel.h
tests_wire_crash_SOURCES += tests/wire/crash_state.c tests/wire/crash_tape.c
check_PROGRAMS += tests/wire/crash_takeover
check_PROGRAMS += tests/wire/power
check_PROGRAMS += tests/wire/soak
check_PROGRAMS += tests/wire/fixtures
EXTRA_DIST += tests/fixtures/version-1.state.json
slow_programs += tests/wire/hung
slow_programs += tests/wire/hung_tape
EXTRA_DIST += tests/fixtures/version-1.library.json tests/fixtures/version-1.ledger.json
EXTRA_DIST += tests/fixtures/version-2.state.json tests/fixtures/version-2.library.json
