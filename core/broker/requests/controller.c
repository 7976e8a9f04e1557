#include "core/broker/requests/controller.h"

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/broker/requests/catalog_change.h"
#include "core/broker/requests/operations.h"

enum { COUNTS_PER_TURN = 512 };

/* A visit to every shard in turn. All take the same way, so shards see changes in one order. */
struct round {
    struct post post;
    uint64_t idle_id;
    struct catalog_change *changes;
    bool settles_clock;
    struct clock_gaps gaps;        /* As that leaves them. */
    struct nixie_request *request; /* NULL if the shard began it. */
    size_t counted;                /* Of its listed entities, on this shard. */
};

bool controller_read_row(const struct row *row, struct broker_row *values)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    values->secret = unpack_number(&in);
    values->last_job = unpack_at_most(&in, UINT64_MAX / 4);
    values->skew_ms = (int64_t)unpack_zigzag(unpack_at_most(&in, 2 * YEAR_10000_MS));
    if (in.at != in.end) { /* Format 1 ends here. */
        values->written_ms = unpack_at_most(&in, STEADY_MS_MAX);
        values->backup_id = unpack_number(&in);
        values->sequence_floor = unpack_at_most(&in, RECORD_ORIGIN_MAX);
        clock_unpack(&in, &values->gaps);
    }
    return unpack_is_whole(&in);
}

void controller_save(struct shard *controller)
{
    struct buffer *out = staging_value(&controller->staging);
    pack_number(out, controller->broker->secret);
    pack_number(out, controller->broker->last_job);
    pack_number(out, pack_zigzag((uint64_t)controller->skew_ms));
    pack_number(out, controller->now_ms);
    pack_number(out, controller->broker->backup_id);
    pack_number(out, controller->broker->sequence_floor);
    clock_pack(&controller->gaps, out);
    staging_put(&controller->staging, (struct row_key){FAMILY_BROKER, BROKER_OWN, 0});
    controller->broker->saved_ms = controller->now_ms;
}

void controller_stage(void *context, const struct row *row)
{
    struct broker *broker = context;
    struct staging *staging = &broker->shards[broker_controller(broker)]->staging;
    if (row->value == NULL) {
        staging_delete(staging, row->key);
        return;
    }
    buffer_append(staging_value(staging), row->value, row->size);
    staging_put(staging, row->key);
}

static size_t listed_count(const struct nixie_request *request)
{
    const bool lists = request != NULL && request->op >= NIXIE_OP_PUT_ENTITY &&
                       request->op <= NIXIE_OP_LIST_ENTITIES;
    return lists && request->entity.entities != NULL ? request->entity.count : 0;
}

static void end_round(struct post *post, struct shard *controller)
{
    struct round *round = CONTAINER_OF(post, struct round, post);
    struct nixie_request *request = round->request;
    for (size_t i = 0; i < listed_count(request); i++) {
        struct nixie_entity *entity = &request->entity.entities[i];
        const struct usage *usage = catalog_result_definition(entity)->usage;
        entity->accessed_ms = usage->was_used ? shard_wall_ms(controller, usage->used_ms) : 0;
        if (entity->accessed_ms == 0 && entity->kind == NIXIE_SUBSCRIPTION) {
            entity->accessed_ms = entity->created_ms; /* As on Azure. */
        }
        reasons_finish_report(&entity->stats);
    }
    if (request != NULL) {
        port_post(&controller->port, &inflight_of(request)->post,
                  inflight_of(request)->port->mailbox, request_return);
    }
    catalog_changes_free(round->changes);
    free(round);
}

static void take_gaps(struct shard *shard, const struct clock_gaps *gaps)
{
    shard->gaps = *gaps;
    LIST_EACH (node, &shard->partitions) {
        struct partition *partition = CONTAINER_OF(node, struct partition, member);
        backlog_forget_deadlines(&partition->stores[STORE_MAIN]);
        backlog_forget_deadlines(&partition->stores[STORE_RETRY]);
        partition_wake(partition);
    }
}

static void visit_shard(struct post *post, struct shard *shard)
{
    struct round *round = CONTAINER_OF(post, struct round, post);
    if (round->settles_clock) {
        take_gaps(shard, &round->gaps);
    }
    catalog_change_apply(shard, round->changes, false);
    for (size_t looks = 0; round->counted < listed_count(round->request); looks++) {
        /* Only a round that changes nothing may be overtaken. */
        if (looks == COUNTS_PER_TURN && round->changes == NULL) {
            port_post(&shard->port, post, shard->mailbox, visit_shard);
            return;
        }
        struct nixie_entity *listed = &round->request->entity.entities[round->counted++];
        const struct entity *entity =
            directory_find_id(shard, catalog_result_definition(listed)->id);
        for (uint32_t local = entity != NULL ? entity->local : 0; local != 0; local &= local - 1) {
            partition_add_stats(entity->partitions[__builtin_ctz(local)], &listed->stats);
        }
    }
    round->counted = 0;
    const uint32_t next = shard->mailbox + 1;
    port_post(&shard->port, post, next,
              next == broker_controller(shard->broker) ? end_round : visit_shard);
}

static void log_deletions(const struct shard *controller, const struct catalog_change *changes,
                          const char *why)
{
    const struct definition *last = NULL; /* A topic comes after its subscriptions. */
    size_t count = 0;
    for (; changes != NULL; changes = changes->next) {
        last = changes->type == CHANGE_DELETE ? changes->definition : last;
        count += changes->type == CHANGE_DELETE;
    }
    if (count > 1) {
        shard_log(controller, NIXIE_LOG_INFO,
                  "The topic '%s' was deleted%s, with its subscriptions: %zu.", last->address.path,
                  why, count - 1);
    } else if (last != NULL) {
        shard_log(controller, NIXIE_LOG_INFO, "The %s '%s' was deleted%s.",
                  nixie_kind_name(last->kind), last->address.path, why);
    }
}

