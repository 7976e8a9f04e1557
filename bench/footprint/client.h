/* A client of an embedded broker with one queue, whose every call waits for its answer. Any failure
 * ends the process. */
#pragma once

#include "core/include/nixie.h"

struct client {
    struct nixie *nixie;
    struct nixie_port *port;
    struct nixie_address queue;

    struct nixie_link *link;
    bool link_closed;
    struct nixie_lock *locks; /* Where the locks of what arrives go, or NULL. */
    size_t received;
};

void client_open(struct client *client, const char *folder);
void client_close(struct client *client);

/* `setting` may be NULL. */
void client_create_queue(struct client *client, const char *setting, const char *value);

/* The request is for the queue. */
void client_call(struct client *client, struct nixie_request request);

/* One link at a time, to the queue. Only the role and the session of the options count. */
void client_listen(struct client *client, enum nixie_place place,
                   struct nixie_link_options options);
void client_receive(struct client *client, size_t count, struct nixie_lock *locks);
void client_hang_up(struct client *client);
