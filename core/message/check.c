/* The deep check of a value: the only part of the reader that recurses. */
#include "core/message/reader.h"

static bool is_character(uint64_t point)
{
    return point <= 0x10ffff && (point < 0xd800 || point > 0xdfff);
}

static bool is_ascii(struct nixie_bytes text)
{
    uint64_t seen = 0;
    if (text.size < sizeof seen) {
        for (size_t i = 0; i < text.size; i++) {
            seen |= text.data[i];
        }
    } else {
        memcpy(&seen, text.data + text.size - sizeof seen, sizeof seen);
        for (size_t i = 0; i + sizeof seen < text.size; i += sizeof seen) {
            uint64_t word;
            memcpy(&word, text.data + i, sizeof word);
            seen |= word;
        }
    }
    return (seen & UINT64_C(0x8080808080808080)) == 0;
}

bool amqp_is_utf8(struct nixie_bytes text)
{
    static const uint32_t smallest[] = {0, 0x80, 0x800, 0x10000};
    if (is_ascii(text)) {
        return true;
    }
    for (size_t i = 0; i < text.size;) {
        const uint8_t first = text.data[i++];
        if (first < 0x80) {
            continue;
        }
        const size_t more = first >= 0xf0 ? 3 : first >= 0xe0 ? 2 : 1;
        if (first < 0xc0 || first > 0xf4 || more > text.size - i) {
            return false;
        }
        uint32_t point = first & (0x3fu >> more);
        for (const size_t end = i + more; i < end; i++) {
            if ((text.data[i] & 0xc0) != 0x80) {
                return false;
            }
            point = point << 6 | (text.data[i] & 0x3f);
        }
        if (point < smallest[more] || !is_character(point)) {
            return false;
        }
    }
    return true;
}

static bool check_item(const struct amqp_item *item, int depth);

/* The standard reserves all descriptors but numbers and names, and decoders throw on them. */
static bool check_descriptor(struct nixie_bytes encoded)
{
    if (encoded.data == NULL || encoded.data[0] == AMQP_CODE_ULONG8) {
        return true;
    }
    const struct amqp_item descriptor = amqp_item_of(encoded);
    return descriptor.type == AMQP_ULONG ||
           (amqp_is_text(&descriptor) && amqp_is_utf8(descriptor.bytes));
}

static bool check_elements(const struct amqp_item *item, int depth)
{
    bool failed = false;
    struct amqp_reader elements = amqp_enter(item, &failed);
    if (!check_descriptor(elements.element_descriptor)) {
        return false;
    }
    elements.element_descriptor = BYTES_ABSENT; /* Once is enough. */
    if (elements.element_code != 0 && elements.element_code < AMQP_CODE_UBYTE) {
        elements.remaining = 0;
    }
    while (amqp_more(&elements)) {
        const struct amqp_item element = amqp_read(&elements);
        if (!check_item(&element, depth)) {
            return false;
        }
    }
    return !failed && elements.at == elements.end;
}

static bool check_item(const struct amqp_item *item, int depth)
{
    if (!check_descriptor(item->descriptor)) {
        return false;
    }
    switch (item->type) {
    case AMQP_STRING:
    case AMQP_SYMBOL:
        return amqp_is_utf8(item->bytes);
    case AMQP_BOOLEAN:
        return amqp_integer(item) <= 1;
    case AMQP_CHAR:
        return is_character((uint64_t)amqp_integer(item));
    case AMQP_LIST:
    case AMQP_MAP:
    case AMQP_ARRAY:
        return depth < AMQP_DEPTH_MAX && check_elements(item, depth + 1);
    case AMQP_DESCRIBED: {
        const struct amqp_item inner = amqp_undescribed(item);
        return depth < AMQP_DEPTH_MAX && check_item(&inner, depth + 1);
    }
    default:
        return true;
    }
}

bool amqp_check(const struct amqp_item *item)
{
    return check_item(item, 0);
}
