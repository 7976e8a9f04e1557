#include "core/cluster/entry.h"

#include <stdlib.h>

#include "core/base/memory.h"

struct entry *entry_create(struct log_label label)
{
    struct entry *entry = NEW(struct entry);
    entry->references = 1;
    entry->label = label;
    return entry;
}

struct entry *entry_of_rows(enum record_kind kind, const struct row_list *commits, size_t count)
{
    struct journal_record record = {0};
    journal_record_build(&record, commits, count);
    struct entry *entry =
        entry_create((struct log_label){.kind = kind, .size = record.header->size});
    uint8_t *at = entry->bytes = memory_allocate(entry->label.size);
    for (size_t i = 0; i < record.piece_count; i++) {
        at = mempcpy(at, record.pieces[i].iov_base, record.pieces[i].iov_len);
    }
    journal_record_free(&record);
    return entry;
}

bool entry_is_whole(const struct entry *entry)
{
    const struct record_header *header = (const void *)entry->bytes;
    return entry->label.size >= sizeof *header && entry->label.size % RECORD_ALIGNMENT == 0 &&
           header->size == entry->label.size && header->kind == RECORD_PLAIN &&
           journal_record_is_whole(header);
}

void entry_visit(const struct entry *entry, row_visitor *visit, void *context)
{
    const struct record_header *header = (const void *)entry->bytes;
    const struct row_header *rows = journal_record_rows(header);
    const uint8_t *value = entry->bytes + journal_record_values_offset(header);
    for (const struct row_header *row = rows; row < rows + header->row_count; row++) {
        if (!visit(context, &(struct row){{row->family, row->owner, row->number},
                                          row->deleted ? NULL : value,
                                          row->size})) {
            return;
        }
        value += row->size;
    }
}

void entry_release(struct entry *entry)
{
    if (entry != NULL && atomic_fetch_sub(&entry->references, 1) == 1) {
        free(entry->bytes);
        free(entry);
    }
}
