#include "base/durable.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

bool durable_sync_parent(const char *path, struct error *error)
{
	char copy[PATH_MAX];

	snprintf(copy, sizeof(copy), "%s", path);

	const char *parent = dirname(copy);
	AUTO_CLOSE const int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0 || fsync(fd) != 0)
		return error_set(error, "cannot sync %s: %s", parent, strerror(errno));
	return true;
}

bool durable_secure_name(const char *path, struct error *error)
{
	/* No daemon has made a name in a folder that it may not read, or that can't be synced. */
	return durable_sync_parent(path, error) || errno == EACCES || errno == EPERM ||
	       errno == EINVAL || errno == EROFS;
}

static bool make_one_folder(const char *path, struct error *error)
{
	char copy[PATH_MAX];

	snprintf(copy, sizeof(copy), "%s", path);
	if (!durable_secure_name(dirname(copy), error))
		return false;
	if (mkdir(path, 0750) != 0 && errno != EEXIST)
		return error_set(error, "cannot make the folder %s: %s", path, strerror(errno));
	return durable_sync_parent(path, error);
}

bool durable_make_folder(const char *path, struct error *error)
{
	char prefix[PATH_MAX];

	for (const char *end = path; *end;) {
		end = strchrnul(end + 1, '/');
		snprintf(prefix, sizeof(prefix), "%.*s", (int)(end - path), path);
		if (access(prefix, F_OK) != 0 && !make_one_folder(prefix, error))
			return false;
	}
	return true;
}

static bool write_and_sync(const char *path, const uint8_t *bytes, size_t length,
			   struct error *error)
{
	AUTO_CLOSE const int fd =
		open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0640);
	ssize_t written = 0;

	for (size_t done = 0; fd >= 0 && written >= 0 && done < length; done += (size_t)written)
		written = TEMP_FAILURE_RETRY(write(fd, bytes + done, length - done));
	if (fd < 0 || written < 0 || fsync(fd) != 0)
		return error_set(error, "cannot write %s: %s", path, strerror(errno));
	return true;
}

bool durable_rename(const char *from, const char *to, struct error *error)
{
	if (rename(from, to) != 0)
		return error_set(error, "cannot rename %s to %s: %s", from, to, strerror(errno));
	return durable_sync_parent(to, error);
}

bool durable_replace(const char *path, const void *bytes, size_t length, struct error *error)
{
	char draft[PATH_MAX];

	if (snprintf(draft, sizeof(draft), "%s.new", path) >= (int)sizeof(draft)) {
		errno = ENAMETOOLONG;
		return error_set(error, "cannot write %s: %s", path, strerror(errno));
	}
	if (write_and_sync(draft, bytes, length, error) && durable_rename(draft, path, error))
		return true;

	const int cause = errno;

	unlink(draft);
	errno = cause;
	return false;
}
