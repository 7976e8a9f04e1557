/* LIKE without recursion. Only the latest % ever needs to take more, since whatever an earlier one
 * could take, the latest can take in its place. That holds too where no wildcard takes a newline,
 * as in Azure's rules: the lines of the text can only pair off with those of the pattern. */
#include "core/filter/operators.h"

static size_t character_end(struct nixie_bytes text, size_t at)
{
    do {
        at++;
    } while (at < text.size && (text.data[at] & 0xc0) == 0x80);
    return at;
}

static bool has_at(struct nixie_bytes text, size_t at, struct nixie_bytes part)
{
    return part.size > 0 && part.size <= text.size - at && text.data[at] == part.data[0] &&
           (part.size == 1 || memcmp(text.data + at, part.data, part.size) == 0);
}

bool like_matches(struct nixie_bytes text, struct nixie_bytes pattern, struct nixie_bytes escape,
                  bool spans_lines, int64_t *steps)
{
    escape.size = escape.size > 0 ? character_end(escape, 0) : 0;
    size_t at = 0;
    size_t next = 0;
    size_t retry_at = text.size;
    size_t retry_next = 0;
    while (--*steps >= 0) {
        const bool escaped = has_at(pattern, next, escape);
        next += escaped ? escape.size : 0;
        if (next == pattern.size) {
            if (at == text.size) {
                return true;
            }
        } else if (!escaped && pattern.data[next] == '%') {
            retry_at = at;
            retry_next = ++next;
            continue;
        } else {
            const size_t after = character_end(pattern, next);
            if (!escaped && pattern.data[next] == '_'
                    ? at < text.size && (spans_lines || text.data[at] != '\n')
                    : has_at(text, at, bytes_of(pattern.data + next, after - next))) {
                at = character_end(text, at);
                next = after;
                continue;
            }
        }
        if (retry_at == text.size || (!spans_lines && text.data[retry_at] == '\n')) {
            return false;
        }
        at = retry_at = character_end(text, retry_at);
        next = retry_next;
    }
    return false;
}
