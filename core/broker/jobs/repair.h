/* Changing one body for a redrive: a new one in its place, a replacement, or a merge patch. Any
 * thread may call these. */
#pragma once

#include "core/message/body_text.h"

/* It owns its bytes, each of which may be absent. */
struct repair {
    struct nixie_bytes body;
    struct nixie_bytes replace, with;
    struct nixie_bytes merge_patch;
};

bool repair_check(const struct nixie_job_plan *wanted, struct nixie_error *error);
struct repair repair_copy(const struct nixie_job_plan *wanted);
void repair_free(struct repair *repair);

static inline bool repair_is_set(const struct repair *repair)
{
    return repair->body.data != NULL || repair->replace.data != NULL ||
           repair->merge_patch.data != NULL;
}

/* Zero it before the first use. Its bytes last until the next. */
struct repaired {
    struct buffer stored;
    bool breaks_json;
    struct buffer before, after; /* If a preview was asked for. */

    struct body_text decoded;
    struct buffer replaced, patched;
};

/* Returns NULL, or why the repair does not fit the body. */
const char *repair_apply(const struct repair *repair, const struct nixie_message *message,
                         bool previews, struct repaired *result);
void repaired_free(struct repaired *result);
