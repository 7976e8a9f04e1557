/* Writing and reading the members of the JSON API's objects. Any thread may call these. */
#pragma once

#include "core/base/buffer.h"
#include "net/json/members.h"

/* The largest integer that JavaScript keeps exactly. */
#define JSON_SAFE_INTEGER_MAX ((INT64_C(1) << 53) - 1)

/* Takes exactly one value, which the caller then owns. */
bool json_parse(struct nixie_bytes text, struct json_object **value, struct nixie_error *error);

/* About how much memory that takes, which for many small values is hundreds of times the text. */
size_t json_parse_cost_bytes(struct nixie_bytes text);

/* These make a value that holds only JSON text: small, and good only for printing. The second takes
 * the value that it stands for. */
struct json_object *json_verbatim(struct nixie_bytes text);
struct json_object *json_frozen(struct json_object *value);

/* These belong to `value`. */
struct nixie_bytes json_compact(struct json_object *value);
struct nixie_bytes json_indented(struct json_object *value);

/* ---- Writing. A name must be a constant, and new to its object, which takes the value. ---- */

void json_put(struct json_object *object, const char *name, struct json_object *value);
void json_put_count(struct json_object *object, const char *name, uint64_t count);
void json_put_flag(struct json_object *object, const char *name, bool flag);
void json_put_text(struct json_object *object, const char *name, const char *text);

/* Returns the new, empty member. */
struct json_object *json_put_array(struct json_object *object, const char *name);

/* Absent bytes, and a time of 0, give null. Bytes that are not UTF-8 become U+FFFD. */
struct json_object *json_of_bytes(struct nixie_bytes text);
struct json_object *json_of_time(uint64_t unix_ms);
struct json_object *json_of_base64(struct nixie_bytes bytes);
struct json_object *json_of_uuid(const uint8_t uuid[16]);

/* An array of the strings between the commas. */
struct json_object *json_of_list(const char *text);

/* ---- Reading what a client sent. A member that is absent or null leaves the result alone. ---- */

/* Fails unless `object` is NULL or an object with no members but `names`, which end with NULL. */
bool json_expect(struct json_object *object, const char *what, const char *const *names,
                 struct nixie_error *error);

#define JSON_NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Numbers and booleans may be in quotes, as they are in a query. Results belong to `object`. */
bool json_read_count(struct json_object *object, const char *name, uint64_t min, uint64_t max,
                     uint64_t *count, struct nixie_error *error);
bool json_read_flag(struct json_object *object, const char *name, bool *flag,
                    struct nixie_error *error);
bool json_read_bytes(struct json_object *object, const char *name, struct nixie_bytes *text,
                     struct nixie_error *error);
bool json_read_time(struct json_object *object, const char *name, uint64_t *unix_ms,
                    struct nixie_error *error);
bool json_read_choice(struct json_object *object, const char *name, const char *const *choices,
                      unsigned *index, struct nixie_error *error);

/* This one must be there, with 1 to `count_max` elements. */
bool json_read_array(struct json_object *object, const char *name, size_t count_max,
                     struct json_object **array, struct nixie_error *error);

/* These take the value itself, and `what` names it in errors. */
bool json_to_count(struct json_object *value, const char *what, uint64_t min, uint64_t max,
                   uint64_t *count, struct nixie_error *error);
bool json_to_uuid(struct json_object *value, const char *what, uint8_t uuid[16],
                  struct nixie_error *error);
bool json_to_base64(struct json_object *value, const char *what, struct buffer *out,
                    struct nixie_error *error);

/* ---- Reading what the broker sent: whatever is missing is null, zero or empty. ---- */

struct json_object *json_at(struct json_object *object, const char *name);
uint64_t json_count_at(struct json_object *object, const char *name);
const char *json_text_at(struct json_object *object, const char *name);
size_t json_length(struct json_object *array);

/* Absent unless the value is a string. */
struct nixie_bytes json_bytes(struct json_object *value);

/* Runs over an array's elements, up to the first that is null. */
#define JSON_EACH(element, array)                                                                  \
    for (size_t element##_index = 0, element##_going = 1; element##_going; element##_going = 0)    \
        for (struct json_object * (element); ((element) = json_element(array, element##_index));   \
             element##_index++)

/* NULL past the end. */
struct json_object *json_element(struct json_object *array, size_t index);
