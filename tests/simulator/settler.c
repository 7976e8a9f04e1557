/* Settlements, and what each one that is acknowledged tells the model. */
#include "tests/simulator/simulator.h"

static const unsigned intents[] = {[NIXIE_COMPLETE] = MAY_GO,
                                   [NIXIE_DEFER] = MAY_DEFER,
                                   [NIXIE_DEAD_LETTER] = MAY_DIE,
                                   [NIXIE_RENEW] = 0};

static void check_status(const struct operation *operation, const struct held *held,
                         const struct nixie_settlement *settlement)
{
    const bool dead = held->position.place != NIXIE_MAIN;
    const bool in_session = model.sites[operation->entity].plan.sessions && !dead;
    const bool refusable = dead && settlement->outcome == NIXIE_DEAD_LETTER;
    if (settlement->status == NIXIE_OK) {
        REQUIRE_OF(held->copy, in_session || held->until_ms > operation->submitted_ms,
                   "A lock outlasted its deadline.");
        REQUIRE_OF(held->copy, !refusable, "A dead letter was dead-lettered.");
    } else if (settlement->status == NIXIE_DISK_FULL) {
        REQUIRE_OF(held->copy, sim.disk_was_full && settlement->amendment != NULL,
                   "A settlement that adds nothing was refused for lack of room.");
    } else {
        REQUIRE_OF(held->copy,
                   in_session || refusable || held->until_ms <= model.now_ms ||
                       held->copy->fate == FATE_GONE || operation->deal != NULL ||
                       model_may_be_deleted(operation->entity),
                   "A good lock was refused: %s", nixie_status_name(settlement->status));
    }
}

static void apply(const struct held *held, const struct nixie_settlement *settlement)
{
    struct copy *copy = held->copy;
    if (settlement->amendment != NULL && held->position.place != NIXIE_MAIN) {
        /* A dead letter waits out a delay under a lock. */
        copy->maybe_locked_until_ms = max_u64(copy->maybe_locked_until_ms,
                                              model.now_ms + settlement->amendment->retry_after_ms);
    }
    if (copy->epoch != held->epoch || copy->fate == FATE_GONE) {
        /* A later delivery overtook this answer, and has told the model more. */
        REQUIRE_OF(copy, settlement->outcome != NIXIE_COMPLETE,
                   "A message was completed and delivered again.");
        return;
    }
    if (settlement->outcome == NIXIE_RENEW) {
        struct held renewed = *held;
        renewed.until_ms = settlement->locked_until_ms - model.wall_ms + model.now_ms;
        copy->maybe_locked_until_ms = max_u64(copy->maybe_locked_until_ms, renewed.until_ms);
        sim.held[sim.held_count < HELD_MAX ? sim.held_count++ : 0] = renewed;
        return;
    }
    if (copy->offers == held->offers && settlement->amendment == NULL) {
        copy->maybe_locked_until_ms = 0;
    }
    if (settlement->outcome == NIXIE_COMPLETE) {
        copy->fate = FATE_GONE;
    } else if (settlement->outcome == NIXIE_ABANDON) {
        copy->known.abort_count = held->position.abort_count + 1;
    } else if (settlement->outcome == NIXIE_DEFER) {
        copy->known.state = NIXIE_DEFERRED;
    } else if (settlement->outcome == NIXIE_DEAD_LETTER) {
        copy->known.place = NIXIE_DLQ;
        copy->known.cause = CAUSE_APPLICATION;
        copy->known.state = NIXIE_ACTIVE;
    }
}

static void finish_settle(struct operation *operation, bool sure)
{
    const bool aborted = operation->request.error.status == NIXIE_TRANSACTION_ABORTED;
    for (size_t index = 0; index < operation->count; index++) {
        const struct held *held = &operation->held[index];
        const struct nixie_settlement *settlement = &operation->settlements[index];
        struct copy *copy = held->copy;
        const bool succeeded = settlement->status == NIXIE_OK && !aborted;
        trace("settled", operation->entity, copy, succeeded);
        copy->busy = false;
        if (succeeded && !sure) {
            const bool votes = operation->deal != NULL && settlement->outcome == NIXIE_COMPLETE;
            copy->group = votes ? operation->deal->group : 0;
            continue;
        }
        copy->intents &= ~intents[settlement->outcome] | held->earlier_intents;
        if (sure && !aborted) {
            check_status(operation, held, settlement);
        }
        if (succeeded) {
            apply(held, settlement);
        }
    }
}

