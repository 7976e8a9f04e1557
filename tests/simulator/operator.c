/* What an operator does: look, remove, purge and redrive. */
#include "tests/simulator/simulator.h"

enum { EVERY_CAUSE = (1 << CAUSE_COUNT) - 1, JOBS_KEPT = 16 };

struct copy *pick_copy(void)
{
    struct copy *copy = model.live_count > 0 ? model.live[pick(model.live_count)] : NULL;
    const bool usable =
        copy != NULL && copy->fate == FATE_PRESENT && !copy->busy && copy->known.sequence_number;
    return usable ? copy : NULL;
}

/* Returns the causes of the dead letters that it can select. */
static unsigned draw_selection(struct nixie_selection *selection, enum nixie_place place)
{
    if (one_in(4)) {
        selection->where = BYTES("color > 1");
    }
    if (one_in(6)) {
        selection->text = BYTES("a");
    }
    if (one_in(6)) {
        selection->before_ms = model.wall_ms - pick(MINUTE_MS);
    }
    if (one_in(8)) {
        selection->group = sim.recent_group;
    }
    if (place != NIXIE_MAIN && one_in(3)) {
        selection->reason = BYTES("application");
        return 1U << CAUSE_APPLICATION;
    }
    return EVERY_CAUSE;
}

/* What it shows may be out of date by now, so only the messages themselves are checked. */
static void finish_peek(struct operation *operation, bool sure)
{
    operation_expect(operation, 0);
    const struct nixie_batch *batch = operation->request.peek.batch;
    for (size_t index = 0; batch != NULL && index < batch->count; index++) {
        const struct nixie_message *message = &batch->messages[index];
        struct copy *copy = model_identify(message);
        REQUIRE_OF(copy, operation->selection.where.data == NULL || copy->message->color > 1,
                   "A search found a message that does not match.");
        REQUIRE_OF(copy, index == 0 || message->sequence_number > message[-1].sequence_number,
                   "A peek is out of order.");
        if (sure) {
            model_confirm(copy);
        }
    }
}

static void finish_listing(struct operation *operation, bool sure)
{
    (void)sure;
    operation_expect(operation, 1U << NIXIE_NOT_ALLOWED);
}

void command_peek(void)
{
    const int entity = pick_source();
    if (one_in(4)) {
        const enum nixie_op op =
            (enum nixie_op)PICK(NIXIE_OP_LIST_GROUPS, NIXIE_OP_LIST_NEWEST, NIXIE_OP_COUNT);
        operation_submit(
            operation_create(op, entity, (enum nixie_place)pick(PLACE_COUNT), finish_listing));
        return;
    }
    struct operation *operation =
        operation_create(NIXIE_OP_PEEK, entity, pick_place(entity), finish_peek);
    operation->request.peek.count_max = 1 + pick(10);
    if (one_in(2)) {
        draw_selection(&operation->selection, operation->place);
        operation->request.peek.selection = &operation->selection;
    }
    operation_submit(operation);
}

static void finish_remove(struct operation *operation, bool sure)
{
    operation_expect(operation,
                     1U << NIXIE_MESSAGE_NOT_FOUND | 1U << NIXIE_NOT_ALLOWED | 1U << NIXIE_BUSY);
    struct copy *copy = operation->copy;
    copy->busy = false;
    if (operation->request.remove.removal != NIXIE_REMOVE_DELETE) {
        return; /* The intent stands until an audit shows where the message is. */
    }
    if (operation->request.error.status != NIXIE_OK) {
        copy->intents &= ~MAY_GO | (unsigned)operation->number;
    } else if (sure) {
        REQUIRE_OF(copy, copy->fate != FATE_GONE, "A message was removed and also received.");
        copy->fate = FATE_GONE;
    }
}

