/* The values that SQL computes with. Their types and rules are C#'s, as in Azure. */
#pragma once

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/message/writer.h"

enum kind {
    KIND_UNKNOWN, /* A property that is missing, and all that is computed from one. */
    KIND_NULL,
    KIND_BOOL,
    KIND_CHAR, /* From here to KIND_ULONG they are integers, unsigned first. */
    KIND_BYTE,
    KIND_USHORT,
    KIND_UINT,
    KIND_SBYTE,
    KIND_SHORT,
    KIND_INT,
    KIND_LONG,
    KIND_ULONG,
    KIND_FLOAT,
    KIND_DOUBLE,
    KIND_DECIMAL, /* Held as a double, and rounded to 15 digits. */
    KIND_TIME,    /* These three are in ticks; the times count from 1970. */
    KIND_OFFSET_TIME,
    KIND_DURATION,
    KIND_STRING,
    KIND_URI,
    KIND_GUID,
    KIND_BINARY,
    KIND_OTHER, /* `bytes` is its encoding. */
};

#define YEAR_1_TICKS INT64_C(-621355968000000000)
#define LAST_TICKS INT64_C(2534023007999999999)

struct operand {
    enum kind kind;
    union {
        __int128 integer; /* Wide enough for a long, a ulong, and their overflow. */
        double real;
        struct nixie_bytes bytes;
    };
};

/* Memory for the text that one evaluation makes. Most never leave `first`. */
struct scratch {
    struct scratch_block *blocks;
    size_t used, total;
    uint8_t first[2048];
};

enum { SCRATCH_BYTES_MAX = 1 << 20 };

static inline void scratch_init(struct scratch *scratch)
{
    scratch->blocks = NULL;
    scratch->used = scratch->total = 0;
}

/* NULL, with the cause, past SCRATCH_BYTES_MAX. */
uint8_t *scratch_take(struct scratch *scratch, size_t size, struct nixie_error *error);
void scratch_free(struct scratch *scratch);

static inline bool kind_is_integer(enum kind kind)
{
    return kind >= KIND_CHAR && kind <= KIND_ULONG;
}

static inline bool kind_is_real(enum kind kind)
{
    return kind >= KIND_FLOAT && kind <= KIND_DECIMAL;
}

static inline bool kind_is_time(enum kind kind)
{
    return kind == KIND_TIME || kind == KIND_OFFSET_TIME;
}

const char *kind_keyword(enum kind kind); /* "long" */
const char *kind_class(enum kind kind);   /* "System.Int64" */

/* For integers, times and durations. */
bool kind_holds(enum kind kind, __int128 integer);

static inline struct operand integer_operand(enum kind kind, __int128 integer)
{
    return (struct operand){.kind = kind, .integer = integer};
}

static inline struct operand real_operand(enum kind kind, double real)
{
    return (struct operand){.kind = kind, .real = real};
}

static inline struct operand bytes_operand(enum kind kind, struct nixie_bytes bytes)
{
    return (struct operand){.kind = kind, .bytes = bytes};
}

/* Times outside the years 1 to 9999 become the nearest inside. */
struct operand time_operand(__int128 unix_ms);

/* These two point into their argument. */
struct operand operand_of_item(const struct amqp_item *item);
struct operand operand_of_value(const struct nixie_value *value);

/* Whether a string is UTF-8, an encoded value well formed, and the type one that exists. */
bool value_is_valid(const struct nixie_value *value);

/* Unknown is written as null. */
void operand_write(struct amqp_writer *writer, const struct operand *operand);
