/* Visits a family in key order: RocksDB's rows, with the journal's changes laid over them. */
#pragma once

#include "storage/keeper.h"

enum scan_end { SCAN_DONE, SCAN_STOPPED, SCAN_FAILED };

enum scan_end scan_family(struct keeper *keeper, enum row_family family, row_visitor *visit,
                          void *context, struct storage_error *error);
