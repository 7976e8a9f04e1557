#include <errno.h>
#include <unistd.h>

#include "core/runtime/driver.h"

enum { REST_MS = 100 };

static void end_rest(void *context)
{
    struct nixie_watch *watch = context;
    watch->resting = false;
    watch_mark_changed(watch);
}

static struct nixie_watch *create(struct nixie_port *port, int descriptor, void *context)
{
    struct nixie_watch *watch = NEW(struct nixie_watch);
    watch->loop = loop_of(port);
    watch->descriptor = descriptor;
    watch->context = context;
    watch->rest = (struct nixie_timer){.fire = end_rest, .context = watch};
    watch->loop->watch_count++;
    watch_mark_changed(watch);
    return watch;
}

struct nixie_watch *nixie_watch_accept(struct nixie_port *port, int descriptor,
                                       void (*accepted)(void *context, int result), void *context)
{
    struct nixie_watch *watch = create(port, descriptor, context);
    watch->accepted = accepted;
    return watch;
}

struct nixie_watch *nixie_watch_readable(struct nixie_port *port, int descriptor,
                                         void (*ready)(void *context), void *context)
{
    struct nixie_watch *watch = create(port, descriptor, context);
    watch->ready = ready;
    return watch;
}

void nixie_watch_cancel(struct nixie_watch *watch)
{
    ASSERT(!watch->ended);
    watch->ended = true;
    watch->loop->ending_count++;
    loop_set_timer(watch->loop, &watch->rest, NIXIE_NEVER);
    watch->loop->driver->update_watch(watch); /* Now, while the descriptor is still open. */
    watch_mark_changed(watch);
}

void watch_fired(struct nixie_watch *watch, int result)
{
    if (watch->ended) {
        if (watch->accepted != NULL && result >= 0) {
            close(result);
        }
    } else if (watch->ready != NULL) {
        nixie_watch_cancel(watch);
        watch->ready(watch->context);
    } else if (result != -ECONNABORTED && result != -EAGAIN && result != -EINTR) {
        if (result < 0) {
            /* The connection is still in the backlog, so trying again at once would spin. */
            watch->resting = true;
            loop_set_timer(watch->loop, &watch->rest, watch->loop->now.monotonic_ms + REST_MS);
            watch_mark_changed(watch);
        }
        watch->accepted(watch->context, result);
    }
}

void watches_flush(struct loop *loop)
{
    for (struct list *node; (node = list_pop(&loop->changed_watches)) != NULL;) {
        struct nixie_watch *watch = CONTAINER_OF(node, struct nixie_watch, changed);
        if (!loop->driver->update_watch(watch) && watch->ended) {
            list_remove(&watch->changed);
            loop->watch_count--;
            loop->ending_count--;
            free(watch);
        }
    }
}
