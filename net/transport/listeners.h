/* The listening sockets. They are bound before anything else happens at start-up, and clients wait
 * in their backlogs until the transport accepts from them. */
#pragma once

#include "core/include/nixie.h"

enum { LISTENERS_MAX = 32, HOST_BYTES = 256 };

struct listener {
    int descriptor;
    char host[HOST_BYTES];    /* As it was given, without brackets; "" for every address. */
    char address[HOST_BYTES]; /* In digits. */
    bool wildcard;
    uint16_t port; /* The real one, even if 0 was asked for. */
};

/* A zeroed one is empty. */
struct listeners {
    struct listener each[LISTENERS_MAX];
    size_t count;
};

/* Binds "HOST:PORT", "[IPV6]:PORT" or ":PORT", on every address that the host has. Fails with
 * NIXIE_INVALID if the text has another form. */
bool listeners_add(struct listeners *listeners, const char *text, struct nixie_error *error);
void listeners_close(struct listeners *listeners);

/* Takes the same forms apart. The host has no brackets, and may be empty. */
bool address_split(const char *text, char host[HOST_BYTES], uint16_t *port);

/* "HOST:PORT" of a socket's other end, or "". For a socket pair, that is the client for which the
 * other end was named. */
void socket_peer_text(int descriptor, char *text, size_t capacity);
void socket_name_for_client(int descriptor, const char *client);

/* Closes a connection with a reset. While it connects, the JavaScript SDK retries after that, but
 * takes an orderly end for a failure that lasts. */
void socket_reset(int descriptor);

/* Whether it is a DNS name, or an address without brackets. */
bool host_is_well_formed(const char *host);

/* Raises the process's limit on descriptors as far as it may. Call it before listeners_add. */
void descriptors_raise_limit(void);

/* No client may keep a descriptor of this number or above. The kernel gives out the lowest that is
 * free, so those above stay free for storage, and for accepting clients in order to refuse them. */
int descriptors_ceiling(void);
