/* What makes a data folder one node of a cluster. It lies beside the database and not in it, so a
 * backup has no identity, and a snapshot replaces the database alone.
 *
 *   member          who the node is, and its term and vote
 *   damaged         why it must not take part again
 *   snapshot.in/    a data folder that is arriving; snapshot.ready/ once it is to replace ours
 *   snapshot.out/   one that is being sent
 *
 * All of these block. */
#pragma once

#include "storage/storage.h"

#define SNAPSHOT_IN "snapshot.in"
#define SNAPSHOT_READY "snapshot.ready"
#define SNAPSHOT_OUT "snapshot.out"

struct membership {
    uint64_t cluster, node; /* The cluster is 0 until one has taken the node in. */
    uint64_t term, vote;
};

bool membership_exists(const char *data_path);

bool membership_read(const char *data_path, struct membership *membership,
                     struct storage_error *error);
bool membership_write(const char *data_path, const struct membership *membership,
                      struct storage_error *error);

/* Makes the folder a single node's. Like a backup it may lack the last that was acknowledged, so it
 * is marked as one, and its next start skips the numbers that may have been given out. */
bool membership_remove(const char *data_path, struct storage_error *error);

/* Keeps the node out of its cluster until its data is set aside. A failure to write is ignored. */
void membership_mark_damaged(const char *data_path, const char *why);

/* Returns false, with the reason in `error`, if the folder has that mark. */
bool membership_check_undamaged(const char *data_path, struct storage_error *error);

/* Moves the database and the identity of a folder that is not in use into a new folder inside it,
 * and gives that folder's name. */
bool membership_set_aside(const char *data_path, char name[static 32], struct storage_error *error);

/* Has the next storage_open put SNAPSHOT_IN's database in the place of the folder's own. */
bool snapshot_accept(const char *data_path, struct storage_error *error);

/* Removes a folder of the data folder, with all that is in it. */
void snapshot_remove(const char *data_path, const char *name);

/* For storage_open, once it holds the lock: refuses to let a single node write to a cluster's
 * folder, and finishes what snapshot_accept began. */
bool membership_prepare_folder(const struct storage_options *options, struct storage_error *error);
