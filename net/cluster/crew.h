/* Threads that block on sockets, and the means to stop them all. Any thread may call these. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "core/base/list.h"
#include "net/transport/listeners.h"

struct crew {
    pthread_mutex_t lock;
    pthread_cond_t shrank;
    size_t count, count_max;
    struct list sockets;
    atomic_bool stopping;
};

/* A socket that crew_stop is to shut down. Forget it before closing it. */
struct crew_socket {
    struct list node;
    int descriptor;
};

void crew_init(struct crew *crew, size_t count_max);

/* Returns false if the crew is full or stopping. */
bool crew_start(struct crew *crew, const char *name, void (*run)(void *argument), void *argument);

void crew_watch(struct crew *crew, struct crew_socket *socket, int descriptor);
void crew_forget(struct crew *crew, struct crew_socket *socket);

/* Returns a nonblocking connection from one of the listeners, or -1 once the crew is stopping.
 * While the crew is full, clients wait in the backlog. */
int crew_accept(struct crew *crew, const struct listeners *listeners);

/* Returns once every thread has. */
void crew_stop(struct crew *crew);

/* Makes a socket block, each time for that long at the most, or with 0 without limit. */
void socket_block(int descriptor, uint64_t patience_ms);
