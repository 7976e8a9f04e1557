/* A shard's turn. */
#include "core/broker/turn.h"

#include "core/broker/jobs/second_death.h"
#include "core/broker/lifecycle/maintenance.h"
#include "core/broker/lifecycle/transaction.h"
#include "core/broker/lifecycle/transfer.h"
#include "core/broker/requests/auto_delete.h"
#include "core/broker/requests/controller.h"
#include "core/broker/state/batch.h"
#include "core/broker/state/directory.h"
#include "core/broker/state/partition.h"
#include "core/broker/state/rows.h"

enum {
    STEP_MS = 250, /* The two clocks are read apart; a smaller difference is not a step. */
};

#define SAVE_TIME_EVERY_MS HOUR_MS /* So that a start can tell idleness from downtime. */

struct shard *shard_create(struct broker *broker, uint32_t mailbox, struct instant now)
{
    struct shard *shard = NEW(struct shard);
    port_init(&shard->port, broker, mailbox);
    shard->port.shard = shard;
    shard->broker = broker;
    shard->mailbox = mailbox;
    shard->now_ms = now.monotonic_ms + broker->steady_offset_ms;
    shard->skew_ms = (int64_t)(now.wall_ms - shard->now_ms);
    shard->random = bytes_hash(bytes_of(&mailbox, sizeof mailbox), broker->options.seed);

    list_init(&shard->partitions);
    list_init(&shard->deleted_partitions);
    list_init(&shard->awake);
    list_init(&shard->busy);
    list_init(&shard->changed_partitions);
    list_init(&shard->changed_notes);
    list_init(&shard->jobs);
    list_init(&shard->spare_batches);
    wheel_init(&shard->wheel, shard->now_ms);
    staging_init(&shard->staging, &shard->port.outbox);
    extents_init(&shard->extents, &shard->staging, mailbox,
                 broker->options.cache_bytes / broker->options.shard_count);
    page_heap_init(&shard->pages, &shard->gaps);
    tombstones_init(&shard->tombstones);
    repack_init(shard);
    return shard;
}

void shard_destroy(struct shard *shard)
{
    repack_free(shard);
    transactions_free(shard);
    transfer_free_waiting(shard);
    maintenance_destroy_all(shard);
    directory_free(shard);
    batch_free_spares(shard);
    locks_free(&shard->locks);
    page_heap_free(&shard->pages);
    extents_free(&shard->extents);
    staging_free(&shard->staging);
    tombstones_free(&shard->tombstones);
    buffer_free(&shard->second_deaths);
    buffer_free(&shard->note_scratch);
    buffer_free(&shard->scratch);
    free(shard);
}

struct nixie_port *shard_port(struct shard *shard)
{
    return &shard->port;
}

static void follow_step(struct shard *shard, int64_t skew_ms)
{
    shard->skew_ms = skew_ms;
    shard->stepped_ms = shard->now_ms;
    LIST_EACH (node, &shard->partitions) {
        partition_wake(CONTAINER_OF(node, struct partition, member));
    }
    if (shard->mailbox == broker_controller(shard->broker)) {
        controller_follow_step(shard);
    }
}

void shard_begin_turn(struct shard *shard, struct instant now)
{
    shard->now_ms = max_u64(shard->now_ms, now.monotonic_ms + shard->broker->steady_offset_ms);
    const int64_t skew_ms = (int64_t)(now.wall_ms - shard->now_ms);
    if (llabs(skew_ms - shard->skew_ms) > STEP_MS) {
        follow_step(shard, skew_ms);
    }
    if (shard->mailbox == broker_controller(shard->broker) && !shard->stopping &&
        shard->now_ms - shard->broker->saved_ms >= SAVE_TIME_EVERY_MS) {
        controller_save(shard);
    }
    wheel_advance(&shard->wheel, shard->now_ms);
    posts_move(&shard->port.outbox, &shard->resumed);
}

static bool fire_timers(struct shard *shard)
{
    for (size_t count = 0; count < SLICE_RECORDS; count++) {
        struct timer *timer = wheel_take_due(&shard->wheel);
        if (timer == NULL) {
            return false;
        }
        timer->fire(timer);
    }
    return true;
}

bool shard_work(struct shard *shard)
{
    if (shard->stopping) {
        return false;
    }
    const bool more_timers = fire_timers(shard);
    shard_refill(shard);
    maintenance_awake(shard);

    shard_refill(shard);
    maintenance_busy(shard);
    maintenance_awake(shard);

    shard_refill(shard);
    second_deaths_report(shard);
    const bool more_work = repack_work(shard) || !list_is_empty(&shard->busy);

    /* If the disk is what holds it up, the next commit to finish wakes the shard. */
    return more_timers ||
           (more_work && (!shard_is_congested(shard) || staging_can_seal(&shard->staging)));
}

struct commit *shard_seal(struct shard *shard)
{
    if (!staging_can_seal(&shard->staging)) {
        return NULL;
    }
    rows_stage(shard);
    notes_stage(shard);
    extents_stage(&shard->extents);
    maintenance_bury(shard);
    return staging_seal(&shard->staging);
}

void shard_durable(struct shard *shard, struct commit *commit)
{
    staging_durable(&shard->staging, commit);
}

uint64_t shard_sleep_ms(const struct shard *shard)
{
    /* At most a second, to notice a step of the wall clock. */
    if (shard->stopping) {
        return SECOND_MS;
    }
    return min_u64(subtract_saturating(wheel_next_ms(&shard->wheel), shard->now_ms), SECOND_MS);
}

void shard_stop(struct shard *shard)
{
    shard->stopping = true;
    if (shard->mailbox == broker_controller(shard->broker)) {
        controller_save(shard);
    }
    LIST_EACH (node, &shard->partitions) {
        auto_delete_save(CONTAINER_OF(node, struct partition, member));
    }
}

bool shard_is_synced(const struct shard *shard)
{
    return staging_is_synced(&shard->staging) && shard->pages.changed_count == 0 &&
           list_is_empty(&shard->changed_partitions) && list_is_empty(&shard->changed_notes) &&
           extents_are_staged(&shard->extents);
}
