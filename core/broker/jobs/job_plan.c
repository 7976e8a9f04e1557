#include "core/broker/jobs/job_plan.h"

#include "core/base/error.h"

#define MS_NS UINT64_C(1000000)

/* A job that was held up may catch up on this much, and no more. */
#define CATCH_UP_NS (100 * MS_NS)

static bool check(const struct nixie_job_plan *wanted, enum nixie_place place,
                  struct nixie_error *error)
{
    if (wanted->type == NIXIE_JOB_PURGE) {
        return (wanted->destination == NULL && wanted->action.data == NULL &&
                wanted->body.data == NULL) ||
               FAIL(error, NIXIE_INVALID, "A purge takes no destination, action or body.");
    }
    if (wanted->type != NIXIE_JOB_REDRIVE) {
        return FAIL(error, NIXIE_INVALID, "There is no job of type %d.", (int)wanted->type);
    }
    if (place != NIXIE_DLQ && place != NIXIE_TRANSFER_DLQ) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Only dead letters can be redriven.");
    }
    if (wanted->destination != NULL && wanted->destination->place != NIXIE_MAIN) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Messages cannot be redriven to a subqueue.");
    }
    return wanted->body.size <= NIXIE_MESSAGE_BYTES_MAX ||
           FAIL(error, NIXIE_TOO_LARGE, "The new body is larger than any message may be.");
}

/* All but the selector. */
static struct job_plan *create(const struct nixie_job_plan *wanted, enum nixie_place place,
                               struct nixie_error *error)
{
    if (!check(wanted, place, error)) {
        return NULL;
    }
    struct job_plan *plan = NEW(struct job_plan);
    plan->references = 1;
    plan->type = wanted->type;
    plan->place = place;
    plan->dry_run = wanted->dry_run;
    plan->limit = wanted->limit;
    plan->rate_per_second = wanted->rate_per_second;
    plan->action_text = bytes_copy(wanted->action);
    plan->body = bytes_copy(wanted->body);
    if (wanted->destination != NULL) {
        plan->destination = *wanted->destination;
    }
    if (wanted->action.data != NULL &&
        (plan->action = action_compile(&(struct nixie_sql){.text = wanted->action}, error)) ==
            NULL) {
        job_plan_release(plan);
        return NULL;
    }
    return plan;
}

struct job_plan *job_plan_create(const struct nixie_job_plan *wanted,
                                 const struct nixie_address *address, struct nixie_error *error)
{
    struct job_plan *plan = create(wanted, address->place, error);
    if (plan == NULL) {
        return NULL;
    }
    if (!selector_init(&plan->selector, &wanted->selection, error)) {
        job_plan_release(plan);
        return NULL;
    }
    if (bytes_equal_folded(nixie_text(plan->destination.path), nixie_text(address->path))) {
        plan->destination = (struct nixie_address){0};
    }
    return plan;
}

void job_plan_pack(const struct job_plan *plan, struct buffer *out)
{
    pack_number(out, plan->started_ms);
    pack_number(out, plan->place);
    pack_number(out, plan->type);
    pack_number(out, plan->dry_run);
    pack_number(out, plan->limit);
    pack_number(out, plan->rate_per_second);
    pack_bytes(out, plan->action_text);
    pack_bytes(out, plan->body);
    pack_bytes(out, nixie_text(plan->destination.path));
    selector_pack(&plan->selector, out);
}

struct job_plan *job_plan_unpack(uint64_t id, struct nixie_bytes packed)
{
    struct unpacker in = unpacker_of(packed);
    const uint64_t started_ms = unpack_number(&in);
    const enum nixie_place place = (enum nixie_place)unpack_at_most(&in, NIXIE_RETRY);
    struct nixie_job_plan wanted = {
        .type = (enum nixie_job_type)unpack_at_most(&in, NIXIE_JOB_REDRIVE)};
    wanted.dry_run = unpack_at_most(&in, 1);
    wanted.limit = unpack_number(&in);
    wanted.rate_per_second = unpack_number(&in);
    wanted.action = unpack_bytes(&in);
    wanted.body = unpack_bytes(&in);

    const struct nixie_bytes path = unpack_bytes(&in);
    struct nixie_address destination;
    struct nixie_error error;
    if (path.size > 0 && !nixie_address_parse(path, &destination, &error)) {
        return NULL;
    }
    wanted.destination = path.size > 0 ? &destination : NULL;
    struct job_plan *plan = create(&wanted, place, &error);
    if (plan == NULL) {
        return NULL;
    }
    if (!selector_unpack(&plan->selector, &in) || !unpack_is_whole(&in)) {
        job_plan_release(plan);
        return NULL;
    }
    plan->id = id;
    plan->started_ms = started_ms;
    return plan;
}

struct job_plan *job_plan_retain(struct job_plan *plan)
{
    plan->references++;
    return plan;
}

void job_plan_release(struct job_plan *plan)
{
    if (--plan->references > 0) {
        return;
    }
    selector_free(&plan->selector);
    action_destroy(plan->action);
    free((void *)plan->action_text.data);
    free((void *)plan->body.data);
    free(plan);
}

uint64_t job_plan_claim(struct job_plan *plan, uint64_t now_ms)
{
    if (plan->limit != 0 && plan->claimed >= plan->limit) {
        return NIXIE_NEVER;
    }
    if (plan->rate_per_second != 0 && !plan->dry_run) {
        const uint64_t now_ns = now_ms * MS_NS;
        const uint64_t gap_ns = (SECOND_MS * MS_NS - 1) / plan->rate_per_second + 1;
        uint64_t turn_ns = plan->next_turn_ns;
        uint64_t after_ns;
        do {
            if (turn_ns > now_ns) {
                return (turn_ns + MS_NS - 1) / MS_NS;
            }
            after_ns = gap_ns + (turn_ns == 0
                                     ? now_ns
                                     : max_u64(turn_ns, subtract_saturating(now_ns, CATCH_UP_NS)));
        } while (!atomic_compare_exchange_weak(&plan->next_turn_ns, &turn_ns, after_ns));
    }
    return plan->limit != 0 && plan->claimed++ >= plan->limit ? NIXIE_NEVER : 0;
}
