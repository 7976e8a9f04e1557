/* How a data folder becomes a node's, and stops being one. */
#include <errno.h>
#include <stdio.h>
#include <sys/random.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/node/state.h"
#include "storage/folder.h"

#define REJOIN_ADVICE "run 'nixie cluster rejoin' to rebuild this node from the others"

static bool draw_id(uint64_t *id, struct storage_error *error)
{
    for (*id = 0; *id == 0;) {
        if (getrandom(id, sizeof *id, 0) != sizeof *id) {
            return STORAGE_FAIL_CALL(error, "get", "random bytes");
        }
    }
    return true;
}

static struct storage *open_log(const char *data_path, struct storage_error *error)
{
    return storage_open(&(struct storage_options){.path = data_path, .replicated = true}, error);
}

static bool has_database(const char *data_path)
{
    return !folder_is_missing_or_empty(path_join(data_path, FOLDER_DATABASE).text);
}

static bool has_lost_database(const char *data_path, const struct membership *membership)
{
    return membership->cluster != 0 && !has_database(data_path) &&
           folder_is_missing_or_empty(path_join(data_path, SNAPSHOT_READY).text);
}

/* The identity comes first, since a database without one would pass for a single node's. */
static bool make_identity(const char *data_path, struct storage_error *error)
{
    struct membership membership = {0};
    const int lock_file = folder_make(data_path, error) ? folder_lock(data_path, false, error) : -1;
    const bool ok = lock_file >= 0 && draw_id(&membership.node, error) &&
                    membership_write(data_path, &membership, error);
    if (lock_file >= 0) {
        close(lock_file);
    }
    return ok;
}

static void log_for_storage(void *node, enum storage_level level, const char *line)
{
    node_log(node, level == STORAGE_WARNING ? NIXIE_LOG_WARNING : NIXIE_LOG_INFO, "%s", line);
}

static bool open_member(struct node *node, const char *path, struct storage_error *error)
{
    if (!membership_check_undamaged(path, error) ||
        (!membership_exists(path) && !make_identity(path, error)) ||
        !membership_read(path, &node->membership, error)) {
        return false;
    }
    if (has_lost_database(path, &node->membership)) {
        return STORAGE_FAIL(error, STORAGE_DAMAGED, "%s is a member's folder, but its db/ is gone",
                            path);
    }
    node->storage = storage_open(
        &(struct storage_options){.path = path,
                                  .replicated = true,
                                  .reserve_bytes = node->options.broker.disk_reserve_bytes,
                                  .log = {log_for_storage, node}},
        error);
    return node->storage != NULL;
}

bool folder_open_node(struct node *node, struct nixie_error *error)
{
    const char *path = node->options.broker.data_path;
    if (!membership_exists(path) && has_database(path)) {
        return FAIL(error, NIXIE_INVALID,
                    "%s holds a single node's data: found a cluster on it with 'nixie cluster "
                    "init', or join one with an empty folder",
                    path);
    }
    if (!membership_exists(path) && !node->options.joins) {
        return FAIL(error, NIXIE_INVALID,
                    "%s is empty, and so in no cluster: give --join, or if this is to be the first "
                    "node of a new one, run 'nixie cluster init'",
                    path);
    }
    struct storage_error cause;
    if (!open_member(node, path, &cause)) {
        return cause.cause == STORAGE_DAMAGED
                   ? FAIL(error, NIXIE_SYSTEM, "%.400s; " REJOIN_ADVICE, cause.text)
                   : host_fail_as_storage(error, &cause);
    }
    node->id = node->membership.node;
    node->cluster = node->membership.cluster;
    return true;
}

/* The log never has its first entries, so every node that joins takes a snapshot of the rows. */
static bool begin_log(struct storage *storage, uint64_t founder, struct storage_error *error)
{
    struct members members = {.format = STORAGE_FORMAT};
    members_put(&members, &(struct member){.id = founder, .votes = true});
    struct entry *entry = members_to_entry(&members);
    entry->label.index = 2;
    entry->label.term = 1;
    const bool written = storage_log_restart(storage, 1, 1, error) &&
                         storage_log_append(storage, entry->label, entry->bytes, error) &&
                         storage_sync(storage, error);
    entry_release(entry);
    if (written) {
        storage_log_apply(storage, 2);
    }
    return written && storage_log_restart(storage, 2, 1, error);
}

bool node_found(const char *data_path, uint64_t *cluster, struct nixie_error *error)
{
    if (!node_check_engine(error)) {
        return false;
    }
    if (membership_exists(data_path)) {
        return FAIL(error, NIXIE_EXISTS, "%s is already the folder of a cluster's node", data_path);
    }
    struct storage_error cause;
    struct membership membership = {.term = 1};
    struct storage *storage = open_log(data_path, &cause);
    const bool ok = storage != NULL && draw_id(&membership.cluster, &cause) &&
                    draw_id(&membership.node, &cause) &&
                    begin_log(storage, membership.node, &cause) &&
                    membership_write(data_path, &membership, &cause);
    if (storage != NULL) {
        storage_close(storage);
    }
    *cluster = membership.cluster;
    return ok || host_fail_as_storage(error, &cause);
}

static bool check_member(const char *data_path, struct nixie_error *error)
{
    struct storage_error damage;
    return membership_exists(data_path) || !membership_check_undamaged(data_path, &damage) ||
           FAIL(error, NIXIE_INVALID, "%s is not the folder of a cluster's node", data_path);
}

bool node_leave(const char *data_path, struct nixie_error *error)
{
    if (!check_member(data_path, error)) {
        return false;
    }
    struct storage_error cause;
    struct storage *storage = open_log(data_path, &cause);
    if (storage == NULL) {
        return host_fail_as_storage(error, &cause);
    }
    const uint64_t last = storage_log_bounds(storage).last;
    storage_log_apply(storage, last);
    storage_log_retain(storage, UINT64_MAX, 0);
    const bool ok =
        storage_log_restart(storage, last, storage_log_bounds(storage).applied_term, &cause) &&
        membership_remove(data_path, &cause);
    storage_close(storage);
    return ok || host_fail_as_storage(error, &cause);
}

bool node_set_aside(const char *data_path, char name[static 32], struct nixie_error *error)
{
    struct storage_error cause;
    return check_member(data_path, error) &&
           (membership_set_aside(data_path, name, &cause) || host_fail_as_storage(error, &cause));
}
