/* The text inside a body that is compressed or is not UTF-8, and the way back. The bytes decide,
 * since senders seldom set a content encoding. Pure functions: any thread may call them. */
#pragma once

#include "core/base/buffer.h"

enum { BODY_TEXT_BYTES_MAX = 4 << 20 }; /* No more than this is inflated. */

/* The outermost first. */
enum body_coding {
    BODY_GZIP = 1 << 0,
    BODY_DATA_CONTRACT = 1 << 1, /* A string in .NET's binary XML, as its old SDK sends one. */
    BODY_UTF16_LE = 1 << 2,
    BODY_UTF16_BE = 1 << 3,
    BODY_ORDER_MARK = 1 << 4,
};

/* Zero it before the first use. Later uses keep its memory. */
struct body_text {
    struct nixie_bytes text; /* The body itself if there are no codings. */
    unsigned codings;
    bool is_cut; /* It is gzip that goes on past the limit, or that breaks off. */
    struct buffer inflated, converted;
};

static inline bool body_is_gzip(struct nixie_bytes body)
{
    return body.size >= 3 && memcmp(body.data, "\x1f\x8b\x08", 3) == 0;
}

/* Inflates at most `size_max` bytes, and never more than BODY_TEXT_BYTES_MAX. */
void body_text_decode(struct body_text *decoded, struct nixie_bytes body, size_t size_max);

/* Gives other text the codings of `decoded`, whose own text and memory it uses up. These must not
 * include BODY_DATA_CONTRACT, and for UTF-16 the text must be UTF-8. */
struct nixie_bytes body_text_encode(struct body_text *decoded, struct nixie_bytes text);

void body_text_free(struct body_text *decoded);
