#include "net/transport/listeners.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/un.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"

enum { DESCRIPTORS_MAX = 1 << 20, BACKLOG_MAX = 4096 };

static uint64_t descriptor_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    return min_u64(limit.rlim_cur, DESCRIPTORS_MAX);
}

void descriptors_raise_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = max_u64(limit.rlim_cur, min_u64(limit.rlim_max, DESCRIPTORS_MAX));
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static uint64_t backlog(void)
{
    return min_u64(descriptor_limit() / 8, BACKLOG_MAX);
}

/* io_uring accepts a whole backlog before any of it can be refused. */
int descriptors_ceiling(void)
{
    const uint64_t limit = descriptor_limit();
    return (int)(limit - min_u64(NIXIE_STORAGE_DESCRIPTORS_MAX + backlog(), limit / 2));
}

bool host_is_well_formed(const char *host)
{
    struct in6_addr address;
    const size_t size =
        strspn(host, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_");
    return (size > 0 && size < HOST_BYTES && host[size] == '\0') ||
           inet_pton(AF_INET6, host, &address) == 1;
}

bool address_split(const char *text, char host[HOST_BYTES], uint16_t *port)
{
    const char *colon = strrchr(text, ':');
    if (colon == NULL || colon[1] < '0' || colon[1] > '9') {
        return false;
    }
    char *end;
    const unsigned long number = strtoul(colon + 1, &end, 10);
    const bool bracketed = text[0] == '[' && colon - text > 2 && colon[-1] == ']';
    const size_t size = (size_t)(colon - text) - (bracketed ? 2 : 0);
    if (*end != '\0' || number > UINT16_MAX || size >= HOST_BYTES) {
        return false;
    }
    memcpy(host, text + bracketed, size);
    host[size] = '\0';
    *port = (uint16_t)number;
    return strpbrk(host, bracketed ? "[]" : "[]:") == NULL;
}

/* An abstract name, which the rest makes unique. */
void socket_name_for_client(int descriptor, const char *client)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    (void)snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "%.64s nixie %d %d", client,
                   getpid(), descriptor);
    (void)!bind(descriptor, (struct sockaddr *)&address, sizeof address);
}

void socket_peer_text(int descriptor, char *text, size_t capacity)
{
    struct sockaddr_storage address = {0};
    socklen_t size = sizeof address;
    char host[INET6_ADDRSTRLEN + 16];
    char port[NI_MAXSERV];
    text[0] = '\0';
    if (getpeername(descriptor, (struct sockaddr *)&address, &size) != 0) {
        return;
    }
    if (address.ss_family == AF_UNIX) {
        const char *name = ((struct sockaddr_un *)&address)->sun_path + 1;
        (void)snprintf(text, capacity, "%.*s", (int)strcspn(name, " "), name);
    } else if (getnameinfo((struct sockaddr *)&address, size, host, sizeof host, port, sizeof port,
                           NI_NUMERICHOST | NI_NUMERICSERV) == 0) {
        (void)snprintf(text, capacity, address.ss_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host,
                       port);
    }
}

void socket_reset(int descriptor)
{
    const struct linger at_once = {.l_onoff = 1};
    setsockopt(descriptor, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    close(descriptor);
}

static in_port_t *port_of(struct sockaddr *address)
{
    return address->sa_family == AF_INET6 ? &((struct sockaddr_in6 *)address)->sin6_port
                                          : &((struct sockaddr_in *)address)->sin_port;
}

/* The kernel takes down a killed process's io_uring in the background, and until then that still
 * holds the listening socket. */
static int bind_patiently(int descriptor, const struct sockaddr *address, socklen_t size)
{
    enum { TRIES = 200, PAUSE_US = 5000 };
    for (int tries = 1; bind(descriptor, address, size) != 0; tries++) {
        if (errno != EADDRINUSE || tries == TRIES) {
            return -1;
        }
        usleep(PAUSE_US);
    }
    return 0;
}

/* Returns 0 or an errno. */
static int bind_one(struct listener *listener, struct addrinfo *address)
{
    const int on = 1;
    const int descriptor =
        socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0) {
        return errno;
    }
    setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on); /* Clients inherit it. */
    if (address->ai_family == AF_INET6) {
        setsockopt(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof on);
    }
    *port_of(address->ai_addr) = htons(listener->port);
    socklen_t size = address->ai_addrlen;
    if (bind_patiently(descriptor, address->ai_addr, size) != 0 ||
        listen(descriptor, (int)backlog()) != 0 ||
        getsockname(descriptor, address->ai_addr, &size) != 0) {
        const int cause = errno;
        close(descriptor);
        return cause;
    }
    listener->descriptor = descriptor;
    listener->port = ntohs(*port_of(address->ai_addr));
    listener->wildcard =
        strcmp(listener->address, "0.0.0.0") == 0 || strcmp(listener->address, "::") == 0;
    return 0;
}

static bool is_bound(const struct listeners *listeners, size_t from, const char *address)
{
    for (size_t i = from; i < listeners->count; i++) {
        if (strcmp(listeners->each[i].address, address) == 0) {
            return true;
        }
    }
    return false;
}

/* A name may have an address of a family that this machine lacks, which is passed over. */
static int bind_all(struct listeners *listeners, struct listener *listener, struct addrinfo *found)
{
    const size_t before = listeners->count;
    int cause = 0;
    for (struct addrinfo *address = found; address != NULL; address = address->ai_next) {
        getnameinfo(address->ai_addr, address->ai_addrlen, listener->address, HOST_BYTES, NULL, 0,
                    NI_NUMERICHOST);
        if (is_bound(listeners, before, listener->address)) {
            continue;
        }
        cause = listeners->count < LISTENERS_MAX ? bind_one(listener, address) : E2BIG;
        if (cause == 0) {
            listeners->each[listeners->count++] = *listener;
        } else if (cause != EAFNOSUPPORT && cause != EADDRNOTAVAIL) {
            return cause;
        }
    }
    return listeners->count > before ? 0 : cause;
}

bool listeners_add(struct listeners *listeners, const char *text, struct nixie_error *error)
{
    struct listener listener = {0};
    if (!address_split(text, listener.host, &listener.port)) {
        return FAIL(error, NIXIE_INVALID,
                    "cannot listen on '%s': write HOST:PORT, [IPV6]:PORT or :PORT", text);
    }
    const struct addrinfo hints = {.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;
    const int failure = getaddrinfo(listener.host[0] ? listener.host : NULL, "0", &hints, &found);
    if (failure != 0) {
        return FAIL(error, NIXIE_NOT_FOUND, "cannot listen on %s: %s", text, gai_strerror(failure));
    }
    const int cause = bind_all(listeners, &listener, found);
    freeaddrinfo(found);
    if (cause == E2BIG) {
        return FAIL(error, NIXIE_FULL, "cannot listen on %s: at most %d addresses are allowed",
                    text, LISTENERS_MAX);
    }
    return cause == 0 ||
           FAIL(error, NIXIE_SYSTEM, "cannot listen on %s: %s", text, strerror(cause));
}

void listeners_close(struct listeners *listeners)
{
    while (listeners->count > 0) {
        close(listeners->each[--listeners->count].descriptor);
    }
}
