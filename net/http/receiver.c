#include "net/http/receiver.h"

#include <pthread.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/list.h"
#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/exchange.h"

enum { GLANCE_MS = 200 }; /* How often a wait looks whether its client is still there. */

struct http_receiver {
    struct list node; /* While it is held. */
    struct http_request *request;
    struct nixie_port *port; /* Its own, since it may outlast the request's. */
    struct nixie_link *link; /* NULL once it has closed, for the cause in `error`. */
    struct nixie_error error;
    struct nixie_address address;
    struct nixie_link_info info;
    bool opened, drained;
    size_t taken;
    struct buffer releases; /* A nixie_settlement for each of those that is locked. */
    message_taker *take;
    void *context;
};

struct held_sessions {
    pthread_mutex_t lock; /* Whoever has it may use the ports of the receivers. */
    struct list receivers;
};

static void on_opened(void *context, const struct nixie_link_info *info)
{
    struct http_receiver *receiver = context;
    receiver->info = *info;
    receiver->info.session_id.data =
        info->session_id.data ? memory_copy(info->session_id.data, info->session_id.size) : NULL;
    receiver->opened = true;
}

static void on_messages(void *context, struct nixie_batch *batch)
{
    struct http_receiver *receiver = context;
    for (size_t i = 0; receiver->take != NULL && i < batch->count; i++) {
        const struct nixie_message *message = &batch->messages[i];
        const struct nixie_settlement release = {.lock = message->lock, .outcome = NIXIE_RELEASE};
        buffer_append(&receiver->releases, &release,
                      message->locked_until_ms > 0 ? sizeof release : 0);
        receiver->take(receiver->context, message);
        receiver->taken++;
    }
    nixie_batch_release(receiver->port, batch);
}

static void on_drained(void *context)
{
    ((struct http_receiver *)context)->drained = true;
}

static void on_closed(void *context, const struct nixie_error *error)
{
    struct http_receiver *receiver = context;
    receiver->link = NULL;
    receiver->error = *error;
}

void receiver_close(struct http_receiver *receiver)
{
    if (receiver->link != NULL) {
        nixie_link_close(receiver->link, false);
    }
    while (receiver->link != NULL) {
        nixie_port_poll(receiver->port, NIXIE_NEVER);
    }
    nixie_port_close(receiver->port);
    free((void *)receiver->info.session_id.data);
    free(receiver);
}

struct http_receiver *receiver_open(struct http_request *request, struct nixie_link_options options,
                                    struct nixie_error *error)
{
    static const struct nixie_link_handler handler = {on_opened, on_messages, on_drained,
                                                      on_closed};
    struct nixie_port *port = nixie_port_open(request->nixie);
    if (port == NULL) {
        error_set(error, NIXIE_BUSY, "The broker has no port left. Try again shortly.");
        return NULL;
    }
    struct http_receiver *receiver = NEW(struct http_receiver);
    *receiver =
        (struct http_receiver){.request = request, .port = port, .address = *options.address};
    error_set(&receiver->error, NIXIE_BUSY, "The broker is stopping.");
    options.handler = &handler;
    options.context = receiver;
    options.client = "http";
    receiver->link = nixie_link_open(port, &options);
    do {
        nixie_port_poll(port, GLANCE_MS);
    } while (receiver->link != NULL && !receiver->opened && !http_is_abandoned(request));
    if (receiver->opened) {
        return receiver;
    }
    *error = receiver->error;
    receiver_close(receiver);
    return NULL;
}

const struct nixie_link_info *receiver_info(const struct http_receiver *receiver)
{
    return &receiver->info;
}

/* Ends the credit. Draining would go on to fill it, whatever the size of the messages, so that is
 * cut short as soon as there is something to answer with. */
static void stop_flow(struct http_receiver *receiver, bool at_once)
{
    receiver->drained = false;
    if (at_once) {
        nixie_link_credit(receiver->link, 0);
    }
    nixie_link_drain(receiver->link);
    while (receiver->link != NULL && !receiver->drained) {
        if (!at_once && receiver->taken > 0) {
            nixie_link_credit(receiver->link, 0);
            at_once = true;
        }
        nixie_port_poll(receiver->port, NIXIE_NEVER);
    }
}

/* Otherwise they would wait out their locks, and lose an attempt that nobody made. */
static void release_if_abandoned(struct http_receiver *receiver)
{
    struct nixie_request request = {
        .op = NIXIE_OP_SETTLE,
        .address = &receiver->address,
        .settle = {(void *)receiver->releases.data,
                   receiver->releases.size / sizeof(struct nixie_settlement)}};
    if (request.settle.count > 0 && http_is_abandoned(receiver->request)) {
        nixie_call(receiver->port, &request);
    }
    buffer_free(&receiver->releases);
}

