/* What the broker needs to know of a message that is sent, and the form in which it is stored.
 * Pure functions: any thread may call them. */
#pragma once

#include "core/base/buffer.h"
#include "core/include/nixie.h"
#include "core/message/cause.h"

/* The bytes point into the message. */
struct message_facts {
    struct nixie_bytes id; /* The bytes of its value, of any type. Absent if none was sent. */
    struct nixie_bytes session_id;
    struct nixie_bytes partition_key;
    struct nixie_bytes sender_queue; /* The application property x-nixie-sender-queue. */
    uint64_t ttl_ms;                 /* NIXIE_NEVER if it has none, or one that is that long. */
    uint64_t scheduled_ms;           /* 0 if it has none. */
    uint32_t header_bytes;           /* All that is not the body. */
    uint32_t stored_bytes;
};

/* Checks everything about a sent message that does not depend on its entity. Whatever passes can be
 * read and delivered without further checks. */
bool message_inspect(struct nixie_bytes encoded, struct message_facts *facts,
                     struct nixie_error *error);

/* Writes `facts->stored_bytes` bytes. A message that has no id gets one made from `random`. */
void message_store(struct nixie_bytes encoded, const struct message_facts *facts,
                   const uint64_t random[2], uint8_t *out);

/* The facts of a stored message, as its note's edits leave them. */
void message_read_facts(const struct nixie_message *message, struct message_facts *facts);

/* nixie_message_encode, with a choice of how a dead letter's cause is written. */
size_t message_encode(const struct nixie_message *message, enum cause_form cause_form, void *out,
                      size_t capacity);

/* Whether bytes from the disk are a stored message, and these edits are well formed. */
bool message_is_whole(struct nixie_bytes stored, struct nixie_bytes edits);

/* Appends the stored form of the same message with one data section as its body. It keeps its
 * content encoding only if that is true of the new body. */
void message_replace_body(struct nixie_bytes stored, struct nixie_bytes body, struct buffer *out);

/* A message taken apart, so that a large one can be sent with no copy of its body. */
struct message_parts {
    struct nixie_message rest; /* To be encoded as usual. */
    struct nixie_bytes body;   /* Encoded already. It belongs before the last `footer_bytes`. */
    size_t footer_bytes;
};

struct message_parts message_split(const struct nixie_message *message);
/* A body that is one run of bytes: one data section, or a value that is a string or binary. */
struct plain_body {
    struct nixie_bytes bytes; /* Absent for any other body. */
    bool is_value, is_string;
    bool has_content_encoding;
};

struct plain_body message_plain_body(struct nixie_bytes stored);

/* Appends the stored form of the same message with other bytes in its plain body. */
void message_refill_body(struct nixie_bytes stored, struct plain_body body, struct buffer *out);

/* Whether its id is this text: a UUID in either letter case, or a number in decimal. */
bool message_has_id(const struct nixie_message *message, struct nixie_bytes text);

/* Whether the body, in any of its sections, contains these bytes. */
bool message_body_contains(const struct nixie_message *message, struct nixie_bytes text);

/* Works out what a settlement adds. `result` gets the reason, the description and the delay, from
 * the amendment's fields or else its map, and as its `properties` the edits that the rest of the
 * map makes on top of `edits`: those same bytes if there is no rest, or else bytes in `scratch`,
 * which is emptied first, as is the text of a cause that was no string. Fails, with the cause, on a
 * malformed map or a delay that is no delay. */
bool message_amend(struct nixie_bytes edits, const struct nixie_amendment *amendment,
                   struct buffer *scratch, struct nixie_amendment *result,
                   struct nixie_error *error);