static void execute(struct post *post, struct shard *controller)
{
    struct nixie_request *request = request_of(post);
    struct catalog_change *changes =
        catalog_execute(controller->broker->catalog, request, shard_wall_now_ms(controller));
    log_deletions(controller, changes, "");
    if (request->op == NIXIE_OP_DELETE_KEY && request->error.status == NIXIE_OK) {
        shard_log(controller, NIXIE_LOG_INFO, "The key '%s' of '%s' was deleted.",
                  request->key.name, request->address != NULL ? request->address->path : "/");
    }
    /* A link follows a claim at once, so the shards must know of what another has just created. */
    if (changes == NULL && listed_count(request) == 0 && request->op != NIXIE_OP_CLAIM) {
        request_finish(controller, request);
        return;
    }
    struct round *round = NEW(struct round);
    round->changes = changes;
    round->request = request;
    shard_post_durable(controller, &round->post, 0, visit_shard);
}

static void delete_idle(struct post *post, struct shard *controller)
{
    struct round *round = CONTAINER_OF(post, struct round, post);
    round->changes = catalog_delete(controller->broker->catalog, round->idle_id);
    log_deletions(controller, round->changes, " for being idle");
    shard_post_durable(controller, post, 0, visit_shard);
}

void controller_ask_to_delete(struct shard *shard, uint64_t entity_id)
{
    struct round *round = NEW(struct round);
    round->idle_id = entity_id;
    port_post(&shard->port, &round->post, broker_controller(shard->broker), delete_idle);
}

static void start(struct nixie_port *port, struct nixie_request *request)
{
    port_post(port, &inflight_of(request)->post, broker_controller(port->broker), execute);
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    for (size_t i = 0; i < listed_count(request); i++) {
        reasons_free_report(&request->entity.entities[i].stats);
    }
    catalog_release_results(request);
}

const struct operation catalog_operation = {.start = start, .release = release};

/* ---- The clock ------------------------------------------------------------------------------- */

static int64_t doubted_gap_ms(const struct shard *controller)
{
    return controller->gaps.doubt_after_ms != 0
               ? controller->skew_ms - controller->gaps.trusted_skew_ms
               : 0;
}

void controller_log_clock(const struct shard *controller)
{
    const int64_t gap_ms = doubted_gap_ms(controller);
    if (controller->gaps.doubt_after_ms == 0) {
        shard_log(controller, NIXIE_LOG_INFO,
                  "The clock has come right, and is no longer doubted.");
        return;
    }
    shard_log(controller, NIXIE_LOG_WARNING,
              "The clock is in doubt: it has %s by %s since the broker last ran. That gap expires "
              "no message and no dead letter. Correct the clock, or see 'nixie clock'.",
              gap_ms < 0 ? "gone back" : "moved on",
              duration_format_ms((uint64_t)llabs(gap_ms) / SECOND_MS * SECOND_MS).text);
}

static void settle_clock(struct shard *controller, bool counts, struct nixie_request *request)
{
    const int64_t gap_ms = doubted_gap_ms(controller);
    clock_settle(&controller->gaps, counts && gap_ms > 0 ? (uint64_t)gap_ms : 0);
    controller_save(controller);
    struct round *round = NEW(struct round);
    round->settles_clock = true;
    round->gaps = controller->gaps;
    round->request = request;
    shard_post_durable(controller, &round->post, 0, visit_shard);
}

void controller_follow_step(struct shard *controller)
{
    if (controller->gaps.doubt_after_ms != 0 &&
        clock_is_plausible(doubted_gap_ms(controller),
                           controller->broker->options.downtime_max_ms)) {
        settle_clock(controller, true, NULL);
        controller_log_clock(controller);
    } else {
        controller_save(controller);
    }
}

static void execute_clock(struct post *post, struct shard *controller)
{
    struct nixie_request *request = request_of(post);
    struct nixie_clock *clock = &request->clock;
    clock->doubted = controller->gaps.doubt_after_ms != 0;
    clock->gap_ms = doubted_gap_ms(controller);
    if (!clock->doubted || clock->action == NIXIE_CLOCK_READ) {
        request_finish(controller, request);
    } else if (clock->action == NIXIE_CLOCK_COUNT && clock->gap_ms < 0) {
        error_set(&request->error, NIXIE_NOT_ALLOWED,
                  "The clock has gone back, so there is no downtime to count.");
        request_finish(controller, request);
    } else {
        shard_log(controller, NIXIE_LOG_INFO, "The gap in the clock is %s, as was asked.",
                  clock->action == NIXIE_CLOCK_COUNT ? "counted as downtime" : "ignored");
        settle_clock(controller, clock->action == NIXIE_CLOCK_COUNT, request);
    }
}

static bool prepare_clock(struct nixie_request *request)
{
    return (unsigned)request->clock.action <= NIXIE_CLOCK_IGNORE ||
           FAIL(&request->error, NIXIE_INVALID, "There is no action %d on the clock.",
                (int)request->clock.action);
}

static void start_clock(struct nixie_port *port, struct nixie_request *request)
{
    port_post(port, &inflight_of(request)->post, broker_controller(port->broker), execute_clock);
}

const struct operation clock_operation = {.prepare = prepare_clock, .start = start_clock};
