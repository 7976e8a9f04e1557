#include "core/shard/ports.h"

#include <stdlib.h>
#include <unistd.h>

#include "core/base/number.h"
#include "core/shard/host.h"
#include "core/shard/system.h"

enum { INBOX_CHAINS = 256 };

struct guest {
    struct nixie_port port;
    struct courier courier;
    struct inbox inbox;
    struct guest *next_closed;
};

void ports_init(struct ports *ports)
{
    pthread_mutex_init(&ports->lock, NULL);
}

void ports_interrupt(struct ports *ports)
{
    for (size_t i = 0; i < ports->count; i++) {
        inbox_interrupt(&ports->guests[i]->inbox);
    }
}

void ports_free(struct ports *ports)
{
    for (size_t i = 0; i < ports->count; i++) {
        courier_free(&ports->guests[i]->courier);
        inbox_free(&ports->guests[i]->inbox);
        free(ports->guests[i]);
    }
    pthread_mutex_destroy(&ports->lock);
}

struct inbox *ports_inbox(struct ports *ports, uint32_t mailbox)
{
    return &ports->guests[mailbox - MAILBOX_FIRST_PORT]->inbox;
}

struct nixie_port *nixie_port_open(struct nixie *nixie)
{
    struct ports *ports = &nixie->ports;
    pthread_mutex_lock(&ports->lock);
    struct guest *guest = ports->closed;
    if (guest != NULL) {
        ports->closed = guest->next_closed;
    } else if (ports->count < PORTS_MAX) {
        guest = NEW(struct guest);
        guest->courier.host = nixie;
        guest->courier.home = MAILBOX_FIRST_PORT + (uint32_t)ports->count;
        inbox_init(&guest->inbox, INBOX_CHAINS, -1);
        ports->guests[ports->count++] = guest;
    }
    pthread_mutex_unlock(&ports->lock);
    if (guest == NULL) {
        return NULL;
    }
    port_init(&guest->port, nixie->realm, guest->courier.home);
    guest->port.host = nixie;
    return &guest->port;
}

static struct guest *guest_of(struct nixie_port *port)
{
    ASSERT(port->broker == NULL);
    return CONTAINER_OF(port, struct guest, port);
}

static bool carry(struct guest *guest)
{
    courier_sort(&guest->courier, &guest->port.outbox);
    return courier_carry(&guest->courier);
}

void nixie_port_close(struct nixie_port *port)
{
    if (port == NULL) {
        return;
    }
    struct guest *guest = guest_of(port);
    while (!carry(guest)) {
        usleep(COURIER_RETRY_MS * 1000);
    }
    struct ports *ports = &guest->courier.host->ports;
    pthread_mutex_lock(&ports->lock);
    guest->next_closed = ports->closed;
    ports->closed = guest;
    pthread_mutex_unlock(&ports->lock);
}

bool nixie_port_poll(struct nixie_port *port, uint64_t wait_ms)
{
    struct guest *guest = guest_of(port);
    uint64_t deadline_us = 0;
    for (;;) {
        const bool parked = !carry(guest);
        inbox_take(&guest->inbox, &guest->courier.arrived);
        if (courier_run(&guest->courier, NULL) > 0) {
            return true;
        }
        const uint64_t now_us = system_monotonic_us();
        if (deadline_us == 0) {
            deadline_us = add_saturating(now_us, min_u64(wait_ms, UINT64_MAX / 1000) * 1000);
        }
        if (now_us >= deadline_us) {
            return false;
        }
        inbox_wait(&guest->inbox, parked ? COURIER_RETRY_MS : (deadline_us - now_us) / 1000 + 1);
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