void command_remove(void)
{
    static const unsigned intents[] = {MAY_GO, MAY_DIE, MAY_WAKE};
    struct copy *copy = pick_copy();
    if (copy == NULL || is_topic(copy->known.entity) || copy->known.state == NIXIE_SCHEDULED) {
        return;
    }
    const struct position known = copy->known;
    const enum nixie_removal removal = (enum nixie_removal)pick(3);
    struct operation *operation =
        operation_create(NIXIE_OP_REMOVE, known.entity,
                         known.state == NIXIE_RETRYING ? NIXIE_RETRY : known.place, finish_remove);
    operation->copy = copy;
    operation->number = copy->intents;
    operation->request.remove = (struct nixie_remove){.sequence_number = known.sequence_number,
                                                      .removal = removal,
                                                      .reason = BYTES("application")};
    copy->busy = true;
    copy->intents |= intents[removal];
    copy->revived |= removal == NIXIE_REMOVE_TO_ACTIVE;
    operation_submit(operation);
}

static void finish_delete_batch(struct operation *operation, bool sure)
{
    (void)sure;
    operation_expect(operation,
                     1U << NIXIE_NOT_ALLOWED | 1U << NIXIE_DISABLED | 1U << NIXIE_FAULTED);
    sim.batch_deleted += operation->request.delete_batch.deleted;
}

void command_delete_batch(void)
{
    const int entity = pick_source();
    struct operation *operation =
        operation_create(NIXIE_OP_DELETE_BATCH, entity, pick_place(entity), finish_delete_batch);
    operation->request.delete_batch =
        (struct nixie_delete_batch){.count_max = 1 + pick(20), .enqueued_before_ms = model.wall_ms};
    model.sites[entity].exposure.purged[operation->place] = EVERY_CAUSE;
    operation_submit(operation);
}

static void finish_job(struct operation *operation, bool sure)
{
    (void)sure;
    operation_expect(operation, 1U << NIXIE_NOT_FOUND | 1U << NIXIE_FULL | 1U << NIXIE_BUSY |
                                    1U << NIXIE_DISK_FULL);
}

static void cancel_job(void)
{
    struct operation *operation =
        operation_create(NIXIE_OP_CANCEL_JOB, NONE, NIXIE_MAIN, finish_job);
    operation->request.job.id = sim.jobs[sim.job_count - 1].id + pick(2);
    operation_submit(operation);
}

static void draw_redrive(struct operation *operation, unsigned causes)
{
    struct nixie_job_plan *plan = &operation->plan;
    int target = operation->entity;
    if (one_in(2)) {
        target = one_in(8) ? RELAY : pick_source();
        plan->destination = &sim.addresses[target][NIXIE_MAIN];
    }
    plan->type = NIXIE_JOB_REDRIVE;
    plan->action = one_in(4) ? BYTES("SET repaired = color + 1") : BYTES_ABSENT;
    model.sites[operation->entity].exposure.redriven[operation->place][target] |= causes;
}

/* The model does not follow where a forwarded dead letter came from. */
static void draw_return(struct operation *operation, unsigned causes)
{
    operation->plan.type = NIXIE_JOB_REDRIVE;
    operation->plan.selection.forwarded = true;
    for (int target = 0; target < ENTITY_COUNT; target++) {
        if (!is_topic(target)) {
            model.sites[operation->entity].exposure.redriven[operation->place][target] |= causes;
        }
    }
}

void command_job(void)
{
    if (sim.job_count > 0 && one_in(6)) {
        cancel_job();
        return;
    }
    const int entity = pick_source();
    const enum nixie_place place = (enum nixie_place)PICK(0, 1, 1, 1, 1, 2, 2);
    struct operation *operation = operation_create(NIXIE_OP_START_JOB, entity, place, finish_job);
    struct nixie_job_plan *plan = &operation->plan;
    plan->dry_run = one_in(8);
    plan->limit = PICK(0, 0, 5);
    plan->rate_per_second = PICK(0, 0, 2, 500);
    const unsigned causes = draw_selection(&plan->selection, place) * !plan->dry_run;
    if (one_in(place == NIXIE_MAIN ? 2 : 12)) {
        draw_return(operation, causes);
    } else if (place != NIXIE_MAIN && !one_in(3)) {
        draw_redrive(operation, causes);
    } else {
        model.sites[entity].exposure.purged[place] |= causes;
    }
    sim.uncounted |= ++sim.recent_jobs[entity] >= JOBS_KEPT;
    operation->request.job.plan = plan;
    operation_submit(operation);
}
