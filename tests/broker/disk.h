/* A database in memory, for a broker that is hosted on one thread. A zeroed disk is empty. */
#pragma once

#include "core/base/list.h"
#include "core/base/table.h"
#include "storage/row.h"

struct disk {
    struct table families[FAMILY_COUNT];
    uint64_t bytes[FAMILY_COUNT];         /* Held now. */
    uint64_t written_bytes[FAMILY_COUNT]; /* Ever written. */
    uint64_t body_reads, body_read_bytes;
    bool marked;
    struct disk_row *undo; /* What was replaced since the mark, the latest first. */
};

void disk_write(struct disk *disk, const struct row *row);
struct row_source disk_source(struct disk *disk);

/* Flips a bit of a row's value behind its checksum's back. A second call mends it. */
void disk_flip(struct disk *disk, struct row_key key, size_t offset);

/* Rewinding takes back every write since the mark. */
void disk_mark(struct disk *disk);
void disk_rewind(struct disk *disk);

void disk_free(struct disk *disk);
