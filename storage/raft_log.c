#include "storage/raft_log.h"

#include <stdlib.h>
#include <string.h>

/* These bound the log's memory, and the time that a start takes to list it. */
enum { KEPT_SEGMENTS_MAX = 4096, KEPT_ENTRIES_MAX = 1 << 20 };

struct unapplied {
    struct segment *segment;
    struct record_header header; /* Its stamp and its rows' headers follow. */
};

static void keep_first(struct raft_log *log, size_t count)
{
    while (log->count > count) {
        free(log->places[--log->count].unapplied);
    }
}

void raft_log_free(struct raft_log *log)
{
    keep_first(log, 0);
    free(log->places);
    free(log->kept);
    *log = (struct raft_log){0};
}

const struct log_place *raft_log_find(const struct raft_log *log, uint64_t index)
{
    return index >= log->first && index - log->first < log->count ? &log->places[index - log->first]
                                                                  : NULL;
}

void raft_log_apply(struct raft_log *log, uint64_t index)
{
    if (index <= log->applied) {
        return;
    }
    const uint64_t from = log->applied >= log->first ? log->applied + 1 - log->first : 0;
    for (uint64_t at = from; at < log->count && log->first + at <= index; at++) {
        struct log_place *place = &log->places[at];
        if (place->unapplied != NULL) {
            segment_admit(place->unapplied->segment, &place->unapplied->header);
            free(place->unapplied);
            place->unapplied = NULL;
        }
        log->applied_term = place->term;
    }
    log->applied = index;
}

/* Returns the record's place, or NULL if it is no entry. */
static struct log_place *take_stamp(struct raft_log *log, uint64_t segment,
                                    const struct stamped_header *record)
{
    const struct record_stamp *stamp = &record->stamp;
    const enum record_kind kind = record->header.kind;
    if (kind == RECORD_ORIGIN) {
        keep_first(log, 0);
        log->applied = stamp->index;
    }
    raft_log_apply(log, stamp->commit);
    if (kind == RECORD_ORIGIN || (kind == RECORD_MARK && stamp->index == log->applied)) {
        log->applied_term = stamp->term;
    }
    if (kind == RECORD_MARK) {
        return NULL;
    }
    /* The oldest segment may begin with entries that a later one replaces from further back. */
    const bool joins = stamp->index >= log->first && stamp->index - log->first <= log->count;
    keep_first(log, joins ? stamp->index - log->first : 0);
    log->first = stamp->index - log->count;
    log->places = storage_reserve(log->places, &log->capacity, log->count + 1, sizeof *log->places);
    log->places[log->count] = (struct log_place){.term = stamp->term,
                                                 .segment = segment,
                                                 .offset = record->header.offset,
                                                 .size = record->header.size,
                                                 .kind = kind};
    return &log->places[log->count++];
}

void raft_log_take(struct raft_log *log, struct segment *segment,
                   const struct record_header *header)
{
    if (header->kind == RECORD_PLAIN) {
        segment_admit(segment, header);
        return;
    }
    struct log_place *place = take_stamp(log, segment->number, (const void *)header);
    if (place != NULL && place->kind != RECORD_ORIGIN) {
        const size_t size = journal_record_values_offset(header);
        place->unapplied = storage_allocate(offsetof(struct unapplied, header) + size);
        place->unapplied->segment = segment;
        memcpy((uint8_t *)place->unapplied + offsetof(struct unapplied, header), header, size);
    }
}

void raft_log_take_retired(struct raft_log *log, uint64_t segment,
                           const struct stamped_header *record)
{
    take_stamp(log, segment, record);
}

bool raft_log_is_applied_through(const struct raft_log *log, uint64_t segment)
{
    const struct log_place *next = raft_log_find(log, log->applied + 1);
    return next == NULL || next->segment > segment;
}

void raft_log_keep(struct raft_log *log, struct kept_segment segment)
{
    log->kept =
        storage_reserve(log->kept, &log->kept_capacity, log->kept_count + 1, sizeof *log->kept);
    log->kept[log->kept_count++] = segment;
    log->kept_bytes += segment.file.filled;
}

bool raft_log_release(struct raft_log *log, struct kept_segment *released)
{
    if (log->kept_count == 0) {
        return false;
    }
    size_t count = 0;
    while (count < log->count && log->places[count].segment <= log->kept[0].file.number) {
        count++;
    }
    if (count > 0 && log->first + count > log->needed_from &&
        log->kept[0].file.number > log->spoilt_through && log->kept_bytes <= log->kept_bytes_max &&
        log->kept_count <= KEPT_SEGMENTS_MAX && log->count <= KEPT_ENTRIES_MAX) {
        return false;
    }
    if (count > 0) {
        log->first += count;
        log->count -= count;
        memmove(log->places, log->places + count, log->count * sizeof *log->places);
    }
    *released = log->kept[0];
    log->kept_bytes -= released->file.filled;
    memmove(log->kept, log->kept + 1, --log->kept_count * sizeof *log->kept);
    return true;
}
