#include "tests/message/samples.h"

#include "core/base/assert.h"
#include "core/base/number.h"
#include "core/message/stored.h"

static uint64_t below(uint64_t *random, uint64_t limit)
{
    return random_next(random) % limit;
}

/* Of every magnitude and either sign, so that each width of encoding comes up. */
static uint64_t any_number(uint64_t *random)
{
    const unsigned shift = (unsigned)below(random, 64);
    return (uint64_t)((int64_t)random_next(random) >> shift);
}

static struct nixie_bytes any_text(uint64_t *random)
{
    static char letters[300];
    memset(letters, 'x', sizeof letters);
    return bytes_of(letters, below(random, 8) == 0 ? 250 + below(random, 10) : below(random, 12));
}

static void write_array(struct amqp_writer *writer, uint64_t *random)
{
    static const uint8_t codes[] = {AMQP_CODE_LONG, AMQP_CODE_UINT, AMQP_CODE_TIMESTAMP,
                                    AMQP_CODE_SYMBOL32};
    const uint8_t code = codes[below(random, COUNT_OF(codes))];
    const struct amqp_mark array = amqp_begin_array(writer, code);
    for (uint64_t count = 1 + below(random, 40); count > 0; count--) {
        if (code == AMQP_CODE_SYMBOL32) {
            amqp_write_element_bytes(writer, code, any_text(random));
        } else {
            amqp_write_element(writer, code, any_number(random));
        }
    }
    amqp_end(writer, array);
}

static void write_compound(struct amqp_writer *writer, uint64_t *random, bool is_map, int depth)
{
    const struct amqp_mark mark = is_map ? amqp_begin_map(writer) : amqp_begin_list(writer);
    for (uint64_t count = below(random, 4) * (is_map ? 2 : 1); count > 0; count--) {
        sample_value(writer, random, depth - 1);
    }
    amqp_end(writer, mark);
}

static void write_scalar(struct amqp_writer *writer, uint64_t *random)
{
    static const uint8_t codes[] = {AMQP_CODE_NULL,     AMQP_CODE_TRUE,      AMQP_CODE_FALSE,
                                    AMQP_CODE_UBYTE,    AMQP_CODE_BYTE,      AMQP_CODE_USHORT,
                                    AMQP_CODE_SHORT,    AMQP_CODE_TIMESTAMP, AMQP_CODE_DECIMAL32,
                                    AMQP_CODE_DECIMAL64};
    const uint64_t number = any_number(random);
    const uint64_t uuid[2] = {number, ~number};
    switch (below(random, 14)) {
    case 0:
        amqp_write_uint(writer, (uint32_t)number);
        break;
    case 1:
        amqp_write_ulong(writer, number);
        break;
    case 2:
        amqp_write_int(writer, (int32_t)number);
        break;
    case 3:
        amqp_write_long(writer, (int64_t)number);
        break;
    case 4:
        amqp_write_float(writer, (float)(int64_t)number / 8);
        break;
    case 5:
        amqp_write_double(writer, (double)(int64_t)number / 3);
        break;
    case 6:
        amqp_write_uuid(writer, (const uint8_t *)uuid);
        break;
    case 7:
        amqp_write_fixed(writer, AMQP_CODE_CHAR, number % 0xd800);
        break;
    case 8:
        amqp_write_string(writer, number % 4 == 0 ? BYTES("Grüße 🦀") : any_text(random));
        break;
    case 9:
        amqp_write_variable(writer, number % 2 ? AMQP_CODE_SYMBOL8 : AMQP_CODE_BINARY8,
                            any_text(random));
        break;
    default:
        amqp_write_fixed(writer, codes[below(random, COUNT_OF(codes))], number);
    }
}

void sample_value(struct amqp_writer *writer, uint64_t *random, int depth)
{
    const uint64_t choice = depth > 0 ? below(random, 8) : 7;
    if (choice < 2) {
        write_compound(writer, random, choice == 0, depth);
    } else if (choice == 2) {
        write_array(writer, random);
    } else if (choice == 3) {
        /* Never straight after another descriptor, which Proton's decoder misreads. */
        amqp_write_descriptor(writer, any_number(random));
        write_compound(writer, random, false, depth);
    } else if (choice == 4) {
        amqp_write_descriptor_name(writer, below(random, 2)
                                               ? BYTES("com.microsoft:timespan")
                                               : BYTES("com.microsoft:datetime-offset"));
        amqp_write_long(writer, (int64_t)any_number(random));
    } else {
        write_scalar(writer, random);
    }
}

void sample_properties(struct amqp_writer *writer, uint64_t *random)
{
    const struct nixie_bytes names[] = {BYTES("a"),       BYTES("b"),         BYTES("c"),
                                        BYTES("Key"),     REASON_NAME,        DESCRIPTION_NAME,
                                        RETRY_AFTER_NAME, REDRIVE_COUNT_NAME, SENDER_QUEUE_NAME};
    const struct amqp_mark map = amqp_begin_map(writer);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (below(random, 8) < (i < 4 ? 7 : 1)) {
            amqp_write_variable(writer, below(random, 8) ? AMQP_CODE_STRING8 : AMQP_CODE_SYMBOL8,
                                names[i]);
            sample_value(writer, random, below(random, 3) == 0);
        }
    }
    amqp_end(writer, map);
}

