/* One thread's event loop: timers, hooks, watches and sockets, on io_uring or on epoll.
 *
 *   loop_wait --> loop_set_time --> loop_dispatch --> loop_run_hooks --> loop_flush --> ...
 *
 * Calls on a socket or a watch only note what is wanted; loop_flush brings the kernel into line,
 * and is the only place where either is freed. Nothing here may be used from another thread. */
#pragma once

#include "core/base/assert.h"
#include "core/base/number.h"
#include "core/base/pool.h"
#include "core/base/wheel.h"
#include "core/broker/state/port.h"

struct loop {
    const struct io_driver *driver;
    void *driver_state;
    struct nixie_time now;
    struct wheel timers;
    struct list hooks;
    struct list *next_hook; /* While they run, so that any of them may be removed. */
    uint64_t hooks_due_ms;
    struct list changed_sockets, changed_watches;
    bool called_back; /* By loop_flush, after the hooks: another turn must follow at once. */
    struct pool chunks;
    size_t socket_count, watch_count;
    size_t ending_count; /* Of those, the ones that are on their way out. */
};

static inline struct loop *loop_of(const struct nixie_port *port)
{
    ASSERT(port->shard != NULL);
    return port->host;
}

/* A write to `wake_descriptor`, an eventfd, ends loop_wait. */
bool loop_open(struct loop *loop, enum nixie_io io, int wake_descriptor, struct nixie_error *error);
void loop_close(struct loop *loop);

/* Gathers events, waiting up to `wait_ms` for the first. Sets errno if it returns false. */
bool loop_wait(struct loop *loop, uint64_t wait_ms);

void loop_set_time(struct loop *loop, struct nixie_time now);

/* Runs the callbacks of the events gathered, and of the timers that are due. */
void loop_dispatch(struct loop *loop);

void loop_run_hooks(struct loop *loop);

/* Starts the output. Returns how long the next wait may be. */
uint64_t loop_flush(struct loop *loop);

static inline void loop_set_timer(struct loop *loop, struct nixie_timer *timer,
                                  uint64_t monotonic_ms)
{
    struct timer *inner = (struct timer *)timer->internal;
    if (monotonic_ms == NIXIE_NEVER) {
        wheel_cancel(&loop->timers, inner);
    } else {
        /* Never in this turn, or a timer that sets itself again could keep the turn from ending. */
        wheel_arm(&loop->timers, inner, max_u64(monotonic_ms, loop->now.monotonic_ms + 1));
    }
}
