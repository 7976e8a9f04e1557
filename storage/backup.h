/* A backup is a checkpoint of RocksDB, with the body files and the journal that go with it. All are
 * pinned in a moment, and are then copied while the broker goes on. */
#pragma once

#include "storage/compactor.h"

/* Only one may run at a time. */
bool backup_write(struct compactor *compactor, const char *path, struct storage_error *error);

/* Removes the links that a backup makes in the database's folder, which a crash leaves behind. */
void backup_unpin(const char *folder);

#define BACKUP_MARK "BACKUP"

bool backup_write_id(const char *folder, struct storage_error *error);

/* 0 if the database's folder has no mark of a backup. */
uint64_t backup_read_id(const char *folder);
