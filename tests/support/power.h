/*
 * Power loss for the daemons that a test starts, with io_engine = "threads". It notes what each
 * file and folder holds whenever that is synced. After a kill, power_cut() leaves of all that was
 * changed since then a random part, sector by sector and name by name. Files are small, and the
 * folders already exist.
 */
#pragma once

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/stat.h>

#include "tests/support/chance.h"
#include "tests/support/intercept.h"

enum {
	POWER_FILES_MAX = 512,
	POWER_NAMES_MAX = 32,
	POWER_SECTOR = 512,
};

struct listing {
	struct name {
		char text[NAME_MAX + 1];
		struct stable *file;
	} names[POWER_NAMES_MAX];
	size_t count;
};

/* A file or a folder as it is on stable storage. */
struct stable {
	ino_t inode;
	int fd; /* keeps the inode from being used again */
	uint8_t *bytes;
	size_t size;
	struct listing listing;
	bool is_held;      /* its syncs neither end nor take effect */
	bool keeps_naming; /* in a cut: its unsynced creation, renaming or removal outlasts that */
};

static struct stable stables[POWER_FILES_MAX];
static size_t stable_count;
static pthread_mutex_t power_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool power_holds_a_sync;
static bool power_spares_nothing; /* a cut takes all that was not synced */

static inline struct stable *stable_of(int folder, const char *path)
{
	const int fd = openat(folder, path, O_RDONLY | O_CLOEXEC);
	struct stat status;

	if (fd < 0 || fstat(fd, &status) != 0)
		return NULL;
	for (size_t i = 0; i < stable_count; i++)
		if (stables[i].inode == status.st_ino) {
			close(fd);
			return &stables[i];
		}
	ck_assert_uint_lt(stable_count, POWER_FILES_MAX);
	stables[stable_count] = (struct stable){ .inode = status.st_ino, .fd = fd };
	return &stables[stable_count++];
}

static inline uint8_t *power_read(int fd, size_t *size)
{
	const size_t most = (size_t)lseek(fd, 0, SEEK_END);
	uint8_t *bytes = calloc(1, most + 1);

	ck_assert_ptr_nonnull(bytes);
	*size = (size_t)pread(fd, bytes, most, 0);
	return bytes;
}

/* The test's own files are not the daemon's to sync. */
static inline bool power_covers(const struct dirent *entry)
{
	return entry->d_type == DT_REG && strncmp(entry->d_name, "platter", 7) != 0;
}

static inline void listing_add(struct listing *listing, const char *text, struct stable *file)
{
	ck_assert_uint_lt(listing->count, POWER_NAMES_MAX);
	memcpy(listing->names[listing->count].text, text, strlen(text) + 1);
	listing->names[listing->count++].file = file;
}

static inline struct stable *listing_find(const struct listing *listing, const char *text)
{
	for (size_t i = 0; i < listing->count; i++)
		if (strcmp(listing->names[i].text, text) == 0)
			return listing->names[i].file;
	return NULL;
}

static inline bool listing_holds(const struct listing *listing, const struct stable *file)
{
	for (size_t i = 0; i < listing->count; i++)
		if (listing->names[i].file == file)
			return true;
	return false;
}

static inline void stable_take(struct stable *stable)
{
	DIR *folder = fdopendir(openat(stable->fd, ".", O_RDONLY | O_CLOEXEC));

	if (!folder) {
		free(stable->bytes);
		stable->bytes = power_read(stable->fd, &stable->size);
		return;
	}
	stable->listing.count = 0;
	for (const struct dirent *entry; (entry = readdir(folder));) {
		struct stable *file =
			power_covers(entry) ? stable_of(stable->fd, entry->d_name) : NULL;

		if (file)
			listing_add(&stable->listing, entry->d_name, file);
	}
	closedir(folder);
}

