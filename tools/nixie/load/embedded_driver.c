/* Moves messages through libnixie's own interface. */
#include <stdlib.h>

#include "tools/nixie/load/driver.h"

struct embedded {
    struct load_driver driver;
    struct nixie_port *port;
    struct list links, spare_settlings;
    size_t under_way;    /* Requests and links that the broker has yet to finish with. */
    bool clock_is_stale; /* Since the wait. */
};

struct local_link {
    struct list node;
    struct embedded *embedded;
    struct driver_link *link;
    struct nixie_link *handle;
    bool closing;
};

/* The settlements of one batch. */
struct settling {
    struct list node;
    struct nixie_request request;
    struct embedded *embedded;
    struct driver_link *link;
    struct nixie_settlement settlements[NIXIE_BATCH_MAX];
    struct ticket tickets[NIXIE_BATCH_MAX];
};

struct transacting {
    struct nixie_transaction transaction;
    struct nixie_request twin, commit;
    unsigned unfinished;
};

static struct embedded *embedded_of(struct load_driver *driver)
{
    return CONTAINER_OF(driver, struct embedded, driver);
}

static bool observe(struct embedded *embedded, const struct nixie_error *error)
{
    if (embedded->clock_is_stale) {
        embedded->clock_is_stale = false;
        traffic_tick(embedded->driver.traffic);
    }
    return error == NULL || error->status == NIXIE_OK ||
           TRAFFIC_FAIL(embedded->driver.traffic, "%s", error->text);
}

static void submit(struct embedded *embedded, struct nixie_request *request)
{
    embedded->under_way++;
    nixie_submit(embedded->port, request);
}

/* ---- Sending ---- */

static void on_sent(struct nixie_request *request)
{
    struct consignment *consignment = request->context;
    struct transacting *transacting = consignment->state;
    struct embedded *embedded = embedded_of(consignment->driver);
    embedded->under_way--;
    observe(embedded, &request->error);
    if (transacting == NULL || --transacting->unfinished == 0) {
        free(transacting);
        embedded->driver.events->acknowledged(&embedded->driver, consignment);
    }
}

static void send_in_transaction(struct embedded *embedded, struct consignment *consignment)
{
    struct transacting *transacting = consignment->state = NEW(struct transacting);
    nixie_transaction_begin(embedded->port, &transacting->transaction);
    consignment->request.transaction = &transacting->transaction;
    transacting->twin = consignment->request;
    transacting->twin.address = &consignment->link->twin->address;
    transacting->twin.send.messages =
        memcpy(consignment->messages + consignment->count, consignment->messages,
               consignment->count * sizeof *consignment->messages);
    transacting->commit = (struct nixie_request){.op = NIXIE_OP_COMMIT,
                                                 .transaction = &transacting->transaction,
                                                 .done = on_sent,
                                                 .context = consignment};
    transacting->unfinished = 3;
    submit(embedded, &consignment->request);
    submit(embedded, &transacting->twin);
    submit(embedded, &transacting->commit);
}

static void send_consignment(struct load_driver *driver, struct consignment *consignment)
{
    for (size_t i = 0; i < consignment->count; i++) {
        const struct nixie_bytes encoded = consignment->messages[i].encoded;
        consignment->messages[i] = (struct nixie_outgoing){.encoded = encoded};
    }
    consignment->request = (struct nixie_request){
        .op = NIXIE_OP_SEND,
        .address = &consignment->link->address,
        .done = on_sent,
        .context = consignment,
        .send = {.messages = consignment->messages, .count = consignment->count}};
    if (consignment->link->twin != NULL) {
        send_in_transaction(embedded_of(driver), consignment);
    } else {
        submit(embedded_of(driver), &consignment->request);
    }
}

/* ---- Receiving ---- */

static void on_settled(struct nixie_request *request)
{
    struct settling *settling = request->context;
    struct load_driver *driver = &settling->embedded->driver;
    settling->embedded->under_way--;
    if (observe(settling->embedded, &request->error)) {
        for (size_t i = 0; i < request->settle.count; i++) {
            driver->events->settled(driver, settling->link, settling->tickets[i]);
        }
    }
    list_append(&settling->embedded->spare_settlings, &settling->node);
}

static struct settling *take_settling(struct embedded *embedded, struct driver_link *link)
{
    struct settling *settling =
        list_is_empty(&embedded->spare_settlings)
            ? NEW(struct settling)
            : CONTAINER_OF(list_pop(&embedded->spare_settlings), struct settling, node);
    settling->embedded = embedded;
    settling->link = link;
    settling->request = (struct nixie_request){.op = NIXIE_OP_SETTLE,
                                               .address = &link->address,
                                               .done = on_settled,
                                               .context = settling,
                                               .settle.settlements = settling->settlements};
    return settling;
}

