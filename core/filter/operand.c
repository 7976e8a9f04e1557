#include "core/filter/operand.h"

#include <math.h>
#include <stdlib.h>

#include "core/filter/decimal.h"
#include "core/message/value.h"

#define OFFSET_TIME_NAME BYTES("com.microsoft:datetime-offset")
#define URI_NAME BYTES("com.microsoft:uri")

struct scratch_block {
    struct scratch_block *next;
    uint8_t bytes[];
};

uint8_t *scratch_take(struct scratch *scratch, size_t size, struct nixie_error *error)
{
    scratch->total += size;
    if (scratch->total > SCRATCH_BYTES_MAX) {
        error_set(error, NIXIE_TOO_LARGE, "The expression makes more than %d bytes of text.",
                  SCRATCH_BYTES_MAX);
        return NULL;
    }
    if (size <= sizeof scratch->first - scratch->used) {
        scratch->used += size;
        return scratch->first + scratch->used - size;
    }
    struct scratch_block *block = memory_allocate(sizeof *block + size);
    block->next = scratch->blocks;
    scratch->blocks = block;
    return block->bytes;
}

void scratch_free(struct scratch *scratch)
{
    while (scratch->blocks != NULL) {
        struct scratch_block *block = scratch->blocks;
        scratch->blocks = block->next;
        free(block);
    }
}

static const struct {
    const char *keyword, *class_name;
    int64_t min;
    uint64_t max;
    uint8_t code; /* For those that operand_write needs no more for. */
} kinds[] = {
    [KIND_UNKNOWN] = {"null", "System.Object", 0, 0, AMQP_CODE_NULL},
    [KIND_NULL] = {"null", "System.Object", 0, 0, AMQP_CODE_NULL},
    [KIND_BOOL] = {"bool", "System.Boolean", 0, 1, AMQP_CODE_BOOLEAN},
    [KIND_CHAR] = {"char", "System.Char", 0, 0x10ffff, AMQP_CODE_CHAR},
    [KIND_BYTE] = {"byte", "System.Byte", 0, UINT8_MAX, AMQP_CODE_UBYTE},
    [KIND_USHORT] = {"ushort", "System.UInt16", 0, UINT16_MAX, AMQP_CODE_USHORT},
    [KIND_UINT] = {"uint", "System.UInt32", 0, UINT32_MAX, AMQP_CODE_UINT},
    [KIND_SBYTE] = {"sbyte", "System.SByte", INT8_MIN, INT8_MAX, AMQP_CODE_BYTE},
    [KIND_SHORT] = {"short", "System.Int16", INT16_MIN, INT16_MAX, AMQP_CODE_SHORT},
    [KIND_INT] = {"int", "System.Int32", INT32_MIN, INT32_MAX, AMQP_CODE_INT},
    [KIND_LONG] = {"long", "System.Int64", INT64_MIN, INT64_MAX, AMQP_CODE_LONG},
    [KIND_ULONG] = {"ulong", "System.UInt64", 0, UINT64_MAX, AMQP_CODE_ULONG},
    [KIND_FLOAT] = {"float", "System.Single", 0, 0, 0},
    [KIND_DOUBLE] = {"double", "System.Double", 0, 0, 0},
    [KIND_DECIMAL] = {"decimal", "System.Decimal", 0, 0, 0},
    [KIND_TIME] = {NULL, "System.DateTime", YEAR_1_TICKS, LAST_TICKS, 0},
    [KIND_OFFSET_TIME] = {NULL, "System.DateTimeOffset", YEAR_1_TICKS, LAST_TICKS, 0},
    [KIND_DURATION] = {NULL, "System.TimeSpan", INT64_MIN, INT64_MAX, 0},
    [KIND_STRING] = {"string", "System.String", 0, 0, 0},
    [KIND_URI] = {NULL, "System.Uri", 0, 0, 0},
    [KIND_GUID] = {NULL, "System.Guid", 0, 0, 0},
    [KIND_BINARY] = {"byte[]", "System.Byte[]", 0, 0, 0},
    [KIND_OTHER] = {"object", "System.Object", 0, 0, 0},
};

const char *kind_keyword(enum kind kind)
{
    return kinds[kind].keyword != NULL ? kinds[kind].keyword : kinds[kind].class_name;
}

const char *kind_class(enum kind kind)
{
    return kinds[kind].class_name;
}

bool kind_holds(enum kind kind, __int128 integer)
{
    const bool surrogate = kind == KIND_CHAR && integer >= 0xd800 && integer <= 0xdfff;
    return integer >= kinds[kind].min && integer <= kinds[kind].max && !surrogate;
}

static struct operand clamped_time(enum kind kind, __int128 ticks)
{
    return integer_operand(kind, ticks < YEAR_1_TICKS ? YEAR_1_TICKS
                                 : ticks > LAST_TICKS ? LAST_TICKS
                                                      : ticks);
}

struct operand time_operand(__int128 unix_ms)
{
    return clamped_time(KIND_TIME, unix_ms * TICKS_PER_MS);
}

static struct operand operand_of_described(const struct amqp_item *item)
{
    const struct nixie_value value = amqp_to_value(item);
    if (value.type == NIXIE_VALUE_DURATION) {
        return integer_operand(KIND_DURATION, value.integer);
    }
    int64_t unix_ms = 0;
    if (amqp_is_time_text(item, &unix_ms)) {
        return time_operand(unix_ms);
    }
    const struct nixie_bytes name = amqp_descriptor_name(item);
    if (item->type == AMQP_LONG && bytes_equal(name, OFFSET_TIME_NAME)) {
        return clamped_time(KIND_OFFSET_TIME, (__int128)amqp_integer(item) + YEAR_1_TICKS);
    }
    return item->type == AMQP_STRING && bytes_equal(name, URI_NAME)
               ? bytes_operand(KIND_URI, item->bytes)
               : bytes_operand(KIND_OTHER, item->encoded);
}

