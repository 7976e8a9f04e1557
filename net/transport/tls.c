/* TLS on a shard. OpenSSL reads from the bytes that just arrived and writes into the socket's
 * output, through a BIO of ours, so it makes no system call and an idle peer holds no buffer. */
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>

#include "core/base/assert.h"
#include "core/base/number.h"
#include "net/transport/peer.h"

struct tls {
    struct peer *peer;
    SSL *session;
    struct nixie_bytes input;
    bool broken;
};

static BIO_METHOD *socket_method;

static int read_input(BIO *bio, char *out, size_t capacity, size_t *size)
{
    struct tls *tls = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    *size = min_u64(capacity, tls->input.size);
    if (*size == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(out, tls->input.data, *size);
    tls->input = bytes_of(tls->input.data + *size, tls->input.size - *size);
    return 1;
}

static int write_output(BIO *bio, const char *data, size_t size, size_t *written)
{
    const struct tls *tls = BIO_get_data(bio);
    nixie_socket_write(tls->peer->socket, bytes_of(data, size));
    *written = size;
    return 1;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static void make_method(void)
{
    socket_method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "nixie socket");
    ASSERT(socket_method != NULL);
    BIO_meth_set_read_ex(socket_method, read_input);
    BIO_meth_set_write_ex(socket_method, write_output);
    BIO_meth_set_ctrl(socket_method, control);
}

struct tls *tls_create(struct peer *peer)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_method);

    struct tls *tls = NEW(struct tls);
    tls->peer = peer;
    tls->session = SSL_new(peer->home->tls);
    BIO *bio = BIO_new(socket_method);
    ASSERT(tls->session != NULL && bio != NULL); /* Only memory can be lacking. */
    BIO_set_data(bio, tls);
    BIO_set_init(bio, 1);
    SSL_set_bio(tls->session, bio, bio);
    SSL_set_accept_state(tls->session);
    return tls;
}

void tls_destroy(struct tls *tls)
{
    SSL_free(tls->session);
    free(tls);
}

static void fail(struct tls *tls)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    char problem[160];
    (void)snprintf(problem, sizeof problem, "TLS failed: %s", reason ? reason : "no reason given");
    ERR_clear_error();
    tls->broken = true;
    tls->peer->staged_bytes = 0;
    peer_close(tls->peer, PEER_LINGER_MS, problem);
}

void tls_receive(struct tls *tls, struct nixie_bytes bytes)
{
    struct peer *peer = tls->peer;
    uint8_t *plaintext = peer->home->plaintext;
    tls->input = bytes;
    int outcome = SSL_ERROR_NONE;
    while (outcome == SSL_ERROR_NONE && !peer->closing) {
        /* Records are gathered, so that fewer frames are cut in two. */
        size_t filled = 0;
        size_t size;
        ERR_clear_error(); /* The queue is the thread's, and SSL_get_error believes it. */
        while (outcome == SSL_ERROR_NONE && filled < STAGE_BYTES) {
            if (SSL_read_ex(tls->session, plaintext + filled, STAGE_BYTES - filled, &size)) {
                filled += size;
            } else {
                outcome = SSL_get_error(tls->session, 0);
            }
        }
        if (outcome != SSL_ERROR_NONE && outcome != SSL_ERROR_WANT_READ &&
            outcome != SSL_ERROR_ZERO_RETURN) {
            fail(tls);
        } else if (filled > 0) {
            peer_receive(peer, bytes_of(plaintext, filled));
        }
    }
    tls->input = BYTES_ABSENT;
    if (outcome == SSL_ERROR_ZERO_RETURN) {
        peer_close(peer, PEER_LINGER_MS, NULL);
    }
}

void tls_send(struct tls *tls, struct nixie_bytes bytes)
{
    size_t written;
    if (!tls->broken && bytes.size > 0 &&
        !SSL_write_ex(tls->session, bytes.data, bytes.size, &written)) {
        fail(tls);
    }
}

bool tls_is_established(const struct tls *tls)
{
    return !tls->broken && SSL_is_init_finished(tls->session);
}

void tls_end(struct tls *tls)
{
    if (tls_is_established(tls)) {
        SSL_shutdown(tls->session);
        ERR_clear_error();
    }
}
