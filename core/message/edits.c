#include "core/message/edits.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/number.h"
#include "core/base/pack.h"
#include "core/message/writer.h"

enum {
    SYSTEM_MARK = 0x80, /* No UTF-8 text is one byte with this bit set. */
    WORD_BYTES = 4,
};

struct nixie_bytes edit_system_name(unsigned target)
{
    static const uint8_t names[] = {
        0x80, 0x81, 0x82, 0x83, 0x84, 0x85, 0x86, 0x87, 0x88, [EDIT_TTL] = 0xa0, 0xa1, 0xa2, 0xa3};
    ASSERT(target < sizeof names && names[target] == (SYSTEM_MARK | target));
    return bytes_of(&names[target], 1);
}

bool edit_is_system(const struct edit *edit)
{
    return edit->name.size == 1 && (edit->name.data[0] & SYSTEM_MARK);
}

static int fold(uint8_t byte)
{
    return byte >= 'A' && byte <= 'Z' ? byte + ('a' - 'A') : byte;
}

/* Shorter names come first, which settles most comparisons at once. */
static int compare_names(struct nixie_bytes a, struct nixie_bytes b)
{
    if (a.size != b.size) {
        return a.size < b.size ? -1 : 1;
    }
    for (size_t i = 0; i < a.size; i++) {
        if (fold(a.data[i]) != fold(b.data[i])) {
            return fold(a.data[i]) - fold(b.data[i]);
        }
    }
    return 0;
}

/* The index is at the end, and is counted from there: word 0 is the number of edits. */
static size_t word_at(struct nixie_bytes edits, size_t index)
{
    return amqp_load(edits.data + edits.size - (index + 1) * WORD_BYTES, WORD_BYTES);
}

size_t edits_count(struct nixie_bytes edits)
{
    return edits.size >= WORD_BYTES ? min_u64(word_at(edits, 0), edits.size / WORD_BYTES - 1) : 0;
}

static struct edit unpack_edit(struct unpacker *in)
{
    const struct nixie_bytes name = unpack_bytes(in);
    return (struct edit){name, unpack_bytes(in)};
}

struct edit edits_at(struct nixie_bytes edits, size_t index)
{
    struct unpacker in = unpacker_of(edits);
    in.at += min_u64(word_at(edits, index + 1), edits.size);
    return unpack_edit(&in);
}

