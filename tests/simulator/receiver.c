/* Links, sessions, and the checks on every delivery. */
#include "tests/simulator/simulator.h"

static void check_it_may_be_delivered(const struct copy *copy, struct position found,
                                      const struct nixie_message *message)
{
    const struct site *site = &model.sites[found.entity];
    if (found.place != NIXIE_MAIN) {
        return;
    }
    /* Whatever arrives now left the broker after the last audit. */
    const uint64_t audited_wall_ms = model.wall_ms - (model.now_ms - model.audited_ms);
    REQUIRE_OF(copy, add_saturating(message->enqueued_ms, message->ttl_ms) > audited_wall_ms,
               "An expired message was delivered.");
    REQUIRE_OF(copy,
               site->replanned || copy->revived ||
                   found.abort_count < model_attempt_limit(&site->plan),
               "A message was delivered after its last attempt.");
}

static void hold(struct copy *copy, const struct nixie_message *message, bool in_session,
                 uint64_t until_ms)
{
    REQUIRE_OF(copy, copy->surely_locked_until_ms <= model.now_ms,
               "A message was delivered while it was locked.");
    copy->surely_locked_until_ms = in_session ? 0 : until_ms;
    copy->epoch++;
    const size_t slot = sim.held_count < HELD_MAX ? sim.held_count++ : pick(HELD_MAX);
    sim.held[slot] =
        (struct held){copy, copy->known, message->lock, until_ms, copy->epoch, copy->offers, 0};
}

/* A delivery whose lock still holds shows where the message is now. Any other is old news. */
static void take(int entity, enum nixie_place place, const struct nixie_message *message,
                 bool abandoned_link)
{
    struct copy *copy = model_identify(message);
    const struct position found = model_position(entity, place, message);
    const struct plan *plan = &model.sites[entity].plan;
    const bool locked = message->locked_until_ms != 0;
    const bool in_session = plan->sessions && place == NIXIE_MAIN;
    const uint64_t until_ms = message->locked_until_ms - model.wall_ms + model.now_ms;
    trace(locked ? "locked" : "deleted", entity, copy, found.sequence_number << 4 | place);
    copy->offers++;
    copy->ttl_ms = min_u64(copy->ttl_ms, message->ttl_ms);
    if (sim.doomed) {
        copy->intents |= locked ? 0 : MAY_BE_RECEIVED;
        return;
    }
    sim.tally.delivered++;
    check_it_may_be_delivered(copy, found, message);
    if (!locked) {
        model_sight(copy, found, false);
        copy->fate = FATE_GONE;
        return;
    }
    copy->maybe_locked_until_ms = max_u64(copy->maybe_locked_until_ms, until_ms);
    /* A session can end, or be disposed of, with a delivery under way. */
    if (until_ms <= model.now_ms ||
        (in_session &&
         (abandoned_link || (plan->poison.enabled && model_explain(copy, found, false) != NULL)))) {
        model_confirm(copy);
        return;
    }
    model_sight(copy, found, false);
    hold(copy, message, in_session, until_ms);
}

static void check_order(struct consumer *consumer, const struct nixie_message *message)
{
    const struct copy *copy = model_identify(message);
    const bool in_session = consumer->session != NONE;
    REQUIRE_OF(copy, message->state != NIXIE_DEFERRED, "A link delivered a deferred message.");
    REQUIRE_OF(copy, !in_session || copy->message->session == consumer->session,
               "A link delivered from another session.");
    if (consumer->place == NIXIE_MAIN && copy->offers == 0 && message->delivery_count == 0 &&
        message->move_count == 0 && !copy->revived) {
        uint64_t *last = &consumer->last_fresh_numbers[message->sequence_number >> 48];
        REQUIRE_OF(copy, message->sequence_number > *last, "A first delivery was overtaken.");
        *last = message->sequence_number;
    }
}

static void on_messages(void *context, struct nixie_batch *batch)
{
    struct consumer *consumer = context;
    REQUIRE(consumer->opened && batch->count <= consumer->allowance, "A link overran its credit.");
    consumer->allowance -= (uint32_t)batch->count;
    consumer->credit -= (uint32_t)min_u64(consumer->credit, batch->count);
    for (size_t index = 0; index < batch->count; index++) {
        check_order(consumer, &batch->messages[index]);
        take(consumer->entity, consumer->place, &batch->messages[index], consumer->closing);
    }
    nixie_batch_release(sim.port, batch);
}

