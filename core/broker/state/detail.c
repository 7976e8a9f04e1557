#include "core/broker/state/detail.h"

#include "core/message/edits.h"
#include "core/message/group.h"

_Static_assert(EDITS_BYTES_MAX + 4 * NIXIE_REASON_BYTES_MAX < 1 << 22, "`size` holds any item");

/* Where the item has the last error. It is mostly a piece of another text, and is not repeated. */
enum error_place { ERROR_BY_ITSELF, ERROR_IN_DESCRIPTION, ERROR_IN_EDITS };

unsigned detail_parts_of(const struct nixie_note *content)
{
    return (content->reason.size > 0 ? DETAIL_REASON : 0) |
           (content->description.data != NULL ? DETAIL_DESCRIPTION : 0) |
           (content->edits.size > 0 ? DETAIL_EDITS : 0) |
           (content->last_error.data != NULL ? DETAIL_LAST_ERROR : 0);
}

static void take_parts(unsigned parts, const struct nixie_note *from, struct nixie_note *content)
{
    if (parts & DETAIL_REASON) {
        content->reason = from->reason;
    }
    if (parts & DETAIL_DESCRIPTION) {
        content->description = from->description;
    }
    if (parts & DETAIL_EDITS) {
        content->edits = from->edits;
    }
    if (parts & DETAIL_LAST_ERROR) {
        content->last_error = from->last_error;
    }
}

void detail_strip(unsigned parts, struct nixie_note *content)
{
    take_parts(parts, &(struct nixie_note){0}, content);
}

static bool pack_piece(enum error_place place, struct nixie_bytes whole, struct nixie_bytes piece,
                       struct buffer *out)
{
    const uintptr_t offset = (uintptr_t)piece.data - (uintptr_t)whole.data;
    if (piece.size == 0 || offset >= whole.size || piece.size > whole.size - offset) {
        return false;
    }
    pack_number(out, place);
    pack_number(out, offset);
    pack_number(out, piece.size);
    return true;
}

void detail_pack(const struct nixie_note *content, struct buffer *out)
{
    pack_bytes(out, content->reason);
    pack_bytes(out, content->description);
    pack_bytes(out, content->edits);
    if (!pack_piece(ERROR_IN_DESCRIPTION, content->description, content->last_error, out) &&
        !pack_piece(ERROR_IN_EDITS, content->edits, content->last_error, out)) {
        pack_number(out, ERROR_BY_ITSELF);
        pack_bytes(out, content->last_error);
    }
}

bool detail_merge(struct nixie_bytes item, unsigned parts, struct nixie_note *content)
{
    struct unpacker in = unpacker_of(item);
    struct nixie_note own = {.reason = unpack_bytes(&in)};
    own.description = unpack_bytes(&in);
    own.edits = unpack_bytes(&in);
    const enum error_place place = (enum error_place)unpack_at_most(&in, ERROR_IN_EDITS);
    if (place == ERROR_BY_ITSELF) {
        own.last_error = unpack_bytes(&in);
    } else {
        const struct nixie_bytes whole = place == ERROR_IN_EDITS ? own.edits : own.description;
        const uint64_t offset = unpack_at_most(&in, whole.size);
        const uint64_t size = unpack_at_most(&in, whole.size - offset);
        own.last_error = size > 0 ? bytes_of(whole.data + offset, size) : BYTES_ABSENT;
    }
    if (!unpack_is_whole(&in)) {
        return false;
    }
    take_parts(parts, &own, content);
    return true;
}

uint64_t detail_group_of(const struct nixie_note *content, struct group_text *text)
{
    return content->last_error.data != NULL ? group_id(BYTES_ABSENT, content->last_error, text)
                                            : group_id(content->reason, content->description, text);
}
