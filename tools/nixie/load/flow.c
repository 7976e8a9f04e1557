#include "tools/nixie/load/flow.h"

#include <inttypes.h>
#include <stdlib.h>

#include "core/base/number.h"
#include "core/message/writer.h"

enum {
    BATCH_BYTES_MAX = 256 << 10,
    SECTION_HEAD_BYTES = 8,
    PROPERTIES_BYTES_MAX = 256,
    SESSION_RECEIVERS = 32,
    IDLE_WAIT_MS = 100,
};

struct receiver {
    struct driver_link link;
    const struct stage *stage;
    struct tally *tally;
    bool is_last;
};

struct flow_run {
    const struct flow *flow;
    struct traffic *traffic;
    struct load_driver *driver;
    struct driver_link *senders;
    struct receiver *receivers;
    struct tally *tallies;
    size_t sender_count, receiver_count, tally_count;
    uint64_t batches_sent, sessions_asked;
    struct list spare; /* Consignments. */
    struct consignment **consignments;
    size_t consignment_count, consignment_capacity;
    uint8_t *body;
};

void paths_write(struct paths paths, uint64_t index, char out[NIXIE_PATH_BYTES])
{
    const char *suffix = paths.suffix != NULL ? paths.suffix : "";
    if (paths.count > 0) {
        snprintf(out, NIXIE_PATH_BYTES, "%s%" PRIu64 "%s", paths.prefix, index, suffix);
    } else {
        snprintf(out, NIXIE_PATH_BYTES, "%s%s", paths.prefix, suffix);
    }
}

/* ---- Sending ---- */

static uint8_t *write_section_head(uint8_t *at, size_t size)
{
    const uint8_t head[] = {AMQP_CODE_DESCRIBED, AMQP_CODE_ULONG8, AMQP_DATA, AMQP_CODE_BINARY32};
    memcpy(at, head, sizeof head);
    return amqp_store(at + sizeof head, size, 4);
}

static size_t message_bytes_max(const struct flow_run *run)
{
    return SECTION_HEAD_BYTES + run->flow->shape.size_bytes +
           (run->flow->describe != NULL ? PROPERTIES_BYTES_MAX : 0);
}

static size_t write_message(struct flow_run *run, uint8_t *at, struct ticket *ticket)
{
    const size_t body_bytes = run->flow->shape.size_bytes;
    if (run->flow->describe == NULL) {
        *ticket = traffic_next(run->traffic, write_section_head(at, body_bytes));
        return SECTION_HEAD_BYTES + body_bytes;
    }
    char text[DESCRIPTION_TEXT_BYTES];
    struct nixie_content content = {.body = bytes_of(run->body, body_bytes)};
    *ticket = traffic_next(run->traffic, run->body);
    run->flow->describe(run->flow, ticket->id, &content, text);
    const size_t size = nixie_content_encode(&content, at, message_bytes_max(run));
    ASSERT(size <= message_bytes_max(run));
    return size;
}

static struct consignment *take_consignment(struct flow_run *run)
{
    if (!list_is_empty(&run->spare)) {
        /* The newest is the likeliest to be in the processor's cache. */
        struct list *node = run->spare.previous;
        list_remove(node);
        return CONTAINER_OF(node, struct consignment, node);
    }
    const size_t batch = run->traffic->shape.batch;
    struct consignment *consignment = NEW(struct consignment);
    consignment->driver = run->driver;
    consignment->messages = memory_zeroed(2 * batch, sizeof *consignment->messages);
    buffer_reserve(&consignment->batch, batch * (SECTION_HEAD_BYTES + message_bytes_max(run)));
    ARRAY_RESERVE(run->consignments, run->consignment_capacity, run->consignment_count + 1);
    return run->consignments[run->consignment_count++] = consignment;
}

static void send_batch(struct flow_run *run, size_t count)
{
    struct consignment *consignment = take_consignment(run);
    uint8_t *at = consignment->batch.data;
    for (size_t i = 0; i < count; i++) {
        struct ticket ticket;
        const size_t size = write_message(run, at + SECTION_HEAD_BYTES, &ticket);
        at = write_section_head(at, size);
        consignment->messages[i].encoded = bytes_of(at, size);
        at += size;
        if (i == 0) {
            consignment->first = ticket;
        }
    }
    consignment->batch.size = (size_t)(at - consignment->batch.data);
    consignment->count = count;
    consignment->link =
        &run->senders[run->flow->transacted ? 0 : run->batches_sent++ % run->sender_count];
    run->driver->send(run->driver, consignment);
}

