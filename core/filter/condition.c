#include "core/filter/condition.h"

#include <math.h>

static struct operand normalized(struct operand value)
{
    if (kind_is_real(value.kind)) {
        const bool whole = fabs(value.real) <= 0x1p64 && value.real == floor(value.real);
        return whole ? integer_operand(KIND_LONG, (__int128)value.real)
                     : real_operand(KIND_DOUBLE, value.real);
    }
    if (kind_is_integer(value.kind) && value.kind != KIND_CHAR) {
        value.kind = KIND_LONG;
    } else if (value.kind == KIND_OFFSET_TIME) {
        value.kind = KIND_TIME;
    } else if (value.kind == KIND_URI) {
        value.kind = KIND_STRING;
    }
    return value;
}

static struct nixie_bytes content_of(const struct operand *value)
{
    if (value->kind >= KIND_STRING) {
        return value->bytes;
    }
    return value->kind == KIND_DOUBLE ? bytes_of(&value->real, sizeof value->real)
                                      : bytes_of(&value->integer, sizeof value->integer);
}

struct condition condition_of(enum nixie_field field, struct nixie_bytes name, struct operand value)
{
    struct condition condition = {.field = field, .name = name, .value = normalized(value)};
    const uint64_t seed = bytes_hash_folded(name) + ((uint64_t)field << 8) + condition.value.kind;
    condition.hash = bytes_hash(content_of(&condition.value), seed);
    return condition;
}

bool condition_equal(const struct condition *a, const struct condition *b)
{
    return a->hash == b->hash && a->field == b->field && a->value.kind == b->value.kind &&
           bytes_equal(content_of(&a->value), content_of(&b->value)) &&
           bytes_equal_folded(a->name, b->name);
}
