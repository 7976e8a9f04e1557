/* Which group a dead letter belongs to. Two have the same cause, and so the same group, if their
 * reasons and descriptions are equal once what varies is masked; of a stack trace, only the
 * innermost exception and its top frames count.
 *
 * Ids are stored with their messages. A change to the masking therefore loses nothing, but parts
 * the dead letters of one cause that died before and after it. */
#pragma once

#include "core/base/bytes.h"

enum { GROUP_REASON_BYTES_MAX = 256, GROUP_DESCRIPTION_BYTES_MAX = 768 };

/* The masked reason, a line break, and the masked description. */
struct group_text {
    uint16_t reason_size, size;
    uint8_t bytes[GROUP_REASON_BYTES_MAX + 1 + GROUP_DESCRIPTION_BYTES_MAX];
};

/* Never 0. Either input may be absent, and `text` may be NULL. Any thread; it allocates nothing. */
uint64_t group_id(struct nixie_bytes reason, struct nixie_bytes description,
                  struct group_text *text);

static inline struct nixie_bytes group_text_reason(const struct group_text *text)
{
    return bytes_of(text->bytes, text->reason_size);
}

static inline struct nixie_bytes group_text_description(const struct group_text *text)
{
    return bytes_of(text->bytes + text->reason_size + 1, text->size - text->reason_size - 1U);
}
