/* Peeks at everything in a broker that is at rest, and holds it against the model and against the
 * broker's own counters. Afterwards nothing is in doubt. */
#include <stdlib.h>

#include "tests/simulator/simulator.h"

/* What peeking finds in one entity. */
struct recount {
    int entity;
    struct nixie_stats stats;
    uint64_t slack_bytes; /* A detail may still hold texts that no longer show. */
    uint64_t body_bytes, surely_locked, maybe_locked;
    uint64_t groups[PLACE_COUNT]; /* The sum of the ids of the messages' groups. */
    uint64_t causes[CAUSE_COUNT];
    const struct copy *available[PLACE_COUNT][SESSION_COUNT + 1];
    uint32_t last_index[ENTITY_COUNT][2][BRANCH_COUNT][SESSION_COUNT + 1];
};

struct findings {
    bool missing[ENTITY_COUNT], quiet[ENTITY_COUNT];
    bool job_runs[ENTITY_COUNT][PLACE_COUNT];
    uint64_t counted_losses;
};

static bool anything_is_partitioned(void)
{
    bool partitioned = false;
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        partitioned |= model.sites[entity].plan.partitioned;
    }
    return partitioned;
}

static void check_order(struct recount *recount, const struct copy *copy,
                        const struct nixie_message *found)
{
    const struct sent *message = copy->message;
    const bool by_session = anything_is_partitioned();
    if (message->ordered && found->note->redrive_count == 0 && found->note->reason.data == NULL &&
        !(by_session && message->session == NONE)) {
        uint32_t *last = &recount->last_index[message->origin][message->via != NONE][copy->branch]
                                             [by_session ? message->session : 0];
        REQUIRE_OF(copy, message->index >= *last, "m%" PRIu32 " overtook a message.", *last);
        *last = message->index;
    }
}

static void find(struct copy *copy, struct position found, const struct nixie_message *message)
{
    trace("found", found.entity, copy, found.sequence_number << 4 | found.place);
    REQUIRE_OF(copy, copy->audit != sim.tally.audits, "A message is also at e%d place %d.",
               found.entity, found.place);
    if (copy->fate == FATE_PRESENT && (copy->intents & MAY_GO)) {
        model_vote(copy->group, false);
    }
    sim.tally.redriven += found.redrive_count > copy->known.redrive_count;
    model_sight(copy, found, true);
    copy->audit = (uint32_t)sim.tally.audits;
    copy->ttl_ms = min_u64(copy->ttl_ms, message->ttl_ms);
    copy->intents = copy->group = 0;
}

static void count(struct recount *recount, const struct copy *copy,
                  const struct nixie_message *found)
{
    struct nixie_stats *stats = &recount->stats;
    const struct position at = copy->known;
    uint64_t *const by_state[] = {&stats->active, &stats->deferred, &stats->scheduled,
                                  &stats->retrying};
    uint64_t *const by_place[] = {by_state[at.state], &stats->dead_letter,
                                  &stats->transfer_dead_letter};
    ++*by_place[at.place];
    recount->causes[at.cause]++;
    recount->groups[at.place] += found->group;
    stats->forwarded_dead_letter += at.place == NIXIE_MAIN && found->note->source.data != NULL;
    const struct nixie_note *note = found->note;
    const uint64_t text_bytes = note->description.size + note->edits.size;
    recount->body_bytes += copy->message->body_bytes + text_bytes;
    recount->slack_bytes += text_bytes + note->last_error.size > 0 ? 2 * TRACE_BYTES : 0;
    recount->surely_locked += at.place == NIXIE_MAIN && at.state == NIXIE_ACTIVE &&
                              copy->surely_locked_until_ms > model.now_ms;
    recount->maybe_locked += copy->maybe_locked_until_ms > model.now_ms;
    if (at.state == NIXIE_ACTIVE && copy->maybe_locked_until_ms <= model.now_ms) {
        recount->available[at.place][0] = copy;
        recount->available[at.place][copy->message->session + 1] = copy;
    }
    if (at.place != NIXIE_MAIN && (stats->oldest_dead_letter_ms == 0 ||
                                   found->dead_lettered_ms < stats->oldest_dead_letter_ms)) {
        stats->oldest_dead_letter_ms = found->dead_lettered_ms;
    }
}

