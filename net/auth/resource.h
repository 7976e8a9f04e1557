/* The paths that tokens and addresses name. Pure functions: any thread may call them. */
#pragma once

#include "core/base/buffer.h"

enum { RESOURCE_PATH_BYTES = 400 }; /* The longest entity, its sub-queue and "/$management". */

struct resource_path {
    size_t size;
    char text[RESOURCE_PATH_BYTES]; /* Ends with a NUL. Empty for the namespace. */
};

/* Takes a path with no escapes, and spells a DLQ in one way: ";poison" becomes "/$DeadLetterQueue".
 * Fails if it is too long. */
bool resource_path_set(struct resource_path *path, struct nixie_bytes text);

/* The same, but first drops "scheme://authority" and the slashes at both ends, and undoes
 * percent-escapes. Fails on a bad escape or a NUL too. */
bool resource_path_parse(struct nixie_bytes uri, struct resource_path *path);

static inline struct nixie_bytes resource_path_bytes(const struct resource_path *path)
{
    return bytes_of(path->text, path->size);
}

/* Whether `path` is `scope` or lies beneath it, in any letter case: "q" covers "q/$management" and
 * "q;retry", but not "q2". The empty scope covers everything. */
bool resource_covers(struct nixie_bytes scope, struct nixie_bytes path);

/* Appends the text with all but letters, digits and "-._~" percent-escaped. */
void percent_encode(struct nixie_bytes text, struct buffer *out);

/* Writes the text and a NUL. Fails if they do not fit, or on a bad escape or a NUL in the text. */
bool percent_decode(struct nixie_bytes text, char *out, size_t capacity, size_t *size);