/* Long and various enough that a partition's notes cannot take them all. */
static const struct nixie_amendment *pick_trace(bool as_property)
{
    enum { TRACE_COUNT = 16 };
    static struct trace {
        uint8_t map[TRACE_BYTES + 64];
        struct nixie_amendment property, cause;
    } traces[TRACE_COUNT];
    const size_t index = pick(TRACE_COUNT);
    struct trace *trace = &traces[index];
    if (trace->cause.reason.data == NULL) {
        uint8_t text[TRACE_BYTES];
        memset(text, 'a' + (int)index, sizeof text);
        const struct nixie_property error = {
            BYTES("error"), {.type = NIXIE_VALUE_STRING, .bytes = bytes_of(text, sizeof text)}};
        const size_t size = nixie_properties_encode(&error, 1, trace->map, sizeof trace->map);
        trace->property.properties = bytes_of(trace->map, size);
        trace->cause.reason = BYTES("application");
        trace->cause.description = bytes_of(trace->map + size - TRACE_BYTES, TRACE_BYTES);
    }
    return as_property ? &trace->property : &trace->cause;
}

static const struct nixie_amendment *pick_amendment(enum nixie_outcome outcome)
{
    /* An AMQP map of one entry, "k" to true. */
    static const uint8_t map[] = {0xc1, 5, 2, 0xa1, 1, 'k', 0x41};
    static const struct nixie_amendment deaths[] = {
        {.reason = {(const uint8_t *)"application", 11}},
        {.reason = {(const uint8_t *)"application 2", 13}, .properties = {map, sizeof map}}};
    static const struct nixie_amendment failures[] = {
        {.properties = {map, sizeof map}}, {.retry_after_ms = 20}, {.retry_after_ms = MINUTE_MS}};
    if ((outcome == NIXIE_DEAD_LETTER || outcome == NIXIE_ABANDON) && one_in(2)) {
        return pick_trace(outcome == NIXIE_ABANDON);
    }
    if (outcome == NIXIE_DEAD_LETTER) {
        return &deaths[pick(COUNT_OF(deaths))];
    }
    if (outcome == NIXIE_ABANDON && one_in(3)) {
        return &failures[pick(COUNT_OF(failures))];
    }
    return outcome == NIXIE_DEFER && one_in(2) ? &failures[0] : NULL;
}

static void add_settlement(struct operation *operation, struct held held)
{
    static const enum nixie_outcome outcomes[] = {NIXIE_COMPLETE, NIXIE_COMPLETE,    NIXIE_COMPLETE,
                                                  NIXIE_COMPLETE, NIXIE_ABANDON,     NIXIE_ABANDON,
                                                  NIXIE_ABANDON,  NIXIE_DEAD_LETTER, NIXIE_RELEASE,
                                                  NIXIE_DEFER,    NIXIE_RENEW};
    const enum nixie_outcome outcome =
        outcomes[pick(COUNT_OF(outcomes) - (operation->deal != NULL))];
    struct copy *copy = held.copy;
    trace("settle", operation->entity, copy, outcome);
    held.earlier_intents = copy->intents;
    copy->busy = true;
    copy->intents |= intents[outcome];
    if (copy->epoch == held.epoch) {
        copy->surely_locked_until_ms = 0;
    }
    operation->held[operation->count] = held;
    operation->settlements[operation->count++] = (struct nixie_settlement){
        .lock = held.lock, .outcome = outcome, .amendment = pick_amendment(outcome)};
}

void command_settle(void)
{
    if (sim.held_count == 0) {
        return;
    }
    size_t slot = pick(sim.held_count);
    const struct position first = sim.held[slot].position;
    if (sim.held[slot].copy->busy) {
        return;
    }
    struct operation *operation =
        operation_create(NIXIE_OP_SETTLE, first.entity, first.place, finish_settle);
    operation_maybe_enlist(operation);
    operation->count = 0;
    for (const size_t wanted = 1 + pick(ITEMS_MAX);
         slot < sim.held_count && operation->count < wanted;) {
        const struct held held = sim.held[slot];
        if (held.position.entity == first.entity && held.position.place == first.place &&
            !held.copy->busy) {
            sim.held[slot] = sim.held[--sim.held_count];
            add_settlement(operation, held);
        } else {
            slot++;
        }
    }
    operation->request.settle = (struct nixie_settle){operation->settlements, operation->count};
    operation_submit(operation);
}