static void on_opened(void *context, const struct nixie_link_info *info)
{
    struct consumer *consumer = context;
    trace("opened", consumer->entity, NULL, (uint64_t)(consumer - sim.consumers));
    consumer->opened = true;
    consumer->session = info->session_id.size > 0 ? info->session_id.data[0] - '0' : NONE;
    consumer->session_lock = info->session_lock;
}

static void on_drained(void *context)
{
    struct consumer *consumer = context;
    REQUIRE(consumer->draining, "A link was drained unasked.");
    consumer->draining = false;
    consumer->credit = consumer->allowance = 0;
}

static void on_closed(void *context, const struct nixie_error *error)
{
    struct consumer *consumer = context;
    trace("closed", consumer->entity, NULL, error->status);
    REQUIRE(consumer->link != NULL, "A link was closed twice.");
    REQUIRE(error->status != NIXIE_OK || consumer->closing, "A link closed for no reason.");
    *consumer = (struct consumer){0};
}

static void open_link(struct consumer *consumer)
{
    static const struct nixie_link_handler handler = {on_opened, on_messages, on_drained,
                                                      on_closed};
    consumer->entity = pick_source();
    consumer->place = pick_place(consumer->entity);
    consumer->role = one_in(6) ? NIXIE_RECEIVE_AND_DELETE : NIXIE_PEEK_LOCK;
    if (consumer->entity < QUEUE_COUNT && one_in(20)) {
        consumer->role = NIXIE_SENDER;
    }
    const bool session = model.sites[consumer->entity].plan.sessions &&
                         consumer->place == NIXIE_MAIN && consumer->role != NIXIE_SENDER;
    struct nixie_link_options options = {.address =
                                             &sim.addresses[consumer->entity][consumer->place],
                                         .role = consumer->role,
                                         .session = session,
                                         .handler = &handler,
                                         .context = consumer};
    if (session) {
        options.session_id = session_name((int)pick(SESSION_COUNT + 1) - 1);
        options.session_wait_ms = PICK(0, 10 * SECOND_MS);
    }
    trace("open", consumer->entity, NULL, consumer->place * 10 + consumer->role);
    consumer->link = nixie_link_open(sim.port, &options);
}

static void close_link(struct consumer *consumer)
{
    if (consumer->link != NULL && !consumer->closing) {
        trace("close", consumer->entity, NULL, (uint64_t)(consumer - sim.consumers));
        consumer->closing = true;
        nixie_link_close(consumer->link, one_in(3));
    }
}

void close_links(void)
{
    for (size_t index = 0; index < LINK_COUNT; index++) {
        close_link(&sim.consumers[index]);
    }
}

void command_link(void)
{
    struct consumer *consumer = &sim.consumers[pick(LINK_COUNT)];
    if (consumer->closing || consumer->draining) {
        return;
    }
    sim.tally.operations++;
    if (consumer->link == NULL) {
        open_link(consumer);
    } else if (consumer->role == NIXIE_SENDER || one_in(consumer->credit > 0 ? 3 : 12)) {
        close_link(consumer);
        return;
    }
    if (consumer->role != NIXIE_SENDER) {
        consumer->credit = (uint32_t)PICK(0, 1, 4, 10, 30);
        consumer->allowance = (uint32_t)max_u64(consumer->allowance, consumer->credit);
        trace("credit", consumer->entity, NULL, consumer->credit);
        nixie_link_credit(consumer->link, consumer->credit);
        if (one_in(8)) {
            consumer->draining = true;
            nixie_link_drain(consumer->link);
        }
    }
}

static const struct consumer *find_holder(int entity, int session)
{
    for (size_t index = 0; index < LINK_COUNT; index++) {
        const struct consumer *consumer = &sim.consumers[index];
        if (consumer->opened && consumer->entity == entity && consumer->session == session) {
            return consumer;
        }
    }
    return NULL;
}