bool edits_find(struct nixie_bytes edits, struct nixie_bytes name, struct edit *found)
{
    for (size_t low = 0, high = edits_count(edits); low < high;) {
        const size_t middle = low + (high - low) / 2;
        *found = edits_at(edits, middle);
        const int order = compare_names(name, found->name);
        if (order == 0) {
            return true;
        }
        if (order < 0) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return false;
}

static void write_shortest(struct amqp_writer *writer, const struct amqp_item *item)
{
    switch (item->descriptor.data == NULL ? item->type : AMQP_DESCRIBED) {
    case AMQP_BOOLEAN:
        amqp_write_boolean(writer, amqp_integer(item) != 0);
        break;
    case AMQP_UINT:
        amqp_write_uint(writer, (uint32_t)amqp_integer(item));
        break;
    case AMQP_ULONG:
        amqp_write_ulong(writer, (uint64_t)amqp_integer(item));
        break;
    case AMQP_INT:
        amqp_write_int(writer, (int32_t)amqp_integer(item));
        break;
    case AMQP_LONG:
        amqp_write_long(writer, amqp_integer(item));
        break;
    case AMQP_BINARY:
    case AMQP_STRING:
    case AMQP_SYMBOL:
        amqp_write_variable(writer, item->code & ~AMQP_CODE_WIDE, item->bytes);
        break;
    default:
        amqp_write_encoded(writer, item->encoded, 1);
    }
}

static void pack_change(struct buffer *out, const struct edit *change)
{
    pack_bytes(out, change->name);
    if (change->value.data == NULL) {
        pack_bytes(out, BYTES_ABSENT);
        return;
    }
    const struct amqp_item item = amqp_item_of(change->value);
    struct buffer counted = {0};
    struct amqp_writer writer = amqp_writer_fixed(&counted);
    write_shortest(&writer, &item);
    pack_number(out, counted.size + 1);
    writer = amqp_writer_of(out);
    write_shortest(&writer, &item);
}

static void append_index(struct buffer *out, size_t count)
{
    uint8_t *word = buffer_reserve(out, (count + 1) * WORD_BYTES) + count * WORD_BYTES;
    amqp_store(word, count, WORD_BYTES);
    for (struct unpacker in = unpacker_of(buffer_bytes(out)); in.at != in.end; unpack_edit(&in)) {
        word -= WORD_BYTES;
        amqp_store(word, (size_t)(in.at - out->data), WORD_BYTES);
    }
    out->size += (count + 1) * WORD_BYTES;
}

static int compare_changes(const void *left, const void *right)
{
    const struct edit *a = left;
    const struct edit *b = right;
    const int order = compare_names(a->name, b->name);
    return order != 0 ? order : (uintptr_t)a->name.data < (uintptr_t)b->name.data ? -1 : 1;
}

void edits_merge(struct nixie_bytes edits, struct edit *changes, size_t count, struct buffer *out)
{
    if (count > 1) {
        qsort(changes, count, sizeof *changes, compare_changes);
    }
    out->size = 0;
    const size_t old_count = edits_count(edits);
    size_t total = 0;
    for (size_t old = 0, next = 0; old < old_count || next < count; total++) {
        while (next + 1 < count && compare_names(changes[next].name, changes[next + 1].name) == 0) {
            next++;
        }
        const struct edit kept = old < old_count ? edits_at(edits, old) : (struct edit){0};
        const int order = old == old_count ? 1
                          : next == count  ? -1
                                           : compare_names(kept.name, changes[next].name);
        if (order < 0) {
            pack_bytes(out, kept.name);
            pack_bytes(out, kept.value);
        } else {
            pack_change(out, &changes[next++]);
        }
        old += order <= 0;
    }
    if (total > 0) {
        append_index(out, total);
    }
}

static bool edit_is_whole(const struct edit *edit)
{
    const struct amqp_item value = amqp_item_of(edit->value);
    if (edit->name.data == NULL || value.encoded.size != edit->value.size || !amqp_check(&value)) {
        return false;
    }
    if (!edit_is_system(edit)) {
        return amqp_is_utf8(edit->name) && (edit->value.data == NULL || edit->value.size > 0);
    }
    const unsigned target = edit->name.data[0] & ~(unsigned)SYSTEM_MARK;
    if (target == EDIT_REASON || target == EDIT_DESCRIPTION) {
        return value.type != AMQP_NULL;
    }
    return target < NIXIE_FIELD_COUNT
               ? value.type == AMQP_STRING
               : (target == EDIT_TTL || target == EDIT_SCHEDULED) && value.type == AMQP_ULONG;
}

bool edits_are_whole(struct nixie_bytes edits)
{
    const size_t count = edits_count(edits);
    if (count == 0 || count != word_at(edits, 0)) {
        return edits.size == 0;
    }
    struct unpacker in = unpacker_of(bytes_of(edits.data, edits.size - (count + 1) * WORD_BYTES));
    struct nixie_bytes previous = BYTES_ABSENT;
    for (size_t i = 0; i < count; i++) {
        const bool placed = word_at(edits, i + 1) == (size_t)(in.at - edits.data);
        const struct edit edit = unpack_edit(&in);
        if (!placed || !edit_is_whole(&edit) ||
            (i > 0 && compare_names(previous, edit.name) >= 0)) {
            return false;
        }
        previous = edit.name;
    }
    return unpack_is_whole(&in);
}
