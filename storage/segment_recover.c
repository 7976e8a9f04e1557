/* Reads a segment back, and tells a torn tail from damage.
 *
 * A power cut may keep any of the sectors that were not synced, so a whole record beyond a broken
 * one proves nothing. But each record says how far the file was durable when it was written. If one
 * says that the broken place was, then that is damage. Damage to bodies alone does not keep the
 * journal from opening: whoever reads them finds it. */
#include "storage/raft_log.h"
#include "storage/segment.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SEARCH_BYTES = 256 * KIB };

struct reading {
    const char *folder;
    struct segment *segment;
    struct raft_log *log;
    uint64_t file_size;
    void *buffer;
    size_t capacity;
    struct storage_error *error;
};

static const void *load(struct reading *reading, uint64_t offset, size_t size)
{
    reading->buffer = storage_reserve(reading->buffer, &reading->capacity, size, 1);
    if (!file_read_at(reading->segment->file, reading->buffer, size, offset)) {
        storage_error_from_errno(reading->error, "read", reading->segment->path.text);
        return NULL;
    }
    return reading->buffer;
}

static bool header_is_intact(const struct segment_header *header, uint64_t number)
{
    return memcmp(header->magic, SEGMENT_MAGIC, sizeof header->magic) == 0 &&
           header->number == number &&
           header->checksum ==
               journal_record_checksum(header, offsetof(struct segment_header, checksum));
}

static bool record_begins(const struct record_header *header, uint64_t offset, uint64_t salt)
{
    return header->offset == offset &&
           header->checksum == journal_record_header_checksum(header, salt) &&
           header->size >= sizeof *header;
}

static bool read_header(struct reading *reading)
{
    struct segment *segment = reading->segment;
    struct stat status;
    if (segment->file < 0 && errno == ENOENT) {
        return STORAGE_FAIL(reading->error, STORAGE_DAMAGED,
                            "%s is missing, or else the MANIFEST beside it is damaged",
                            segment->path.text);
    }
    if (segment->file < 0 || fstat(segment->file, &status) != 0) {
        return STORAGE_FAIL_CALL(reading->error, "open", segment->path.text);
    }
    struct segment_header header;
    if (!file_read_at(segment->file, &header, sizeof header, 0) ||
        !header_is_intact(&header, segment->number)) {
        return STORAGE_FAIL(reading->error, STORAGE_DAMAGED, "%s is damaged in its header",
                            segment->path.text);
    }
    reading->file_size = (uint64_t)status.st_size;
    segment->salt = header.salt;
    segment->synced = segment->end = sizeof header;
    return reading->file_size >= header.size_min ||
           STORAGE_FAIL(reading->error, STORAGE_DAMAGED,
                        "%s is damaged: it was cut from %" PRIu64 " bytes to %" PRIu64,
                        segment->path.text, header.size_min, reading->file_size);
}

static bool check_tail(struct reading *reading);

/* Whether the record at the segment's end was durable once. This uses the buffer. */
static bool was_synced(struct reading *reading)
{
    return segment_was_used(reading->folder, reading->segment->number + 1) ||
           (!check_tail(reading) && reading->error->cause == STORAGE_DAMAGED);
}

/* Stops at the seal or the first record that is not whole. Fails only if reading does. */
static bool read_records(struct reading *reading)
{
    struct segment *segment = reading->segment;
    while (!segment->sealed && reading->file_size - segment->end >= sizeof(struct record_header)) {
        const struct record_header *header = load(reading, segment->end, sizeof *header);
        if (header == NULL) {
            return false;
        }
        if (!record_begins(header, segment->end, segment->salt) ||
            header->size > reading->file_size - segment->end) {
            break;
        }
        header = load(reading, segment->end, header->size);
        if (header == NULL) {
            return false;
        }
        const enum record_state state = journal_record_state(header);
        const uint64_t size = header->size;
        /* An entry of a cluster's log is not kept so: it could be sent on to other nodes. */
        if (state != RECORD_WHOLE && (state != RECORD_BODIES_DAMAGED ||
                                      header->kind != RECORD_PLAIN || !was_synced(reading))) {
            break;
        }
        if (state != RECORD_WHOLE && (header = load(reading, segment->end, size)) == NULL) {
            return false;
        }
        segment_advance(segment, header);
        raft_log_take(reading->log, segment, header);
        segment->synced = header->synced;
    }
    return true;
}

