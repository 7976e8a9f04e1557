#include "net/http/sampler.h"

#include <pthread.h>
#include <stdlib.h>

#include "core/base/memory.h"
#include "net/clock.h"

enum { SAMPLE_EVERY_S = 10 };

struct sampler {
    struct nixie_port *port;
    pthread_t thread;
    pthread_mutex_t lock; /* For the rest. */
    pthread_cond_t stopped;
    bool stopping;
    struct history history;
};

static void *run(void *context)
{
    struct sampler *sampler = context;
    pthread_setname_np(pthread_self(), "nixie-sampler");
    for (bool stopping = false; !stopping;) {
        struct nixie_request list = {.op = NIXIE_OP_LIST_ENTITIES,
                                     .entity.kinds = NIXIE_QUEUE | NIXIE_SUBSCRIPTION};
        const bool listed = nixie_call(sampler->port, &list) == NIXIE_OK;
        pthread_mutex_lock(&sampler->lock);
        if (listed) {
            history_add(&sampler->history, clock_unix_ms(), list.entity.entities,
                        list.entity.count);
        }
        nixie_request_release(sampler->port, &list);
        struct timespec next;
        clock_gettime(CLOCK_MONOTONIC, &next);
        next.tv_sec += SAMPLE_EVERY_S;
        while (!sampler->stopping && pthread_cond_clockwait(&sampler->stopped, &sampler->lock,
                                                            CLOCK_MONOTONIC, &next) == 0) {
        }
        stopping = sampler->stopping;
        pthread_mutex_unlock(&sampler->lock);
    }
    return NULL;
}

static void destroy(struct sampler *sampler)
{
    if (sampler->port != NULL) {
        nixie_port_close(sampler->port);
    }
    history_free(&sampler->history);
    pthread_cond_destroy(&sampler->stopped);
    pthread_mutex_destroy(&sampler->lock);
    free(sampler);
}

struct sampler *sampler_start(struct nixie *nixie)
{
    struct sampler *sampler = NEW(struct sampler);
    pthread_mutex_init(&sampler->lock, NULL);
    pthread_cond_init(&sampler->stopped, NULL);
    history_init(&sampler->history);
    sampler->port = nixie_port_open(nixie);
    if (sampler->port == NULL || pthread_create(&sampler->thread, NULL, run, sampler) != 0) {
        destroy(sampler);
        return NULL;
    }
    return sampler;
}

void sampler_stop(struct sampler *sampler)
{
    if (sampler != NULL) {
        pthread_mutex_lock(&sampler->lock);
        sampler->stopping = true;
        pthread_cond_signal(&sampler->stopped);
        pthread_mutex_unlock(&sampler->lock);
        pthread_join(sampler->thread, NULL);
        destroy(sampler);
    }
}

const struct history *sampler_lock(struct sampler *sampler)
{
    pthread_mutex_lock(&sampler->lock);
    return &sampler->history;
}

void sampler_unlock(struct sampler *sampler)
{
    pthread_mutex_unlock(&sampler->lock);
}
