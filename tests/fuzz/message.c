/* Messages: whatever is accepted can be stored, amended and delivered, and what is delivered can be
 * sent again. The input is a packed amendment, then a message, which is also tried as if it and the
 * amendment had come from the disk. */
#include <stdlib.h>

#include "core/base/pack.h"
#include "core/message/message.h"
#include "core/message/value.h"
#include "tests/fuzz/fuzz.h"
#include "tests/message/samples.h"

static const uint64_t id_source[2] = {1, 2};

static void add_seed(struct nixie_bytes first, struct nixie_bytes second)
{
    struct buffer input = {0};
    pack_bytes(&input, first);
    buffer_append(&input, second.data, second.size);
    fuzz_seed(buffer_bytes(&input));
    buffer_free(&input);
}

void fuzz_make_seeds(void)
{
    for (uint64_t seed = 0; seed < 100; seed++) {
        uint64_t random = seed;
        struct buffer map = {0};
        struct buffer sent = {0};
        struct buffer edits = {0};
        struct amqp_writer writer = amqp_writer_of(&map);
        sample_properties(&writer, &random);
        sample_message(&sent, &random);
        add_seed(buffer_bytes(&map), buffer_bytes(&sent));

        struct nixie_amendment result = {0};
        struct nixie_error error;
        const struct nixie_amendment amendment = {.properties = buffer_bytes(&map)};
        struct sample sample;
        ASSERT(sample_store(&sample, buffer_bytes(&sent), &error));
        if (message_amend(BYTES_ABSENT, &amendment, &edits, &result, &error)) {
            add_seed(result.properties, sample.message.stored);
        }
        sample_free(&sample);
        buffer_free(&map);
        buffer_free(&sent);
        buffer_free(&edits);
    }
}

/* Into memory of just the size that it asks for. Returns whether the result can be sent again. */
static bool deliver(const struct nixie_message *message)
{
    struct message_facts facts;
    struct nixie_value value;
    struct nixie_error error;
    message_read_facts(message, &facts);
    (void)nixie_message_body(message);
    (void)message_body_contains(message, BYTES("text"));
    (void)nixie_message_property(message, BYTES("key"), &value);
    for (enum nixie_field field = 0; field < NIXIE_FIELD_COUNT; field++) {
        (void)nixie_message_field(message, field);
    }
    const size_t size = nixie_message_encode(message, NULL, 0);
    uint8_t *out = memory_allocate(size / 2);
    ASSERT(nixie_message_encode(message, out, size / 2) == size);
    out = memory_resize(out, size);
    ASSERT(nixie_message_encode(message, out, size) == size);
    const bool accepted = message_inspect(bytes_of(out, size), &facts, &error);
    free(out);
    return accepted;
}

static void amend_and_deliver(struct nixie_bytes stored, struct nixie_bytes map, uint64_t ttl_ms)
{
    struct nixie_note note = {.redrive_count = map.size % 2};
    struct nixie_message message = {
        .stored = stored, .note = &note, .enqueued_ms = 1, .ttl_ms = ttl_ms};
    ASSERT(deliver(&message));

    struct buffer once = {0};
    struct buffer twice = {0};
    struct nixie_amendment first;
    struct nixie_amendment second;
    struct nixie_error error;
    const struct nixie_amendment amendment = {.properties = map};
    if (message_amend(BYTES_ABSENT, &amendment, &once, &first, &error)) {
        ASSERT(message_amend(first.properties, &amendment, &twice, &second, &error));
        ASSERT(bytes_equal(first.properties, second.properties));
        note.reason = first.reason;
        note.description = first.description;
        note.edits = first.properties;
        ASSERT(message_is_whole(stored, note.edits) && deliver(&message));
    }
    twice.size = 0;
    message_replace_body(stored, map, &twice);
    ASSERT(message_is_whole(buffer_bytes(&twice), BYTES_ABSENT));
    buffer_free(&once);
    buffer_free(&twice);
}

void fuzz_one(struct nixie_bytes input)
{
    struct unpacker in = unpacker_of(input);
    const struct nixie_bytes first = unpack_bytes(&in);
    const struct nixie_bytes second = bytes_of(in.at, (size_t)(in.end - in.at));
    if (message_is_whole(second, first)) {
        (void)deliver(&(struct nixie_message){.stored = second,
                                              .note = &(struct nixie_note){.edits = first}});
    }

    struct message_facts sent;
    struct nixie_error error;
    if (!message_inspect(second, &sent, &error)) {
        ASSERT(error.status != NIXIE_OK && amqp_is_utf8(nixie_text(error.text)));
        return;
    }
    uint8_t *bytes = memory_allocate(sent.stored_bytes);
    message_store(second, &sent, id_source, bytes);
    const struct nixie_bytes stored = bytes_of(bytes, sent.stored_bytes);
    ASSERT(message_is_whole(stored, BYTES_ABSENT));

    struct message_facts read;
    message_read_facts(&(struct nixie_message){.stored = stored, .note = &(struct nixie_note){0}},
                       &read);
    ASSERT(sent.id.data == NULL || bytes_equal(sent.id, read.id));
    ASSERT(bytes_equal(sent.session_id, read.session_id));
    ASSERT(bytes_equal(sent.partition_key, read.partition_key));
    ASSERT(bytes_equal(sent.sender_queue, read.sender_queue));
    ASSERT(sent.ttl_ms == read.ttl_ms && sent.scheduled_ms == read.scheduled_ms);
    ASSERT(read.header_bytes <= sent.header_bytes);
    amend_and_deliver(stored, first, sent.ttl_ms);
    free(bytes);
}