static void finish_fetch(struct operation *operation, bool sure)
{
    (void)sure;
    operation_expect(operation, 1U << NIXIE_MESSAGE_NOT_FOUND | 1U << NIXIE_SESSION_LOCK_LOST |
                                    1U << NIXIE_DISABLED | 1U << NIXIE_FAULTED |
                                    1U << NIXIE_NOT_ALLOWED);
    const struct nixie_numbered *numbered = &operation->request.numbered;
    operation->copy->busy = false;
    if (operation->request.error.status == NIXIE_OK) {
        REQUIRE_OF(operation->copy,
                   numbered->batch->count == 1 &&
                       model_identify(numbered->batch->messages) == operation->copy,
                   "A sequence number found another message.");
        const struct consumer *holder =
            find_holder(operation->entity, operation->copy->message->session);
        const bool still_held = holder != NULL && !holder->closing &&
                                memcmp(&holder->session_lock, &numbered->session_lock,
                                       sizeof holder->session_lock) == 0;
        take(operation->entity, operation->place, numbered->batch->messages, !still_held);
    }
}

void command_fetch(void)
{
    struct copy *copy = NULL;
    for (int tries = 0; tries < 8 && (copy == NULL || copy->known.state != NIXIE_DEFERRED);
         tries++) {
        copy = pick_copy();
    }
    if (copy == NULL || is_topic(copy->known.entity)) {
        return;
    }
    const struct position known = copy->known;
    const bool in_session = model.sites[known.entity].plan.sessions && known.place == NIXIE_MAIN;
    const struct consumer *holder = find_holder(known.entity, copy->message->session);
    if (in_session && holder == NULL) {
        return;
    }
    struct operation *operation =
        operation_create(NIXIE_OP_RECEIVE_DEFERRED, known.entity, known.place, finish_fetch);
    operation->copy = copy;
    operation->number = known.sequence_number;
    struct nixie_numbered *numbered = &operation->request.numbered;
    *numbered = (struct nixie_numbered){
        .sequence_numbers = &operation->number, .count = 1, .and_delete = one_in(4)};
    if (in_session) {
        numbered->session_id = session_name(holder->session);
        numbered->session_lock = holder->session_lock;
    }
    copy->busy = true;
    operation_submit(operation);
}

static void finish_session(struct operation *operation, bool sure)
{
    operation_expect(operation,
                     1U << NIXIE_SESSION_LOCK_LOST | 1U << NIXIE_FULL | 1U << NIXIE_DISK_FULL);
    const struct nixie_request *request = &operation->request;
    struct cell *cell = &sim.states[operation->entity][request->session.id.data[0] - '0'];
    cell->busy = false;
    if (!sure || request->error.status != NIXIE_OK) {
        return;
    }
    if (request->op == NIXIE_OP_SET_SESSION_STATE) {
        cell->acknowledged = operation->number;
    } else if (request->op == NIXIE_OP_GET_SESSION_STATE) {
        uint64_t state = 0;
        if (request->session.state.size == sizeof state) {
            memcpy(&state, request->session.state.data, sizeof state);
        }
        REQUIRE(state == cell->acknowledged || state == cell->attempted,
                "The state of a session of e%d changed.", operation->entity);
        cell->acknowledged = cell->attempted = state;
    }
}

void command_session(void)
{
    const struct consumer *holder = &sim.consumers[pick(LINK_COUNT)];
    if (!holder->opened || holder->session == NONE) {
        return;
    }
    struct cell *cell = &sim.states[holder->entity][holder->session];
    if (cell->busy) {
        return;
    }
    /* A write whose fate is unknown is read back before the next. */
    const enum nixie_op op = cell->acknowledged != cell->attempted
                                 ? NIXIE_OP_GET_SESSION_STATE
                                 : (enum nixie_op)(NIXIE_OP_RENEW_SESSION + pick(3));
    struct operation *operation = operation_create(op, holder->entity, NIXIE_MAIN, finish_session);
    operation->request.session =
        (struct nixie_session){.id = session_name(holder->session), .lock = holder->session_lock};
    if (op == NIXIE_OP_SET_SESSION_STATE) {
        cell->attempted = operation->number = one_in(4) ? 0 : 1 + pick(UINT32_MAX);
        if (operation->number != 0) {
            operation->request.session.state = bytes_of(&operation->number, sizeof(uint64_t));
        }
    }
    cell->busy = true;
    operation_submit(operation);
}
