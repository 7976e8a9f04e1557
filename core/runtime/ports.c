#include "core/runtime/ports.h"

#include <stdlib.h>
#include <unistd.h>

#include "core/base/number.h"
#include "core/runtime/host.h"
#include "core/runtime/system.h"

enum { INBOX_CHAINS = 256 };

void ports_init(struct ports *ports)
{
    pthread_mutex_init(&ports->lock, NULL);
}

void ports_interrupt(struct ports *ports)
{
    for (size_t i = 0; i < ports->count; i++) {
        inbox_interrupt(&ports->thread_ports[i]->inbox);
    }
}

void ports_free(struct ports *ports)
{
    for (size_t i = 0; i < ports->count; i++) {
        router_free(&ports->thread_ports[i]->router);
        inbox_free(&ports->thread_ports[i]->inbox);
        free(ports->thread_ports[i]);
    }
    pthread_mutex_destroy(&ports->lock);
}

struct nixie_port *nixie_port_open(struct nixie *nixie)
{
    struct ports *ports = &nixie->ports;
    pthread_mutex_lock(&ports->lock);
    struct thread_port *thread_port = ports->closed;
    if (thread_port != NULL) {
        ports->closed = thread_port->next_closed;
    } else if (ports->count < PORTS_MAX) {
        thread_port = NEW(struct thread_port);
        thread_port->router.host = nixie;
        thread_port->router.home = MAILBOX_FIRST_PORT + (uint32_t)ports->count;
        inbox_init(&thread_port->inbox, INBOX_CHAINS, -1);
        ports->thread_ports[ports->count++] = thread_port;
    }
    pthread_mutex_unlock(&ports->lock);
    if (thread_port == NULL) {
        return NULL;
    }
    port_init(&thread_port->port, nixie->broker, thread_port->router.home);
    thread_port->port.host = nixie;
    return &thread_port->port;
}

static struct thread_port *thread_port_of(struct nixie_port *port)
{
    ASSERT(port->shard == NULL);
    return CONTAINER_OF(port, struct thread_port, port);
}

static bool carry(struct thread_port *thread_port)
{
    router_sort(&thread_port->router, &thread_port->port.outbox);
    return router_carry(&thread_port->router);
}

void nixie_port_close(struct nixie_port *port)
{
    if (port == NULL) {
        return;
    }
    struct thread_port *thread_port = thread_port_of(port);
    while (!carry(thread_port)) {
        usleep(ROUTER_RETRY_MS * 1000);
    }
    struct ports *ports = &thread_port->router.host->ports;
    pthread_mutex_lock(&ports->lock);
    thread_port->next_closed = ports->closed;
    ports->closed = thread_port;
    pthread_mutex_unlock(&ports->lock);
}

bool nixie_port_poll(struct nixie_port *port, uint64_t wait_ms)
{
    struct thread_port *thread_port = thread_port_of(port);
    uint64_t deadline_us = 0;
    for (;;) {
        const bool parked = !carry(thread_port);
        inbox_take(&thread_port->inbox, &thread_port->router.arrived);
        if (router_run(&thread_port->router, NULL) > 0) {
            return true;
        }
        const uint64_t now_us = system_monotonic_us();
        if (deadline_us == 0) {
            deadline_us = add_saturating(now_us, min_u64(wait_ms, UINT64_MAX / 1000) * 1000);
        }
        if (now_us >= deadline_us) {
            return false;
        }
        inbox_wait(&thread_port->inbox,
                   parked ? ROUTER_RETRY_MS : (deadline_us - now_us) / 1000 + 1);
    }
}

/* The context is the caller's, so the callback itself is the flag. */
static void mark_done(struct nixie_request *request)
{
    request->done = NULL;
}

enum nixie_status nixie_call(struct nixie_port *port, struct nixie_request *request)
{
    void (*const callers)(struct nixie_request *) = request->done;
    request->done = mark_done;
    nixie_submit(port, request);
    while (request->done != NULL) {
        nixie_port_poll(port, NIXIE_NEVER);
    }
    request->done = callers;
    return request->error.status;
}
