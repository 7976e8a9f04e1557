/* Commands that bring messages in, and the one that calls them back. */
#include <stdio.h>

#include "tests/simulator/simulator.h"

struct nixie_bytes session_name(int session)
{
    return session != NONE ? bytes_of(&"0123"[session], 1) : BYTES_ABSENT;
}

static size_t encode(const struct sent *message, struct buffer *out)
{
    static uint8_t body[BODY_BYTES_MAX];
    char id[16];
    model_body(message, body);
    (void)snprintf(id, sizeof id, "%" PRIu32, message->id);
    struct nixie_property properties[2] = {
        {BYTES("color"), {.type = NIXIE_VALUE_LONG, .integer = message->color}},
        {BYTES("x-nixie-sender-queue"), {.type = NIXIE_VALUE_STRING}}};
    if (message->sender_queue != NONE) {
        properties[1].value.bytes = nixie_text(sim.addresses[message->sender_queue][0].path);
    }
    const struct nixie_content content = {
        .body = bytes_of(body, message->body_bytes),
        .fields = {[NIXIE_MESSAGE_ID] = nixie_text(id),
                   [NIXIE_SUBJECT] = session_name(message->color),
                   [NIXIE_SESSION_ID] = session_name(message->session)},
        .properties = properties,
        .property_count = message->sender_queue != NONE ? 2 : 1,
        .ttl_ms = message->ttl_ms != NIXIE_NEVER ? message->ttl_ms : 0,
        .scheduled_ms = message->scheduled_wall_ms,
    };
    const size_t room = message->body_bytes + 512;
    const size_t size = nixie_content_encode(&content, buffer_reserve(out, room), room);
    ASSERT(size <= room);
    out->size += size;
    return size;
}

/* A batch keeps to one session, which keeps it to one partition. */
static struct operation *draw_batch(enum nixie_op op, int entity, enum nixie_place place,
                                    void (*finish)(struct operation *operation, bool sure))
{
    struct operation *operation = operation_create(op, entity, place, finish);
    const int session = one_in(8) ? NONE : (int)pick(SESSION_COUNT);
    const bool large = sim.sends_large && one_in(model.sites[entity].plan.small ? 25 : 400);
    operation->count = session == NONE || one_in(3) ? 1 : 1 + pick(ITEMS_MAX);
    operation->messages = &model.messages[model.message_count];
    for (size_t index = 0; index < operation->count; index++) {
        struct sent *message = &operation->messages[index];
        *message = (struct sent){.index = model.message_count,
                                 .id = model.message_count,
                                 .origin = entity,
                                 .via = NONE,
                                 .session = session,
                                 .sent_ms = model.now_ms};
        message->body_bytes = large ? BODY_BYTES_MAX : 8 * (1 + (uint32_t)pick(24));
        message->color = (int)pick(COLOR_COUNT);
        message->sender_queue = one_in(2) ? (int)pick(QUEUE_COUNT) : NONE;
        message->ttl_ms = one_in(8) ? PICK(5, 5 * SECOND_MS, HOUR_MS) : NIXIE_NEVER;
        model.message_count++;
    }
    return operation;
}

/* One expired message takes its session with it, and any message can reach any entity. */
static void note_expiry(const struct sent *message)
{
    uint64_t ttl_ms = message->ttl_ms;
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        ttl_ms = min_u64(ttl_ms, model.sites[entity].plan.ttl_ms);
    }
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        struct site *site = &model.sites[entity];
        site->expiry_ms = min_u64(site->expiry_ms, add_saturating(model.now_ms, ttl_ms));
    }
}

static void submit_batch(struct operation *operation, enum cause cause)
{
    const uint32_t group = operation->deal != NULL ? operation->deal->group : ++model.group_count;
    for (size_t index = 0; index < operation->count; index++) {
        struct sent *message = &operation->messages[index];
        model_add(message, message->id == message->index ? group : 0, operation->place, cause);
        note_expiry(message);
        operation->outgoing[index].encoded.size = encode(message, &operation->encoded);
        trace("send", operation->entity, message->copies, group);
    }
    const uint8_t *next = operation->encoded.data;
    for (size_t index = 0; index < operation->count; index++) {
        operation->outgoing[index].encoded.data = next;
        next += operation->outgoing[index].encoded.size;
    }
    operation->request.send.messages = operation->outgoing;
    operation->request.send.count = operation->count;
    operation->copy = operation->messages->copies;
    operation_submit(operation);
}

static unsigned excuses_of(int entity)
{
    const struct site *site = &model.sites[entity];
    const struct plan *root = &model.sites[root_of(entity)].plan;
    return (unsigned)site->exposure.disabled << NIXIE_DISABLED |
           (unsigned)root->small << NIXIE_FULL | (unsigned)root->refuses_large << NIXIE_TOO_LARGE |
           (unsigned)root->filters_first << NIXIE_INVALID |
           (unsigned)model_may_be_deleted(entity) << NIXIE_NOT_FOUND |
           (unsigned)sim.disk_was_full << NIXIE_DISK_FULL;
}

