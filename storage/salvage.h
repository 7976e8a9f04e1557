/* Copies all that can be read of a data folder that will not open into a new one, and says what
 * could not. The old folder is not changed. Rows may be missing or out of date afterwards, so the
 * new one opens as storage, but what its rows say need not add up. */
#pragma once

#include "storage/storage.h"

struct salvage_loss {
    const char *text; /* What is wrong with which file. */
    /* If set, these rows, of one family, are missing or out of date. */
    bool has_rows;
    struct row_key first, last;
};

typedef void salvage_visitor(void *context, const struct salvage_loss *loss);

/* `into` must be missing or empty. It gets the mark of a backup. */
bool storage_salvage(const char *from, const char *into, salvage_visitor *visit, void *context,
                     struct storage_error *error);
