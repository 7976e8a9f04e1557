/* One authenticated connection between two nodes. It blocks, and belongs to one thread of a crew.
 * After the greeting and its answer, frames go from the dialler to the other alone. */
#pragma once

#include "core/node/node.h"
#include "net/cluster/crew.h"
#include "net/cluster/secret.h"

/* Zero it, then set the first two. */
struct peer_link {
    struct crew *crew;
    struct secret *secret;
    SSL *tls; /* NULL while it is closed. */
    struct crew_socket socket;
    struct buffer frame; /* The body that was read last, or that is to be written. */
};

/* Connects, greets and has the node hear the answer. It stays open only if that accepts. If no
 * answer came, the admission is ADMISSION_LATER, or ADMISSION_REFUSED for a wrong secret. */
struct answer peer_link_dial(struct peer_link *link, struct node *node, const char *address,
                             const struct greeting *greeting);

/* Takes the descriptor, and reads the greeting. Close the link even if it fails. */
bool peer_link_accept(struct peer_link *link, int descriptor, struct greeting *greeting,
                      struct nixie_error *error);
bool peer_link_answer(struct peer_link *link, const struct answer *answer);

void peer_link_close(struct peer_link *link);

/* Gives up the connection, which the caller then owns. */
SSL *peer_link_detach(struct peer_link *link);

/* For a link that will carry much: fewer and larger system calls, and more patience. */
void peer_link_go_bulk(struct peer_link *link, bool writes);

/* Whether the other end has closed it, which a write would learn only by being lost. */
bool peer_link_is_dead(const struct peer_link *link);

bool peer_link_read(struct peer_link *link, void *data, size_t size);
bool peer_link_read_frame(struct peer_link *link);

/* Nothing need leave before a flush. Writing the frame empties it. */
bool peer_link_write(struct peer_link *link, const void *data, size_t size);
bool peer_link_write_frame(struct peer_link *link);
bool peer_link_flush(struct peer_link *link);
