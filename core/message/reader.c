#include "core/message/reader.h"

#include "core/base/memory.h"

/* Elements that take no bytes would otherwise let ten bytes ask a reader for billions of them. */
enum { EMPTY_ELEMENTS_MAX = 255 };

const uint8_t amqp_type_of_code[256] = {
    [AMQP_CODE_NULL] = AMQP_NULL,
    [AMQP_CODE_TRUE] = AMQP_BOOLEAN,
    [AMQP_CODE_FALSE] = AMQP_BOOLEAN,
    [AMQP_CODE_BOOLEAN] = AMQP_BOOLEAN,
    [AMQP_CODE_UBYTE] = AMQP_UBYTE,
    [AMQP_CODE_USHORT] = AMQP_USHORT,
    [AMQP_CODE_UINT0] = AMQP_UINT,
    [AMQP_CODE_UINT8] = AMQP_UINT,
    [AMQP_CODE_UINT] = AMQP_UINT,
    [AMQP_CODE_ULONG0] = AMQP_ULONG,
    [AMQP_CODE_ULONG8] = AMQP_ULONG,
    [AMQP_CODE_ULONG] = AMQP_ULONG,
    [AMQP_CODE_BYTE] = AMQP_BYTE,
    [AMQP_CODE_SHORT] = AMQP_SHORT,
    [AMQP_CODE_INT8] = AMQP_INT,
    [AMQP_CODE_INT] = AMQP_INT,
    [AMQP_CODE_LONG8] = AMQP_LONG,
    [AMQP_CODE_LONG] = AMQP_LONG,
    [AMQP_CODE_TIMESTAMP] = AMQP_TIMESTAMP,
    [AMQP_CODE_FLOAT] = AMQP_FLOAT,
    [AMQP_CODE_DOUBLE] = AMQP_DOUBLE,
    [AMQP_CODE_DECIMAL32] = AMQP_DECIMAL32,
    [AMQP_CODE_DECIMAL64] = AMQP_DECIMAL64,
    [AMQP_CODE_DECIMAL128] = AMQP_DECIMAL128,
    [AMQP_CODE_CHAR] = AMQP_CHAR,
    [AMQP_CODE_UUID] = AMQP_UUID,
    [AMQP_CODE_BINARY8] = AMQP_BINARY,
    [AMQP_CODE_BINARY32] = AMQP_BINARY,
    [AMQP_CODE_STRING8] = AMQP_STRING,
    [AMQP_CODE_STRING32] = AMQP_STRING,
    [AMQP_CODE_SYMBOL8] = AMQP_SYMBOL,
    [AMQP_CODE_SYMBOL32] = AMQP_SYMBOL,
    [AMQP_CODE_LIST0] = AMQP_LIST,
    [AMQP_CODE_LIST8] = AMQP_LIST,
    [AMQP_CODE_LIST32] = AMQP_LIST,
    [AMQP_CODE_MAP8] = AMQP_MAP,
    [AMQP_CODE_MAP32] = AMQP_MAP,
    [AMQP_CODE_ARRAY8] = AMQP_ARRAY,
    [AMQP_CODE_ARRAY32] = AMQP_ARRAY,
};

const char *amqp_type_name(enum amqp_type type)
{
    static const char *const names[] = {
        "invalid",   "null",      "boolean",    "ubyte", "ushort",    "uint",   "ulong",
        "byte",      "short",     "int",        "long",  "timestamp", "float",  "double",
        "decimal32", "decimal64", "decimal128", "char",  "uuid",      "binary", "string",
        "symbol",    "list",      "map",        "array", "described",
    };
    _Static_assert(COUNT_OF(names) == AMQP_DESCRIBED + 1, "a name for each type");
    return names[type];
}

/* Steps over a value that has no descriptor. NULL if there is none. */
static const uint8_t *skip_plain(const uint8_t *at, const uint8_t *end)
{
    if (at == end) {
        return NULL;
    }
    const struct nixie_bytes bytes = amqp_parse_bytes(*at, at + 1, end);
    return bytes.data != NULL ? bytes.data + bytes.size : NULL;
}

