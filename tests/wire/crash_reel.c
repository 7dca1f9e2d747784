#include "tests/wire/crash_reel.h"

#include "tests/support/tape_drive.h"
#include "tests/wire/crash.h"

static void fill_record(uint8_t *data, uint64_t number)
{
	fill_pattern(data, REEL_RECORD_SIZE, number);
	put_be64(data, number);
}

static struct reel_content read_all(const struct reel *reel, struct raw *raw)
{
	const struct raw_command read = { .cdb = READ(0, REEL_RECORD_SIZE),
					  .lun = reel->lun,
					  .in = REEL_RECORD_SIZE };
	struct reel_content found = { 0 };
	uint8_t expected[REEL_RECORD_SIZE];

	for (struct reply reply; (reply = raw_run(raw, read)).code != 0x080005; found.count++) {
		ck_assert_uint_lt(found.count, REEL_OBJECTS_MAX);
		if (reply.code == 0x000001)
			continue;
		found.objects[found.count] = get_be64(expect_good(reply).data);
		fill_record(expected, found.objects[found.count]);
		ck_assert(memcmp(reply.data, expected, sizeof(expected)) == 0);
	}
	return found;
}

static bool begins_with(const struct reel_content *whole, const struct reel_content *part)
{
	return part->count <= whole->count &&
	       memcmp(whole->objects, part->objects, part->count * sizeof(*part->objects)) == 0;
}

void reel_verify(struct reel *reel, struct raw *raw)
{
	const struct reel_content found = read_all(reel, raw);
	const bool is_as_before = reel->overwrites && found.count == reel->replaced.count &&
				  begins_with(&reel->replaced, &found);

	ck_assert_uint_ge(found.count, reel->promised);
	ck_assert(is_as_before || begins_with(&reel->sent, &found));
	reel->sent = found;
	reel->promised = reel->position = found.count;
	reel->overwrites = false;
}

void reel_choose_mode(struct reel *reel, struct raw *raw)
{
	reel->unbuffered = choose(3) == 0;

	const uint8_t header[4] = { [2] = reel->unbuffered ? 0 : 0x10 };

	expect_good(raw_run(raw, (struct raw_command){ .cdb = CDB(0x15, 0x10, 0, 0, sizeof(header)),
						       .lun = reel->lun,
						       .out = sizeof(header),
						       .data = header }));
}

/* Only motion leads away from the end of data, so all that this replaces was promised. */
static void end_data_here(struct reel *reel)
{
	reel->overwrites = reel->position < reel->sent.count;
	reel->replaced = reel->sent;
	reel->sent.count = reel->position;
	reel->promised = MIN(reel->promised, reel->position);
}

static void add_object(struct reel *reel, uint64_t object)
{
	end_data_here(reel);
	reel->sent.objects[reel->sent.count++] = object;
	reel->position++;
}

static struct raw_command write_next_record(struct reel *reel)
{
	add_object(reel, ++reel->records);
	fill_record(reel->data, reel->records);
	reel->synchronises = reel->unbuffered;
	return (struct raw_command){ .cdb = WRITE(0, REEL_RECORD_SIZE),
				     .lun = reel->lun,
				     .out = REEL_RECORD_SIZE,
				     .data = reel->data };
}

static struct cdb write_filemark(struct reel *reel)
{
	add_object(reel, 0);
	reel->synchronises = reel->unbuffered || choose(2);
	return WRITE_FILEMARKS(!reel->synchronises, 1);
}

static struct cdb locate(struct reel *reel, uint32_t position)
{
	reel->position = position;
	return LOCATE(position);
}

static struct cdb erase(struct reel *reel)
{
	end_data_here(reel);
	return ERASE;
}

struct raw_command reel_next(struct reel *reel)
{
	const uint32_t choice = choose(12), count = reel->sent.count;
	struct cdb cdb;

	reel->synchronises = true;
	if (reel->position == 0 && count > 0 && choose(2))
		cdb = locate(reel, count);
	else if (choice < 2 || reel->position == REEL_OBJECTS_MAX)
		cdb = locate(reel, count - choose(MIN(count, 4) + 1));
	else if (choice < 4)
		cdb = write_filemark(reel);
	else if (choice == 4)
		cdb = WRITE_FILEMARKS(0, 0);
	else if (choice == 5)
		cdb = erase(reel);
	else
		return write_next_record(reel);
	return (struct raw_command){ .cdb = cdb, .lun = reel->lun };
}

void reel_acknowledged(struct reel *reel)
{
	reel->overwrites = false;
	if (reel->synchronises)
		reel->promised = reel->sent.count;
}

void reel_unloaded(struct reel *reel)
{
	reel->promised = reel->sent.count;
	reel->position = 0;
}
