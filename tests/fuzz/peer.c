/* What one node sends another: a frame, and then the bytes of a message's entries. Whatever is
 * taken must come out the same when it is written again. */
#include <stdlib.h>

#include "core/cluster/frame.h"
#include "tests/fuzz/fuzz.h"

static void seed_frame(struct buffer *frame, const struct entry *entry)
{
    struct buffer input = {0};
    pack_bytes(&input, buffer_bytes(frame));
    if (entry != NULL) {
        buffer_append(&input, entry->bytes, entry->label.size);
    }
    fuzz_seed(buffer_bytes(&input));
    buffer_free(&input);
    buffer_free(frame);
}

void fuzz_make_seeds(void)
{
    struct buffer frame = {0};
    frame_put_greeting(&frame, &(struct greeting){1, 2, LINK_LOG, 3, 4, 5, "node1:5680"});
    seed_frame(&frame, NULL);
    frame_put_answer(&frame, &(struct answer){ADMISSION_ELSEWHERE, 3, "node2:5680"});
    seed_frame(&frame, NULL);
    frame_put_file(&frame, &(struct file_header){"journal-00000001", 4096});
    seed_frame(&frame, NULL);

    const struct members members = {2, {{4, true, "node1:5680"}, {5, false, "[::1]:1"}}, 2};
    struct peer_message *message = peer_message_create(
        &(struct engine_header){.type = MESSAGE_APPEND, .term = 3, .index = 9, .log_term = 2}, 1);
    message->entries[0] = members_to_entry(&members);
    message->entries[0]->label.term = 3;
    frame_put_message(&frame, message);
    seed_frame(&frame, message->entries[0]);
    peer_message_destroy(message);
}

static bool touch_row(void *hash, const struct row *row)
{
    *(uint64_t *)hash = bytes_hash(bytes_of(row->value, row->value != NULL ? row->size : 0), 0);
    return true;
}

/* The fuzzer cannot guess checksums, so those of the rows that fit are made right. */
static void mend_checksums(struct entry *entry)
{
    struct record_header *header = (void *)entry->bytes;
    struct row_header *rows = (void *)(header + 1);
    uint64_t at = sizeof *header + header->row_count * sizeof *rows;
    if (at > entry->label.size) {
        return;
    }
    for (size_t i = 0; i < header->row_count && rows[i].size <= entry->label.size - at; i++) {
        rows[i].checksum = journal_record_checksum(entry->bytes + at, rows[i].size);
        at += rows[i].size;
    }
    header->rows_checksum = journal_record_checksum(rows, header->row_count * sizeof *rows);
}

static void try_message(struct nixie_bytes body, struct unpacker rest, enum link_purpose purpose)
{
    const struct greeting link = {.purpose = purpose, .from = 4, .to = 5};
    struct peer_message *message = frame_take_message(body, &link);
    if (message == NULL) {
        return;
    }
    struct buffer frame = {0};
    frame_put_message(&frame, message);
    struct peer_message *again = frame_take_message(buffer_bytes(&frame), &link);
    ASSERT(again != NULL && again->entry_count == message->entry_count &&
           memcmp(&again->header, &message->header, sizeof again->header) == 0);
    peer_message_destroy(again);
    buffer_free(&frame);

    size_t count = 0;
    for (; count < message->entry_count &&
           message->entries[count]->label.size <= (uint64_t)(rest.end - rest.at);
         count++) {
        struct entry *entry = message->entries[count];
        entry->bytes = memcpy(memory_allocate(entry->label.size), rest.at, entry->label.size);
        rest.at += entry->label.size;
        mend_checksums(entry);
    }
    if (count == message->entry_count && peer_message_is_whole(message)) {
        uint64_t hash = 0;
        for (size_t i = 0; i < count; i++) {
            ASSERT(message->entries[i]->label.term <= message->header.term);
            entry_visit(message->entries[i], touch_row, &hash);
        }
    }
    peer_message_destroy(message);
}

void fuzz_one(struct nixie_bytes input)
{
    struct unpacker in = unpacker_of(input);
    const struct nixie_bytes body = unpack_bytes(&in);
    struct greeting greeting;
    struct answer answer;
    struct file_header file;
    if (frame_take_greeting(body, &greeting)) {
        ASSERT(strlen(greeting.address) < sizeof greeting.address && greeting.from != 0);
    }
    if (frame_take_answer(body, &answer)) {
        ASSERT(strlen(answer.text) < sizeof answer.text && strchr(answer.text, '\n') == NULL);
    }
    if (frame_take_file(body, &file)) {
        ASSERT(strchr(file.name, '/') == NULL && strcmp(file.name, "..") != 0);
    }
    for (enum link_purpose purpose = LINK_CONTROL; purpose <= LINK_SNAPSHOT; purpose++) {
        try_message(body, in, purpose);
    }
}
