#include "net/cluster/crew.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "net/clock.h"

enum { STACK_BYTES = 1 << 20, LOOK_MS = 100, FULL_REST_MS = 5 };

struct crew_job {
    struct crew *crew;
    const char *name;
    void (*run)(void *argument);
    void *argument;
};

void crew_init(struct crew *crew, size_t count_max)
{
    *crew = (struct crew){.lock = PTHREAD_MUTEX_INITIALIZER,
                          .shrank = PTHREAD_COND_INITIALIZER,
                          .count_max = count_max};
    list_init(&crew->sockets);
}

static void *run_job(void *argument)
{
    const struct crew_job job = *(struct crew_job *)argument;
    free(argument);
    pthread_setname_np(pthread_self(), job.name);
    job.run(job.argument);
    pthread_mutex_lock(&job.crew->lock);
    job.crew->count--;
    pthread_cond_broadcast(&job.crew->shrank);
    pthread_mutex_unlock(&job.crew->lock);
    return NULL;
}

bool crew_start(struct crew *crew, const char *name, void (*run)(void *argument), void *argument)
{
    struct crew_job *job = NEW(struct crew_job);
    *job = (struct crew_job){crew, name, run, argument};
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_t thread;
    pthread_mutex_lock(&crew->lock);
    const bool started = !crew->stopping && crew->count < crew->count_max &&
                         pthread_create(&thread, &attributes, run_job, job) == 0;
    crew->count += started;
    pthread_mutex_unlock(&crew->lock);
    pthread_attr_destroy(&attributes);
    if (!started) {
        free(job);
    }
    return started;
}

void crew_watch(struct crew *crew, struct crew_socket *socket, int descriptor)
{
    socket->descriptor = descriptor;
    pthread_mutex_lock(&crew->lock);
    list_append(&crew->sockets, &socket->node);
    if (crew->stopping) {
        shutdown(descriptor, SHUT_RDWR);
    }
    pthread_mutex_unlock(&crew->lock);
}

void crew_forget(struct crew *crew, struct crew_socket *socket)
{
    pthread_mutex_lock(&crew->lock);
    list_remove(&socket->node);
    pthread_mutex_unlock(&crew->lock);
}

static bool is_full(struct crew *crew)
{
    pthread_mutex_lock(&crew->lock);
    const bool full = crew->count >= crew->count_max;
    pthread_mutex_unlock(&crew->lock);
    return full;
}

int crew_accept(struct crew *crew, const struct listeners *listeners)
{
    struct pollfd polled[LISTENERS_MAX];
    for (size_t i = 0; i < listeners->count; i++) {
        polled[i] = (struct pollfd){.fd = listeners->each[i].descriptor, .events = POLLIN};
    }
    while (!crew->stopping) {
        if (is_full(crew)) {
            clock_sleep_ms(FULL_REST_MS);
            continue;
        }
        const int ready_count = poll(polled, listeners->count, LOOK_MS);
        /* The first to be asked varies, so that a busy one starves no other. */
        const size_t first = clock_monotonic_ms();
        for (size_t i = 0; ready_count > 0 && i < listeners->count; i++) {
            const struct pollfd *one = &polled[(first + i) % listeners->count];
            const int descriptor =
                one->revents != 0 ? accept4(one->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC) : -1;
            if (descriptor >= 0) {
                return descriptor;
            }
            if (one->revents != 0 && errno != EAGAIN && errno != ECONNABORTED) {
                clock_sleep_ms(LOOK_MS); /* It is still in the backlog, so this would spin. */
            }
        }
    }
    return -1;
}

void crew_stop(struct crew *crew)
{
    pthread_mutex_lock(&crew->lock);
    crew->stopping = true;
    LIST_EACH (node, &crew->sockets) {
        shutdown(CONTAINER_OF(node, struct crew_socket, node)->descriptor, SHUT_RDWR);
    }
    while (crew->count > 0) {
        pthread_cond_wait(&crew->shrank, &crew->lock);
    }
    pthread_mutex_unlock(&crew->lock);
}

void socket_block(int descriptor, uint64_t patience_ms)
{
    const struct timeval limit = {(time_t)(patience_ms / 1000),
                                  (suseconds_t)(patience_ms % 1000) * 1000};
    fcntl(descriptor, F_SETFL, 0);
    setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
    setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
}
