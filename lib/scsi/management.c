/* Task management functions (SAM-5 7). */
#include "scsi/aca.h"
#include "scsi/lu.h"
#include "scsi/nexus.h"
#include "scsi/peers.h"

static enum tmf_response abort_task(struct itl *itl, struct tmf *tmf)
{
	const struct abort_scope scope = { .nexus = itl->nexus, .tag = &tmf->tag };

	return task_set_abort(itl->lu, &scope) ? TMF_COMPLETE : TMF_NO_TASK;
}

static enum tmf_response abort_task_set(struct itl *itl, UNUSED struct tmf *tmf)
{
	task_set_abort(itl->lu,
		       &(struct abort_scope){ .nexus = itl->nexus, .except_later_of = itl->nexus });
	return TMF_COMPLETE;
}

/* SAM-5 7.4 */
static enum tmf_response clear_aca(struct itl *itl, UNUSED struct tmf *tmf)
{
	return aca_clear(itl) || !itl->lu->tasks.faulted ? TMF_COMPLETE : TMF_REJECTED;
}

static enum tmf_response clear_task_set(struct itl *itl, struct tmf *tmf)
{
	if (itl->right != RIGHT_FULL)
		return abort_task_set(itl, tmf);

	task_set_abort(itl->lu,
		       &(struct abort_scope){ .cause = itl->nexus, .except_later_of = itl->nexus });
	peers_announce_clearing(itl->lu);
	return TMF_COMPLETE;
}

/* One that may only read is reset alone: a refusal would only make its recovery escalate. */
static void reset_as(struct itl *itl, enum reset_kind kind)
{
	if (itl->right == RIGHT_FULL) {
		lu_reset(itl->lu, kind, itl->nexus);
	} else if (itl->right == RIGHT_READ) {
		abort_task_set(itl, NULL);
		lu_lose_nexus(itl);
		attention_raise(itl, kind == RESET_LU ? SENSE_DEVICE_RESET : SENSE_BUS_RESET);
	}
}

static enum tmf_response reset_lu(struct itl *itl, UNUSED struct tmf *tmf)
{
	reset_as(itl, RESET_LU);
	return TMF_COMPLETE;
}

static enum tmf_response query_task(struct itl *itl, struct tmf *tmf)
{
	const struct abort_scope scope = { .nexus = itl->nexus,
					   .tag = tmf->function == TMF_QUERY_TASK ? &tmf->tag
										  : NULL };

	return task_set_holds(itl->lu, &scope) ? TMF_SUCCEEDED : TMF_COMPLETE;
}

/* SAM-5 7.10: how many conditions there are, and the code of the next. */
enum {
	DEPTH_ONE = 0x100000,
	DEPTH_SEVERAL = 0x200000
};

static enum tmf_response query_async_event(struct itl *itl, struct tmf *tmf)
{
	const uint32_t count = itl->attentions.count + itl->deferred.deferred;

	if (count == 0)
		return TMF_COMPLETE;
	tmf->information = count == 1 ? DEPTH_ONE : DEPTH_SEVERAL;
	tmf->information |= itl->attentions.count ? attention_peek(itl) : itl->deferred.code;
	return TMF_SUCCEEDED;
}

static void reset_nexus(struct nexus *nexus)
{
	nexus_lose(nexus);
	for (uint32_t i = 0; i < nexus->itl_count; i++)
		attention_raise(nexus->itls[i], SENSE_NEXUS_LOSS);
}

static void reset_all(struct nexus *nexus, enum reset_kind kind)
{
	for (uint32_t i = 0; i < nexus->itl_count; i++)
		reset_as(nexus->itls[i], kind);
}

static void reset_device(struct nexus *nexus)
{
	reset_all(nexus, RESET_LU);
}

/* RFC 7143 11.5.1: a warm reset is a hard reset, and a cold one a power on as well. */
static void reset_target_warm(struct nexus *nexus)
{
	reset_all(nexus, RESET_HARD);
}

