/* What the parts of a salvage share. They run in this order, each laying its rows over the last's.
 */
#pragma once

#include "storage/bodies.h"
#include "storage/salvage.h"

struct salvage {
    struct path from, draft; /* The two databases' folders. */
    struct database copy;
    struct bodies bodies;
    uint64_t first_segment; /* The journal before it is in the tables. */

    salvage_visitor *visit;
    void *context;
    struct storage_error last_told;
    struct storage_error *error;
};

/* These fail only if the new folder cannot be written. */
bool salvage_tables(struct salvage *salvage);
bool salvage_blobs(struct salvage *salvage);
bool salvage_journal(struct salvage *salvage);

__attribute__((format(printf, 2, 3))) void salvage_tell(struct salvage *salvage, const char *format,
                                                        ...);
void salvage_tell_rows(struct salvage *salvage, const char *text, struct row_key first,
                       struct row_key last);
