#include "storage/segment.h"

#include "storage/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

enum { FILL_BYTES = 256 * KIB, FILL_AFTER_RECORD_BYTES_MAX = 16 * KIB };

struct path segment_path(const char *folder, uint64_t number)
{
    char name[32];
    (void)snprintf(name, sizeof name, "journal-%08" PRIu64, number);
    return path_join(folder, name);
}

static bool write_header(int file, const struct segment *segment, uint64_t size_min)
{
    struct segment_header header = {.magic = SEGMENT_MAGIC,
                                    .number = segment->number,
                                    .size_min = size_min,
                                    .salt = segment->salt};
    header.checksum = journal_record_checksum(&header, offsetof(struct segment_header, checksum));
    return file_write_at(file, &header, sizeof header, 0);
}

static bool create_file(struct segment *segment, const char *folder, uint64_t size,
                        struct spare spare)
{
    if (spare.number > 0 &&
        rename(segment_path(folder, spare.number).text, segment->path.text) != 0) {
        return false;
    }
    const int flags = O_RDWR | O_CLOEXEC | (spare.number > 0 ? 0 : O_CREAT | O_TRUNC);
    segment->file = open(segment->path.text, flags, 0600);
    return segment->file >= 0 &&
           getrandom(&segment->salt, sizeof segment->salt, 0) == sizeof segment->salt &&
           ftruncate(segment->file, (off_t)size) == 0 &&
           write_header(segment->file, segment, size) && fdatasync(segment->file) == 0;
}

struct segment *segment_create(const char *folder, uint64_t number, uint64_t size,
                               struct spare spare, struct storage_error *error)
{
    struct segment *segment = storage_allocate(sizeof *segment);
    segment->path = segment_path(folder, number);
    segment->file = -1;
    segment->number = number;
    segment->synced = segment->end = sizeof(struct segment_header);
    segment->filled = spare.filled < size ? spare.filled : size;
    if ((create_file(segment, folder, size, spare) ||
         STORAGE_FAIL_CALL(error, "create", segment->path.text)) &&
        folder_sync(folder, error)) {
        return segment;
    }
    segment_close(segment);
    return NULL;
}

/* A sync is not enough. After one has failed, Linux goes on showing the data but takes it for
 * written, so the tail is written anew. */
bool segment_settle(struct segment *segment, struct storage_error *error)
{
    if (!file_copy_range(segment->file, segment->file, segment->synced, segment->end) ||
        fdatasync(segment->file) != 0) {
        return STORAGE_FAIL_CALL(error, "sync", segment->path.text);
    }
    segment->synced = segment->end;
    return true;
}

/* Uses up the pieces. */
static bool write_pieces(int file, struct iovec *pieces, size_t count, uint64_t offset)
{
    while (count > 0) {
        const ssize_t written =
            pwritev(file, pieces, count < IOV_MAX ? (int)count : IOV_MAX, (off_t)offset);
        if (written < 0 && errno != EINTR) {
            return false;
        }
        size_t left = written > 0 ? (size_t)written : 0;
        offset += left;
        for (; count > 0 && left >= pieces->iov_len; pieces++, count--) {
            left -= pieces->iov_len;
        }
        if (count > 0) {
            *pieces = (struct iovec){(uint8_t *)pieces->iov_base + left, pieces->iov_len - left};
        }
    }
    return true;
}

/* Writes zeros ahead of small records, so that one sync in hundreds allocates blocks for all. */
static bool fill_ahead(struct segment *segment, uint64_t end, uint64_t record_size)
{
    static uint8_t zeros[FILL_BYTES]; /* Not const, which would put it in the program's file. */
    if (end <= segment->filled) {
        return true;
    }
    const size_t size = record_size <= FILL_AFTER_RECORD_BYTES_MAX ? sizeof zeros : 0;
    segment->filled = end + size;
    return file_write_at(segment->file, zeros, size, end) || errno == ENOSPC || errno == EDQUOT;
}

