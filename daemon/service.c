#include "daemon/service.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>

#include "base/log.h"
#include "daemon/control/server.h"
#include "daemon/control/socket.h"
#include "daemon/metrics.h"
#include "daemon/notify.h"
#include "daemon/reload.h"
#include "daemon/summary.h"

static const double drain_seconds_max = 5;
static const double stranded_seconds_min = 1, stranded_poll_seconds = 0.1;

struct service {
	struct config *config; /* as it was at the start */
	bool serves_images;
	struct loop *loop;
	ev_io signals;

	struct workers workers;
	struct portals portals;
	struct targets targets;
	struct reload reload;
	struct control_server *control;

	bool ready, stopping, failed;
	ev_timer stop_overdue, stop_review;
};

/* Threads are still inside the stores, so nothing can be joined or freed. */
static _Noreturn void abandon(const struct service *service, const char *reason)
{
	targets_log_unclosed(&service->targets);
	log_error("exiting at once: %s", reason);
	_exit(EXIT_FAILURE);
}

static void stop_overdue(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	abandon(container_of(timer, struct service, stop_overdue), "stop_timeout has passed");
}

/* A call into Ceph can't be interrupted, and such a LUN has nothing to lose. */
static void review_stop(UNUSED struct ev_loop *ev, ev_timer *timer, UNUSED int events)
{
	const struct service *service = container_of(timer, struct service, stop_review);

	if (!targets_are_stranded(&service->targets))
		return;
	log_warning("exiting without signing off from Ceph, which does not answer");
	_exit(service->failed || service->targets.unflushed ? EXIT_FAILURE : EXIT_SUCCESS);
}

static void close_control(struct service *service)
{
	control_server_free(service->control);
	service->control = NULL;
	metrics_stop(service->reload.metrics);
	service->reload.metrics = NULL;
}

static void stop(struct service *service)
{
	const double timeout = service->reload.config->stop_timeout;

	service->stopping = true;
	notify_stopping();
	close_control(service);
	reload_stop(&service->reload);
	portals_close(&service->portals);
	ev_timer_init(&service->stop_overdue, stop_overdue, timeout, 0);
	ev_timer_start(service->loop->ev, &service->stop_overdue);
	ev_timer_init(&service->stop_review, review_stop, stranded_seconds_min,
		      stranded_poll_seconds);
	ev_timer_start(service->loop->ev, &service->stop_review);
	targets_close(&service->targets, MIN(timeout / 4, drain_seconds_max));
}

static void end_if_stopped(struct service *service)
{
	if (service->stopping && targets_are_closed(&service->targets) &&
	    service->reload.phase == RELOAD_IDLE)
		loop_stop(service->loop);
}

static void show_status(const struct service *service)
{
	const struct lun_counts counts = targets_count_luns(&service->targets);

	notify_status("%zu of %zu LUNs online", counts.online - counts.absent, counts.all);
}

static void become_ready(struct service *service)
{
	const struct lun_counts counts = targets_count_luns(&service->targets);
	const struct iscsi_server_config *server = &service->portals.current->config;

	service->ready = true;
	if (service->serves_images && counts.online == 0) {
		service->failed = true;
		stop(service);
		return;
	}
	if (counts.absent > 0)
		log_info("ready: %zu of %zu LUNs online, but %zu of them can't reach a device or "
			 "cluster yet",
			 counts.online, counts.all, counts.absent);
	else
		log_info("ready: %zu of %zu LUNs online", counts.online, counts.all);
	show_status(service);
	notify_ready();
	if (service->serves_images)
		list_each(struct served_target, target, &service->targets.served, link)
			summary_print_urls(target, server->portals, server->portal_count);
}

static void targets_changed(struct targets *targets)
{
	struct service *service = container_of(targets, struct service, targets);

	if (service->ready && !service->stopping)
		show_status(service);
	else if (!service->stopping && targets_count_luns(targets).opening == 0)
		become_ready(service);
	reload_review(&service->reload);
	end_if_stopped(service);
}

static void reload_phase_changed(struct reload *reload)
{
	struct service *service = container_of(reload, struct service, reload);

	if (service->stopping)
		end_if_stopped(service);
	else if (service->ready && reload->phase == RELOAD_READING)
		notify_reloading();
	else if (service->ready && reload->phase == RELOAD_IDLE)
		notify_ready();
}

