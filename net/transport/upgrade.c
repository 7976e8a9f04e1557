#include "net/transport/upgrade.h"

#include <http_parser.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdlib.h>

#include "core/base/number.h"

enum { KEY_CHARACTERS = 24 };

enum header { UPGRADE, KEY, VERSION, SUBPROTOCOLS, HEADER_COUNT };

struct upgrade {
    http_parser parser;
    size_t size_bytes;
    struct buffer name;
    bool in_value, complete;
    struct buffer values[HEADER_COUNT]; /* Those of a repeated header have commas between. */
};

static int on_name(http_parser *parser, const char *data, size_t size)
{
    struct upgrade *upgrade = parser->data;
    if (upgrade->in_value) {
        upgrade->in_value = false;
        upgrade->name.size = 0;
    }
    buffer_append(&upgrade->name, data, size);
    return 0;
}

static int on_value(http_parser *parser, const char *data, size_t size)
{
    static const char *const names[] = {"Upgrade", "Sec-WebSocket-Key", "Sec-WebSocket-Version",
                                        "Sec-WebSocket-Protocol"};
    struct upgrade *upgrade = parser->data;
    const bool begins = !upgrade->in_value;
    upgrade->in_value = true;
    for (size_t i = 0; i < HEADER_COUNT; i++) {
        if (bytes_equal_folded(buffer_bytes(&upgrade->name), nixie_text(names[i]))) {
            if (begins && upgrade->values[i].size > 0) {
                buffer_append_byte(&upgrade->values[i], ',');
            }
            buffer_append(&upgrade->values[i], data, size);
        }
    }
    return 0;
}

static int on_head_complete(http_parser *parser)
{
    struct upgrade *upgrade = parser->data;
    upgrade->complete = true;
    return 2; /* Stop here: what follows is another protocol. */
}

struct upgrade *upgrade_create(void)
{
    struct upgrade *upgrade = NEW(struct upgrade);
    http_parser_init(&upgrade->parser, HTTP_REQUEST);
    upgrade->parser.data = upgrade;
    return upgrade;
}

void upgrade_destroy(struct upgrade *upgrade)
{
    buffer_free(&upgrade->name);
    for (size_t i = 0; i < HEADER_COUNT; i++) {
        buffer_free(&upgrade->values[i]);
    }
    free(upgrade);
}

/* Takes the next item off a list that has commas or spaces between them. */
static struct nixie_bytes next_item(struct nixie_bytes *list)
{
    size_t start = 0;
    while (start < list->size && strchr(", \t", list->data[start]) != NULL) {
        start++;
    }
    size_t end = start;
    while (end < list->size && strchr(", \t", list->data[end]) == NULL) {
        end++;
    }
    if (end == start) {
        return BYTES_ABSENT;
    }
    const struct nixie_bytes item = bytes_of(list->data + start, end - start);
    *list = bytes_of(list->data + end, list->size - end);
    return item;
}

/* The item, as the client spelled it. */
static struct nixie_bytes find_item(const struct buffer *header, const char *wanted)
{
    struct nixie_bytes list = buffer_bytes(header);
    struct nixie_bytes item;
    do {
        item = next_item(&list);
    } while (item.data != NULL && !bytes_equal_folded(item, nixie_text(wanted)));
    return item;
}

static void write_acceptance(struct nixie_bytes key, struct nixie_bytes subprotocol,
                             struct buffer *answer)
{
    struct buffer salted = {0};
    buffer_printf(&salted, "%.*s258EAFA5-E914-47DA-95CA-C5AB0DC85B11", BYTES_FORMAT(key));
    uint8_t digest[SHA_DIGEST_LENGTH];
    uint8_t proof[2 * SHA_DIGEST_LENGTH];
    SHA1(salted.data, salted.size, digest);
    EVP_EncodeBlock(proof, digest, sizeof digest);
    buffer_free(&salted);

    buffer_printf(answer,
                  "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n"
                  "Connection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n",
                  (const char *)proof);
    if (subprotocol.data != NULL) {
        buffer_printf(answer, "Sec-WebSocket-Protocol: %.*s\r\n", BYTES_FORMAT(subprotocol));
    }
    buffer_printf(answer, "\r\n");
}

/* Returns NULL, or why not. */
static const char *try_accepting(const struct upgrade *upgrade, struct buffer *answer)
{
    struct nixie_bytes keys = buffer_bytes(&upgrade->values[KEY]);
    const struct nixie_bytes key = next_item(&keys);
    const struct buffer *offered = &upgrade->values[SUBPROTOCOLS];
    struct nixie_bytes subprotocol = find_item(offered, "AMQPWSB10");
    if (subprotocol.data == NULL) {
        subprotocol = find_item(offered, "amqp");
    }
    if (find_item(&upgrade->values[UPGRADE], "websocket").data == NULL) {
        return "this path is for WebSockets, and the request asks for no upgrade to one";
    }
    if (find_item(&upgrade->values[VERSION], "13").data == NULL) {
        return "Sec-WebSocket-Version must be 13";
    }
    if (key.size != KEY_CHARACTERS) {
        return "Sec-WebSocket-Key must be 16 bytes in base64";
    }
    if (offered->size > 0 && subprotocol.data == NULL) {
        return "Sec-WebSocket-Protocol must offer AMQPWSB10 or amqp";
    }
    write_acceptance(key, subprotocol, answer);
    return NULL;
}

enum upgrade_state upgrade_receive(struct upgrade *upgrade, struct nixie_bytes *bytes,
                                   struct buffer *answer, const char **problem)
{
    static const http_parser_settings settings = {.on_header_field = on_name,
                                                  .on_header_value = on_value,
                                                  .on_headers_complete = on_head_complete};
    const size_t used =
        http_parser_execute(&upgrade->parser, &settings, (const char *)bytes->data,
                            min_u64(bytes->size, UPGRADE_BYTES_MAX - upgrade->size_bytes));
    upgrade->size_bytes += used;
    *bytes = bytes_of(bytes->data + used, bytes->size - used);

    if (upgrade->parser.http_errno != HPE_OK) {
        *problem = "the WebSocket request is not well-formed HTTP";
    } else if (upgrade->complete) {
        *problem = try_accepting(upgrade, answer);
    } else if (upgrade->size_bytes == UPGRADE_BYTES_MAX) {
        *problem = "the WebSocket request is larger than 16 KiB";
    } else {
        return UPGRADE_INCOMPLETE;
    }
    if (*problem == NULL) {
        return UPGRADE_ACCEPTED;
    }
    buffer_printf(answer,
                  "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nSec-WebSocket-Version: 13\r\n"
                  "Content-Type: text/plain\r\nContent-Length: %zu\r\n\r\n%s\n",
                  strlen(*problem) + 1, *problem);
    return UPGRADE_REFUSED;
}