/* ---- Events ---- */

static void on_acknowledged(struct load_driver *driver, struct consignment *consignment)
{
    struct flow_run *run = driver->context;
    traffic_acknowledged(run->traffic, consignment->first, consignment->count);
    if (run->receiver_count == 0) {
        run->traffic->finished += consignment->count;
    }
    list_append(&run->spare, &consignment->node);
}

static enum reaction on_received(struct load_driver *driver, struct driver_link *link,
                                 struct nixie_bytes body, struct ticket *ticket)
{
    const struct flow_run *run = driver->context;
    const struct receiver *receiver = CONTAINER_OF(link, struct receiver, link);
    const struct stage *stage = receiver->stage;
    struct traffic *traffic = run->traffic;
    if (!traffic_received(traffic, receiver->tally, body, ticket)) {
        return REACTION_HOLD;
    }
    if (run->sender_count == 0) {
        ticket->due_ns = traffic->now_ns;
    } else if (stage == run->flow->stages && receiver->tally->counts[ticket->id] == 1) {
        histogram_add(&traffic->to_delivery, traffic->now_ns - ticket->due_ns, 1);
    }
    if (stage->reaction == REACTION_HOLD) {
        traffic->finished++;
        return REACTION_HOLD;
    }
    traffic->unsettled++;
    return stage->dead_letter_every > 0 && ticket->id % stage->dead_letter_every == 0
               ? REACTION_DEAD_LETTER
               : stage->reaction;
}

static void on_settled(struct load_driver *driver, struct driver_link *link, struct ticket ticket)
{
    driver->traffic->unsettled--;
    if (CONTAINER_OF(link, struct receiver, link)->is_last) {
        traffic_finished(driver->traffic, ticket);
    }
    if (link->session) {
        driver->close(driver, link);
    }
}

static void ask_for_session(struct load_driver *driver, struct driver_link *link)
{
    struct flow_run *run = driver->context;
    if (link->session && run->traffic->error.status == NIXIE_OK &&
        run->sessions_asked++ < run->traffic->shape.messages) {
        driver->open(driver, link);
    }
}

static const struct driver_events events = {on_acknowledged, on_received, on_settled,
                                            ask_for_session};

/* ---- Links ---- */

static void aim(struct flow_run *run, struct driver_link *link, struct paths paths, uint64_t index)
{
    char path[NIXIE_PATH_BYTES];
    struct nixie_error error;
    paths_write(paths, index, path);
    const bool parsed = nixie_address_parse(nixie_text(path), &link->address, &error);
    ASSERT(parsed);
    link->connection = (unsigned)(index % run->flow->shape.connections);
}

static void add_senders(struct flow_run *run)
{
    const struct flow *flow = run->flow;
    run->sender_count = flow->senders.prefix != NULL ? max_u64(flow->senders.count, 1) : 0;
    run->senders = memory_zeroed(run->sender_count + 1, sizeof *run->senders);
    for (size_t i = 0; i < run->sender_count; i++) {
        aim(run, &run->senders[i], flow->senders, i);
    }
    if (flow->transacted) {
        run->senders[0].twin = &run->senders[1];
        run->senders[1].connection = run->senders[0].connection;
    }
    if (run->sender_count == 0) {
        run->traffic->sent = run->traffic->acknowledged = flow->shape.messages;
    }
}

static size_t receivers_of(const struct stage *stage)
{
    return stage->paths.prefix == NULL ? 0
           : stage->sessions           ? SESSION_RECEIVERS
                                       : max_u64(stage->paths.count, 1);
}