static void take_signal(UNUSED struct ev_loop *ev, ev_io *watcher, UNUSED int events)
{
	struct service *service = container_of(watcher, struct service, signals);
	struct signalfd_siginfo signal;

	if (read(watcher->fd, &signal, sizeof(signal)) != sizeof(signal))
		return;
	if (signal.ssi_signo == SIGHUP) {
		reload_request(&service->reload, NULL);
		return;
	}
	if (service->stopping)
		abandon(service, "a second signal came");
	log_info("stopping on SIG%s", sigabbrev_np((int)signal.ssi_signo));
	stop(service);
}

void service_guard_signals(void)
{
	sigset_t hangup;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	sigemptyset(&hangup);
	sigaddset(&hangup, SIGHUP);
	pthread_sigmask(SIG_BLOCK, &hangup, NULL);
}

/* Before any other thread starts, so that all inherit the mask. */
static bool watch_signals(struct service *service, struct error *error)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	pthread_sigmask(SIG_BLOCK, &signals, NULL);

	const int fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);

	if (fd < 0)
		return error_set(error, "cannot watch for signals: %s", strerror(errno));
	ev_io_init(&service->signals, take_signal, fd, EV_READ);
	ev_io_start(service->loop->ev, &service->signals);
	return true;
}

static void raise_file_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
		return;
	limit.rlim_cur = limit.rlim_max;
	if (setrlimit(RLIMIT_NOFILE, &limit) != 0)
		log_warning("cannot raise the limit on open files: %s", strerror(errno));
}

/* Only a socket that was asked for by name is worth not serving for. */
static bool open_control(struct service *service, struct error *error)
{
	const char *chosen = service->config->control_socket;
	char path[PATH_MAX] = CONTROL_SYSTEM_SOCKET;
	struct error cause;

	if (chosen || !service->serves_images || control_user_path(path, true, &cause))
		service->control =
			control_server_new(service->loop, chosen ? chosen : path,
					   &service->targets.served, &service->reload, &cause);
	if (service->control)
		return true;
	if (chosen)
		return error_set(error, "cannot make the control socket: %s", cause.text);
	log_warning("platterctl will not reach this daemon: %s; choose a socket with %s",
		    cause.text, service->serves_images ? "--control-socket" : "control_socket");
	return true;
}

static bool open_metrics(struct service *service, struct error *error)
{
	const union address *address = &service->config->metrics;

	if (address->any.sa_family == AF_UNSPEC)
		return true;
	service->reload.metrics =
		metrics_start(service->loop, address, &service->targets.served, error);
	return service->reload.metrics != NULL;
}

static bool plan_targets(struct service *service, struct error *error)
{
	service->targets = (struct targets){ .workers = &service->workers,
					     .server = service->portals.server,
					     .changed = targets_changed };
	targets_init(&service->targets, service->loop, service->config->state_dir);
	if (!targets_plan(&service->targets, service->config, error))
		return false;
	if (open_control(service, error) && open_metrics(service, error) &&
	    workers_start(&service->workers, error) &&
	    notify_start(service->loop, &service->workers, service->config, error))
		return true;
	targets_discard_plan(&service->targets);
	return false;
}

/* All that can fail comes before the first store is touched. */
static bool prepare(struct service *service, struct error *error)
{
	struct config *config = service->config;

	service->loop = service->portals.loop = loop_new(error);
	return service->loop && watch_signals(service, error) &&
	       portals_plan(&service->portals, config, error) &&
	       workers_init(&service->workers, config->workers, config->io_engine,
			    config->poll_microseconds, error) &&
	       plan_targets(service, error);
}

static void serve(struct service *service, const char *path)
{
	service->reload.path = path;
	service->reload.portals = &service->portals;
	service->reload.targets = &service->targets;
	service->reload.phase_changed = reload_phase_changed;
	reload_init(&service->reload, service->config);
	portals_apply_plan(&service->portals, &service->workers, NULL);
	targets_apply_plan(&service->targets, service->config, NULL);
	loop_run(service->loop);
	reload_destroy(&service->reload);
	service->failed |= service->targets.unflushed;
}

static void release(struct service *service)
{
	close_control(service);
	workers_stop(&service->workers);
	notify_end();
	job_threads_stop();
	portals_destroy(&service->portals);
	workers_destroy(&service->workers);
	if (ev_is_active(&service->signals))
		close(service->signals.fd);
	loop_free(service->loop);
}

int service_run(struct config *config, const char *path)
{
	struct service service = { .config = config, .serves_images = !path };
	struct error error;

	raise_file_limit();
	if (prepare(&service, &error)) {
		serve(&service, path);
	} else {
		log_error("%s", error.text);
		service.failed = true;
	}
	release(&service);
	return service.failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
