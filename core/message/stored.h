/* The parts of a stored message, for the code that reads and writes them. docs/storage.md has the
 * format. Every part is kept in the form in which it is delivered, so a delivery only copies. */
#pragma once

#include "core/base/number.h"
#include "core/base/pack.h"
#include "core/message/writer.h"

#define REASON_NAME BYTES("DeadLetterReason")
#define DESCRIPTION_NAME BYTES("DeadLetterErrorDescription")
#define REDRIVE_COUNT_NAME BYTES("x-nixie-redrive-count")
#define SENDER_QUEUE_NAME BYTES("x-nixie-sender-queue")
#define RETRY_AFTER_NAME BYTES("x-nixie-retry-after-ms")

#define PARTITION_KEY_NAME BYTES("x-opt-partition-key")
#define VIA_PARTITION_KEY_NAME BYTES("x-opt-via-partition-key")
#define SCHEDULED_NAME BYTES("x-opt-scheduled-enqueue-time")
#define DELIVERY_TIME_NAME BYTES("x-opt-delivery-time") /* The same, as JMS says it. */

#define SEQUENCE_NUMBER_NAME BYTES("x-opt-sequence-number")
#define ENQUEUE_SEQUENCE_NUMBER_NAME BYTES("x-opt-enqueue-sequence-number")
#define ENQUEUED_NAME BYTES("x-opt-enqueued-time")
#define LOCKED_UNTIL_NAME BYTES("x-opt-locked-until")
#define LOCK_TOKEN_NAME BYTES("x-opt-lock-token")
#define STATE_NAME BYTES("x-opt-message-state")
#define SOURCE_NAME BYTES("x-opt-deadletter-source")
#define ABORT_COUNT_NAME BYTES("x-opt-abort-count")
#define MOVE_COUNT_NAME BYTES("x-opt-move-count")

/* The SDKs cut an expiry time off here, so from here on it means "never". */
#define EXPIRY_NEVER_MS UINT64_C(253402243199000)

/* The fields of the properties section. */
enum slot {
    SLOT_MESSAGE_ID,
    SLOT_USER_ID,
    SLOT_TO,
    SLOT_SUBJECT,
    SLOT_REPLY_TO,
    SLOT_CORRELATION_ID,
    SLOT_CONTENT_TYPE,
    SLOT_CONTENT_ENCODING,
    SLOT_EXPIRY_TIME,
    SLOT_CREATION_TIME,
    SLOT_GROUP_ID,
    SLOT_GROUP_SEQUENCE,
    SLOT_REPLY_TO_GROUP_ID,
    SLOT_COUNT,
    LEADING_SLOTS = SLOT_EXPIRY_TIME,
    GROUP_SLOTS = SLOT_COUNT - SLOT_GROUP_ID,
};

struct slot_form {
    const char *name;
    enum nixie_field field; /* NIXIE_FIELD_COUNT if it is none of them. */
    uint8_t text_code;      /* How text is written there. */
};

extern const struct slot_form slot_forms[SLOT_COUNT];

enum stored_flag {
    STORED_DURABLE = 1 << 0,
    STORED_MADE_ID = 1 << 1,
    STORED_PROPERTIES = 1 << 2,
    STORED_TTL = 1 << 3,
    STORED_CREATED = 1 << 4,
    STORED_GROUP = 1 << 5,
    STORED_PRIORITY = 1 << 6,
    STORED_SCHEDULED = 1 << 7,
    STORED_PARTITION_KEY = 1 << 8,
    STORED_ANNOTATIONS = 1 << 9,
    STORED_FOOTER = 1 << 10,
    STORED_RESERVED_NAMES = 1 << 11, /* A property has a name that means something to the broker. */
    STORED_DELIVERY_ANNOTATIONS = 1 << 12,
    STORED_OWN_TIMES = 1 << 13, /* The header had no ttl, so the two times are not the SDK's way to
                                   carry one. */
    STORED_FIRST_ACQUIRER = 1 << 14,
    STORED_NOT_FIRST_ACQUIRER = 1 << 15,
    STORED_FLAGS = (1 << 16) - 1,
};

enum { MADE_ID_CHARACTERS = 32 };

/* Encoded values, one after another. */
struct run {
    struct nixie_bytes bytes;
    uint32_t count;
};

