#include "storage/journal_record.h"

#include "storage/support.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

/* Below this, a copy costs less than a piece of its own does in the kernel. */
enum { COPIED_BYTES_MAX = 2048 };

uint64_t journal_record_checksum(const void *data, size_t size)
{
    return XXH3_64bits(data, size);
}

uint64_t journal_record_header_checksum(const struct record_header *header, uint64_t salt)
{
    return XXH3_64bits_withSeed(header, offsetof(struct record_header, checksum), salt);
}

uint64_t journal_record_stamp_checksum(const struct stamped_header *stamped)
{
    return XXH3_64bits_withSeed(&stamped->stamp, offsetof(struct record_stamp, checksum),
                                stamped->header.checksum);
}

struct stamped_header journal_record_mark(enum record_kind kind, uint64_t index, uint64_t term)
{
    return (struct stamped_header){.header = {.size = sizeof(struct stamped_header),
                                              .kind = (uint16_t)kind,
                                              .rows_checksum = journal_record_checksum(NULL, 0)},
                                   .stamp = {.index = index, .term = term, .commit = index}};
}

static void add_piece(struct journal_record *record, const void *data, size_t size)
{
    record->header->size += size;
    if (record->piece_count > 0) {
        struct iovec *last = &record->pieces[record->piece_count - 1];
        if ((const uint8_t *)last->iov_base + last->iov_len == data) {
            last->iov_len += size;
            return;
        }
    }
    record->pieces = storage_reserve(record->pieces, &record->piece_capacity,
                                     record->piece_count + 1, sizeof *record->pieces);
    record->pieces[record->piece_count++] = (struct iovec){(void *)data, size};
}

/* Makes room for the headers and the small values, and returns the number of rows. */
static size_t reserve(struct journal_record *record, const struct row_list *commits, size_t count)
{
    size_t row_count = 0;
    size_t size = sizeof(struct record_header) + RECORD_ALIGNMENT;
    for (size_t commit = 0; commit < count; commit++) {
        row_count += commits[commit].count;
        for (size_t at = 0; at < commits[commit].count; at++) {
            const size_t value_size = commits[commit].rows[at].size;
            size += sizeof(struct row_header) + (value_size <= COPIED_BYTES_MAX ? value_size : 0);
        }
    }
    record->header = storage_reserve(record->header, &record->capacity, size, 1);
    return row_count;
}

/* Returns where the next small value is to be copied. */
static uint8_t *add_row(struct journal_record *record, const struct row *row,
                        struct row_header *header, uint8_t *copies)
{
    const size_t size = row->value != NULL ? row->size : 0;
    *header = (struct row_header){.owner = row->key.owner,
                                  .number = row->key.number,
                                  .checksum = journal_record_checksum(row->value, size),
                                  .size = (uint32_t)size,
                                  .family = (uint16_t)row->key.family,
                                  .deleted = row->value == NULL};
    if (size > COPIED_BYTES_MAX) {
        add_piece(record, row->value, size);
    } else if (size > 0) {
        add_piece(record, memcpy(copies, row->value, size), size);
        copies += size;
    }
    return copies;
}

void journal_record_build(struct journal_record *record, const struct row_list *commits,
                          size_t count)
{
    const size_t row_count = reserve(record, commits, count);
    struct record_header *header = record->header;
    struct row_header *row_header = (struct row_header *)(header + 1);
    uint8_t *copies = (uint8_t *)(row_header + row_count);

    *header = (struct record_header){.row_count = (uint32_t)row_count};
    record->piece_count = 0;
    add_piece(record, header, (size_t)(copies - (uint8_t *)header));
    for (size_t commit = 0; commit < count; commit++) {
        for (size_t at = 0; at < commits[commit].count; at++) {
            copies = add_row(record, &commits[commit].rows[at], row_header++, copies);
        }
    }
    const size_t padding = (0 - header->size) % RECORD_ALIGNMENT;
    add_piece(record, memset(copies, 0, padding), padding);
    header->rows_checksum =
        journal_record_checksum(journal_record_rows(header), row_count * sizeof *row_header);
}

void journal_record_free(struct journal_record *record)
{
    free(record->header);
    free(record->pieces);
}

enum record_state journal_record_state(const struct record_header *header)
{
    const struct row_header *rows = journal_record_rows(header);
    const uint64_t rows_size = header->row_count * sizeof *rows;
    uint64_t at = journal_record_values_offset(header);
    if (header->kind >= RECORD_KIND_COUNT || at > header->size ||
        journal_record_checksum(rows, rows_size) != header->rows_checksum) {
        return RECORD_BROKEN;
    }
    const struct stamped_header *stamped = (const void *)header;
    if (header->kind != RECORD_PLAIN &&
        stamped->stamp.checksum != journal_record_stamp_checksum(stamped)) {
        return RECORD_BROKEN;
    }
    enum record_state state = RECORD_WHOLE;
    for (const struct row_header *row = rows; row < rows + header->row_count; row++) {
        if (row->family >= FAMILY_COUNT || row->size > header->size - at) {
            return RECORD_BROKEN;
        }
        if (state != RECORD_VALUES_DAMAGED &&
            journal_record_checksum((const uint8_t *)header + at, row->size) != row->checksum) {
            state = row->family == FAMILY_BODIES ? RECORD_BODIES_DAMAGED : RECORD_VALUES_DAMAGED;
        }
        at += row->size;
    }
    return state;
}