struct amqp_item amqp_parse_described(const uint8_t *at, const uint8_t *end)
{
    const uint8_t *value = skip_plain(at + 1, end);
    const uint8_t *plain = value;
    for (int depth = 1; plain != NULL && plain != end && *plain == AMQP_CODE_DESCRIBED; depth++) {
        plain = depth < AMQP_DEPTH_MAX ? skip_plain(plain + 1, end) : NULL;
    }
    const uint8_t *after = plain != NULL ? skip_plain(plain, end) : NULL;
    if (after == NULL) {
        return AMQP_ITEM_ABSENT;
    }
    const bool twice = plain != value;
    return (struct amqp_item){
        .type = twice ? AMQP_DESCRIBED : amqp_type_of_code[*value],
        .code = *value,
        .bytes = twice ? bytes_of(value, (size_t)(after - value))
                       : amqp_parse_bytes(*value, value + 1, end),
        .descriptor = bytes_of(at + 1, (size_t)(value - at - 1)),
        .encoded = bytes_of(at, (size_t)(after - at)),
    };
}

struct amqp_item amqp_item_of(struct nixie_bytes bytes)
{
    bool failed = false;
    struct amqp_reader reader = amqp_reader_of(bytes, &failed);
    return amqp_read(&reader);
}

struct amqp_item amqp_undescribed(const struct amqp_item *item)
{
    if (item->type == AMQP_DESCRIBED) {
        return amqp_item_of(item->bytes);
    }
    struct amqp_item plain = *item;
    const size_t prefix = 1 + item->descriptor.size;
    if (item->descriptor.data != NULL && item->descriptor.data == item->encoded.data + 1) {
        plain.encoded = bytes_of(item->encoded.data + prefix, item->encoded.size - prefix);
    }
    plain.descriptor = BYTES_ABSENT;
    return plain;
}

struct amqp_reader amqp_enter_array(struct nixie_bytes bytes, uint8_t code, bool *failed)
{
    struct amqp_reader inside = amqp_reader_of(bytes, failed);
    const size_t width = amqp_size_width(code);
    if (bytes.size < width) {
        amqp_fail(&inside);
        return inside;
    }
    inside.remaining = (uint32_t)amqp_load(bytes.data, width);
    inside.at += width;
    if (inside.remaining == 0 && inside.at == inside.end) {
        return inside; /* Some encoders give an empty array no constructor. */
    }
    if (inside.at != inside.end && *inside.at == AMQP_CODE_DESCRIBED) {
        const uint8_t *after = skip_plain(inside.at + 1, inside.end);
        if (after == NULL) {
            amqp_fail(&inside);
            return inside;
        }
        inside.element_descriptor = bytes_of(inside.at + 1, (size_t)(after - inside.at - 1));
        inside.at = after;
    }
    if (inside.at == inside.end || amqp_type_of_code[*inside.at] == AMQP_INVALID) {
        amqp_fail(&inside);
        return inside;
    }
    inside.element_code = *inside.at++;
    const bool empty = inside.element_code < AMQP_CODE_UBYTE;
    if (inside.remaining > (empty ? EMPTY_ELEMENTS_MAX : amqp_rest(&inside).size)) {
        amqp_fail(&inside);
    }
    return inside;
}

