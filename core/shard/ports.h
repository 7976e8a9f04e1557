/* The ports of threads that are not ours. A closed port keeps its mailbox and inbox for the next to
 * open, since whoever sent its last post may still be about to wake it. */
#pragma once

#include <pthread.h>

#include "core/shard/inbox.h"

enum { PORTS_MAX = 8192 };

struct ports {
    pthread_mutex_t lock; /* Taken only to open and to close. */
    struct guest *closed;
    size_t count;
    struct guest *guests[PORTS_MAX];
};

void ports_init(struct ports *ports);
void ports_free(struct ports *ports);

/* Any thread that holds a post for the mailbox. */
struct inbox *ports_inbox(struct ports *ports, uint32_t mailbox);

/* Makes those who wait for room at a port give up. */
void ports_interrupt(struct ports *ports);
