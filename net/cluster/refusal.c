#include "net/cluster/refusal.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include "core/base/number.h"
#include "net/amqp/fault.h"
#include "net/amqp/sasl.h"
#include "net/amqp/wire/frame.h"
#include "net/cluster/crew.h"

enum { PATIENCE_MS = 2000, READ_BYTES_MAX = 16 << 10, LAST_READS_MAX = 16 };

struct refused {
    int descriptor;
    SSL *tls;
    struct buffer out;
    uint8_t in[READ_BYTES_MAX];
};

/* Returns 0 at the end. */
static size_t read_some(struct refused *client, uint8_t *data, size_t size)
{
    const ssize_t count = client->tls != NULL ? SSL_read(client->tls, data, (int)size)
                                              : recv(client->descriptor, data, size, 0);
    return count > 0 ? (size_t)count : 0;
}

static bool read_exactly(struct refused *client, size_t size)
{
    size_t done = 0;
    for (size_t count = 1; done < size && count > 0; done += count) {
        count = read_some(client, client->in + done, size - done);
    }
    return done == size;
}

static bool skip_frame(struct refused *client)
{
    if (!read_exactly(client, AMQP_FRAME_HEADER_BYTES)) {
        return false;
    }
    const uint32_t rest = amqp_frame_size(client->in) - AMQP_FRAME_HEADER_BYTES;
    return rest <= READ_BYTES_MAX && read_exactly(client, rest);
}

static bool flush(struct refused *client)
{
    const ssize_t size = (ssize_t)client->out.size;
    client->out.size = 0;
    return size == (client->tls != NULL
                        ? SSL_write(client->tls, client->out.data, (int)size)
                        : send(client->descriptor, client->out.data, (size_t)size, MSG_NOSIGNAL));
}

static void put(struct refused *client, struct nixie_bytes bytes)
{
    buffer_append(&client->out, bytes.data, bytes.size);
}

/* Only a close can give a reason, so anybody is let through SASL. Nothing follows from that. */
static bool pass_sasl(struct refused *client)
{
    struct amqp_writer writer = amqp_writer_of(&client->out);
    put(client, AMQP_SASL_HEADER);
    amqp_sasl_encode_offer(&writer);
    if (!flush(client) || !skip_frame(client)) {
        return false;
    }
    amqp_sasl_encode_outcome(&writer, true);
    return flush(client) && read_exactly(client, AMQP_FRAME_HEADER_BYTES);
}

static void tell_amqp(struct refused *client, const char *reason)
{
    if (!read_exactly(client, AMQP_FRAME_HEADER_BYTES) ||
        (bytes_equal(bytes_of(client->in, AMQP_FRAME_HEADER_BYTES), AMQP_SASL_HEADER) &&
         !pass_sasl(client))) {
        return;
    }
    put(client, AMQP_PROTOCOL_HEADER);
    if (!flush(client) || !skip_frame(client)) {
        return;
    }
    struct amqp_writer writer = amqp_writer_of(&client->out);
    amqp_encode_open(&writer, &(struct amqp_open){.container_id = BYTES("nixie"),
                                                  .frame_bytes_max = READ_BYTES_MAX,
                                                  .channel_max = UINT16_MAX});
    amqp_encode_close(&writer, &(struct amqp_error){.condition = BYTES(AMQP_CONNECTION_FORCED),
                                                    .description = nixie_text(reason)});
    flush(client);
}

static void tell_http(struct refused *client, const char *reason)
{
    struct buffer body = {0};
    const size_t size = read_some(client, client->in, sizeof client->in);
    const bool for_azure = memmem(client->in, size, "api-version=", strlen("api-version=")) != NULL;
    if (for_azure) {
        buffer_printf(&body, "<Error><Code>503</Code><Detail>%s</Detail></Error>", reason);
    } else {
        buffer_printf(&body, "{\"error\":\"busy\",\"message\":\"%s\"}", reason);
    }
    buffer_printf(&client->out,
                  "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n"
                  "Content-Type: application/%s\r\nContent-Length: %zu\r\n\r\n%s",
                  for_azure ? "xml" : "json", body.size, (const char *)body.data);
    buffer_free(&body);
    flush(client);
}

static enum protocol look_inside_tls(struct refused *client, SSL_CTX *tls)
{
    client->tls = tls != NULL ? SSL_new(tls) : NULL;
    const int size = client->tls != NULL && SSL_set_fd(client->tls, client->descriptor) &&
                             SSL_accept(client->tls) == 1
                         ? SSL_peek(client->tls, client->in, SNIFF_BYTES_MAX)
                         : 0;
    return size > 0 ? sniff(bytes_of(client->in, (size_t)size)) : PROTOCOL_UNDECIDED;
}

void refusal_tell(int descriptor, enum protocol protocol, SSL_CTX *tls, const char *reason)
{
    struct refused client = {.descriptor = descriptor};
    socket_block(descriptor, PATIENCE_MS);
    if (protocol == PROTOCOL_TLS) {
        protocol = look_inside_tls(&client, tls);
    }
    if (protocol == PROTOCOL_AMQP) {
        tell_amqp(&client, reason);
    } else if (protocol == PROTOCOL_HTTP || protocol == PROTOCOL_WEBSOCKET) {
        tell_http(&client, reason);
    }
    /* Closing with input unread would reset the connection, and the client might lose our words. */
    shutdown(descriptor, SHUT_WR);
    for (int reads = 0;
         reads < LAST_READS_MAX && recv(descriptor, client.in, sizeof client.in, 0) > 0;) {
        reads++;
    }
    SSL_free(client.tls);
    ERR_clear_error();
    buffer_free(&client.out);
}