static void inspect(struct recount *recount, enum nixie_place place,
                    const struct nixie_message *found)
{
    struct copy *copy = model_identify(found);
    const struct position position = model_position(recount->entity, place, found);
    if (recount->entity == TOPIC) {
        /* The copies of a scheduled message are still one. */
        for (struct copy *each = copy; each < copy + BRANCH_COUNT; each++) {
            if (each->fate != FATE_GONE) {
                find(each, position, found);
            }
        }
        recount->stats.scheduled++;
        return;
    }
    find(copy, position, found);
    count(recount, copy, found);
    sim.tally.found[position.cause]++;
    if (place == NIXIE_MAIN) {
        check_order(recount, copy, found);
    }
    const bool waits = found->state == NIXIE_SCHEDULED || found->state == NIXIE_RETRYING;
    REQUIRE_OF(copy, !waits || found->due_ms > model.wall_ms, "A message is overdue.");
    REQUIRE_OF(copy,
               found->abort_count <= copy->offers || model.sites[recount->entity].plan.sessions ||
                   found->note->reason.data != NULL,
               "A message failed more often than it was delivered.");
}

static void peek_all(struct recount *recount, enum nixie_place place)
{
    uint64_t from = 0;
    do {
        struct operation *operation = operation_create(NIXIE_OP_PEEK, recount->entity, place, NULL);
        struct nixie_peek *peek = &operation->request.peek;
        *peek = (struct nixie_peek){.from_sequence_number = from, .count_max = 250};
        operation_call(operation);
        REQUIRE(operation->request.error.status == NIXIE_OK, "%s", operation->request.error.text);
        for (size_t index = 0; peek->batch != NULL && index < peek->batch->count; index++) {
            const struct nixie_message *found = &peek->batch->messages[index];
            if (place != NIXIE_MAIN || found->state != NIXIE_RETRYING) {
                inspect(recount, place, found);
            }
        }
        from = peek->next_sequence_number;
        operation_destroy(operation);
    } while (from != 0);
}

#define REQUIRE_RECOUNT(member)                                                                    \
    REQUIRE(stats->member == recount->stats.member,                                                \
            "e%d counts " #member " as %" PRIu64 ", and peeking as %" PRIu64 ".", recount->entity, \
            stats->member, recount->stats.member)

static void check_counters(const struct recount *recount, const struct nixie_stats *stats)
{
    REQUIRE_RECOUNT(active);
    REQUIRE_RECOUNT(deferred);
    REQUIRE_RECOUNT(scheduled);
    REQUIRE_RECOUNT(retrying);
    REQUIRE_RECOUNT(dead_letter);
    REQUIRE_RECOUNT(transfer_dead_letter);
    REQUIRE_RECOUNT(transferring);
    REQUIRE_RECOUNT(oldest_dead_letter_ms);
    uint64_t causes[CAUSE_COUNT] = {[CAUSE_ALIVE] = recount->causes[CAUSE_ALIVE]};
    for (size_t index = 0; index < stats->reason_count; index++) {
        const struct nixie_reason_count *reason = &stats->reasons[index];
        causes[model_cause(reason->reason)] += reason->dead_letter + reason->transfer_dead_letter;
    }
    REQUIRE(memcmp(causes, recount->causes, sizeof causes) == 0, "e%d miscounts its reasons.",
            recount->entity);
    REQUIRE(stats->locked >= recount->surely_locked && (stats->locked <= recount->maybe_locked ||
                                                        model.sites[recount->entity].plan.sessions),
            "e%d counts %" PRIu64 " locked.", recount->entity, stats->locked);
    const uint64_t held = stats->active + stats->deferred + stats->scheduled + stats->retrying +
                          stats->dead_letter + stats->transfer_dead_letter;
    REQUIRE(
        is_topic(recount->entity) ||
            (stats->size_bytes >= recount->body_bytes &&
             stats->size_bytes <= recount->body_bytes + recount->slack_bytes + 512 * held + 512),
        "e%d counts %" PRIu64 " bytes.", recount->entity, stats->size_bytes);
}

/* A topic lists the groups of its subscriptions, and what forwards cannot be peeked. */
static void check_groups(const struct recount *recount, const struct nixie_stats *stats)
{
    if (is_topic(recount->entity) || model.sites[recount->entity].plan.forward_to != NONE) {
        return;
    }
    REQUIRE_RECOUNT(forwarded_dead_letter);
    struct operation *operation =
        operation_create(NIXIE_OP_LIST_GROUPS, recount->entity, NIXIE_MAIN, NULL);
    operation_call(operation);
    const struct nixie_groups *list = &operation->request.groups;
    uint64_t sums[PLACE_COUNT] = {0};
    for (const struct nixie_group *group = list->groups; group < list->groups + list->count;
         group++) {
        sums[group->place] += group->id * group->count;
        sim.recent_group = group->id;
    }
    REQUIRE(list->other_count == 0 && memcmp(sums, recount->groups, sizeof sums) == 0,
            "e%d miscounts its groups.", recount->entity);
    operation_destroy(operation);
}

