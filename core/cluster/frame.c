#include "core/cluster/frame.h"

#include <stdlib.h>

#define NUMBER_MAX (UINT64_MAX / 2) /* So that no index or term can wrap around. */

struct peer_message *peer_message_create(const struct engine_header *header, size_t entry_count)
{
    struct peer_message *message =
        memory_zeroed(1, sizeof *message + entry_count * sizeof(struct entry *));
    message->header = *header;
    message->entry_count = entry_count;
    return message;
}

void peer_message_destroy(struct peer_message *message)
{
    for (size_t i = 0; i < message->entry_count; i++) {
        entry_release(message->entries[i]);
    }
    free(message);
}

bool peer_message_is_whole(const struct peer_message *message)
{
    for (size_t i = 0; i < message->entry_count; i++) {
        const struct entry *entry = message->entries[i];
        struct members members;
        if (!entry_is_whole(entry) ||
            (entry->label.kind == RECORD_MEMBERS && !members_from_entry(entry, &members))) {
            return false;
        }
    }
    return true;
}

static void put_numbers(struct buffer *out, const uint64_t *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        pack_number(out, numbers[i]);
    }
}

static struct unpacker open_body(struct nixie_bytes body, enum frame_kind kind)
{
    struct unpacker in = unpacker_of(body);
    if (unpack_number(&in) != kind) {
        unpack_fail(&in);
    }
    return in;
}

void frame_put_greeting(struct buffer *out, const struct greeting *greeting)
{
    const uint64_t numbers[] = {FRAME_GREETING,    greeting->version, greeting->format,
                                greeting->purpose, greeting->cluster, greeting->from,
                                greeting->to};
    put_numbers(out, numbers, COUNT_OF(numbers));
    pack_bytes(out, nixie_text(greeting->address));
}

bool frame_take_greeting(struct nixie_bytes body, struct greeting *greeting)
{
    struct unpacker in = open_body(body, FRAME_GREETING);
    greeting->version = unpack_number(&in);
    greeting->format = unpack_number(&in);
    greeting->purpose = (enum link_purpose)unpack_at_most(&in, LINK_FAREWELL);
    greeting->cluster = unpack_number(&in);
    greeting->from = unpack_number(&in);
    greeting->to = unpack_number(&in);
    unpack_text(&in, greeting->address, sizeof greeting->address);
    return !in.failed && greeting->from != 0;
}

void frame_put_answer(struct buffer *out, const struct answer *answer)
{
    const uint64_t numbers[] = {FRAME_ANSWER, answer->admission, answer->cluster};
    put_numbers(out, numbers, COUNT_OF(numbers));
    pack_bytes(out, nixie_text(answer->text));
}

bool frame_take_answer(struct nixie_bytes body, struct answer *answer)
{
    struct unpacker in = open_body(body, FRAME_ANSWER);
    answer->admission = (enum admission)unpack_at_most(&in, ADMISSION_REMOVED);
    answer->cluster = unpack_number(&in);
    unpack_text(&in, answer->text, sizeof answer->text);
    return !in.failed;
}

void frame_put_file(struct buffer *out, const struct file_header *file)
{
    pack_number(out, FRAME_FILE);
    pack_bytes(out, nixie_text(file->name));
    pack_number(out, file->size);
}

bool frame_take_file(struct nixie_bytes body, struct file_header *file)
{
    struct unpacker in = open_body(body, FRAME_FILE);
    unpack_text(&in, file->name, sizeof file->name);
    file->size = unpack_at_most(&in, NUMBER_MAX);
    return !in.failed && file->name[0] != '.' && strchr(file->name, '/') == NULL;
}

void frame_put_message(struct buffer *out, const struct peer_message *message)
{
    const struct engine_header *header = &message->header;
    const uint64_t numbers[] = {
        FRAME_MESSAGE,       header->type,       header->term,         header->index,
        header->log_term,    header->commit,     header->commit_term,  header->reject,
        header->reject_hint, header->context,    message->entry_count, message->flags,
        message->wall_ms,    message->steady_ms, message->needed_from,
    };
    put_numbers(out, numbers, COUNT_OF(numbers));
    for (size_t i = 0; i < message->entry_count; i++) {
        const struct log_label *label = &message->entries[i]->label;
        put_numbers(out, (const uint64_t[]){label->term, label->kind, label->size}, 3);
    }
}

static bool suits_link(uint64_t type, enum link_purpose purpose)
{
    return purpose == (type == MESSAGE_APPEND     ? LINK_LOG
                       : type == MESSAGE_SNAPSHOT ? LINK_SNAPSHOT
                                                  : LINK_CONTROL);
}

struct peer_message *frame_take_message(struct nixie_bytes body, const struct greeting *link)
{
    struct unpacker in = open_body(body, FRAME_MESSAGE);
    struct engine_header header = {.from = link->from, .to = link->to};
    header.type = unpack_at_most(&in, MESSAGE_SNAPSHOT);
    header.term = unpack_at_most(&in, NUMBER_MAX);
    header.index = unpack_at_most(&in, NUMBER_MAX);
    header.log_term = unpack_at_most(&in, NUMBER_MAX);
    header.commit = unpack_at_most(&in, NUMBER_MAX);
    header.commit_term = unpack_at_most(&in, NUMBER_MAX);
    header.reject = unpack_at_most(&in, 1);
    header.reject_hint = unpack_at_most(&in, NUMBER_MAX);
    header.context = unpack_number(&in);
    const size_t count =
        unpack_at_most(&in, header.type == MESSAGE_APPEND ? MESSAGE_ENTRIES_MAX : 0);

    struct peer_message *message = peer_message_create(&header, count);
    message->flags = unpack_number(&in);
    message->wall_ms = unpack_at_most(&in, NUMBER_MAX);
    message->steady_ms = unpack_at_most(&in, NUMBER_MAX);
    message->needed_from = unpack_number(&in);
    uint64_t previous_term = header.log_term;
    for (size_t i = 0; i < count; i++) {
        struct log_label label = {.index = header.index + 1 + i};
        label.term = unpack_at_most(&in, header.term);
        label.kind = (enum record_kind)unpack_at_most(&in, RECORD_MEMBERS);
        label.size = unpack_at_most(&in, ENTRY_BYTES_MAX);
        if (label.term < previous_term || label.kind == RECORD_PLAIN ||
            label.size < sizeof(struct record_header)) {
            unpack_fail(&in);
        }
        previous_term = label.term;
        message->entries[i] = entry_create(label);
    }
    /* The engine takes a message of term 0 for one of its own. */
    if (in.failed || header.term == 0 || !suits_link(header.type, link->purpose)) {
        peer_message_destroy(message);
        return NULL;
    }
    return message;
}