static void decide(struct sent *message, enum fate fate)
{
    for (int branch = 0; branch < BRANCH_COUNT; branch++) {
        struct copy *copy = &message->copies[branch];
        REQUIRE_OF(copy, fate != FATE_GONE || (copy->offers == 0 && copy->fate != FATE_PRESENT),
                   "A message that was refused, rolled back or a duplicate has been seen.");
        if (copy->fate == FATE_IN_DOUBT && fate != FATE_IN_DOUBT) {
            copy->fate = fate;
            copy->group = 0;
        }
    }
}

static void finish_send(struct operation *operation, bool sure)
{
    const struct plan *plan = &model.sites[operation->entity].plan;
    const struct sent *first = operation->messages;
    operation_expect(operation, excuses_of(operation->entity) |
                                    (first->via != NONE ? excuses_of(first->via) : 0) |
                                    (unsigned)(plan->sessions && first->session == NONE)
                                        << NIXIE_NOT_ALLOWED);
    for (size_t index = 0; index < operation->count; index++) {
        struct sent *message = &operation->messages[index];
        if (operation->request.error.status != NIXIE_OK) {
            decide(message, FATE_GONE);
        } else if (message->id != message->index) {
            /* A transaction that a crash cut short is applied at the next start. */
            const bool in_window =
                sure && model.now_ms - model.messages[message->id].sent_ms < plan->window_ms;
            decide(message, in_window ? FATE_GONE : FATE_IN_DOUBT);
        } else if (sure) {
            decide(message, FATE_PRESENT);
            sim.tally.sent++;
            if (message->ordered && message->via == NONE) {
                sim.last_sent[operation->entity] = message;
            }
        }
    }
}

static void maybe_repeat_an_id(struct operation *operation)
{
    const struct sent *original = sim.last_sent[operation->entity];
    if (model.sites[operation->entity].plan.detects_duplicates && original != NULL &&
        original->session == operation->messages->session) {
        operation->messages[pick(operation->count)].id = original->id;
    }
}

void command_send(void)
{
    const int entity = one_in(12) ? RELAY : (int)pick(TOPIC + 1);
    struct operation *operation = draw_batch(NIXIE_OP_SEND, entity, NIXIE_MAIN, finish_send);
    operation_maybe_enlist(operation);
    const int via = entity != TOPIC && one_in(8) ? (entity + 1) % QUEUE_COUNT : NONE;
    const bool may_schedule = via == NONE && model.sites[entity].plan.forward_to == NONE;
    for (size_t index = 0; index < operation->count; index++) {
        struct sent *message = &operation->messages[index];
        if (may_schedule && one_in(10)) {
            message->scheduled_wall_ms = model.wall_ms - 2 + PICK(1, 5, 5 * SECOND_MS, HOUR_MS);
        }
        message->via = via;
        message->ordered = operation->deal == NULL && message->scheduled_wall_ms == 0;
    }
    if (via != NONE) {
        operation->request.send.via = &sim.addresses[via][NIXIE_MAIN];
    } else {
        maybe_repeat_an_id(operation);
    }
    submit_batch(operation, CAUSE_ALIVE);
}

void command_import(void)
{
    struct operation *operation = draw_batch(
        NIXIE_OP_IMPORT, pick_source(), one_in(2) ? NIXIE_DLQ : NIXIE_TRANSFER_DLQ, finish_send);
    for (size_t index = 0; index < operation->count; index++) {
        operation->deaths[index].reason = BYTES("import");
    }
    operation->request.send.deaths = operation->deaths;
    submit_batch(operation, CAUSE_IMPORT);
}

static void finish_cancel(struct operation *operation, bool sure)
{
    operation_expect(operation, excuses_of(operation->entity) & 1U << NIXIE_DISABLED);
    struct sent *message = operation->copy->message;
    const bool may_be_purged = model.sites[operation->entity].exposure.purged[NIXIE_MAIN] != 0;
    const bool was_waiting = message->scheduled_wall_ms > model.latest_wall_ms;
    for (int branch = 0; branch < BRANCH_COUNT; branch++) {
        struct copy *copy = &message->copies[branch];
        copy->busy = false;
        if (sure && was_waiting && !may_be_purged && operation->request.error.status == NIXIE_OK) {
            copy->fate = FATE_GONE;
        }
    }
}

void command_cancel(void)
{
    struct copy *copy = pick_copy();
    if (copy == NULL || copy->known.state != NIXIE_SCHEDULED) {
        return;
    }
    struct copy *siblings = copy->message->copies;
    if (siblings[0].busy || siblings[1].busy || siblings[2].busy) {
        return;
    }
    for (int branch = 0; branch < BRANCH_COUNT; branch++) {
        siblings[branch].intents |= MAY_GO;
        siblings[branch].busy = true;
    }
    struct operation *operation =
        operation_create(NIXIE_OP_CANCEL_SCHEDULED, copy->known.entity, NIXIE_MAIN, finish_cancel);
    operation->copy = copy;
    operation->number = copy->known.sequence_number;
    operation->request.numbered =
        (struct nixie_numbered){.sequence_numbers = &operation->number, .count = 1};
    operation_submit(operation);
}