static void check_nobody_waits_in_vain(const struct recount *recount,
                                       const struct nixie_stats *stats)
{
    const struct plan *plan = &model.sites[recount->entity].plan;
    for (const struct consumer *consumer = sim.consumers; consumer < sim.consumers + LINK_COUNT;
         consumer++) {
        REQUIRE(!consumer->closing, "A link never closed.");
        if (!consumer->opened || consumer->entity != recount->entity) {
            continue;
        }
        REQUIRE(!consumer->draining, "A link never drained.");
        /* Sessions wait for a retry, and the suspects of a failed batch for each other. */
        const bool held_back = (plan->sessions && stats->retrying + stats->locked > 0) ||
                               ((plan->poison.enabled || plan->dead_poison.enabled ||
                                 model.sites[recount->entity].replanned) &&
                                recount->maybe_locked + stats->locked > 0);
        const struct copy *copy = recount->available[consumer->place][consumer->session + 1];
        REQUIRE_OF(copy, consumer->credit == 0 || held_back || copy == NULL,
                   "A receiver with credit is not given a message.");
    }
}

static void audit_entity(int entity, struct findings *findings)
{
    struct operation *operation = operation_create(NIXIE_OP_GET_ENTITY, entity, NIXIE_MAIN, NULL);
    operation_call(operation);
    operation_expect(operation, 0);
    findings->missing[entity] = operation->request.error.status != NIXIE_OK;
    REQUIRE(findings->missing[entity] ||
                !(sim.must_be_deleted[entity] || sim.must_be_deleted[root_of(entity)]),
            "e%d is back from the dead.", entity);
    if (!findings->missing[entity]) {
        const struct nixie_entity *described = operation->request.entity.entities;
        const struct nixie_stats *stats = &described->stats;
        struct recount recount = {.entity = entity};
        const bool forwards = model.sites[entity].plan.forward_to != NONE;
        const enum nixie_place last = is_topic(entity) ? NIXIE_MAIN : NIXIE_RETRY;
        for (enum nixie_place place = NIXIE_MAIN; place <= last; place++) {
            if (!forwards || place == NIXIE_DLQ || place == NIXIE_TRANSFER_DLQ) {
                peek_all(&recount, place);
            }
        }
        check_counters(&recount, stats);
        check_groups(&recount, stats);
        check_nobody_waits_in_vain(&recount, stats);

        const uint64_t dropped =
            stats->dropped[NIXIE_DROP_EXPIRED] + stats->dropped[NIXIE_DROP_POISON] +
            stats->dropped[NIXIE_DROP_RULE_FAILED] + stats->dropped[NIXIE_DROP_RETENTION];
        REQUIRE(dropped >= sim.dropped[entity], "e%d forgot drops.", entity);
        trace("dropped", entity, NULL, dropped - sim.dropped[entity]);
        findings->counted_losses += dropped - sim.dropped[entity];
        sim.dropped[entity] = dropped;
        findings->quiet[entity] = stats->locked + stats->deferred + stats->scheduled +
                                      stats->retrying + stats->faulted_sequence_number ==
                                  0;
        char status[32];
        nixie_settings_get(described->settings, nixie_setting_find("Status"), status,
                           sizeof status);
        sim.disabled[entity] = strcmp(status, "Active") != 0;
    }
    sim.uncounted |= findings->missing[entity];
    operation_destroy(operation);
}

static uint64_t taken_at_last_audit(uint64_t id)
{
    for (size_t index = sim.job_count; index > 0; index--) {
        if (sim.jobs[index - 1].id == id) {
            return sim.jobs[index - 1].taken;
        }
    }
    return 0;
}