bool receiver_take(struct http_receiver *receiver, uint32_t count_max, uint64_t wait_ms,
                   message_taker *take, void *context, struct nixie_error *error)
{
    receiver->take = take;
    receiver->context = context;
    receiver->taken = 0;
    if (receiver->link != NULL) {
        nixie_link_credit(receiver->link, count_max);
    }
    const uint64_t deadline_ms = clock_monotonic_ms() + wait_ms;
    bool abandoned = false;
    for (uint64_t left_ms = wait_ms;
         left_ms > 0 && receiver->link != NULL && receiver->taken == 0 && !abandoned;
         left_ms = subtract_saturating(deadline_ms, clock_monotonic_ms())) {
        nixie_port_poll(receiver->port, min_u64(left_ms, GLANCE_MS));
        abandoned = http_is_abandoned(receiver->request);
    }
    if (receiver->link != NULL) {
        stop_flow(receiver, receiver->taken > 0 || abandoned);
    }
    receiver->take = NULL;
    release_if_abandoned(receiver);
    *error = receiver->error;
    return receiver->link != NULL || receiver->taken > 0;
}

/* ---- Sessions between requests ---- */

struct held_sessions *held_sessions_create(void)
{
    struct held_sessions *held = NEW(struct held_sessions);
    pthread_mutex_init(&held->lock, NULL);
    list_init(&held->receivers);
    return held;
}

void held_sessions_destroy(struct held_sessions *held)
{
    LIST_EACH (node, &held->receivers) {
        receiver_close(CONTAINER_OF(node, struct http_receiver, node));
    }
    pthread_mutex_destroy(&held->lock);
    free(held);
}

/* Frees those whose links the broker has closed, and counts the rest. */
static size_t sweep(struct held_sessions *held)
{
    size_t count = 0;
    LIST_EACH (node, &held->receivers) {
        struct http_receiver *receiver = CONTAINER_OF(node, struct http_receiver, node);
        nixie_port_poll(receiver->port, 0);
        if (receiver->link != NULL) {
            count++;
        } else {
            list_remove(node);
            receiver_close(receiver);
        }
    }
    return count;
}

bool receiver_hold(struct http_receiver *receiver, struct nixie_error *error)
{
    struct held_sessions *held = exchange_of(receiver->request)->shared->sessions;
    pthread_mutex_lock(&held->lock);
    const bool room = sweep(held) < HTTP_SESSIONS_MAX;
    if (room) {
        list_append(&held->receivers, &receiver->node);
    }
    pthread_mutex_unlock(&held->lock);
    if (!room) {
        receiver_close(receiver);
    }
    return room ||
           FAIL(error, NIXIE_BUSY, "At most %d sessions can be held over HTTP.", HTTP_SESSIONS_MAX);
}

static struct http_receiver *take_held(struct held_sessions *held,
                                       const struct nixie_address *address, struct nixie_lock lock)
{
    struct http_receiver *found = NULL;
    pthread_mutex_lock(&held->lock);
    LIST_EACH (node, &held->receivers) {
        struct http_receiver *receiver = CONTAINER_OF(node, struct http_receiver, node);
        if (memcmp(&receiver->info.session_lock, &lock, sizeof lock) == 0 &&
            receiver->address.place == address->place &&
            bytes_equal_folded(nixie_text(receiver->address.path), nixie_text(address->path))) {
            list_remove(node);
            found = receiver;
        }
    }
    pthread_mutex_unlock(&held->lock);
    return found;
}

struct http_receiver *receiver_resume(struct http_request *request,
                                      const struct nixie_address *address,
                                      struct nixie_lock session_lock, struct nixie_error *error)
{
    struct http_receiver *receiver =
        take_held(exchange_of(request)->shared->sessions, address, session_lock);
    if (receiver == NULL) {
        error_set(error, NIXIE_SESSION_LOCK_LOST,
                  "That session lock has run out, or another request is using it.");
        return NULL;
    }
    receiver->request = request;
    struct nixie_request renewal = {
        .op = NIXIE_OP_RENEW_SESSION,
        .address = &receiver->address,
        .session = {.id = receiver->info.session_id, .lock = session_lock}};
    const bool renewed = nixie_call(receiver->port, &renewal) == NIXIE_OK;
    receiver->info.session_locked_until_ms = renewal.session.locked_until_ms;
    *error = renewal.error;
    nixie_request_release(receiver->port, &renewal);
    if (!renewed) {
        receiver_close(receiver);
    }
    return renewed ? receiver : NULL;
}