static void add_receivers(struct flow_run *run, const struct stage *stage, bool is_last)
{
    const size_t count = receivers_of(stage);
    const uint64_t in_flight = run->flow->shape.in_flight;
    /* While sending, what is in flight is bounded already, so credit need never be the limit. */
    const uint64_t window =
        run->sender_count > 0 ? 4 * in_flight : max_u64(in_flight / max_u64(count, 1), 64);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || stage->each) {
            tally_init(&run->tallies[run->tally_count], run->traffic, max_u64(stage->times, 1));
            run->tallies[run->tally_count++].ordered = stage->ordered;
        }
        struct receiver *receiver = &run->receivers[run->receiver_count++];
        *receiver = (struct receiver){
            .link = {.window = stage->sessions ? 1 : (uint32_t)window, .session = stage->sessions},
            .stage = stage,
            .tally = &run->tallies[run->tally_count - 1],
            .is_last = is_last};
        aim(run, &receiver->link, stage->paths, stage->sessions ? 0 : i);
    }
    run->traffic->copies = stage->each ? count : 1;
}

static void add_stages(struct flow_run *run)
{
    const struct stage *stages = run->flow->stages;
    const size_t count = receivers_of(&stages[0]) + receivers_of(&stages[1]);
    run->receivers = memory_zeroed(count + 1, sizeof *run->receivers);
    run->tallies = memory_zeroed(count + 1, sizeof *run->tallies);
    for (size_t i = 0; run->receiver_count < count; i++) {
        add_receivers(run, &stages[i], run->receiver_count + receivers_of(&stages[i]) == count);
    }
}

static void await_open(struct flow_run *run, const struct driver_link *link)
{
    while (!link->is_open && traffic_is_going(run->traffic)) {
        run->driver->poll(run->driver, IDLE_WAIT_MS);
    }
}

/* Messages that are there already come as soon as a receiver opens, so the clock starts first. */
static void open_links(struct flow_run *run)
{
    traffic_start(run->traffic);
    for (size_t i = 0; i < run->sender_count; i++) {
        run->driver->open(run->driver, &run->senders[i]);
    }
    for (size_t i = 0; i < run->receiver_count; i++) {
        if (run->receivers[i].link.session) {
            ask_for_session(run->driver, &run->receivers[i].link);
        } else {
            run->driver->open(run->driver, &run->receivers[i].link);
        }
    }
    if (run->sender_count > 0) {
        for (size_t i = 0; i < run->sender_count; i++) {
            await_open(run, &run->senders[i]);
        }
        for (size_t i = 0; i < run->receiver_count; i++) {
            await_open(run, &run->receivers[i].link);
        }
        traffic_start(run->traffic);
    }
}

static void free_run(struct flow_run *run)
{
    for (size_t i = 0; i < run->tally_count; i++) {
        tally_close(&run->tallies[i], run->traffic);
    }
    for (size_t i = 0; i < run->consignment_count; i++) {
        buffer_free(&run->consignments[i]->batch);
        free(run->consignments[i]->messages);
        free(run->consignments[i]);
    }
    free(run->consignments);
    free(run->senders);
    free(run->receivers);
    free(run->tallies);
    free(run->body);
}

struct traffic *flow_run(struct target *target, const struct flow *flow)
{
    struct traffic *traffic = traffic_create(&flow->shape);
    struct flow_run run = {.flow = flow, .traffic = traffic};
    struct shape *shape = &traffic->shape;
    shape->batch = min_u64(shape->batch, max_u64(BATCH_BYTES_MAX / message_bytes_max(&run), 1));
    traffic->stop = flow->stop;
    run.body = memory_allocate(shape->size_bytes);
    list_init(&run.spare);
    add_senders(&run);
    add_stages(&run);

    run.driver = target->connect(target, traffic);
    run.driver->events = &events;
    run.driver->context = &run;
    if (traffic->error.status == NIXIE_OK) {
        open_links(&run);
    }
    if (flow->started != NULL) {
        *flow->started = true;
    }
    while (traffic_is_going(traffic)) {
        for (size_t count; (count = traffic_room(traffic)) > 0;) {
            send_batch(&run, count);
        }
        run.driver->poll(run.driver, shape->rate_per_second > 0 ? 1 : IDLE_WAIT_MS);
    }
    const uint64_t ended_ns = traffic->now_ns;
    run.driver->destroy(run.driver);
    traffic->now_ns = ended_ns;
    free_run(&run);
    return traffic;
}
