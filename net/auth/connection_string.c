#include "net/auth/connection_string.h"

#include <ctype.h>
#include <stdlib.h>

#include "core/base/error.h"

enum { PORT_TLS = 5671, PORT_PLAIN = 5672 };

/* The parts that need more work than a copy. */
struct raw_parts {
    char endpoint[300];
    char emulator[8];
};

static struct nixie_bytes trim(const char *start, const char *end)
{
    while (start < end && isspace((unsigned char)*start)) {
        start++;
    }
    while (start < end && isspace((unsigned char)end[-1])) {
        end--;
    }
    return bytes_of(start, (size_t)(end - start));
}

static bool take_part(struct nixie_bytes name, struct nixie_bytes value, struct raw_parts *raw,
                      struct connection_string *result, struct nixie_error *error)
{
    const struct {
        struct nixie_bytes name;
        char *out;
        size_t capacity;
    } parts[] = {
        {BYTES("Endpoint"), raw->endpoint, sizeof raw->endpoint},
        {BYTES("UseDevelopmentEmulator"), raw->emulator, sizeof raw->emulator},
        {BYTES("SharedAccessKeyName"), result->key_name, sizeof result->key_name},
        {BYTES("SharedAccessKey"), result->key, sizeof result->key},
        {BYTES("SharedAccessSignature"), result->token, sizeof result->token},
        {BYTES("EntityPath"), result->entity_path, sizeof result->entity_path},
    };
    for (size_t index = 0; index < COUNT_OF(parts); index++) {
        if (!bytes_equal_folded(name, parts[index].name)) {
            continue;
        }
        if (value.size >= parts[index].capacity) {
            return FAIL(error, NIXIE_INVALID, "The connection string's %.*s is too long.",
                        BYTES_FORMAT(parts[index].name));
        }
        memcpy(parts[index].out, value.data, value.size);
        parts[index].out[value.size] = '\0';
    }
    return true;
}

static bool split_parts(const char *text, struct raw_parts *raw, struct connection_string *result,
                        struct nixie_error *error)
{
    while (*text != '\0') {
        const char *end = text + strcspn(text, ";");
        const char *equals = memchr(text, '=', (size_t)(end - text));
        if (equals == NULL && trim(text, end).size > 0) {
            return FAIL(error, NIXIE_INVALID, "A part of the connection string is not NAME=VALUE.");
        }
        if (equals != NULL &&
            !take_part(trim(text, equals), trim(equals + 1, end), raw, result, error)) {
            return false;
        }
        text = *end == ';' ? end + 1 : end;
    }
    return true;
}

static bool parse_endpoint(const char *endpoint, struct connection_string *result)
{
    const char *scheme_end = strstr(endpoint, "://");
    const char *host = scheme_end != NULL ? scheme_end + 3 : endpoint;
    const bool bracketed = *host == '[';
    host += bracketed;
    const size_t host_size = strcspn(host, bracketed ? "]" : ":/@?# ");
    if (host_size == 0 || host_size >= sizeof result->host ||
        (bracketed && host[host_size] != ']')) {
        return false;
    }
    memcpy(result->host, host, host_size);

    const char *rest = host + host_size + bracketed;
    result->port = result->tls ? PORT_TLS : PORT_PLAIN;
    if (rest[0] == ':' && isdigit((unsigned char)rest[1])) {
        char *end = NULL;
        const unsigned long port = strtoul(rest + 1, &end, 10);
        if (port == 0 || port > UINT16_MAX) {
            return false;
        }
        result->port = (uint16_t)port;
        rest = end;
    }
    return *rest == '\0' || *rest == '/';
}

bool connection_string_parse(const char *text, struct connection_string *result,
                             struct nixie_error *error)
{
    *result = (struct connection_string){0};
    struct raw_parts raw = {0};
    if (!split_parts(text, &raw, result, error)) {
        return false;
    }
    result->tls = strcasecmp(raw.emulator, "true") != 0;
    if (result->tls && raw.emulator[0] != '\0' && strcasecmp(raw.emulator, "false") != 0) {
        return FAIL(error, NIXIE_INVALID,
                    "The connection string's UseDevelopmentEmulator is not true or false.");
    }
    if (!parse_endpoint(raw.endpoint, result)) {
        return FAIL(error, NIXIE_INVALID,
                    "The connection string needs an Endpoint of the form sb://HOST[:PORT].");
    }
    if (result->token[0] == '\0' && (result->key_name[0] == '\0' || result->key[0] == '\0')) {
        return FAIL(error, NIXIE_INVALID,
                    "The connection string needs SharedAccessKeyName and SharedAccessKey, or else "
                    "SharedAccessSignature.");
    }
    return true;
}

void connection_string_authority(const struct connection_string *connection, struct buffer *out)
{
    const bool bracketed = strchr(connection->host, ':') != NULL;
    buffer_printf(out, bracketed ? "[%s]:%u" : "%s:%u", connection->host, connection->port);
}

void connection_string_token(const struct connection_string *connection, uint64_t expires_ms,
                             struct buffer *out)
{
    if (connection->token[0] != '\0') {
        buffer_printf(out, "%s", connection->token);
        return;
    }
    struct buffer uri = {0};
    buffer_printf(&uri, "sb://");
    connection_string_authority(connection, &uri);
    buffer_printf(&uri, "/%s", connection->entity_path);
    token_sign(buffer_bytes(&uri), connection->key_name, connection->key, expires_ms, out);
    buffer_free(&uri);
}
