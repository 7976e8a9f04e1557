/* Data folders: their lock, their format mark, and how one comes to be whole or not at all. */
#pragma once

#include "storage/support.h"

#define FOLDER_DATABASE "db"
#define FOLDER_DRAFT "db.new" /* What is built here is then published as FOLDER_DATABASE. */

/* Makes the folder, and its parents, if they are missing. */
bool folder_make(const char *path, struct storage_error *error);

/* Returns a descriptor that holds the lock, or -1. */
int folder_lock(const char *path, bool shared, struct storage_error *error);

bool folder_is_missing_or_empty(const char *path);
bool folder_check_format(const char *data_path, struct storage_error *error);

/* Marks a database's folder with this format, before anything is written that an older nixie could
 * misread. It takes no room, and a crash leaves the old mark or the new. */
bool folder_upgrade(const char *folder, struct storage_error *error);

/* Marks the draft with the format and durably gives it its final name. */
bool folder_publish(const char *data_path, struct storage_error *error);

bool folder_sync(const char *path, struct storage_error *error);

/* Also what is in the files, by syncing the whole file system. */
bool folder_sync_contents(const char *path, struct storage_error *error);

struct file_numbers {
    uint64_t *numbers; /* In order. The caller frees them. */
    size_t count;
};

/* Of the files whose name is a number between that prefix and suffix. */
struct file_numbers folder_numbers(const char *path, const char *prefix, const char *suffix);

/* Neither of these descends into subfolders. The copies are synced. */
bool folder_copy_files(const char *from, const char *to, struct storage_error *error);
void folder_remove(const char *path);
