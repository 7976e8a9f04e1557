/* How an operation of $management is described, and how it reads its arguments. */
#pragma once

#include "net/amqp/call.h"

struct amqp_operation {
    const char *name; /* After "com.microsoft:". NULL ends a table. */
    enum nixie_op op;
    enum nixie_right right;
    bool is_transactional;
    /* .NET marks every request with the transaction that happens to be open. This one, like one
     * that only reads, is served at once and outside it. */
    bool is_immediate;
    bool only_reads; /* So its reply may be dropped when too many wait. */
    /* Fills in the broker's request, or sets its error. */
    void (*read)(struct amqp_call *call, struct nixie_request *request);
    /* Whether the answer is 204. May be NULL, and so may the next. */
    bool (*is_empty)(const struct nixie_request *request);
    void (*write)(const struct nixie_request *request, struct amqp_writer *writer);
};

extern const struct amqp_operation amqp_message_operations[];
extern const struct amqp_operation amqp_session_operations[];
extern const struct amqp_operation amqp_rule_operations[];

/* The readers take a value from a map of the call, whatever the width of a number and whether a
 * sequence is a list or an array. If it is of the wrong type, or is needed and is missing or null,
 * they set the call's error, unless that is set already, and give a harmless value. */
enum amqp_need { AMQP_OPTIONAL, AMQP_NEEDED };

struct nixie_bytes amqp_argument_bytes(struct amqp_call *call, const struct amqp_item *map,
                                       const char *key, enum amqp_need need);
struct amqp_item amqp_argument_map(struct amqp_call *call, const struct amqp_item *map,
                                   const char *key, enum amqp_need need);

/* For operations that delete: an unknown key may be a condition. `keys` ends with NULL. */
void amqp_argument_expect(struct amqp_call *call, const char *const *keys);

/* These read the body. A number below `least` is out of range; one that is not given is `least`. */
uint64_t amqp_argument_number(struct amqp_call *call, const char *key, enum amqp_need need,
                              int64_t least);

/* A sequence of one to NIXIE_BATCH_MAX elements, all of this type or, for AMQP_LONG, any integer.
 */
struct amqp_reader amqp_argument_elements(struct amqp_call *call, const char *key,
                                          enum amqp_type type, bool *failed);

/* The session that the body names, or else the one that the associated link holds, with the lock
 * that a link of this connection has on it. Without such a link the lock is zero. */
struct nixie_session amqp_argument_session(struct amqp_call *call, enum amqp_need need);

PRINTF_LIKE(3, 4)
void amqp_argument_fail(struct amqp_call *call, enum nixie_status status, const char *format, ...);
