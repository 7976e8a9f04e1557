/* JSON Merge Patch (RFC 7386), on the text itself. A parser's tree would round long numbers, drop
 * repeated names and rewrite escapes in the parts of a message that nobody asked to change; here
 * those parts are copied byte for byte. Pure functions: any thread may call them. */
#pragma once

#include "core/base/buffer.h"

enum { MERGE_PATCH_DEPTH_MAX = 256 }; /* Deeper text does not count as JSON. */

/* Whether the text is one JSON object or array, with nothing but space around it. */
bool text_is_json(struct nixie_bytes text);
bool text_is_json_object(struct nixie_bytes text);

/* Appends the patched text. Both must be JSON objects. */
void merge_patch_apply(struct nixie_bytes target, struct nixie_bytes patch, struct buffer *out);
