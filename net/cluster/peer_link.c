#include "net/cluster/peer_link.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "core/base/error.h"

enum {
    DIAL_MS = 2000,
    GREETING_MS = 5000,
    WRITE_MS = 30000,
    UNACKNOWLEDGED_MS = 3000,
    KEEPALIVE_S = 5,
    BULK_BUFFER_BYTES = 256 << 10,
};

static void set_option(int descriptor, int level, int name, int value)
{
    setsockopt(descriptor, level, name, &value, sizeof value);
}

static void begin(struct peer_link *link, int descriptor, uint64_t patience_ms)
{
    socket_block(descriptor, patience_ms);
    set_option(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(descriptor, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_S);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, 1);
    crew_watch(link->crew, &link->socket, descriptor);
    link->tls = secret_new_tls(link->secret);
    SSL_set_fd(link->tls, descriptor);
}

SSL *peer_link_detach(struct peer_link *link)
{
    SSL *tls = link->tls;
    link->tls = NULL;
    crew_forget(link->crew, &link->socket);
    buffer_free(&link->frame);
    return tls;
}

void peer_link_close(struct peer_link *link)
{
    if (link->tls != NULL) {
        SSL_free(peer_link_detach(link));
        close(link->socket.descriptor);
    }
    ERR_clear_error();
}

bool peer_link_read(struct peer_link *link, void *data, size_t size)
{
    for (size_t done = 0, count = 0; done < size; done += count) {
        if (!SSL_read_ex(link->tls, (uint8_t *)data + done, size - done, &count)) {
            return false;
        }
    }
    return true;
}

bool peer_link_read_frame(struct peer_link *link)
{
    uint32_t size = 0;
    link->frame.size = 0;
    if (!peer_link_read(link, &size, sizeof size) || size > FRAME_BYTES_MAX ||
        !peer_link_read(link, buffer_reserve(&link->frame, size), size)) {
        return false;
    }
    link->frame.size = size;
    return true;
}

bool peer_link_write(struct peer_link *link, const void *data, size_t size)
{
    size_t count = 0;
    return size == 0 || SSL_write_ex(link->tls, data, size, &count);
}

bool peer_link_write_frame(struct peer_link *link)
{
    const uint32_t size = (uint32_t)link->frame.size;
    buffer_reserve(&link->frame, sizeof size);
    memmove(link->frame.data + sizeof size, link->frame.data, size);
    memcpy(link->frame.data, &size, sizeof size);
    link->frame.size = 0;
    return peer_link_write(link, link->frame.data, sizeof size + size);
}

bool peer_link_flush(struct peer_link *link)
{
    return BIO_flush(SSL_get_wbio(link->tls)) == 1;
}

static BIO *buffered(int descriptor)
{
    BIO *buffer = BIO_new(BIO_f_buffer());
    BIO *socket = BIO_new_socket(descriptor, BIO_NOCLOSE);
    ASSERT(buffer != NULL && socket != NULL);
    BIO_set_buffer_size(buffer, BULK_BUFFER_BYTES);
    return BIO_push(buffer, socket);
}

void peer_link_go_bulk(struct peer_link *link, bool writes)
{
    socket_block(link->socket.descriptor, writes ? WRITE_MS : 0);
    if (writes) {
        SSL_set0_wbio(link->tls, buffered(link->socket.descriptor));
        return;
    }
    /* Reading ahead takes an idle buffer's worth, so it is made anew, larger. */
    SSL_set_default_read_buffer_len(link->tls, BULK_BUFFER_BYTES);
    (void)SSL_free_buffers(link->tls);
}

bool peer_link_is_dead(const struct peer_link *link)
{
    struct pollfd polled = {.fd = link->socket.descriptor, .events = POLLRDHUP};
    return poll(&polled, 1, 0) != 0;
}

/* ---- Greeting -------------------------------------------------------------------------------- */