struct stored {
    uint32_t flags;
    uint8_t priority;
    uint64_t ttl_ms; /* As sent: NIXIE_NEVER if there was none. */
    uint64_t created_ms, scheduled_ms;
    uint64_t expiry_ms; /* Only with STORED_OWN_TIMES; 0 for none. */
    struct nixie_bytes partition_key;
    struct run annotations, delivery_annotations;
    struct nixie_bytes leading, group; /* LEADING_SLOTS and GROUP_SLOTS values. */
    struct run properties;
    struct nixie_bytes footer; /* A map. */
    struct nixie_bytes body;   /* Whole sections. */
};

AMQP_INLINE struct run unpack_run(struct unpacker *in)
{
    const uint32_t count = (uint32_t)unpack_at_most(in, NIXIE_MESSAGE_BYTES_MAX);
    return (struct run){unpack_bytes(in), count};
}

/* Only message_is_whole needs the result: whatever the bytes, the parts are safe to read. */
AMQP_INLINE bool stored_open(struct nixie_bytes bytes, struct stored *stored)
{
    struct unpacker in = unpacker_of(bytes);
    const uint32_t flags = (uint32_t)unpack_at_most(&in, STORED_FLAGS);
    stored->flags = flags;
    stored->priority = flags & STORED_PRIORITY ? (uint8_t)unpack_at_most(&in, UINT8_MAX) : 0;
    stored->ttl_ms = flags & STORED_TTL ? unpack_number(&in) : NIXIE_NEVER;
    stored->created_ms = flags & STORED_CREATED ? unpack_number(&in) : 0;
    stored->scheduled_ms = flags & STORED_SCHEDULED ? unpack_number(&in) : 0;
    stored->expiry_ms = flags & STORED_OWN_TIMES ? unpack_number(&in) : 0;
    stored->partition_key = flags & STORED_PARTITION_KEY ? unpack_bytes(&in) : BYTES_ABSENT;
    stored->annotations = flags & STORED_ANNOTATIONS ? unpack_run(&in) : (struct run){0};
    stored->delivery_annotations =
        flags & STORED_DELIVERY_ANNOTATIONS ? unpack_run(&in) : (struct run){0};
    stored->leading = unpack_bytes(&in);
    stored->group = flags & STORED_GROUP ? unpack_bytes(&in) : BYTES("\x40\x40\x40");
    stored->properties = flags & STORED_PROPERTIES ? unpack_run(&in) : (struct run){0};
    stored->footer = flags & STORED_FOOTER ? unpack_bytes(&in) : BYTES_ABSENT;
    stored->body = bytes_of(in.at, (size_t)(in.end - in.at));
    return !in.failed;
}

/* The next three give the value as `edits` leave it. A field that is unset is null. */
struct amqp_item stored_field(const struct stored *stored, struct nixie_bytes edits,
                              enum nixie_field field);
uint64_t stored_ttl_ms(const struct stored *stored, struct nixie_bytes edits);
uint64_t stored_scheduled_ms(const struct stored *stored, struct nixie_bytes edits);

/* NIXIE_NEVER unless the message expires at a time that the SDKs can hold. */
static inline uint64_t delivered_ttl_ms(const struct nixie_message *message)
{
    const uint64_t expiry_ms = add_saturating(message->enqueued_ms, message->ttl_ms);
    return expiry_ms < EXPIRY_NEVER_MS && message->ttl_ms > 0 ? message->ttl_ms : NIXIE_NEVER;
}

/* Null if the sender set no such message annotation. */
struct amqp_item stored_annotation(const struct stored *stored, struct nixie_bytes name);

/* A string item that is encoded nowhere. */
static inline struct amqp_item string_item(struct nixie_bytes text)
{
    return (struct amqp_item){.type = AMQP_STRING,
                              .code =
                                  text.size > UINT8_MAX ? AMQP_CODE_STRING32 : AMQP_CODE_STRING8,
                              .bytes = text};
}

/* Compares the names of properties, which ignore letter case but seldom differ in it. */
AMQP_INLINE bool is_named(struct nixie_bytes name, struct nixie_bytes wanted)
{
    return name.size == wanted.size &&
           (bytes_equal(name, wanted) || bytes_equal_folded(name, wanted));
}

/* The text of a string, a symbol or a binary that is UTF-8, since Python's SDK turns every string
 * that it receives into a binary. Otherwise absent. */
static inline struct nixie_bytes item_text(const struct amqp_item *item)
{
    const bool is_text =
        amqp_is_text(item) || (item->type == AMQP_BINARY && amqp_is_utf8(item->bytes));
    return is_text && item->descriptor.data == NULL ? item->bytes : BYTES_ABSENT;
}
