/*
 * Small files and folders that survive a crash whole. Every call blocks: use a job thread. A
 * failure also leaves its cause in errno.
 */
#pragma once

#include "base/error.h"

/* Makes the folder and any missing parents, for the owner and group only. */
bool durable_make_folder(const char *path, struct error *error);

/* After a crash the file has either its old content or the new. One writer at a time. */
bool durable_replace(const char *path, const void *bytes, size_t length, struct error *error);

bool durable_rename(const char *from, const char *to, struct error *error);

/* Makes the name `path` survive a crash, by syncing the folder that holds it. */
bool durable_sync_parent(const char *path, struct error *error);

/* Before relying on a name: a daemon may have made it, and died before syncing its folder. */
bool durable_secure_name(const char *path, struct error *error);