static bool connect_to(struct peer_link *link, const char *address, struct answer *answer)
{
    char host[HOST_BYTES];
    char service[8];
    uint16_t port = 0;
    struct addrinfo *found = NULL;
    const bool is_address = address_split(address, host, &port);
    (void)snprintf(service, sizeof service, "%u", port);
    const int failure =
        is_address
            ? getaddrinfo(host, service, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found)
            : EAI_NONAME;
    if (failure != 0) {
        (void)snprintf(answer->text, sizeof answer->text, "%s", gai_strerror(failure));
        return false;
    }
    for (const struct addrinfo *one = found; one != NULL && link->tls == NULL; one = one->ai_next) {
        const int descriptor = socket(one->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
        if (descriptor >= 0) {
            begin(link, descriptor, DIAL_MS);
        }
        if (descriptor < 0 || connect(descriptor, one->ai_addr, one->ai_addrlen) != 0) {
            (void)snprintf(answer->text, sizeof answer->text, "%s",
                           strerror(errno == EINPROGRESS ? ETIMEDOUT : errno));
            peer_link_close(link);
        }
    }
    freeaddrinfo(found);
    return link->tls != NULL;
}

/* Only the key resumes a session, since neither side keeps any. Without this, a server could get by
 * with a certificate of its own making. */
static bool shake_hands(struct peer_link *link, int (*shake)(SSL *), bool *was_refused)
{
    ERR_clear_error();
    const int result = shake(link->tls);
    *was_refused =
        result == 1 || (SSL_get_error(link->tls, result) == SSL_ERROR_SSL &&
                        ERR_GET_REASON(ERR_peek_error()) != SSL_R_UNEXPECTED_EOF_WHILE_READING);
    return result == 1 && SSL_session_reused(link->tls);
}

static bool greet(struct peer_link *link, const struct greeting *greeting, struct answer *answer)
{
    bool was_refused = false;
    struct answer heard;
    if (!shake_hands(link, SSL_connect, &was_refused)) {
        answer->admission = was_refused ? ADMISSION_REFUSED : ADMISSION_LATER;
        (void)snprintf(answer->text, sizeof answer->text, "%s",
                       was_refused
                           ? "it has another --cluster-secret, or that is no --peer-listen port"
                           : "it does not answer");
        return false;
    }
    frame_put_greeting(&link->frame, greeting);
    if (!peer_link_write_frame(link) || !peer_link_read_frame(link) ||
        !frame_take_answer(buffer_bytes(&link->frame), &heard)) {
        (void)snprintf(answer->text, sizeof answer->text, "it does not answer");
        return false;
    }
    link->frame.size = 0;
    *answer = heard;
    return true;
}

struct answer peer_link_dial(struct peer_link *link, struct node *node, const char *address,
                             const struct greeting *greeting)
{
    struct answer answer = {.admission = ADMISSION_LATER};
    if (connect_to(link, address, &answer) && greet(link, greeting, &answer)) {
        node_hear_answer(node, greeting, &answer);
    }
    if (answer.admission != ADMISSION_ACCEPTED) {
        peer_link_close(link);
    } else if (greeting->purpose == LINK_CONTROL || greeting->purpose == LINK_LOG) {
        /* After a partition, a new connection gets through sooner than TCP's next try would. */
        set_option(link->socket.descriptor, IPPROTO_TCP, TCP_USER_TIMEOUT, UNACKNOWLEDGED_MS);
    }
    return answer;
}

bool peer_link_accept(struct peer_link *link, int descriptor, struct greeting *greeting,
                      struct nixie_error *error)
{
    bool was_refused = false;
    begin(link, descriptor, GREETING_MS);
    if (!shake_hands(link, SSL_accept, &was_refused)) {
        return FAIL(error, was_refused ? NIXIE_UNAUTHORIZED : NIXIE_TIMEOUT,
                    "it did not prove the cluster's secret");
    }
    if (!peer_link_read_frame(link)) {
        return FAIL(error, NIXIE_TIMEOUT, "it did not greet");
    }
    return frame_take_greeting(buffer_bytes(&link->frame), greeting) ||
           FAIL(error, NIXIE_INVALID, "its greeting is malformed");
}

bool peer_link_answer(struct peer_link *link, const struct answer *answer)
{
    link->frame.size = 0;
    frame_put_answer(&link->frame, answer);
    return peer_link_write_frame(link);
}
