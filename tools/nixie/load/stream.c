#include "tools/nixie/load/stream.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <unistd.h>

#include "core/base/error.h"

enum { READ_BYTES = 128 << 10, RECORD_BYTES = 16 << 10, OPEN_TIMEOUT_S = 10 };

static bool fail(struct stream *stream, const char *doing, struct nixie_error *error)
{
    const long reaction = stream->tls != NULL ? SSL_get_verify_result(stream->tls) : X509_V_OK;
    const char *cause = reaction != X509_V_OK ? X509_verify_cert_error_string(reaction)
                                              : ERR_reason_error_string(ERR_get_error());
    if (cause == NULL) {
        cause = errno != 0 ? strerror(errno) : "it closed the connection";
    }
    return FAIL(error, NIXIE_SYSTEM, "Cannot %s the broker: %s.", doing, cause);
}

static bool dial(struct stream *stream, const struct connection_string *string,
                 struct nixie_error *error)
{
    char port[8];
    struct addrinfo *found = NULL;
    snprintf(port, sizeof port, "%u", string->port);
    const int code =
        getaddrinfo(string->host, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (code != 0) {
        return FAIL(error, NIXIE_SYSTEM, "Cannot find %s: %s.", string->host, gai_strerror(code));
    }
    const struct timeval patience = {.tv_sec = OPEN_TIMEOUT_S};
    for (const struct addrinfo *at = found; at && stream->descriptor < 0; at = at->ai_next) {
        const int descriptor = socket(at->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
        if (descriptor < 0) {
            continue;
        }
        setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
        setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
        if (connect(descriptor, at->ai_addr, at->ai_addrlen) == 0) {
            stream->descriptor = descriptor;
        } else {
            close(descriptor);
        }
    }
    freeaddrinfo(found);
    return stream->descriptor >= 0 || fail(stream, "connect to", error);
}

/* Both directions are buffered, so that one system call carries many records. */
static bool shake_hands(struct stream *stream, const struct connection *connection)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    ASSERT(context != NULL);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_default_read_buffer_len(context, READ_BYTES);
    if (connection->ca_path[0] == '\0' || connection->ca_is_default) {
        SSL_CTX_set_default_verify_paths(context);
    }
    if (connection->ca_path[0] != '\0') {
        SSL_CTX_load_verify_file(context, connection->ca_path);
    }
    stream->tls = SSL_new(context);
    SSL_CTX_free(context);
    BIO *buffer = BIO_new(BIO_f_buffer());
    ASSERT(stream->tls != NULL && buffer != NULL);
    BIO_set_write_buffer_size(buffer, READ_BYTES);
    SSL_set_bio(stream->tls, BIO_new_socket(stream->descriptor, BIO_NOCLOSE),
                BIO_push(buffer, BIO_new_socket(stream->descriptor, BIO_NOCLOSE)));
    return SSL_set1_host(stream->tls, connection->string.host) == 1 &&
           SSL_connect(stream->tls) == 1;
}

bool stream_open(struct stream *stream, const struct connection *connection,
                 struct nixie_error *error)
{
    *stream = (struct stream){.descriptor = -1};
    return dial(stream, &connection->string, error) &&
           (((!connection->string.tls || shake_hands(stream, connection)) &&
             fcntl(stream->descriptor, F_SETFL, O_NONBLOCK) == 0) ||
            fail(stream, "connect to", error));
}

static bool tls_would_block(const struct stream *stream)
{
    const int code = SSL_get_error(stream->tls, 0);
    return code == SSL_ERROR_WANT_READ || code == SSL_ERROR_WANT_WRITE;
}

bool stream_read(struct stream *stream, struct nixie_error *error)
{
    uint8_t *room = buffer_reserve(&stream->input, READ_BYTES);
    errno = 0;
    if (stream->tls == NULL) {
        const ssize_t size = recv(stream->descriptor, room, READ_BYTES, 0);
        stream->input.size += size > 0 ? (size_t)size : 0;
        return size > 0 || errno == EAGAIN || errno == EINTR || fail(stream, "read from", error);
    }
    stream->has_more = false;
    for (size_t total = 0, size = 0; total + RECORD_BYTES <= READ_BYTES; total += size) {
        if (!SSL_read_ex(stream->tls, room + total, RECORD_BYTES, &size)) {
            return total > 0 || tls_would_block(stream) || fail(stream, "read from", error);
        }
        stream->input.size += size;
        if (!SSL_has_pending(stream->tls)) {
            return true;
        }
    }
    stream->has_more = true;
    return true;
}

static bool write_tls(struct stream *stream)
{
    struct buffer *output = &stream->output;
    size_t total = 0;
    size_t size = 0;
    while (total < output->size &&
           SSL_write_ex(stream->tls, output->data + total, output->size - total, &size)) {
        total += size;
    }
    buffer_consume(output, total);
    stream->is_blocked = output->size > 0 || BIO_flush(SSL_get_wbio(stream->tls)) != 1;
    return !stream->is_blocked || BIO_should_retry(SSL_get_wbio(stream->tls));
}

static bool write_plain(struct stream *stream)
{
    struct buffer *output = &stream->output;
    const ssize_t size = send(stream->descriptor, output->data, output->size, MSG_NOSIGNAL);
    buffer_consume(output, size > 0 ? (size_t)size : 0);
    stream->is_blocked = output->size > 0;
    return size >= 0 || errno == EAGAIN || errno == EINTR;
}

bool stream_write(struct stream *stream, struct nixie_error *error)
{
    return (stream->output.size == 0 && !stream->is_blocked) ||
           (stream->tls != NULL ? write_tls(stream) : write_plain(stream)) ||
           fail(stream, "write to", error);
}

void stream_close(struct stream *stream)
{
    SSL_free(stream->tls);
    if (stream->descriptor >= 0) {
        close(stream->descriptor);
    }
    buffer_free(&stream->input);
    buffer_free(&stream->output);
}
