#include "storage/folder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define FORMAT_FILE "FORMAT"
#define FORMAT_PREFIX "nixie "

static const struct dirent *next_entry(DIR *folder)
{
    const struct dirent *entry = readdir(folder);
    while (entry != NULL && (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)) {
        entry = readdir(folder);
    }
    return entry;
}

bool folder_make(const char *path, struct storage_error *error)
{
    struct path prefix = path_join(path, "");
    for (char *end = prefix.text; *end != '\0' && (end = strchr(end + 1, '/')) != NULL;) {
        *end = '\0';
        if (mkdir(prefix.text, 0700) == 0) {
            if (!folder_sync(path_join(prefix.text, "..").text, error)) {
                return false;
            }
        } else if (errno != EEXIST) {
            return STORAGE_FAIL_CALL(error, "create", prefix.text);
        }
        *end = '/';
    }
    return true;
}

int folder_lock(const char *path, bool shared, struct storage_error *error)
{
    const int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0) {
        storage_error_from_errno(error, "open the data folder", path);
        return -1;
    }
    if (flock(folder, (shared ? LOCK_SH : LOCK_EX) | LOCK_NB) == 0) {
        return folder;
    }
    if (errno == EWOULDBLOCK) {
        storage_error_set(error, STORAGE_IN_USE, "the data folder %s is in use by another nixie",
                          path);
    } else {
        storage_error_from_errno(error, "lock", path);
    }
    close(folder);
    return -1;
}

bool folder_is_missing_or_empty(const char *path)
{
    DIR *folder = opendir(path);
    if (folder == NULL) {
        return errno == ENOENT;
    }
    const bool empty = next_entry(folder) == NULL;
    closedir(folder);
    return empty;
}

bool folder_check_format(const char *data_path, struct storage_error *error)
{
    const struct path path = path_join(data_path, FOLDER_DATABASE "/" FORMAT_FILE);
    const int file = open(path.text, O_RDONLY | O_CLOEXEC);
    if (file < 0 && (errno == ENOENT || errno == ENOTDIR)) {
        return STORAGE_FAIL(error, STORAGE_FOREIGN, "%s is not a nixie data folder: %s is missing",
                            data_path, path.text);
    }
    if (file < 0) {
        return STORAGE_FAIL_CALL(error, "open", path.text);
    }
    char text[32] = {0};
    const ssize_t size = read(file, text, sizeof text - 1);
    close(file);

    char *end = NULL;
    const long format = strtol(text + strlen(FORMAT_PREFIX), &end, 10);
    if (size <= 0 || strncmp(text, FORMAT_PREFIX, strlen(FORMAT_PREFIX)) != 0 || format < 1 ||
        *end != '\n') {
        return STORAGE_FAIL(error, STORAGE_DAMAGED, "%s is damaged: it names no format", path.text);
    }
    if (format > STORAGE_FORMAT) {
        return STORAGE_FAIL(error, STORAGE_NEWER_FORMAT,
                            "the data folder %s has format %ld, which is newer than this nixie's "
                            "format %d: upgrade nixie",
                            data_path, format, STORAGE_FORMAT);
    }
    return true;
}

bool folder_upgrade(const char *folder, struct storage_error *error)
{
    const struct path path = path_join(folder, FORMAT_FILE);
    const int file = open(path.text, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (file < 0) {
        return STORAGE_FAIL_CALL(error, "create", path.text);
    }
    char text[32];
    const int size = snprintf(text, sizeof text, FORMAT_PREFIX "%d\n", STORAGE_FORMAT);
    char found[sizeof text];
    const bool current =
        file_read_at(file, found, (size_t)size, 0) && memcmp(found, text, (size_t)size) == 0;
    const bool ok =
        ((current || file_write_at(file, text, (size_t)size, 0)) && fdatasync(file) == 0) ||
        STORAGE_FAIL_CALL(error, "write", path.text);
    close(file);
    return ok;
}

bool folder_publish(const char *data_path, struct storage_error *error)
{
    const struct path draft = path_join(data_path, FOLDER_DRAFT);
    const struct path final = path_join(data_path, FOLDER_DATABASE);
    return folder_upgrade(draft.text, error) && folder_sync(draft.text, error) &&
           (rename(draft.text, final.text) == 0 ||
            STORAGE_FAIL_CALL(error, "create", final.text)) &&
           folder_sync(data_path, error);
}

static bool sync_with(int (*call)(int), const char *path, struct storage_error *error)
{
    const int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0) {
        return STORAGE_FAIL_CALL(error, "open", path);
    }
    const bool ok = call(folder) == 0 || STORAGE_FAIL_CALL(error, "sync", path);
    close(folder);
    return ok;
}

bool folder_sync(const char *path, struct storage_error *error)
{
    return sync_with(fsync, path, error);
}

bool folder_sync_contents(const char *path, struct storage_error *error)
{
    return sync_with(syncfs, path, error);
}

static int compare_numbers(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left;
    const uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

struct file_numbers folder_numbers(const char *path, const char *prefix, const char *suffix)
{
    struct file_numbers found = {0};
    size_t capacity = 0;
    DIR *folder = opendir(path);
    if (folder == NULL) {
        return found;
    }
    for (const struct dirent *entry; (entry = next_entry(folder)) != NULL;) {
        if (strncmp(entry->d_name, prefix, strlen(prefix)) != 0) {
            continue;
        }
        char *end = NULL;
        const uint64_t number = strtoull(entry->d_name + strlen(prefix), &end, 10);
        if (number > 0 && strcmp(end, suffix) == 0) {
            found.numbers =
                storage_reserve(found.numbers, &capacity, found.count + 1, sizeof number);
            found.numbers[found.count++] = number;
        }
    }
    closedir(folder);
    if (found.count > 0) {
        qsort(found.numbers, found.count, sizeof *found.numbers, compare_numbers);
    }
    return found;
}

static bool copy_file(const char *from_path, const char *to_path, struct storage_error *error)
{
    const int from = open(from_path, O_RDONLY | O_CLOEXEC);
    if (from < 0) {
        return STORAGE_FAIL_CALL(error, "open", from_path);
    }
    struct stat status;
    const int to = open(to_path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    const bool ok =
        (to >= 0 && fstat(from, &status) == 0 &&
         file_copy_range(from, to, 0, (uint64_t)status.st_size) && fdatasync(to) == 0) ||
        STORAGE_FAIL_CALL(error, "write", to_path);
    if (to >= 0) {
        close(to);
    }
    close(from);
    return ok;
}

bool folder_copy_files(const char *from, const char *to, struct storage_error *error)
{
    DIR *folder = opendir(from);
    if (folder == NULL) {
        return STORAGE_FAIL_CALL(error, "open", from);
    }
    bool ok = true;
    for (const struct dirent *entry; ok && (entry = next_entry(folder)) != NULL;) {
        ok = copy_file(path_join(from, entry->d_name).text, path_join(to, entry->d_name).text,
                       error);
    }
    closedir(folder);
    return ok;
}

void folder_remove(const char *path)
{
    DIR *folder = opendir(path);
    if (folder == NULL) {
        return;
    }
    for (const struct dirent *entry; (entry = next_entry(folder)) != NULL;) {
        unlink(path_join(path, entry->d_name).text);
    }
    closedir(folder);
    rmdir(path);
}
