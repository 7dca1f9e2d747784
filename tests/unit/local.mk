check_PROGRAMS += tests/unit/base
tests_unit_base_LDFLAGS = -Wl,--wrap=fsync
check_PROGRAMS += tests/unit/job_threadless
tests_unit_job_threadless_LDFLAGS = -Wl,--wrap=pthread_create
check_PROGRAMS += tests/unit/task_set
check_PROGRAMS += tests/unit/config_manuals
tests_unit_config_manuals_LDADD = libdaemon.a $(LDADD)
check_PROGRAMS += tests/unit/config_settings
tests_unit_config_settings_LDADD = libdaemon.a $(LDADD)
check_PROGRAMS += tests/unit/config_folders
tests_unit_config_folders_LDADD = libdaemon.a $(LDADD)
check_PROGRAMS += tests/unit/config_network
tests_unit_config_network_LDADD = libdaemon.a $(LDADD)
check_PROGRAMS += tests/unit/config_groups
tests_unit_config_groups_LDADD = libdaemon.a $(LDADD)
check_PROGRAMS += tests/unit/rights
check_PROGRAMS += tests/unit/config_syntax
tests_unit_config_syntax_LDADD = libdaemon.a $(LDADD)
EXTRA_DIST += tests/unit/config_support.h
check_PROGRAMS += tests/unit/backend
check_PROGRAMS += tests/unit/backend_atomic
EXTRA_DIST += tests/fixtures/version-1.redo
check_PROGRAMS += tests/unit/backend_faults
check_PROGRAMS += tests/unit/backend_image
slow_programs += tests/unit/state_format
check_PROGRAMS += tests/unit/fault_filter
check_PROGRAMS += tests/unit/iscsi_keys
check_PROGRAMS += tests/unit/iscsi_access
check_PROGRAMS += tests/unit/cartridge
check_PROGRAMS += tests/unit/cartridge_ctl
check_PROGRAMS += tests/unit/cartridge_faults
EXTRA_DIST += tests/unit/cartridge_support.h tests/fixtures/version-1.tape.zst
check_PROGRAMS += tests/unit/spi
check_PROGRAMS += tests/unit/disk_network
check_PROGRAMS += tests/unit/passthrough
if HAVE_RBD
slow_programs += tests/unit/backend_rbd
endif
check_PROGRAMS += tests/unit/json_text
tests_unit_json_text_LDFLAGS = -Wl,--wrap=malloc
