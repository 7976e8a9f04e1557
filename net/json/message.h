/* A message as JSON, in the one form that the API gives and takes and that exports hold:
 *
 *   {"message_id": "a1", "properties": {"region": "eu"}, "body": "hello"}
 *
 * docs/http-api.md lists the members. Any thread may call these. */
#pragma once

#include "net/json/value.h"

/* A body of more than `body_bytes_max` is cut, and marked so. The caller owns the result. */
struct json_object *message_to_json(const struct nixie_message *message, size_t body_bytes_max);

/* A group's id is 16 hexadecimal digits. */
struct json_object *json_of_group_id(uint64_t id);

/* Appends the message in AMQP's encoding. What only the broker sets is passed over. */
bool message_from_json(struct json_object *object, struct buffer *out, struct nixie_error *error);

/* The same, but that goes into `death` and its `history`, which borrow from `object`. */
bool dead_letter_from_json(struct json_object *object, struct buffer *out,
                           struct nixie_death *death, struct nixie_history *history,
                           struct nixie_error *error);

/* Appends the bytes of "body" or "body_base64". `given` says whether either was there. */
bool body_from_json(struct json_object *object, struct buffer *out, bool *given,
                    struct nixie_error *error);

/* The members that hold the properties section, by its slots. NULL for the two times. */
extern const char *const message_slot_names[];
