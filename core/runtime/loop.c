#include "core/runtime/loop.h"

#include "core/base/number.h"
#include "core/runtime/driver.h"
#include "core/runtime/system.h"

enum { SPARE_CHUNKS_MAX = 256 };

_Static_assert(sizeof(struct timer) <= sizeof((struct nixie_timer){0}.internal), "timers fit");

struct hook {
    struct list node;
    struct loop *loop;
};

_Static_assert(sizeof(struct hook) <= sizeof((struct nixie_hook){0}.internal), "hooks fit");

bool loop_open(struct loop *loop, enum nixie_io io, int wake_descriptor, struct nixie_error *error)
{
    loop->driver = io == NIXIE_IO_URING ? &uring_driver : &epoll_driver;
    loop->now = system_time();
    loop->chunks = (struct pool){.block_bytes = OUTPUT_CHUNK_BYTES, .spare_max = SPARE_CHUNKS_MAX};
    wheel_init(&loop->timers, loop->now.monotonic_ms);
    list_init(&loop->hooks);
    list_init(&loop->changed_sockets);
    list_init(&loop->changed_watches);
    return loop->driver->open(loop, wake_descriptor, error);
}

void loop_close(struct loop *loop)
{
    loop->driver->close(loop);
    pool_free(&loop->chunks);
}

bool loop_wait(struct loop *loop, uint64_t wait_ms)
{
    return loop->driver->wait(loop, wait_ms);
}

void loop_set_time(struct loop *loop, struct nixie_time now)
{
    loop->now = now;
    wheel_advance(&loop->timers, now.monotonic_ms);
}

void loop_dispatch(struct loop *loop)
{
    loop->driver->dispatch(loop);
    for (struct timer *due; (due = wheel_take_due(&loop->timers)) != NULL;) {
        struct nixie_timer *timer = CONTAINER_OF(due, struct nixie_timer, internal);
        timer->fire(timer->context);
    }
}

void loop_run_hooks(struct loop *loop)
{
    loop->hooks_due_ms = NIXIE_NEVER;
    for (struct list *node = loop->hooks.next; node != &loop->hooks; node = loop->next_hook) {
        loop->next_hook = node->next;
        struct nixie_hook *hook = CONTAINER_OF(node, struct nixie_hook, internal);
        const uint64_t due_ms = hook->run(hook->context);
        loop->hooks_due_ms = min_u64(loop->hooks_due_ms, due_ms);
    }
}

uint64_t loop_flush(struct loop *loop)
{
    loop->called_back = false;
    sockets_flush(loop);
    watches_flush(loop);
    const uint64_t due_ms = min_u64(loop->hooks_due_ms, wheel_next_ms(&loop->timers));
    return loop->called_back ? 0 : subtract_saturating(due_ms, loop->now.monotonic_ms);
}

struct nixie_time nixie_port_time(const struct nixie_port *port)
{
    return loop_of(port)->now;
}

void nixie_timer_set(struct nixie_port *port, struct nixie_timer *timer, uint64_t monotonic_ms)
{
    loop_set_timer(loop_of(port), timer, monotonic_ms);
}

void nixie_hook_add(struct nixie_port *port, struct nixie_hook *hook)
{
    struct hook *inner = (struct hook *)hook->internal;
    inner->loop = loop_of(port);
    list_append_once(&inner->loop->hooks, &inner->node);
}

void nixie_hook_remove(struct nixie_hook *hook)
{
    struct hook *inner = (struct hook *)hook->internal;
    if (list_is_linked(&inner->node) && inner->loop->next_hook == &inner->node) {
        inner->loop->next_hook = inner->node.next;
    }
    list_remove(&inner->node);
}
