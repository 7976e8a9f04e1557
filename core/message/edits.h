/* Changes to a message's properties, kept beside it since its stored bytes never change. The form
 * is canonical: the same changes, made in any order, give the same bytes. No bytes are no edits.
 * docs/storage.md has the format. */
#pragma once

#include "core/base/buffer.h"
#include "core/message/reader.h"

/* The system properties that can be edited are the values of enum nixie_field, which are strings,
 * and these: two ulongs of milliseconds, and two values of any type, which cause.h explains. */
enum { EDIT_TTL = 32, EDIT_SCHEDULED, EDIT_REASON, EDIT_DESCRIPTION, EDIT_TARGET_END };

enum { EDITS_BYTES_MAX = 1 << 20, AMENDED_PROPERTIES_MAX = 1024 };

struct edit {
    struct nixie_bytes name;  /* Of an application property, or from edit_system_name. */
    struct nixie_bytes value; /* Encoded; absent for a removal. */
};

struct nixie_bytes edit_system_name(unsigned target);
bool edit_is_system(const struct edit *edit);

size_t edits_count(struct nixie_bytes edits);
struct edit edits_at(struct nixie_bytes edits, size_t index);

/* Whatever the letter case of the name. */
bool edits_find(struct nixie_bytes edits, struct nixie_bytes name, struct edit *found);

/* Null if it was not edited. */
static inline struct amqp_item edits_system_value(struct nixie_bytes edits, unsigned target)
{
    struct edit edit;
    return edits.size > 0 && edits_find(edits, edit_system_name(target), &edit)
               ? amqp_item_of(edit.value)
               : AMQP_ITEM_ABSENT;
}

/* Empties `out`, and puts there `edits` with `changes` on top; neither may point into it. Sorts the
 * changes. Of those that have the same name, the one whose name has the highest address wins: the
 * last, when they come from one map. */
void edits_merge(struct nixie_bytes edits, struct edit *changes, size_t count, struct buffer *out);

bool edits_are_whole(struct nixie_bytes edits);