static void write_annotations(struct amqp_writer *writer, uint64_t *random)
{
    amqp_write_descriptor(writer, AMQP_MESSAGE_ANNOTATIONS);
    const struct amqp_mark map = amqp_begin_map(writer);
    amqp_write_symbol(writer, below(random, 2) ? SCHEDULED_NAME : ENQUEUED_NAME);
    amqp_write_timestamp(writer, SAMPLE_ENQUEUED_MS);
    amqp_write_symbol(writer, below(random, 2) ? PARTITION_KEY_NAME : VIA_PARTITION_KEY_NAME);
    amqp_write_string(writer, BYTES("p"));
    amqp_write_string(writer, BYTES("x-own"));
    sample_value(writer, random, 1);
    amqp_end(writer, map);
}

static void write_slots(struct amqp_writer *writer, uint64_t *random)
{
    const struct amqp_mark slots = amqp_begin_composite(writer, AMQP_PROPERTIES);
    for (size_t slot = 0, count = below(random, SLOT_COUNT + 1); slot < count; slot++) {
        if (slot == SLOT_GROUP_SEQUENCE || below(random, 3) == 0) {
            amqp_write_null(writer);
        } else if (slot_forms[slot].text_code == 0) {
            amqp_write_timestamp(writer, (int64_t)(SAMPLE_ENQUEUED_MS - slot));
        } else {
            amqp_write_string(writer, bytes_of("abcdefgh", below(random, 8)));
        }
    }
    amqp_end(writer, slots);
}

void sample_message(struct buffer *out, uint64_t *random)
{
    struct amqp_writer writer = amqp_writer_of(out);
    if (below(random, 2)) {
        const struct amqp_mark header = amqp_begin_composite(&writer, AMQP_HEADER);
        amqp_write_boolean(&writer, below(random, 2));
        amqp_write_ubyte(&writer, (uint8_t)any_number(random));
        amqp_write_uint(&writer, (uint32_t)any_number(random) | 1);
        amqp_end(&writer, header);
    }
    if (below(random, 2)) {
        write_annotations(&writer, random);
    }
    write_slots(&writer, random);
    amqp_write_descriptor(&writer, AMQP_APPLICATION_PROPERTIES);
    sample_properties(&writer, random);
    if (below(random, 2)) {
        amqp_write_descriptor(&writer, AMQP_DATA);
        amqp_write_binary(&writer, any_text(random));
    } else {
        amqp_write_descriptor_name(&writer, BYTES("amqp:amqp-value:*"));
        sample_value(&writer, random, 2);
    }
    if (below(random, 4) == 0) {
        amqp_write_descriptor(&writer, AMQP_FOOTER);
        sample_properties(&writer, random);
    }
    if (below(random, 4) == 0) {
        amqp_write_descriptor(&writer, AMQP_DELIVERY_ANNOTATIONS);
        sample_properties(&writer, random);
    }
}

bool sample_rewrite(struct amqp_writer *writer, const struct amqp_item *item, int depth)
{
    if (item->type < AMQP_LIST) {
        amqp_write_item(writer, item);
        return true;
    }
    if (item->descriptor.data != NULL) {
        amqp_write_encoded(writer, BYTES("\0"), 0);
        amqp_write_encoded(writer, item->descriptor, 0);
    }
    if (item->type == AMQP_DESCRIBED) {
        const struct amqp_item inner = amqp_undescribed(item);
        return depth > 0 && sample_rewrite(writer, &inner, depth - 1);
    }
    bool failed = depth == 0;
    struct amqp_reader elements = amqp_enter(item, &failed);
    const bool is_array = item->type == AMQP_ARRAY;
    const uint8_t code = elements.element_code != 0 ? elements.element_code : AMQP_CODE_NULL;
    const struct amqp_mark mark =
        is_array ? amqp_begin_array(writer, code)
                 : amqp_begin(writer, item->type == AMQP_MAP ? AMQP_CODE_MAP8 : AMQP_CODE_LIST8);
    while (amqp_more(&elements)) {
        const struct amqp_item element = amqp_read(&elements);
        if (is_array) {
            amqp_write_element_bytes(writer, code, element.bytes);
        } else if (!sample_rewrite(writer, &element, depth - 1)) {
            failed = true;
        }
    }
    amqp_end(writer, mark);
    return !failed;
}

bool sample_store(struct sample *sample, struct nixie_bytes sent, struct nixie_error *error)
{
    static const uint64_t id_source[2] = {UINT64_C(0x0123456789abcdef), 0};
    *sample = (struct sample){0};
    if (!message_inspect(sent, &sample->facts, error)) {
        return false;
    }
    message_store(sent, &sample->facts, id_source,
                  buffer_reserve(&sample->stored, sample->facts.stored_bytes));
    sample->stored.size = sample->facts.stored_bytes;
    sample->message = (struct nixie_message){
        .stored = buffer_bytes(&sample->stored),
        .note = &sample->note,
        .sequence_number = 7,
        .enqueue_sequence_number = 7,
        .enqueued_ms = SAMPLE_ENQUEUED_MS,
        .ttl_ms = sample->facts.ttl_ms,
    };
    return true;
}

void sample_store_content(struct sample *sample, const struct nixie_content *content)
{
    struct buffer sent = {0};
    struct nixie_error error;
    const size_t size = nixie_content_encode(content, NULL, 0);
    sent.size = nixie_content_encode(content, buffer_reserve(&sent, size), size);
    ASSERT(sample_store(sample, buffer_bytes(&sent), &error));
    buffer_free(&sent);
}

struct nixie_bytes sample_deliver(struct sample *sample, const struct nixie_message *message)
{
    const size_t size = nixie_message_encode(message, NULL, 0);
    uint8_t *out = buffer_reserve(&sample->delivered, size);
    return bytes_of(out, nixie_message_encode(message, out, size));
}

void sample_free(struct sample *sample)
{
    buffer_free(&sample->stored);
    buffer_free(&sample->delivered);
}
