/* An entry of the cluster's log: a group of commits, in the bytes of a journal record. The disk and
 * every link share one copy, so its references are counted, from any thread. */
#pragma once

#include <stdatomic.h>

#include "core/base/bytes.h"
#include "storage/replicated.h"

struct entry {
    atomic_uint references;
    struct log_label label;
    uint8_t *bytes; /* NULL in one that has yet to be read, which nobody shares until then. */
};

struct entry *entry_create(struct log_label label);

/* Its index and term are set when it is proposed. */
struct entry *entry_of_rows(enum record_kind kind, const struct row_list *commits, size_t count);

/* Checks bytes that came from another node. */
bool entry_is_whole(const struct entry *entry);

/* Visits the rows of a whole entry in order, until the visitor returns false. */
void entry_visit(const struct entry *entry, row_visitor *visit, void *context);

static inline struct entry *entry_retain(struct entry *entry)
{
    atomic_fetch_add(&entry->references, 1);
    return entry;
}

/* Does nothing to NULL. */
void entry_release(struct entry *entry);
