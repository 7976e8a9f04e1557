#include "storage/membership.h"

#include "storage/backup.h"
#include "storage/folder.h"
#include "storage/journal_record.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define MEMBER_FILE "member"
#define MEMBER_MAGIC "nixiembr"
#define DAMAGED_FILE "damaged"

#define REPLACED "replaced" /* In SNAPSHOT_READY: the database that has made way. */

struct member_file {
    char magic[8];
    struct membership membership;
    uint64_t checksum;
};

static uint64_t checksum_of(const struct member_file *content)
{
    return journal_record_checksum(content, offsetof(struct member_file, checksum));
}

static bool exists(const char *folder, const char *name)
{
    return access(path_join(folder, name).text, F_OK) == 0;
}

static bool move(const char *from_folder, const char *from_name, const char *to_folder,
                 const char *to_name, struct storage_error *error)
{
    const struct path from = path_join(from_folder, from_name);
    return (rename(from.text, path_join(to_folder, to_name).text) == 0 ||
            STORAGE_FAIL_CALL(error, "move", from.text)) &&
           folder_sync(to_folder, error) &&
           (strcmp(from_folder, to_folder) == 0 || folder_sync(from_folder, error));
}

static bool replace_file(const char *folder, const char *name, const void *data, size_t size,
                         struct storage_error *error)
{
    char draft_name[32];
    (void)snprintf(draft_name, sizeof draft_name, "%s.new", name);
    const struct path draft = path_join(folder, draft_name);
    const int file = open(draft.text, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    const bool ok = (file >= 0 && file_write_at(file, data, size, 0) && fdatasync(file) == 0) ||
                    STORAGE_FAIL_CALL(error, "write", draft.text);
    if (file >= 0) {
        close(file);
    }
    return ok && move(folder, draft_name, folder, name, error);
}

bool membership_exists(const char *data_path)
{
    return exists(data_path, MEMBER_FILE);
}

bool membership_read(const char *data_path, struct membership *membership,
                     struct storage_error *error)
{
    const struct path path = path_join(data_path, MEMBER_FILE);
    const int file = open(path.text, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return STORAGE_FAIL_CALL(error, "open", path.text);
    }
    struct member_file content;
    const bool whole = file_read_at(file, &content, sizeof content, 0) &&
                       memcmp(content.magic, MEMBER_MAGIC, sizeof content.magic) == 0 &&
                       content.checksum == checksum_of(&content);
    close(file);
    if (!whole) {
        return STORAGE_FAIL(error, STORAGE_DAMAGED, "%s is damaged", path.text);
    }
    *membership = content.membership;
    return true;
}

bool membership_write(const char *data_path, const struct membership *membership,
                      struct storage_error *error)
{
    struct member_file content = {.magic = MEMBER_MAGIC, .membership = *membership};
    content.checksum = checksum_of(&content);
    return replace_file(data_path, MEMBER_FILE, &content, sizeof content, error);
}

bool membership_remove(const char *data_path, struct storage_error *error)
{
    const struct path path = path_join(data_path, MEMBER_FILE);
    const struct path database = path_join(data_path, FOLDER_DATABASE);
    unlink(path_join(data_path, DAMAGED_FILE).text);
    return backup_write_id(database.text, error) && folder_sync(database.text, error) &&
           (unlink(path.text) == 0 || STORAGE_FAIL_CALL(error, "remove", path.text)) &&
           folder_sync(data_path, error);
}

void membership_mark_damaged(const char *data_path, const char *why)
{
    struct storage_error ignored;
    replace_file(data_path, DAMAGED_FILE, why, strlen(why), &ignored);
}

bool membership_check_undamaged(const char *data_path, struct storage_error *error)
{
    const int file = open(path_join(data_path, DAMAGED_FILE).text, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return true;
    }
    char why[320] = "";
    const ssize_t size = read(file, why, sizeof why - 1);
    close(file);
    return STORAGE_FAIL(error, STORAGE_DAMAGED, "%s", size > 0 ? why : "the folder is damaged");
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)walk;
    (void)(type == FTW_DP ? rmdir(path) : unlink(path));
    return 0;
}

void snapshot_remove(const char *data_path, const char *name)
{
    enum { DESCRIPTORS_MAX = 4 };
    nftw(path_join(data_path, name).text, remove_entry, DESCRIPTORS_MAX, FTW_DEPTH | FTW_PHYS);
}

bool membership_set_aside(const char *data_path, char name[static 32], struct storage_error *error)
{
    const int lock_file = folder_lock(data_path, false, error);
    if (lock_file < 0) {
        return false;
    }
    unsigned number = 0;
    do {
        (void)snprintf(name, 32, "set-aside-%u", ++number);
    } while (exists(data_path, name));
    const struct path aside = path_join(data_path, name);
    /* Half way, the old identity must not pass for the owner of an empty log. */
    membership_mark_damaged(data_path, "its data was being set aside");
    static const char *const names[] = {FOLDER_DATABASE, SNAPSHOT_READY, MEMBER_FILE, DAMAGED_FILE};
    bool ok = folder_make(aside.text, error);
    for (size_t i = 0; ok && i < sizeof names / sizeof *names; i++) {
        ok = !exists(data_path, names[i]) || move(data_path, names[i], aside.text, names[i], error);
    }
    close(lock_file);
    return ok;
}

bool snapshot_accept(const char *data_path, struct storage_error *error)
{
    return move(data_path, SNAPSHOT_IN, data_path, SNAPSHOT_READY, error);
}

static bool install_snapshot(const char *data_path, struct storage_error *error)
{
    const struct path ready = path_join(data_path, SNAPSHOT_READY);
    if (exists(ready.text, FOLDER_DATABASE) &&
        !((!exists(data_path, FOLDER_DATABASE) ||
           move(data_path, FOLDER_DATABASE, ready.text, REPLACED, error)) &&
          move(ready.text, FOLDER_DATABASE, data_path, FOLDER_DATABASE, error))) {
        return false;
    }
    snapshot_remove(data_path, SNAPSHOT_READY);
    snapshot_remove(data_path, SNAPSHOT_IN);
    snapshot_remove(data_path, SNAPSHOT_OUT);
    return true;
}

bool membership_prepare_folder(const struct storage_options *options, struct storage_error *error)
{
    if (options->read_only || !membership_exists(options->path)) {
        return true;
    }
    if (!options->replicated) {
        return STORAGE_FAIL(error, STORAGE_FOREIGN,
                            "the data folder %s belongs to a cluster: serve it with --peer-listen "
                            "and --cluster-secret, or see 'nixie cluster leave'",
                            options->path);
    }
    return install_snapshot(options->path, error);
}
