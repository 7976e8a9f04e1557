#include "storage/scan.h"

#include <stdlib.h>

struct overlay {
    struct index_entry entry;
    const struct segment *segment;
};

struct merged_scan {
    struct overlay *overlays; /* In key order. */
    size_t count, capacity, next;
    uint8_t *value;
    size_t value_capacity;
    row_visitor *visit;
    void *context;
    enum scan_end end;
    struct storage_error *error;
};

static int compare_keys(struct row_key left, struct row_key right)
{
    if (left.owner != right.owner) {
        return left.owner < right.owner ? -1 : 1;
    }
    return (left.number > right.number) - (left.number < right.number);
}

static int compare_overlays(const void *left, const void *right)
{
    return compare_keys(((const struct overlay *)left)->entry.key,
                        ((const struct overlay *)right)->entry.key);
}

static void gather(struct merged_scan *scan, struct journal *journal, enum row_family family)
{
    pthread_mutex_lock(&journal->lock);
    for (size_t position = 0; position < journal->count; position++) {
        const struct segment *segment = journal->segments[position];
        for (size_t at = 0; at < segment->index.count; at++) {
            const struct index_entry *entry = &segment->index.entries[at];
            if (entry->key.family == family &&
                journal_find(journal, position + 1, entry->key, NULL) == NULL) {
                scan->overlays = storage_reserve(scan->overlays, &scan->capacity, scan->count + 1,
                                                 sizeof *scan->overlays);
                scan->overlays[scan->count++] = (struct overlay){*entry, segment};
            }
        }
    }
    pthread_mutex_unlock(&journal->lock);
    if (scan->count > 0) {
        qsort(scan->overlays, scan->count, sizeof *scan->overlays, compare_overlays);
    }
}

static void offer(struct merged_scan *scan, const struct row *row)
{
    if (!scan->visit(scan->context, row)) {
        scan->end = SCAN_STOPPED;
    }
}

static void offer_next_overlay(struct merged_scan *scan)
{
    const struct overlay *overlay = &scan->overlays[scan->next++];
    const struct index_entry *entry = &overlay->entry;
    if (entry->change != CHANGE_PUT) {
        return;
    }
    scan->value = storage_reserve(scan->value, &scan->value_capacity, entry->size, 1);
    if (segment_read(overlay->segment, entry, scan->value, scan->error)) {
        offer(scan, &(struct row){entry->key, scan->value, entry->size});
    } else {
        scan->end = SCAN_FAILED;
    }
}

static bool merge_stored_row(void *context, const struct row *row)
{
    struct merged_scan *scan = context;
    bool replaced = false;
    while (scan->end == SCAN_DONE && scan->next < scan->count) {
        const int order = compare_keys(scan->overlays[scan->next].entry.key, row->key);
        if (order > 0) {
            break;
        }
        replaced = order == 0;
        offer_next_overlay(scan);
    }
    if (scan->end == SCAN_DONE && !replaced) {
        offer(scan, row);
    }
    return scan->end == SCAN_DONE;
}

enum scan_end scan_family(struct compactor *compactor, enum row_family family, row_visitor *visit,
                          void *context, struct storage_error *error)
{
    struct merged_scan scan = {.visit = visit, .context = context, .error = error};
    pthread_mutex_lock(&compactor->pause);
    gather(&scan, compactor->journal, family);
    if (!database_scan(compactor->database, family, merge_stored_row, &scan, error)) {
        scan.end = SCAN_FAILED;
    }
    while (scan.end == SCAN_DONE && scan.next < scan.count) {
        offer_next_overlay(&scan);
    }
    pthread_mutex_unlock(&compactor->pause);
    free(scan.overlays);
    free(scan.value);
    return scan.end;
}
