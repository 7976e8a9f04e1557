#include "core/broker/jobs/job_plan.h"

#include "core/base/error.h"
#include <strings.h>

#define MS_NS UINT64_C(1000000)

/* A job that was held up may catch up on this much, and no more. */
#define CATCH_UP_NS (100 * MS_NS)

enum { SOURCES_MAX = 10000, SLOW_START_RATE = 100, SLOW_START_SECONDS = 20 };

static bool check(const struct nixie_job_plan *wanted, enum nixie_place place,
                  struct nixie_error *error)
{
    if (wanted->type == NIXIE_JOB_PURGE) {
        return (wanted->destination == NULL && wanted->action.data == NULL &&
                wanted->body.data == NULL && wanted->redrive == NULL) ||
               FAIL(error, NIXIE_INVALID,
                    "A purge takes no destination, action, body, repair or bound on failures.");
    }
    if (wanted->type != NIXIE_JOB_REDRIVE) {
        return FAIL(error, NIXIE_INVALID, "There is no job of type %d.", (int)wanted->type);
    }
    if (place == NIXIE_RETRY || (place == NIXIE_MAIN && !wanted->selection.forwarded)) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Only dead letters can be redriven.");
    }
    if (wanted->destination != NULL && wanted->destination->place != NIXIE_MAIN) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Messages cannot be redriven to a subqueue.");
    }
    if (wanted->redrive != NULL && wanted->redrive->source_count > SOURCES_MAX) {
        return FAIL(error, NIXIE_OUT_OF_RANGE, "A redrive can be confined to at most %d entities.",
                    SOURCES_MAX);
    }
    return repair_check(wanted, error);
}

static int by_path(const void *left, const void *right)
{
    const struct nixie_address *a = left;
    const struct nixie_address *b = right;
    return a->path_hash != b->path_hash ? (a->path_hash > b->path_hash ? 1 : -1)
                                        : strcasecmp(a->path, b->path);
}

bool job_plan_allows_source(const struct job_plan *plan, const struct nixie_address *source)
{
    return plan->sources == NULL ||
           bsearch(source, plan->sources, plan->source_count, sizeof *source, by_path) != NULL;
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
    plan->repair = repair_copy(wanted);
    if (wanted->destination != NULL) {
        plan->destination = *wanted->destination;
    }
    const struct nixie_redrive *more = wanted->redrive;
    plan->stop_after_failures = more != NULL ? more->stop_after_failures : 0;
    if (more != NULL && more->sources != NULL) {
        plan->source_count = more->source_count;
        plan->sources = memory_copy(more->sources, more->source_count * sizeof *more->sources);
        qsort(plan->sources, plan->source_count, sizeof *plan->sources, by_path);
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
    if (!wanted->selection.forwarded &&
        bytes_equal_folded(nixie_text(plan->destination.path), nixie_text(address->path))) {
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
    pack_bytes(out, plan->repair.body);
    pack_bytes(out, nixie_text(plan->destination.path));
    selector_pack(&plan->selector, out);
    if (plan->type != NIXIE_JOB_REDRIVE) {
        return;
    }
    pack_bytes(out, plan->repair.replace);
    pack_bytes(out, plan->repair.with);
    pack_bytes(out, plan->repair.merge_patch);
    pack_number(out, plan->stop_after_failures);
    pack_number(out, plan->sources != NULL ? plan->source_count + 1 : 0);
    for (size_t i = 0; plan->sources != NULL && i < plan->source_count; i++) {
        pack_bytes(out, nixie_text(plan->sources[i].path));
    }
}

/* The caller frees its sources. */
static struct nixie_redrive unpack_redrive(struct unpacker *in)
{
    struct nixie_redrive redrive = {.replace = unpack_bytes(in)};
    redrive.with = unpack_bytes(in);
    redrive.merge_patch = unpack_bytes(in);
    redrive.stop_after_failures = unpack_number(in);
    const size_t count_plus_one = unpack_at_most(in, SOURCES_MAX + 1);
    if (count_plus_one == 0) {
        return redrive;
    }
    struct nixie_address *sources = memory_zeroed(count_plus_one, sizeof *sources);
    redrive.sources = sources;
    redrive.source_count = count_plus_one - 1;
    for (size_t i = 0; i < redrive.source_count; i++) {
        struct nixie_error error;
        if (!nixie_address_parse(unpack_bytes(in), &sources[i], &error)) {
            unpack_fail(in);
        }
    }
    return redrive;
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
    struct selector selector;
    const bool selects = selector_unpack(&selector, &in);
    wanted.selection.forwarded = selector.selection.forwarded;
    struct nixie_redrive redrive = {0};
    if (in.at != in.end) { /* Format 1 ends here, and so does a purge. */
        redrive = unpack_redrive(&in);
        wanted.redrive = &redrive;
    }
    struct job_plan *plan = selects && unpack_is_whole(&in) ? create(&wanted, place, &error) : NULL;
    free((void *)redrive.sources);
    if (plan == NULL) {
        selector_free(&selector);
        return NULL;
    }
    plan->selector = selector;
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
    repair_free(&plan->repair);
    free(plan->sources);
    free(plan);
}

/* At full speed, a job that is to stop at failures would be over before the first came back. */
static uint64_t rate_at(struct job_plan *plan, uint64_t now_ms)
{
    if (plan->rate_per_second != 0 || plan->stop_after_failures == 0) {
        return plan->rate_per_second;
    }
    if (plan->first_claim_ms == 0) {
        plan->first_claim_ms = now_ms;
    }
    const uint64_t seconds = subtract_saturating(now_ms, plan->first_claim_ms) / SECOND_MS;
    return seconds < SLOW_START_SECONDS ? (uint64_t)SLOW_START_RATE << seconds : 0;
}

uint64_t job_plan_claim(struct job_plan *plan, uint64_t now_ms)
{
    if (plan->limit != 0 && plan->claimed >= plan->limit) {
        return NIXIE_NEVER;
    }
    const uint64_t rate_per_second = plan->dry_run ? 0 : rate_at(plan, now_ms);
    if (rate_per_second != 0) {
        const uint64_t now_ns = now_ms * MS_NS;
        const uint64_t gap_ns = (SECOND_MS * MS_NS - 1) / rate_per_second + 1;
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