static void audit_jobs(struct findings *findings)
{
    struct operation *operation = operation_create(NIXIE_OP_LIST_JOBS, NONE, NIXIE_MAIN, NULL);
    operation_call(operation);
    const struct nixie_job *jobs = operation->request.job.jobs;
    const size_t job_count = operation->request.job.count;
    ASSERT(job_count <= JOBS_MAX);
    memset(sim.recent_jobs, 0, sizeof sim.recent_jobs);
    for (const struct nixie_job *job = jobs; job < jobs + job_count; job++) {
        if (job->type == NIXIE_JOB_PURGE && !job->dry_run) {
            /* The parts of an old job are forgotten one by one. */
            const uint64_t taken = subtract_saturating(job->taken, taken_at_last_audit(job->id));
            trace("purged", NONE, NULL, job->id << 16 | taken);
            findings->counted_losses += taken;
        }
        for (int entity = 0; job->state == NIXIE_JOB_RUNNING && entity < ENTITY_COUNT; entity++) {
            if (strcmp(job->path, sim.addresses[entity][0].path) == 0) {
                findings->job_runs[entity][job->place] = true;
                sim.recent_jobs[entity]++;
            }
        }
    }
    for (sim.job_count = 0; sim.job_count < job_count; sim.job_count++) {
        sim.jobs[sim.job_count].id = jobs[sim.job_count].id;
        sim.jobs[sim.job_count].taken = jobs[sim.job_count].taken;
    }
    operation_destroy(operation);
}

static void audit_key(void)
{
    struct operation *operation = operation_create(NIXIE_OP_LIST_KEYS, NONE, NIXIE_MAIN, NULL);
    operation_call(operation);
    const struct nixie_key_request *listed = &operation->request.key;
    const uint64_t key = listed->count > 0 ? strtoull(listed->keys->primary, NULL, 10) : 0;
    REQUIRE(key == sim.key.acknowledged || key == sim.key.attempted, "A key changed.");
    sim.key.acknowledged = sim.key.attempted = key;
    operation_destroy(operation);
}

/* Each message that has gone unacknowledged needs a rule that lets it go, and a count. */
static void account_for_the_missing(uint64_t counted_losses)
{
    uint64_t least = 0;
    uint64_t most = 0;

    for (uint32_t index = 0; index < model.live_count; index++) {
        struct copy *copy = model.live[index];
        if (copy->fate != FATE_GONE && copy->audit != sim.tally.audits) {
            const bool received = copy->intents & MAY_BE_RECEIVED;
            const bool in_doubt =
                copy->fate == FATE_IN_DOUBT || (copy->intents & MAY_GO) || received;
            trace("missed", copy->known.entity, copy, in_doubt);
            if (!received && !model_may_vanish(copy)) {
                REQUIRE_OF(copy, in_doubt, "A message was lost.");
                model_vote(copy->group, copy->fate != FATE_IN_DOUBT);
            }
            least += !in_doubt;
            most++;
            copy->fate = FATE_GONE;
        }
    }
    model_forget_the_gone();
    /* A batch delete that was answered after a crash may not have happened. */
    REQUIRE(sim.uncounted || (least <= counted_losses + sim.batch_deleted &&
                              counted_losses + (sim.crashed ? 0 : sim.batch_deleted) <= most),
            "%" PRIu64 " to %" PRIu64 " messages went, and %" PRIu64 " + %" PRIu64 " were counted.",
            least, most, counted_losses, sim.batch_deleted);
}

static void forget_exposure(const struct findings *findings)
{

    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        struct exposure *exposure = &model.sites[entity].exposure;
        exposure->disabled = sim.disabled[entity];
        exposure->deleted = sim.must_be_deleted[entity] = false;
        for (int place = 0; place < PLACE_COUNT; place++) {
            if (!findings->job_runs[entity][place]) {
                exposure->purged[place] = 0;
                memset(exposure->redriven[place], 0, sizeof exposure->redriven[place]);
            }
        }
    }
    model.audited_ms = model.now_ms;
    sim.uncounted = sim.crashed = false;
    sim.batch_deleted = 0;
}

/* Makes anew what was deleted, or else sometimes changes every setting of one entity. No message
 * can then take a way that is open only between two changes. */
static void mend_the_world(const struct findings *findings)
{
    bool mended = false;
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        if (findings->missing[entity]) {
            world_create_entity(entity);
            mended = true;
        }
    }
    const int chosen = !mended && one_in(2) ? (int)pick(ENTITY_COUNT) : NONE;
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        if (findings->missing[entity] || entity == chosen) {
            model.sites[entity].replanned = entity == chosen;
            world_replan(entity, findings->missing[entity] || findings->quiet[entity]);
        }
    }
    for (uint32_t index = 0; (mended || chosen != NONE) && index < model.live_count; index++) {
        model.live[index]->message->ordered = false;
    }
}

void audit(void)
{
    struct findings findings = {0};
    sim.tally.audits++;
    trace("audit", NONE, NULL, model.live_count);
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        audit_entity(entity, &findings);
    }
    audit_jobs(&findings);
    audit_key();
    account_for_the_missing(findings.counted_losses);
    forget_exposure(&findings);
    mend_the_world(&findings);
}