static void on_messages(void *context, struct nixie_batch *batch)
{
    static const struct nixie_amendment rejection = {
        .reason = {(const uint8_t *)DEAD_LETTER_REASON, sizeof DEAD_LETTER_REASON - 1}};
    static const struct nixie_settlement of_verdict[] = {
        [REACTION_COMPLETE] = {.outcome = NIXIE_COMPLETE},
        [REACTION_ABANDON] = {.outcome = NIXIE_ABANDON},
        [REACTION_DEAD_LETTER] = {.outcome = NIXIE_DEAD_LETTER, .amendment = &rejection},
    };
    struct local_link *local = context;
    struct embedded *embedded = local->embedded;
    struct load_driver *driver = &embedded->driver;
    observe(embedded, NULL);
    struct settling *settling = take_settling(embedded, local->link);
    size_t count = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const struct nixie_message *message = &batch->messages[i];
        const enum reaction reaction = driver->events->received(
            driver, local->link, nixie_message_body(message), &settling->tickets[count]);
        if (reaction != REACTION_HOLD) {
            settling->settlements[count] = of_verdict[reaction];
            settling->settlements[count++].lock = message->lock;
        }
    }
    nixie_batch_release(embedded->port, batch);
    settling->request.settle.count = count;
    if (count > 0) {
        submit(embedded, &settling->request);
    } else {
        list_append(&embedded->spare_settlings, &settling->node);
    }
    if (!local->link->session && !local->closing) {
        nixie_link_credit(local->handle, local->link->window);
    }
}

/* ---- Links ---- */

static void on_opened(void *context, const struct nixie_link_info *info)
{
    (void)info;
    struct local_link *local = context;
    local->link->is_open = true;
    if (local->link->window > 0 && !local->closing) {
        nixie_link_credit(local->handle, local->link->window);
    }
}

static void on_closed(void *context, const struct nixie_error *error)
{
    struct local_link *local = context;
    struct embedded *embedded = local->embedded;
    struct driver_link *link = local->link;
    list_remove(&local->node);
    free(local);
    embedded->under_way--;
    link->is_open = false;
    link->state = NULL;
    if (observe(embedded, error)) {
        embedded->driver.events->closed(&embedded->driver, link);
    }
}

static void open_link(struct load_driver *driver, struct driver_link *link)
{
    static const struct nixie_link_handler handler = {on_opened, on_messages, NULL, on_closed};
    struct embedded *embedded = embedded_of(driver);
    struct local_link *local = link->state = NEW(struct local_link);
    local->embedded = embedded;
    local->link = link;
    list_append(&embedded->links, &local->node);
    embedded->under_way++;
    local->handle = nixie_link_open(
        embedded->port,
        &(struct nixie_link_options){.address = &link->address,
                                     .role = link->window > 0 ? NIXIE_PEEK_LOCK : NIXIE_SENDER,
                                     .session = link->session,
                                     .session_wait_ms = NIXIE_NEVER,
                                     .handler = &handler,
                                     .context = local});
}

static void close_link(struct load_driver *driver, struct driver_link *link)
{
    (void)driver;
    struct local_link *local = link->state;
    if (local != NULL && !local->closing) {
        local->closing = true;
        nixie_link_close(local->handle, false);
    }
}

static void poll_port(struct load_driver *driver, int wait_ms)
{
    struct embedded *embedded = embedded_of(driver);
    embedded->clock_is_stale = true;
    nixie_port_poll(embedded->port, (uint64_t)wait_ms);
    traffic_tick(driver->traffic);
}

static void destroy(struct load_driver *driver)
{
    struct embedded *embedded = embedded_of(driver);
    LIST_EACH (node, &embedded->links) {
        close_link(driver, CONTAINER_OF(node, struct local_link, node)->link);
    }
    while (embedded->under_way > 0) {
        nixie_port_poll(embedded->port, NIXIE_NEVER);
    }
    nixie_port_close(embedded->port);
    while (!list_is_empty(&embedded->spare_settlings)) {
        free(CONTAINER_OF(list_pop(&embedded->spare_settlings), struct settling, node));
    }
    free(embedded);
}

struct load_driver *driver_open_embedded(struct nixie *nixie, struct traffic *traffic)
{
    struct embedded *embedded = NEW(struct embedded);
    embedded->driver = (struct load_driver){.traffic = traffic,
                                            .open = open_link,
                                            .close = close_link,
                                            .send = send_consignment,
                                            .poll = poll_port,
                                            .destroy = destroy};
    embedded->port = nixie_port_open(nixie);
    ASSERT(embedded->port != NULL);
    list_init(&embedded->links);
    list_init(&embedded->spare_settlings);
    return &embedded->driver;
}