static void reset_target_cold(struct nexus *nexus)
{
	reset_all(nexus, RESET_POWER_ON);
}

static const struct {
	enum tmf_response (*on_lu)(struct itl *itl, struct tmf *tmf);
	void (*on_target)(struct nexus *nexus);
	bool aborts, is_announced;
} functions[] = {
	[TMF_ABORT_TASK] = { .on_lu = abort_task, .aborts = true },
	[TMF_ABORT_TASK_SET] = { .on_lu = abort_task_set, .aborts = true },
	[TMF_CLEAR_ACA] = { .on_lu = clear_aca },
	[TMF_CLEAR_TASK_SET] = { .on_lu = clear_task_set, .aborts = true, .is_announced = true },
	[TMF_LU_RESET] = { .on_lu = reset_lu, .aborts = true, .is_announced = true },
	[TMF_QUERY_TASK] = { .on_lu = query_task },
	[TMF_QUERY_TASK_SET] = { .on_lu = query_task },
	[TMF_QUERY_ASYNC_EVENT] = { .on_lu = query_async_event },
	[TMF_NEXUS_RESET] = { .on_target = reset_nexus, .aborts = true },
	[TMF_TARGET_WARM_RESET] = { .on_target = reset_target_warm,
				    .aborts = true,
				    .is_announced = true },
	[TMF_BUS_DEVICE_RESET] = { .on_target = reset_device,
				   .aborts = true,
				   .is_announced = true },
	[TMF_TARGET_COLD_RESET] = { .on_target = reset_target_cold,
				    .aborts = true,
				    .is_announced = true },
};

static void answer(struct fence *fence)
{
	struct tmf *tmf = container_of(fence, struct tmf, fence);

	if (tmf->target && tmf->target->unannounced != tmf->unannounced)
		tmf->response = TMF_REJECTED;
	tmf->done(tmf);
}

/* A cold reset ends every session, so it reaches every unit whatever the rules. */
bool tmf_is_allowed(const struct nexus *nexus, enum tmf_function function)
{
	for (uint32_t i = 0; function == TMF_TARGET_COLD_RESET && i < nexus->itl_count; i++)
		if (nexus->itls[i]->right != RIGHT_FULL)
			return false;
	return true;
}

void tmf_submit(struct nexus *nexus, struct tmf *tmf)
{
	struct itl *itl = NULL;

	tmf->response = TMF_COMPLETE;
	tmf->information = 0;
	tmf->target = functions[tmf->function].is_announced ? nexus->target : NULL;
	tmf->unannounced = nexus->target->unannounced;
	if (!tmf_is_allowed(nexus, tmf->function))
		tmf->response = TMF_REJECTED;
	else if (functions[tmf->function].on_target)
		functions[tmf->function].on_target(nexus);
	else if (!(itl = nexus_find_itl(nexus, tmf->lun)))
		tmf->response = TMF_NO_LUN;
	else
		tmf->response = functions[tmf->function].on_lu(itl, tmf);

	if (functions[tmf->function].aborts && tmf->response != TMF_NO_LUN)
		fence_wait(&tmf->fence, nexus->target, itl ? itl->lu : NULL, answer);
	else
		tmf->done(tmf);
}

static void reset_from_bus(struct lu *lu)
{
	if (right_of(lu, &(struct nexus_ports){ .protocol = PROTOCOL_SPI }) == RIGHT_FULL) {
		lu_reset(lu, RESET_HARD, NULL);
		return;
	}
	list_each(struct itl, itl, &lu->itls, link)
		if (itl->nexus->ports.protocol == PROTOCOL_SPI)
			reset_as(itl, RESET_HARD);
}

void tmf_hard_reset(struct scsi_target *target, struct tmf *tmf)
{
	tmf->response = TMF_COMPLETE;
	tmf->target = NULL;
	list_each(struct lu, lu, &target->lus, link)
		reset_from_bus(lu);
	fence_wait(&tmf->fence, target, NULL, answer);
}
