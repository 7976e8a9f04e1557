/* Visits a family in key order: RocksDB's rows, with the journal's changes laid over them. */
#pragma once

#include "storage/compactor.h"

enum scan_end { SCAN_DONE, SCAN_STOPPED, SCAN_FAILED };

enum scan_end scan_family(struct compactor *compactor, enum row_family family, row_visitor *visit,
                          void *context, struct storage_error *error);