static inline void *power_watch(void *argument)
{
	const int calls = *(const int *)argument;

	for (;;) {
		struct seccomp_notif call = { 0 };
		char path[64];

		if (ioctl(calls, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0)
			continue;
		snprintf(path, sizeof(path), "/proc/%u/fd/%d", call.pid, (int)call.data.args[0]);
		pthread_mutex_lock(&power_lock);

		struct stable *stable = stable_of(AT_FDCWD, path);
		const bool is_held = stable && stable->is_held;

		if (is_held)
			power_holds_a_sync = true;
		else if (stable)
			stable_take(stable);
		pthread_mutex_unlock(&power_lock);
		if (!is_held)
			ioctl(calls, SECCOMP_IOCTL_NOTIF_SEND,
			      &(struct seccomp_notif_resp){ .id = call.id });
	}
	return NULL;
}

static inline void power_start(void)
{
	static int calls;
	pthread_t thread;

	calls = intercept_either(SYS_fsync, SYS_fdatasync, SECCOMP_RET_USER_NOTIF);
	ck_assert_int_eq(pthread_create(&thread, NULL, power_watch, &calls), 0);
	pthread_detach(thread);
}

/* So that a kill comes between a change to that file or folder and its sync. */
static inline void power_hold_syncs(const char *path)
{
	pthread_mutex_lock(&power_lock);

	struct stable *stable = stable_of(AT_FDCWD, path);

	ck_assert_ptr_nonnull(stable);
	stable->is_held = true;
	pthread_mutex_unlock(&power_lock);
}

static inline bool power_await_held_sync(uint32_t milliseconds)
{
	for (; !power_holds_a_sync && milliseconds > 0; milliseconds--)
		sleep_ms(1);
	return power_holds_a_sync;
}

/* After the kill. */
static inline void power_allow_syncs(void)
{
	pthread_mutex_lock(&power_lock);
	for (size_t i = 0; i < stable_count; i++)
		stables[i].is_held = false;
	power_holds_a_sync = false;
	pthread_mutex_unlock(&power_lock);
}

/* Writes it back under that name, in place if the name is still that file's. */
static inline void power_settle_file(int folder, const char *name, struct stable *file)
{
	size_t size;
	AUTO_FREE uint8_t *present = power_read(file->fd, &size);
	const uint32_t kept_of_4 = power_spares_nothing ? 0 : pick(5);

	if (stable_of(folder, name) != file)
		unlinkat(folder, name, 0);

	AUTO_CLOSE const int fd =
		openat(folder, name, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	ck_assert_int_eq(write(fd, file->bytes ? file->bytes : present, file->size),
			 (ssize_t)file->size);
	for (size_t at = 0; at < size; at += POWER_SECTOR) {
		const size_t length = MIN(size - at, (size_t)POWER_SECTOR);

		if (pick(4) < kept_of_4)
			ck_assert_int_eq(pwrite(fd, present + at, length, (off_t)at),
					 (ssize_t)length);
	}
	if (pick(4) < kept_of_4)
		ck_assert_int_eq(ftruncate(fd, (off_t)size), 0);
}

/* The choice is made for each file, so that a rename is kept or lost whole. */
static inline struct listing power_mix(const struct listing *synced, const struct listing *present)
{
	struct listing left = { 0 };

	for (const struct name *new = present->names; new < present->names + present->count; new ++)
		if (new->file->keeps_naming || listing_find(synced, new->text) == new->file)
			listing_add(&left, new->text, new->file);
	for (const struct name *old = synced->names; old < synced->names + synced->count; old++) {
		/* One that was only replaced has gone if its successor has come. */
		const bool has_left =
			!listing_find(present, old->text) || listing_holds(present, old->file);

		if (!listing_find(&left, old->text) && !(has_left && old->file->keeps_naming))
			listing_add(&left, old->text, old->file);
	}
	return left;
}

static inline void power_settle_folder(const char *path)
{
	struct stable *folder = stable_of(AT_FDCWD, path);

	ck_assert_ptr_nonnull(folder);

	const struct listing synced = folder->listing, *present = &folder->listing;

	stable_take(folder);
	for (size_t i = 0; i < stable_count; i++)
		stables[i].keeps_naming = !power_spares_nothing && pick(2);

	const struct listing left = power_mix(&synced, present);

	for (size_t i = 0; i < present->count; i++)
		if (!listing_find(&left, present->names[i].text))
			ck_assert_int_eq(unlinkat(folder->fd, present->names[i].text, 0), 0);
	for (size_t i = 0; i < left.count; i++)
		power_settle_file(folder->fd, left.names[i].text, left.names[i].file);
}

/* Starts afresh, with all that is in the folders on stable storage. No daemon may be running. */
static inline void power_note_all(const char *const folders[])
{
	for (; stable_count > 0; stable_count--) {
		close(stables[stable_count - 1].fd);
		free(stables[stable_count - 1].bytes);
	}
	for (size_t i = 0; folders[i]; i++)
		stable_take(stable_of(AT_FDCWD, folders[i]));
	for (size_t i = 0; i < stable_count; i++)
		stable_take(&stables[i]);
}

/* `folders` ends with NULL. */
static inline void power_cut(const char *const folders[])
{
	pthread_mutex_lock(&power_lock);
	for (size_t i = 0; folders[i]; i++)
		power_settle_folder(folders[i]);
	power_note_all(folders);
	pthread_mutex_unlock(&power_lock);
}