struct operand operand_of_item(const struct amqp_item *item)
{
    static const uint8_t kind_of_type[AMQP_DESCRIBED + 1] = {
        [AMQP_NULL] = KIND_NULL,     [AMQP_BOOLEAN] = KIND_BOOL,  [AMQP_UBYTE] = KIND_BYTE,
        [AMQP_USHORT] = KIND_USHORT, [AMQP_UINT] = KIND_UINT,     [AMQP_BYTE] = KIND_SBYTE,
        [AMQP_SHORT] = KIND_SHORT,   [AMQP_INT] = KIND_INT,       [AMQP_LONG] = KIND_LONG,
        [AMQP_CHAR] = KIND_CHAR,     [AMQP_UUID] = KIND_GUID,     [AMQP_BINARY] = KIND_BINARY,
        [AMQP_STRING] = KIND_STRING, [AMQP_SYMBOL] = KIND_STRING,
    };
    if (item->descriptor.data != NULL) {
        return operand_of_described(item);
    }
    const enum kind kind = kind_of_type[item->type];
    if (kind != KIND_UNKNOWN) {
        return kind >= KIND_STRING ? bytes_operand(kind, item->bytes)
                                   : integer_operand(kind, amqp_integer(item));
    }
    switch (item->type) {
    case AMQP_ULONG:
        return integer_operand(KIND_ULONG, (uint64_t)amqp_integer(item));
    case AMQP_TIMESTAMP:
        return time_operand(amqp_integer(item));
    case AMQP_FLOAT:
    case AMQP_DOUBLE:
        return real_operand(item->type == AMQP_FLOAT ? KIND_FLOAT : KIND_DOUBLE, amqp_real(item));
    case AMQP_DECIMAL32:
    case AMQP_DECIMAL64:
    case AMQP_DECIMAL128:
        return real_operand(KIND_DECIMAL, decimal_decode(item->bytes));
    default:
        return bytes_operand(KIND_OTHER, item->encoded);
    }
}

struct operand operand_of_value(const struct nixie_value *value)
{
    switch (value->type) {
    case NIXIE_VALUE_BOOLEAN:
        return integer_operand(KIND_BOOL, value->integer != 0);
    case NIXIE_VALUE_INT:
        return integer_operand(kind_holds(KIND_INT, value->integer) ? KIND_INT : KIND_LONG,
                               value->integer);
    case NIXIE_VALUE_LONG:
        return integer_operand(KIND_LONG, value->integer);
    case NIXIE_VALUE_DOUBLE:
        return real_operand(KIND_DOUBLE, value->real);
    case NIXIE_VALUE_STRING:
        return bytes_operand(KIND_STRING, value->bytes.data != NULL ? value->bytes : BYTES(""));
    case NIXIE_VALUE_TIME:
        return time_operand(value->integer);
    case NIXIE_VALUE_DURATION:
        return integer_operand(KIND_DURATION, value->integer);
    case NIXIE_VALUE_ENCODED: {
        const struct amqp_item item = amqp_item_of(value->bytes);
        return operand_of_item(&item);
    }
    default:
        return integer_operand(KIND_NULL, 0);
    }
}

bool value_is_valid(const struct nixie_value *value)
{
    if (value->type == NIXIE_VALUE_ENCODED) {
        const struct amqp_item item = amqp_item_of(value->bytes);
        return item.encoded.size > 0 && item.encoded.size == value->bytes.size && amqp_check(&item);
    }
    return value->type == NIXIE_VALUE_STRING ? amqp_is_utf8(value->bytes)
                                             : (unsigned)value->type < NIXIE_VALUE_ENCODED;
}

void operand_write(struct amqp_writer *writer, const struct operand *operand)
{
    uint8_t decimal[1 + DECIMAL128_BYTES] = {AMQP_CODE_DECIMAL128};
    switch (operand->kind) {
    case KIND_FLOAT:
        amqp_write_float(writer, (float)operand->real);
        break;
    case KIND_DOUBLE:
        amqp_write_double(writer, operand->real);
        break;
    case KIND_DECIMAL:
        decimal_encode(operand->real, decimal + 1);
        amqp_write_encoded(writer, bytes_of(decimal, sizeof decimal), 1);
        break;
    case KIND_TIME:
        amqp_write_timestamp(writer, (int64_t)operand->integer / TICKS_PER_MS);
        break;
    case KIND_OFFSET_TIME:
        amqp_write_descriptor_name(writer, OFFSET_TIME_NAME);
        amqp_write_long(writer, (int64_t)operand->integer - YEAR_1_TICKS);
        break;
    case KIND_DURATION:
        amqp_write_value(writer, &(struct nixie_value){.type = NIXIE_VALUE_DURATION,
                                                       .integer = (int64_t)operand->integer});
        break;
    case KIND_URI:
        amqp_write_descriptor_name(writer, URI_NAME);
        amqp_write_string(writer, operand->bytes);
        break;
    case KIND_STRING:
        amqp_write_string(writer, operand->bytes);
        break;
    case KIND_GUID:
        amqp_write_uuid(writer, operand->bytes.data);
        break;
    case KIND_BINARY:
        amqp_write_binary(writer, operand->bytes);
        break;
    case KIND_OTHER:
        amqp_write_encoded(writer, operand->bytes, 1);
        break;
    default:
        amqp_write_fixed(writer, kinds[operand->kind].code, (uint64_t)operand->integer);
    }
}
