/* The part of a message's note that is its own: its description, a reason that no other has, its
 * edits, its last error. That is an item of an extent, and memory holds only where it is.
 *
 * The item never changes. Its `parts` say which texts still count, so a new cause of death or a
 * redrive takes no read: it clears bits, and the shared note supplies those fields again. */
#pragma once

#include "core/broker/state/extent.h"

/* Part of the disk format. */
enum detail_part {
    DETAIL_REASON = 1,
    DETAIL_DESCRIPTION = 2,
    DETAIL_EDITS = 4,
    DETAIL_LAST_ERROR = 8,
    DETAIL_ANY = 15,
    /* The note has the reason and the item a copy, for a partition that has no room for it. */
    DETAIL_REASON_COPY = 16,

    DETAIL_CAUSE = DETAIL_REASON | DETAIL_REASON_COPY | DETAIL_DESCRIPTION,
    DETAIL_ALL = DETAIL_ANY | DETAIL_REASON_COPY,
};

/* With no parts, it stands for "no detail". */
struct detail {
    uint64_t group;
    uint64_t reason_hash; /* If the item has the reason, or a copy. */
    uint32_t note;        /* The index of the shared rest, or 0. */
    uint32_t extent;
    uint64_t offset : 20;
    uint64_t size : 22;
    uint64_t parts : 5;
    uint64_t serial : 17; /* Tells it from earlier ones with the same index. Not stored. */
};

_Static_assert(sizeof(struct detail) == 32, "memory may hold one for every message");

static inline struct item detail_item(const struct detail *detail)
{
    return (struct item){detail->extent, detail->offset, detail->size};
}

/* Those of a note's fields that an item can hold, and that are present. */
unsigned detail_parts_of(const struct nixie_note *content);

/* Makes those fields absent. */
void detail_strip(unsigned parts, struct nixie_note *content);

void detail_pack(const struct nixie_note *content, struct buffer *out);

/* Points the fields that `parts` name into the item. Returns false if that is not whole. */
bool detail_merge(struct nixie_bytes item, unsigned parts, struct nixie_note *content);

/* The group of a message with this whole note: that of its last error, which says more than any
 * reason that the broker gives, or else that of its reason and description. `text` may be NULL. */
struct group_text;
uint64_t detail_group_of(const struct nixie_note *content, struct group_text *text);
