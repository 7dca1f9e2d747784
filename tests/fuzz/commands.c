#include "tests/fuzz/commands.h"

#include <string.h>

#include "scsi/transport.h"
#include "tests/fuzz/memcheck.h"

enum {
	COMMANDS_MAX = 64,
	BUFFER_SIZE = 4096
};

/* The first byte of a step. */
enum {
	SECOND_HOST = 0x01,
	SECOND_LUN = 0x02,
	KIND_SHIFT = 4,
	KIND_UNMASKED = 13,
	KIND_MANAGEMENT = 14,
	KIND_NEW_NEXUS = 15,
};

static uint64_t poison; /* new for each command, so that no input can hold it */
static uint8_t list[UINT8_MAX];
static bool ended;

static void fill_poison(void *bytes, size_t length)
{
	for (size_t at = 0; at + sizeof(poison) <= length; at += sizeof(poison))
		memcpy((uint8_t *)bytes + at, &poison, sizeof(poison));
	MARK_UNSET(bytes, length);
}

__attribute__((noinline)) static void poison_stack(void)
{
	uint64_t stack[4096];

	fill_poison(stack, sizeof(stack));
	__asm__ volatile("" : : "r"(stack) : "memory");
}

static void provide(struct task *task, uint32_t length)
{
	pool_put(&rig_loop->pool, task->data, task->capacity);
	REQUIRE(task->data = pool_get(&rig_loop->pool, length));
	task->capacity = length;
	fill_poison(task->data, length);
}

static void transfer(struct task *task)
{
	provide(task, task->length);
	if (task->direction == DATA_OUT) {
		memset(task->data, 0, task->length);
		memcpy(task->data, list, MIN(task->length, sizeof(list)));
	}
	task_transferred(task);
}

static void complete(UNUSED struct task *task)
{
	ended = true;
}

static void take_cdb(struct input *input, const struct lu *lu, bool masked, uint8_t *cdb)
{
	size_t count = 1;

	while (lu->commands.rows[count])
		count++;

	const struct command *row = lu->commands.rows[take(input, 1) % count];
	const uint8_t size = cdb_size(row->opcode) ?: 16;

	cdb[0] = row->opcode;
	take_bytes(input, cdb + 1, size - 1U);
	if (!masked)
		return;
	for (size_t i = 1; i < size - 1U; i++)
		cdb[i] &= (uint8_t)row->usage[i - 1];
	cdb[1] |= row->action & SERVICE_ACTION_MASK;
	cdb[size - 1] = 0;
}

static void run_command(struct input *input, struct nexus *nexus, const struct lu *lu, bool masked)
{
	static const struct transport transport = { .transfer = transfer, .complete = complete };
	struct task task = { .transport = &transport, .lun = lun_encode(lu->number) };

	poison = poison * 6364136223846793005 + 1442695040888963407;
	take_cdb(input, lu, masked, task.cdb);
	task.attribute = masked ? ATTRIBUTE_SIMPLE : take(input, 1) % ATTRIBUTE_PROXY;
	task.expected_in = task.expected_out = (uint32_t)take(input, 2) ?: 1 << 16;
	memset(list, 0, sizeof(list));
	take_bytes(input, list, take(input, 1));
	provide(&task, BUFFER_SIZE);
	fill_poison(task.scratch, sizeof(task.scratch));
	poison_stack();
	ended = false;
	task_submit(nexus, &task);
	rig_await(&ended);
	if (task.direction == DATA_IN && task.length > 0) {
		REQUIRE(task.length <= task.expected_in && task.length <= task.capacity);
		REQUIRE_SET(task.data, task.length);
		REQUIRE(!memmem(task.data, task.length, &poison, sizeof(poison)));
	}
	REQUIRE_SET(task.sense, task.sense_length);
	REQUIRE(!memmem(task.sense, task.sense_length, &poison, sizeof(poison)));
	pool_put(&rig_loop->pool, task.data, task.capacity);
}

static void managed(UNUSED struct tmf *tmf)
{
	ended = true;
}

static void manage(struct input *input, struct nexus *nexus, const struct lu *lu)
{
	struct tmf tmf = { .function = take(input, 1) % (TMF_TARGET_COLD_RESET + 1),
			   .lun = lun_encode(lu->number),
			   .done = managed };

	ended = false;
	tmf_submit(nexus, &tmf);
	rig_await(&ended);
}

/* Its first unit attentions are cleared, so that short inputs get somewhere. */
static struct nexus *log_in(bool second, struct lu *const lus[], size_t count)
{
	const struct nexus_ports ports = { PROTOCOL_ISCSI,
					   second ? "iqn.b,i,0x000000000001"
						  : "iqn.a,i,0x000000000001",
					   "iqn.t,t,0x0001", 1 };
	struct nexus *nexus = nexus_open(rig_target, &ports);

	REQUIRE(nexus);
	for (size_t i = 0; i < count; i++)
		run_command(&(struct input){ list, 0 }, nexus, lus[i], true);
	return nexus;
}

void commands_run(struct input input, struct lu *const lus[], size_t count)
{
	struct nexus *hosts[] = { log_in(false, lus, count), log_in(true, lus, count) };

	for (int i = 0; i < COMMANDS_MAX && input.size > 0; i++) {
		const uint8_t step = (uint8_t)take(&input, 1), kind = step >> KIND_SHIFT;
		const struct lu *lu = lus[step & SECOND_LUN ? count - 1 : 0];
		struct nexus **host = &hosts[step & SECOND_HOST];

		if (kind == KIND_NEW_NEXUS) {
			nexus_close(*host);
			*host = log_in(step & SECOND_HOST, lus, 0);
		} else if (kind == KIND_MANAGEMENT) {
			manage(&input, *host, lu);
		} else {
			run_command(&input, *host, lu, kind != KIND_UNMASKED);
		}
	}
	nexus_close(hosts[0]);
	nexus_close(hosts[1]);
}
