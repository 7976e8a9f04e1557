/* The ports of threads that are not ours. A closed port keeps its mailbox and inbox for the next to
 * open, since whoever sent its last post may still be about to wake it. */
#pragma once

#include <pthread.h>

#include "core/broker/state/port.h"
#include "core/runtime/inbox.h"
#include "core/runtime/router.h"

enum { PORTS_MAX = 8192 };

struct thread_port {
    struct nixie_port port;
    struct router router;
    struct inbox inbox;
    struct thread_port *next_closed;
};

struct ports {
    pthread_mutex_t lock; /* Taken only to open and to close. */
    struct thread_port *closed;
    size_t count;
    struct thread_port *thread_ports[PORTS_MAX];
};

void ports_init(struct ports *ports);
void ports_free(struct ports *ports);

/* Makes those who wait for room at a port give up. */
void ports_interrupt(struct ports *ports);

/* Any thread that holds a post for the mailbox. */
static inline struct inbox *ports_inbox(struct ports *ports, uint32_t mailbox)
{
    return &ports->thread_ports[mailbox - MAILBOX_FIRST_PORT]->inbox;
}