bool segment_scrub(struct segment *segment, struct storage_error *error)
{
    const uint64_t size = (uint64_t)lseek(segment->file, 0, SEEK_END);
    bool ok = true;
    for (segment->filled = segment->end; ok && segment->filled < size;) {
        const uint64_t at = segment->filled;
        segment->filled = 0;
        ok = fill_ahead(segment, at, 0);
    }
    segment->scrubbed = ok && fdatasync(segment->file) == 0;
    return segment->scrubbed || STORAGE_FAIL_CALL(error, "write", segment->path.text);
}

static void place(const struct segment *segment, struct record_header *header, uint64_t synced)
{
    header->offset = segment->end;
    header->synced = synced;
    header->checksum = journal_record_header_checksum(header, segment->salt);
    if (header->kind != RECORD_PLAIN) {
        struct stamped_header *stamped = (void *)header;
        stamped->stamp.checksum = journal_record_stamp_checksum(stamped);
    }
}

bool segment_write(struct segment *segment, struct journal_record *record, bool last,
                   struct storage_error *error)
{
    struct record_header *header = record->header;
    header->last = last;
    place(segment, header, segment->synced);
    return (write_pieces(segment->file, record->pieces, record->piece_count, segment->end) &&
            (last || fill_ahead(segment, segment->end + header->size, header->size))) ||
           STORAGE_FAIL_CALL(error, "write", segment->path.text);
}

void segment_admit(struct segment *segment, const struct record_header *header)
{
    const struct row_header *rows = journal_record_rows(header);
    uint64_t offset = header->offset + journal_record_values_offset(header);
    if (segment->index.count == 0) {
        segment->first_row_ms = storage_now_ms();
    }
    for (const struct row_header *row = rows; row < rows + header->row_count; row++) {
        row_index_set(&segment->index,
                      (struct index_entry){.key = {row->family, row->owner, row->number},
                                           .offset = offset,
                                           .checksum = row->checksum,
                                           .size = row->size,
                                           .change = row->deleted ? CHANGE_DELETE : CHANGE_PUT});
        offset += row->size;
    }
}

void segment_advance(struct segment *segment, const struct record_header *header)
{
    segment->end = header->offset + header->size;
    segment->sealed = header->last;
}

bool segment_read(const struct segment *segment, const struct index_entry *entry, uint8_t *out,
                  struct storage_error *error)
{
    if (!file_read_at(segment->file, out, entry->size, entry->offset)) {
        return STORAGE_FAIL_CALL(error, "read", segment->path.text);
    }
    return journal_record_checksum(out, entry->size) == entry->checksum ||
           STORAGE_FAIL(error, STORAGE_DAMAGED, "%s is damaged at byte %" PRIu64,
                        segment->path.text, entry->offset);
}

bool segment_copy(const struct segment *segment, const char *folder, struct storage_error *error)
{
    /* An empty record vouches for all before it, so no damage to the copy passes for a tear. */
    struct stamped_header witness = segment->witness;
    witness.header.size = journal_record_rows_offset(&witness.header);
    witness.header.rows_checksum = journal_record_checksum(NULL, 0);
    place(segment, &witness.header, segment->end);
    const size_t witness_size = segment->sealed ? 0 : witness.header.size;

    const struct path path = segment_path(folder, segment->number);
    const int file = open(path.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0) {
        return STORAGE_FAIL_CALL(error, "create", path.text);
    }
    const bool ok =
        (write_header(file, segment, segment->end + witness_size) &&
         file_copy_range(segment->file, file, sizeof(struct segment_header), segment->end) &&
         file_write_at(file, &witness, witness_size, segment->end) && fdatasync(file) == 0) ||
        STORAGE_FAIL_CALL(error, "write", path.text);
    close(file);
    return ok;
}

void segment_close(struct segment *segment)
{
    if (segment->file >= 0) {
        close(segment->file);
    }
    row_index_free(&segment->index);
    free(segment);
}
