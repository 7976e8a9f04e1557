/* The text of an ARM expression. A call's arguments are only delimited here, so that the evaluator
 * can leave some of them unread. What takes a part of `text` moves its beginning on. */
#pragma once

#include "net/json/fields.h"

/* A part of a string that ends with "]" and a NUL. */
struct span {
    const char *at, *end;
};

/* Begin with a zeroed one, and free `arguments` even after a failure. */
struct call_text {
    char name[64];
    struct span *arguments;
    size_t count, capacity;
};

struct span syntax_trim(struct span text);

/* The first comma or closing bracket that is in no string and no brackets, or NULL. */
const char *syntax_find_end(struct span text);

struct span syntax_take_word(struct span *text);
bool syntax_take_call(struct nixie_error *error, struct span *text, struct call_text *call);

/* The result is the caller's, even after a failure. */
bool syntax_take_string(struct nixie_error *error, struct span *text, struct json_object **result);
bool syntax_take_number(struct nixie_error *error, struct span *text, struct json_object **result);

/* Says that the expression is malformed there. Always false. */
bool syntax_refuse(struct nixie_error *error, struct span text);

/* A string with exactly these bytes. */
struct json_object *arm_text(struct nixie_bytes text);
