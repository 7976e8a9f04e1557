#include "core/message/merge_patch.h"

#include <ctype.h>
#include <stdlib.h>

#include "core/base/assert.h"

/* ---- Passing over values. Each returns the end of one, or NULL if it is malformed. -------------
 */

static inline const uint8_t *skip_space(const uint8_t *at, const uint8_t *end)
{
    while (at < end && *at <= ' ' && (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t')) {
        at++;
    }
    return at;
}

static const uint8_t *skip_escape(const uint8_t *at, const uint8_t *end)
{
    if (end - at < 2 || at[1] == '\0') {
        return NULL;
    }
    if (at[1] != 'u') {
        return strchr("\"\\/bfnrt", at[1]) != NULL ? at + 2 : NULL;
    }
    return end - at >= 6 && isxdigit(at[2]) && isxdigit(at[3]) && isxdigit(at[4]) && isxdigit(at[5])
               ? at + 6
               : NULL;
}

static inline const uint8_t *skip_string(const uint8_t *at, const uint8_t *end)
{
    if (at == end || *at++ != '"') {
        return NULL;
    }
    while (at != NULL && at < end && *at >= ' ') {
        if (*at == '"') {
            return at + 1;
        }
        at = *at == '\\' ? skip_escape(at, end) : at + 1;
    }
    return NULL;
}

static const uint8_t *skip_digits(const uint8_t *from, const uint8_t *end)
{
    const uint8_t *at = from;
    while (at < end && *at >= '0' && *at <= '9') {
        at++;
    }
    return at > from ? at : NULL;
}

static const uint8_t *skip_number(const uint8_t *at, const uint8_t *end)
{
    at += *at == '-';
    at = at < end && *at == '0' ? at + 1 : skip_digits(at, end);
    if (at != NULL && at < end && *at == '.') {
        at = skip_digits(at + 1, end);
    }
    if (at != NULL && at < end && (*at == 'e' || *at == 'E')) {
        at++;
        at = skip_digits(at + (at < end && (*at == '+' || *at == '-')), end);
    }
    return at;
}

static const uint8_t *skip_word(const uint8_t *at, const uint8_t *end, struct nixie_bytes word)
{
    return (size_t)(end - at) >= word.size && memcmp(at, word.data, word.size) == 0 ? at + word.size
                                                                                    : NULL;
}

static const uint8_t *skip_value(const uint8_t *at, const uint8_t *end, unsigned depth);

static const uint8_t *skip_elements(const uint8_t *at, const uint8_t *end, unsigned depth)
{
    const uint8_t closer = *at == '{' ? '}' : ']';
    at = skip_space(at + 1, end);
    if (at < end && *at == closer) {
        return at + 1;
    }
    for (;; at = skip_space(at + 1, end)) {
        if (closer == '}') {
            if ((at = skip_string(at, end)) == NULL || (at = skip_space(at, end)) == end ||
                *at != ':') {
                return NULL;
            }
            at = skip_space(at + 1, end);
        }
        if ((at = skip_value(at, end, depth)) == NULL || (at = skip_space(at, end)) == end) {
            return NULL;
        }
        if (*at != ',') {
            return *at == closer ? at + 1 : NULL;
        }
    }
}

static const uint8_t *skip_value(const uint8_t *at, const uint8_t *end, unsigned depth)
{
    switch (at < end ? *at : '\0') {
    case '\0':
        return NULL;
    case '"':
        return skip_string(at, end);
    case '{':
    case '[':
        return depth < MERGE_PATCH_DEPTH_MAX ? skip_elements(at, end, depth + 1) : NULL;
    case 't':
        return skip_word(at, end, BYTES("true"));
    case 'f':
        return skip_word(at, end, BYTES("false"));
    case 'n':
        return skip_word(at, end, BYTES("null"));
    default:
        return skip_number(at, end);
    }
}

bool text_is_json(struct nixie_bytes text)
{
    if (text.size == 0) {
        return false;
    }
    const uint8_t *end = text.data + text.size;
    const uint8_t *at = skip_space(text.data, end);
    return at < end && (*at == '{' || *at == '[') && (at = skip_value(at, end, 0)) != NULL &&
           skip_space(at, end) == end;
}

bool text_is_json_object(struct nixie_bytes text)
{
    return text_is_json(text) && *skip_space(text.data, text.data + text.size) == '{';
}

/* ---- Patching text that is known to be well formed ---------------------------------------------
 */

struct patch_member {
    const uint8_t *start;           /* Of the space before its name. */
    struct nixie_bytes name, value; /* The name has its quotes. */
    bool is_escaped;
    bool is_used;
};

static struct nixie_bytes between(const uint8_t *from, const uint8_t *to)
{
    return bytes_of(from, (size_t)(to - from));
}

/* `*cursor` is at the brace, or after the last member that was read. */
static bool next_member(const uint8_t **cursor, const uint8_t *end, struct patch_member *member)
{
    const uint8_t *separator = skip_space(*cursor, end);
    const uint8_t *name = *separator != '}' ? skip_space(separator + 1, end) : separator;
    if (*name == '}') {
        *cursor += *separator == '{';
        return false;
    }
    const uint8_t *name_end = skip_string(name, end);
    ASSERT(name_end != NULL);
    const uint8_t *value = skip_space(skip_space(name_end, end) + 1, end);
    *cursor = skip_value(value, end, 0);
    ASSERT(*cursor != NULL);
    *member =
        (struct patch_member){.start = separator + 1,
                              .name = between(name, name_end),
                              .value = between(value, *cursor),
                              .is_escaped = memchr(name, '\\', (size_t)(name_end - name)) != NULL};
    return true;
}

static uint32_t escaped_unit(const uint8_t *escape)
{
    char digits[5] = "";
    memcpy(digits, escape + 2, 4);
    return (uint32_t)strtoul(digits, NULL, 16);
}

static void unescape(struct nixie_bytes name, struct buffer *out)
{
    static const char letters[] = "\"\\/bfnrt";
    static const char meanings[] = "\"\\/\b\f\n\r\t";
    for (const uint8_t *at = name.data; at < name.data + name.size;) {
        if (*at != '\\') {
            buffer_append_byte(out, *at++);
        } else if (at[1] != 'u') {
            buffer_append_byte(out, (uint8_t)meanings[strchr(letters, at[1]) - letters]);
            at += 2;
        } else {
            uint32_t code = escaped_unit(at);
            at += 6;
            if (code >> 10 == 0x36 && at[0] == '\\' && at[1] == 'u' &&
                escaped_unit(at) >> 10 == 0x37) {
                code = 0x10000 + ((code & 0x3ff) << 10) + (escaped_unit(at) & 0x3ff);
                at += 6;
            }
            buffer_append_character(out, code);
        }
    }
}

static bool have_one_name(const struct patch_member *a, const struct patch_member *b)
{
    if (!a->is_escaped && !b->is_escaped) {
        return bytes_equal(a->name, b->name);
    }
    struct buffer names = {0};
    unescape(a->name, &names);
    const size_t size = names.size;
    unescape(b->name, &names);
    const bool same =
        names.size == 2 * size && (size == 0 || memcmp(names.data, names.data + size, size) == 0);
    buffer_free(&names);
    return same;
}

static struct patch_member *find(struct patch_member *members, size_t count,
                                 const struct patch_member *wanted)
{
    for (size_t i = 0; i < count; i++) {
        if (have_one_name(&members[i], wanted)) {
            return &members[i];
        }
    }
    return NULL;
}

static void append(struct buffer *out, struct nixie_bytes text)
{
    buffer_append(out, text.data, text.size);
}

static void merge(struct nixie_bytes target, struct nixie_bytes patch, struct buffer *out);

/* `change` may be NULL. */
static void put_member(const struct patch_member *member, struct nixie_bytes value,
                       const struct patch_member *change, size_t *written, struct buffer *out)
{
    if (change != NULL && change->value.data[0] == 'n') {
        return;
    }
    buffer_append(out, ",", (*written)++ > 0);
    append(out, between(member->start, member->value.data));
    if (change != NULL) {
        merge(value, change->value, out);
    } else {
        append(out, value);
    }
}

static void merge(struct nixie_bytes target, struct nixie_bytes patch, struct buffer *out)
{
    if (patch.data[0] != '{') {
        append(out, patch);
        return;
    }
    struct patch_member *changes = NULL;
    size_t count = 0;
    size_t capacity = 0;
    struct patch_member member;
    for (const uint8_t *at = patch.data; next_member(&at, patch.data + patch.size, &member);) {
        ARRAY_RESERVE(changes, capacity, count + 1);
        struct patch_member *earlier = find(changes, count, &member);
        *(earlier != NULL ? earlier : &changes[count++]) = member;
    }

    target = target.size > 0 && target.data[0] == '{' ? target : BYTES("{}");
    const uint8_t *at = target.data;
    const uint8_t *end = target.data + target.size;
    size_t written = 0;
    buffer_append_byte(out, '{');
    while (next_member(&at, end, &member)) {
        struct patch_member *change = find(changes, count, &member);
        put_member(&member, member.value, change, &written, out);
        if (change != NULL) {
            change->is_used = true;
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (!changes[i].is_used) {
            put_member(&changes[i], BYTES_ABSENT, &changes[i], &written, out);
        }
    }
    append(out, between(at, end));
    free(changes);
}

void merge_patch_apply(struct nixie_bytes target, struct nixie_bytes patch, struct buffer *out)
{
    const uint8_t *target_end = target.data + target.size;
    const uint8_t *patch_end = patch.data + patch.size;
    const uint8_t *object = skip_space(target.data, target_end);
    append(out, between(target.data, object));
    merge(between(object, target_end), between(skip_space(patch.data, patch_end), patch_end), out);
}
