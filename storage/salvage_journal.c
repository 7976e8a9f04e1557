/* Salvages the journal. A record says its own offset, so those beyond damage can be found, and a
 * row holds a whole value, so each counts without those before it. */
#include "storage/salvage_parts.h"

#include "storage/folder.h"
#include "storage/segment.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct segment_walk {
    struct salvage *salvage;
    struct path path;
    int file;
    uint8_t *bytes;
    uint64_t size, salt;
    uint64_t synced; /* Beyond this, a record that is not whole may be a torn tail. */
    struct row_index rows, damaged;
};

/* The first intact header at or after `offset`, or NULL. */
static const struct record_header *next_record(const struct segment_walk *walk, uint64_t offset)
{
    for (; offset + sizeof(struct record_header) <= walk->size; offset += RECORD_ALIGNMENT) {
        const struct record_header *header = (const void *)(walk->bytes + offset);
        if (header->offset == offset &&
            header->checksum == journal_record_header_checksum(header, walk->salt) &&
            header->size >= sizeof *header && header->size <= walk->size - offset) {
            return header;
        }
    }
    return NULL;
}

static void take_rows(struct segment_walk *walk, const struct record_header *header)
{
    const struct row_header *rows = journal_record_rows(header);
    uint64_t offset = header->offset + journal_record_values_offset(header);
    for (const struct row_header *row = rows; row < rows + header->row_count;
         offset += row++->size) {
        /* A body keeps its checksum, and the messages in it have their own. */
        const bool usable =
            row->family == FAMILY_BODIES ||
            journal_record_checksum(walk->bytes + offset, row->size) == row->checksum;
        row_index_set(usable ? &walk->rows : &walk->damaged,
                      (struct index_entry){.key = {row->family, row->owner, row->number},
                                           .offset = offset,
                                           .checksum = row->checksum,
                                           .size = row->size,
                                           .change = row->deleted ? CHANGE_DELETE : CHANGE_PUT});
    }
}

static void tell_gap(struct segment_walk *walk, uint64_t begin, uint64_t end)
{
    salvage_tell(walk->salvage,
                 "%s is damaged from byte %" PRIu64 " to %" PRIu64
                 ", and the commits there are lost",
                 walk->path.text, begin, end);
}

/* Returns whether it came to the seal. */
static bool take_records(struct segment_walk *walk)
{
    uint64_t end = sizeof(struct segment_header);
    for (const struct record_header *header = next_record(walk, end); header != NULL;
         header = next_record(walk, header->offset + header->size)) {
        walk->synced = header->synced > walk->synced ? header->synced : walk->synced;
    }
    for (const struct record_header *header; (header = next_record(walk, end)) != NULL;) {
        const enum record_state state = journal_record_state(header);
        if (end >= walk->synced && (header->offset > end || state != RECORD_WHOLE)) {
            break;
        }
        if (header->offset > end) {
            tell_gap(walk, end, header->offset);
        }
        end = header->offset + header->size;
        if (state == RECORD_BROKEN) {
            tell_gap(walk, header->offset, end);
        } else {
            take_rows(walk, header);
        }
        if (header->last) {
            return true;
        }
    }
    if (end < walk->synced) {
        tell_gap(walk, end, walk->size);
    }
    return false;
}

static bool store_rows(struct segment_walk *walk)
{
    struct salvage *salvage = walk->salvage;
    for (size_t at = 0; at < walk->damaged.count; at++) {
        const struct index_entry *entry = &walk->damaged.entries[at];
        const struct index_entry *other = row_index_find(&walk->rows, entry->key);
        if (other == NULL || other->offset < entry->offset) {
            struct storage_error problem;
            storage_error_set(&problem, STORAGE_DAMAGED, "%s is damaged at byte %" PRIu64,
                              walk->path.text, entry->offset);
            salvage_tell_rows(salvage, problem.text, entry->key, entry->key);
        }
    }
    bool ok = true;
    for (size_t at = 0; ok && at < walk->rows.count; at++) {
        const struct index_entry *entry = &walk->rows.entries[at];
        const bool put = entry->change == CHANGE_PUT;
        const struct file_range from = {walk->file, walk->path.text, entry->offset, entry->size,
                                        .lossy = true};
        if (entry->key.family != FAMILY_BODIES) {
            const struct row row = {entry->key, put ? walk->bytes + entry->offset : NULL,
                                    entry->size};
            ok = database_put(&salvage->copy, &row, salvage->error);
        } else if (put) {
            ok = bodies_copy_in(&salvage->bodies, entry->key, from, entry->checksum,
                                salvage->error) != COPY_FAILED;
        } else {
            ok = bodies_delete(&salvage->bodies, entry->key, salvage->error);
        }
    }
    return ok && bodies_commit(&salvage->bodies, salvage->error);
}

/* Returns false if the file has nothing of this segment. */
static bool load(struct segment_walk *walk, uint64_t number)
{
    struct storage_error ignored;
    walk->file = open(walk->path.text, O_RDONLY | O_CLOEXEC);
    walk->size = walk->file >= 0 ? (uint64_t)lseek(walk->file, 0, SEEK_END) : 0;
    if (walk->size < sizeof(struct segment_header)) {
        salvage_tell(walk->salvage, "%s is missing or cut short, and the commits in it are lost",
                     walk->path.text);
        return false;
    }
    walk->bytes = storage_allocate(walk->size);
    file_read_span(walk->file, walk->path.text, 0, 0, (struct row_span){.size = walk->size},
                   walk->bytes, &ignored);
    const struct segment_header *header = (const void *)walk->bytes;
    walk->salt = header->salt;
    if (header->checksum !=
        journal_record_checksum(header, offsetof(struct segment_header, checksum))) {
        const bool readable = next_record(walk, sizeof *header) != NULL;
        salvage_tell(walk->salvage, "%s is damaged in its header, %s", walk->path.text,
                     readable ? "which costs nothing" : "and any commits in it are lost");
        return readable;
    }
    if (walk->size < header->size_min) {
        salvage_tell(walk->salvage,
                     "%s was cut to %" PRIu64 " bytes, and any commits beyond are lost",
                     walk->path.text, walk->size);
    }
    return header->number == number; /* Or else it is an old file that was about to be reused. */
}

bool salvage_journal(struct salvage *salvage)
{
    const char *folder = salvage->from.text;
    const struct file_numbers found = folder_numbers(folder, "journal-", "");
    const uint64_t last = found.count > 0 ? found.numbers[found.count - 1] : 0;
    uint64_t number = salvage->first_segment;
    /* The tables may not know where the journal begins, or know an old answer. */
    if (found.count > 0 && number + 1 < found.numbers[0] && number > 0) {
        salvage_tell(
            salvage,
            "the journal of %s begins later than the tables end, and what was between is lost",
            folder);
        number = 0;
    }
    number = number == 0 && found.count > 0 ? found.numbers[0] : number;
    free(found.numbers);

    bool ok = true;
    for (bool expected = true; ok && (expected || number <= last); number++) {
        struct segment_walk walk = {salvage, segment_path(folder, number),
                                    .synced =
                                        segment_was_used(folder, number + 1) ? UINT64_MAX : 0};
        expected = load(&walk, number) && take_records(&walk);
        ok = store_rows(&walk);
        row_index_free(&walk.rows);
        row_index_free(&walk.damaged);
        free(walk.bytes);
        if (walk.file >= 0) {
            close(walk.file);
        }
    }
    return ok;
}