static bool check_tail(struct reading *reading)
{
    const struct segment *segment = reading->segment;
    const size_t header_size = sizeof(struct record_header);
    for (uint64_t at = segment->end; at + header_size <= reading->file_size;) {
        const uint64_t left = reading->file_size - at;
        const uint64_t end = at + (left < SEARCH_BYTES ? left : SEARCH_BYTES);
        const uint8_t *bytes = load(reading, at, end - at);
        if (bytes == NULL) {
            return false;
        }
        for (; at + header_size <= end; at += RECORD_ALIGNMENT, bytes += RECORD_ALIGNMENT) {
            const struct record_header *header = (const struct record_header *)bytes;
            if (header->offset == at && record_begins(header, at, segment->salt) &&
                header->synced > segment->end) {
                return STORAGE_FAIL(reading->error, STORAGE_DAMAGED,
                                    "%s is damaged in the record at byte %" PRIu64
                                    ", which was synced",
                                    segment->path.text, segment->end);
            }
        }
    }
    return true;
}

struct segment *segment_recover(const char *folder, uint64_t number, bool read_only,
                                struct raft_log *log, struct storage_error *error)
{
    struct segment *segment = storage_allocate(sizeof *segment);
    segment->path = segment_path(folder, number);
    segment->number = number;
    segment->recovered = true;
    segment->file = open(segment->path.text, (read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC);

    struct reading reading = {.folder = folder, .segment = segment, .log = log, .error = error};
    bool ok = read_header(&reading) && read_records(&reading) &&
              (segment->sealed || check_tail(&reading));
    free(reading.buffer);
    /* A seal is synced before anything is written to the next segment. */
    if (ok && !segment->sealed && segment_was_used(folder, number + 1)) {
        ok = STORAGE_FAIL(error, STORAGE_DAMAGED,
                          "%s is damaged in the record at byte %" PRIu64
                          ": the journal goes on in the next file",
                          segment->path.text, segment->end);
    }
    if (!ok) {
        segment_close(segment);
        return NULL;
    }
    segment->filled = segment->end;
    return segment;
}

uint64_t segment_list_entries(const char *folder, uint64_t number, struct raft_log *log)
{
    const int file = open(segment_path(folder, number).text, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return 0;
    }
    struct segment_header header;
    struct stamped_header record = {0};
    uint64_t end = sizeof header;
    struct stat status; /* With another link it is a body file too, and may have holes. */
    bool ok = fstat(file, &status) == 0 && status.st_nlink == 1 &&
              file_read_at(file, &header, sizeof header, 0) && header_is_intact(&header, number);
    for (; ok && !record.header.last; end += record.header.size) {
        ok = pread(file, &record, sizeof record, (off_t)end) >= (ssize_t)sizeof record.header &&
             record_begins(&record.header, end, header.salt);
        if (ok && record.header.kind != RECORD_PLAIN) {
            ok = record.stamp.checksum == journal_record_stamp_checksum(&record);
            if (ok) {
                raft_log_take_retired(log, number, &record);
            }
        }
    }
    close(file);
    return ok ? end : 0;
}

bool segment_was_used(const char *folder, uint64_t number)
{
    const int file = open(segment_path(folder, number).text, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return false;
    }
    struct {
        struct segment_header header;
        struct record_header first;
    } start;
    const bool used = file_read_at(file, &start, sizeof start, 0) &&
                      header_is_intact(&start.header, number) &&
                      record_begins(&start.first, sizeof start.header, start.header.salt);
    close(file);
    return used;
}
