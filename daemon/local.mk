# The fuzz targets build these two again: see tests/fuzz/fence.h.
config_sources =
config_sources += daemon/config/access.c daemon/config/access.h
config_sources += daemon/config/arena.c daemon/config/arena.h
config_sources += daemon/config/compare.c daemon/config/compare.h
config_sources += daemon/config/config.c daemon/config/config.h
config_sources += daemon/config/endpoints.h
config_sources += daemon/config/folder.c daemon/config/folder.h
config_sources += daemon/config/lexer.c daemon/config/lexer.h
config_sources += daemon/config/library.c
config_sources += daemon/config/number.c daemon/config/number.h
config_sources += daemon/config/path.c daemon/config/path.h
config_sources += daemon/config/reader.c daemon/config/reader.h
config_sources += daemon/config/real.c
config_sources += daemon/config/remote.c
config_sources += daemon/config/network.c
config_sources += daemon/config/report.c daemon/config/report.h
config_sources += daemon/config/rules.c
config_sources += daemon/config/settings.c daemon/config/settings.h
config_sources += daemon/config/source.c daemon/config/source.h
config_sources += daemon/config/spelling.c daemon/config/spelling.h
config_sources += daemon/config/text_file.c daemon/config/text_file.h
config_sources += daemon/config/values.c daemon/config/values.h

import_sources =
import_sources += daemon/ctl/import.c daemon/ctl/import.h
import_sources += daemon/ctl/import_access.c
import_sources += daemon/ctl/import_live.c
import_sources += daemon/ctl/import_lun.c
import_sources += daemon/ctl/import_parse.c daemon/ctl/import_parse.h
import_sources += daemon/ctl/import_target.c

sbin_PROGRAMS += platterd
platterd_SOURCES = daemon/main.c
platterd_LDADD = libdaemon.a $(PLATTER_LIBS) $(MICROHTTPD_LIBS)

sbin_PROGRAMS += platterctl
platterctl_SOURCES = daemon/ctl/main.c
platterctl_SOURCES += daemon/ctl/bus/bus.c daemon/ctl/bus/bus.h
platterctl_SOURCES += daemon/ctl/bus/frame.c daemon/ctl/bus/frame.h
platterctl_SOURCES += daemon/ctl/bus/message.c daemon/ctl/bus/message.h
platterctl_SOURCES += daemon/ctl/bus/options.c daemon/ctl/bus/options.h
platterctl_SOURCES += daemon/ctl/bus/process.c daemon/ctl/bus/process.h
platterctl_SOURCES += daemon/ctl/bus/trace.c daemon/ctl/bus/trace.h
platterctl_SOURCES += daemon/ctl/client.c daemon/ctl/client.h
platterctl_SOURCES += daemon/ctl/command.c daemon/ctl/command.h
platterctl_SOURCES += $(import_sources) daemon/ctl/import_command.c daemon/ctl/import_tgtadm.c
platterctl_SOURCES += daemon/ctl/invocation.c daemon/ctl/invocation.h
platterctl_SOURCES += daemon/ctl/print.c
platterctl_SOURCES += daemon/ctl/library.c
platterctl_SOURCES += daemon/ctl/reservations.c
platterctl_SOURCES += daemon/ctl/observe.c daemon/ctl/observe.h
platterctl_SOURCES += daemon/ctl/rates.c daemon/ctl/top.c daemon/ctl/trace.c
platterctl_SOURCES += daemon/ctl/screen.c daemon/ctl/screen.h
platterctl_SOURCES += daemon/ctl/reload.c
platterctl_SOURCES += daemon/ctl/scan.c
platterctl_SOURCES += daemon/ctl/table.c daemon/ctl/table.h
platterctl_SOURCES += daemon/ctl/progress.c daemon/ctl/progress.h
platterctl_SOURCES += daemon/ctl/tape.c daemon/ctl/tape.h
platterctl_SOURCES += daemon/ctl/tape_inspect.c
platterctl_LDADD = libdaemon.a $(PLATTER_LIBS)

completiondir = $(datadir)/bash-completion/completions
nodist_completion_DATA = completion/platterctl
CLEANFILES += completion/platterctl
EXTRA_DIST += daemon/ctl/completion.bash
completion/platterctl: daemon/ctl/completion.bash
	$(AM_V_GEN)$(MKDIR_P) completion && cp $(srcdir)/daemon/ctl/completion.bash $@

# All but main(), so that tests can link it.
noinst_LIBRARIES += libdaemon.a
libdaemon_a_SOURCES =
libdaemon_a_SOURCES += daemon/acceptor.c daemon/acceptor.h
libdaemon_a_SOURCES += daemon/activation.c daemon/activation.h
libdaemon_a_SOURCES += daemon/bus.c daemon/bus.h
libdaemon_a_SOURCES += daemon/changes.c daemon/changes.h
libdaemon_a_SOURCES += $(config_sources)
libdaemon_a_SOURCES += daemon/control/commands.c daemon/control/commands.h
libdaemon_a_SOURCES += daemon/control/faults.c
libdaemon_a_SOURCES += daemon/control/library.c
libdaemon_a_SOURCES += daemon/control/media.c
libdaemon_a_SOURCES += daemon/control/protocol.c daemon/control/protocol.h
libdaemon_a_SOURCES += daemon/control/reload.c
libdaemon_a_SOURCES += daemon/control/request.c daemon/control/request.h
libdaemon_a_SOURCES += daemon/control/resize.c
libdaemon_a_SOURCES += daemon/control/reservations.c
libdaemon_a_SOURCES += daemon/control/server.c daemon/control/server.h
libdaemon_a_SOURCES += daemon/control/socket.c daemon/control/socket.h
libdaemon_a_SOURCES += daemon/control/sessions.c
libdaemon_a_SOURCES += daemon/control/stats.c
libdaemon_a_SOURCES += daemon/control/status.c
libdaemon_a_SOURCES += daemon/control/trace.c
libdaemon_a_SOURCES += daemon/images.c daemon/images.h
libdaemon_a_SOURCES += daemon/listener.c daemon/listener.h
libdaemon_a_SOURCES += daemon/notify.c daemon/notify.h
libdaemon_a_SOURCES += daemon/metrics.h
if HAVE_MICROHTTPD
libdaemon_a_SOURCES += daemon/metrics.c
libdaemon_a_SOURCES += daemon/metrics_text.c daemon/metrics_text.h
endif
libdaemon_a_SOURCES += daemon/options.c daemon/options.h
libdaemon_a_SOURCES += daemon/privileges.c daemon/privileges.h
libdaemon_a_SOURCES += daemon/portals.c daemon/portals.h
libdaemon_a_SOURCES += daemon/probe.c daemon/probe.h
libdaemon_a_SOURCES += daemon/reload.c daemon/reload.h
libdaemon_a_SOURCES += daemon/served.c daemon/served.h
libdaemon_a_SOURCES += daemon/served_lun.c daemon/served_lun.h
libdaemon_a_SOURCES += daemon/served_plan.c daemon/served_plan.h
libdaemon_a_SOURCES += daemon/service.c daemon/service.h
libdaemon_a_SOURCES += daemon/summary.c daemon/summary.h
libdaemon_a_SOURCES += daemon/targets.c daemon/targets.h
libdaemon_a_SOURCES += daemon/worker.c daemon/worker.h

dist_man_MANS += man/platterd.8 man/platterctl.8 man/platter.conf.5
dist_doc_DATA = conf/platter.conf
