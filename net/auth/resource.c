#include "net/auth/resource.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <stdio.h>

/* A scheme ends before the first slash, so an entity path is never taken for one. */
static struct nixie_bytes drop_authority(struct nixie_bytes uri)
{
    const uint8_t *slash = uri.size > 0 ? memchr(uri.data, '/', uri.size) : NULL;
    if (slash == NULL) {
        return uri;
    }
    size_t at = (size_t)(slash - uri.data);
    if (at == 0 || slash[-1] != ':' || at + 1 == uri.size || slash[1] != '/') {
        return uri;
    }
    for (at += 2; at < uri.size && uri.data[at] != '/';) {
        at++;
    }
    return bytes_of(uri.data + at, uri.size - at);
}

bool resource_path_set(struct resource_path *path, struct nixie_bytes text)
{
    const struct nixie_bytes alias = BYTES(";poison");
    const uint8_t *mark = text.size > 0 ? memchr(text.data, ';', text.size) : NULL;
    const size_t before = mark != NULL ? (size_t)(mark - text.data) : text.size;
    const size_t after = before + alias.size;
    const bool aliased = after <= text.size &&
                         bytes_equal_folded(bytes_of(mark, alias.size), alias) &&
                         (after == text.size || text.data[after] == '/');
    const size_t rest = aliased ? after : before;
    const size_t size =
        (size_t)snprintf(path->text, sizeof path->text, "%.*s%s%.*s", (int)before,
                         (const char *)text.data, aliased ? "/$DeadLetterQueue" : "",
                         (int)(text.size - rest), (const char *)text.data + rest);
    path->size = size < sizeof path->text ? size : sizeof path->text - 1;
    return path->size == size;
}

bool resource_path_parse(struct nixie_bytes uri, struct resource_path *path)
{
    struct nixie_bytes rest = drop_authority(uri);
    while (rest.size > 0 && rest.data[0] == '/') {
        rest = bytes_of(rest.data + 1, rest.size - 1);
    }
    while (rest.size > 0 && rest.data[rest.size - 1] == '/') {
        rest.size--;
    }
    struct resource_path decoded;
    return percent_decode(rest, decoded.text, sizeof decoded.text, &decoded.size) &&
           resource_path_set(path, resource_path_bytes(&decoded));
}

bool resource_covers(struct nixie_bytes scope, struct nixie_bytes path)
{
    if (scope.size == 0) {
        return true;
    }
    if (path.size < scope.size || !bytes_equal_folded(scope, bytes_of(path.data, scope.size))) {
        return false;
    }
    return path.size == scope.size || path.data[scope.size] == '/' || path.data[scope.size] == ';';
}

void percent_encode(struct nixie_bytes text, struct buffer *out)
{
    for (size_t at = 0; at < text.size; at++) {
        const uint8_t byte = text.data[at];
        if (byte != 0 && byte < 0x80 && (isalnum(byte) || strchr("-._~", byte) != NULL)) {
            buffer_append_byte(out, byte);
        } else {
            buffer_printf(out, "%%%02X", byte);
        }
    }
}

/* The byte that the escape at the start of `text` stands for, or -1. */
static int unescape(const uint8_t *text, size_t size)
{
    if (size < 3) {
        return -1;
    }
    const int high = OPENSSL_hexchar2int(text[1]);
    const int low = OPENSSL_hexchar2int(text[2]);
    return high < 0 || low < 0 ? -1 : high * 16 + low;
}

bool percent_decode(struct nixie_bytes text, char *out, size_t capacity, size_t *size)
{
    size_t used = 0;
    for (size_t at = 0; at < text.size; at++) {
        int byte = text.data[at];
        if (byte == '%') {
            byte = unescape(text.data + at, text.size - at);
            at += 2;
        }
        if (byte <= 0 || used + 1 >= capacity) {
            return false;
        }
        out[used++] = (char)byte;
    }
    out[used] = '\0';
    *size = used;
    return true;
}