static const struct {
    uint8_t code;
    const char *name;
} standard_descriptors[] = {
    {0x10, "amqp:open:list"},
    {0x11, "amqp:begin:list"},
    {0x12, "amqp:attach:list"},
    {0x13, "amqp:flow:list"},
    {0x14, "amqp:transfer:list"},
    {0x15, "amqp:disposition:list"},
    {0x16, "amqp:detach:list"},
    {0x17, "amqp:end:list"},
    {0x18, "amqp:close:list"},
    {0x1d, "amqp:error:list"},
    {0x23, "amqp:received:list"},
    {0x24, "amqp:accepted:list"},
    {0x25, "amqp:rejected:list"},
    {0x26, "amqp:released:list"},
    {0x27, "amqp:modified:list"},
    {0x28, "amqp:source:list"},
    {0x29, "amqp:target:list"},
    {0x30, "amqp:coordinator:list"},
    {0x31, "amqp:declare:list"},
    {0x32, "amqp:discharge:list"},
    {0x33, "amqp:declared:list"},
    {0x34, "amqp:transactional-state:list"},
    {0x40, "amqp:sasl-mechanisms:list"},
    {0x41, "amqp:sasl-init:list"},
    {0x42, "amqp:sasl-challenge:list"},
    {0x43, "amqp:sasl-response:list"},
    {0x44, "amqp:sasl-outcome:list"},
    {AMQP_HEADER, "amqp:header:list"},
    {AMQP_DELIVERY_ANNOTATIONS, "amqp:delivery-annotations:map"},
    {AMQP_MESSAGE_ANNOTATIONS, "amqp:message-annotations:map"},
    {AMQP_PROPERTIES, "amqp:properties:list"},
    {AMQP_APPLICATION_PROPERTIES, "amqp:application-properties:map"},
    {AMQP_DATA, "amqp:data:binary"},
    {AMQP_SEQUENCE, "amqp:amqp-sequence:list"},
    {AMQP_VALUE, "amqp:amqp-value:*"},
    {AMQP_FOOTER, "amqp:footer:map"},
};

uint64_t amqp_descriptor_lookup(struct nixie_bytes descriptor)
{
    const struct amqp_item item = amqp_item_of(descriptor);
    if (item.type == AMQP_ULONG) {
        return (uint64_t)amqp_integer(&item);
    }
    for (size_t i = 0; item.type == AMQP_SYMBOL && i < COUNT_OF(standard_descriptors); i++) {
        if (bytes_equal(item.bytes, nixie_text(standard_descriptors[i].name))) {
            return standard_descriptors[i].code;
        }
    }
    return AMQP_NO_DESCRIPTOR;
}

struct nixie_bytes amqp_descriptor_name(const struct amqp_item *item)
{
    const struct amqp_item descriptor = amqp_item_of(item->descriptor);
    return amqp_is_text(&descriptor) ? descriptor.bytes : BYTES_ABSENT;
}

double amqp_real(const struct amqp_item *item)
{
    const uint64_t bits = amqp_load(item->bytes.data, item->bytes.size);
    if (item->type == AMQP_FLOAT) {
        const uint32_t narrow_bits = (uint32_t)bits;
        float narrow;
        memcpy(&narrow, &narrow_bits, sizeof narrow);
        return narrow;
    }
    double wide;
    memcpy(&wide, &bits, sizeof wide);
    return wide;
}

int64_t amqp_read_signed(struct amqp_reader *reader, int64_t fallback)
{
    const struct amqp_item item = amqp_read(reader);
    if (amqp_is_integer(&item) && (item.type != AMQP_ULONG || amqp_integer(&item) >= 0)) {
        return amqp_integer(&item);
    }
    if (item.type != AMQP_NULL) {
        amqp_fail(reader);
    }
    return fallback;
}

void amqp_skip(struct amqp_reader *reader, size_t count)
{
    for (; count > 0 && reader->remaining > 0; count--) {
        amqp_read(reader);
    }
}

struct amqp_item amqp_find(const struct amqp_item *map, struct nixie_bytes key)
{
    bool failed = map->type != AMQP_MAP;
    for (struct amqp_reader entries = amqp_enter(map, &failed); amqp_more(&entries);) {
        const struct amqp_item name = amqp_read(&entries);
        const struct amqp_item value = amqp_read(&entries);
        if (amqp_text_is(&name, key)) {
            return value;
        }
    }
    return AMQP_ITEM_ABSENT;
}
