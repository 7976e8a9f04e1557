/* RocksDB trusts the lengths and keys in a block whose checksum it does not verify, and aborts or
 * crashes on some that are wrong. So a child process makes such a scan first. */
#pragma once

#include "storage/database.h"

struct trial_scan {
    size_t row_count; /* So many can be visited, by a visitor that stops at the last of them. */
    bool succeeded;   /* It came to the end of the range, or to `rows_max`. */
};

struct trial_scan trial_scan_run(struct database *database, struct row_range range,
                                 size_t rows_max);
