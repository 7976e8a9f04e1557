/* A broker's turn. */
#include "core/broker/broker.h"

#include "core/broker/directory.h"
#include "core/broker/registrar.h"
#include "core/broker/rules/idle.h"
#include "core/broker/rules/second_death.h"
#include "core/broker/rules/transaction.h"
#include "core/broker/rules/transfer.h"
#include "core/broker/rules/upkeep.h"
#include "core/broker/state/batch.h"
#include "core/broker/state/partition.h"
#include "core/broker/state/rows.h"
#include <stdarg.h>
#include <stdio.h>

enum {
    SLICE_RECORDS = 4096, /* Well under a millisecond, which is what other queues wait. */
    CHANGED_PAGES_MAX = 2048,
    STEP_MS = 250, /* The two clocks are read apart; a smaller difference is not a step. */
};

#define STAGED_BYTES_MAX (8 * MIB)
#define SAVE_TIME_EVERY_MS HOUR_MS /* So that a start can tell idleness from downtime. */

struct broker *broker_create(struct realm *realm, uint32_t mailbox, struct instant now)
{
    struct broker *broker = NEW(struct broker);
    port_init(&broker->port, realm, mailbox);
    broker->port.broker = broker;
    broker->realm = realm;
    broker->mailbox = mailbox;
    broker->now_ms = now.monotonic_ms + realm->steady_offset_ms;
    broker->skew_ms = (int64_t)(now.wall_ms - broker->now_ms);
    broker->random = bytes_hash(bytes_of(&mailbox, sizeof mailbox), realm->options.seed);

    list_init(&broker->partitions);
    list_init(&broker->deleted_partitions);
    list_init(&broker->awake);
    list_init(&broker->busy);
    list_init(&broker->changed_partitions);
    list_init(&broker->changed_notes);
    list_init(&broker->jobs);
    list_init(&broker->spare_batches);
    wheel_init(&broker->wheel, broker->now_ms);
    journal_init(&broker->journal, &broker->port.outbox);
    extents_init(&broker->extents, &broker->journal, mailbox,
                 realm->options.cache_bytes / realm->options.shard_count);
    page_heap_init(&broker->pages, &broker->gaps);
    tombstones_init(&broker->tombstones);
    repack_init(broker);
    return broker;
}

void broker_destroy(struct broker *broker)
{
    repack_free(broker);
    transactions_free(broker);
    transfer_free_waiting(broker);
    upkeep_destroy_all(broker);
    directory_free(broker);
    batch_free_spares(broker);
    locks_free(&broker->locks);
    page_heap_free(&broker->pages);
    extents_free(&broker->extents);
    journal_free(&broker->journal);
    tombstones_free(&broker->tombstones);
    buffer_free(&broker->second_deaths);
    buffer_free(&broker->note_scratch);
    buffer_free(&broker->scratch);
    free(broker);
}

struct nixie_port *broker_port(struct broker *broker)
{
    return &broker->port;
}

void broker_log(const struct broker *broker, enum nixie_log_level level, const char *format, ...)
{
    const struct realm_options *options = &broker->realm->options;
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (options->log != NULL) {
        options->log(options->log_context, level, line);
    }
}

static void follow_step(struct broker *broker, int64_t skew_ms)
{
    broker->skew_ms = skew_ms;
    broker->stepped_ms = broker->now_ms;
    LIST_EACH (node, &broker->partitions) {
        partition_wake(CONTAINER_OF(node, struct partition, member));
    }
    if (broker->mailbox == realm_registrar(broker->realm)) {
        registrar_follow_step(broker);
    }
}

void broker_begin_turn(struct broker *broker, struct instant now)
{
    broker->now_ms = max_u64(broker->now_ms, now.monotonic_ms + broker->realm->steady_offset_ms);
    const int64_t skew_ms = (int64_t)(now.wall_ms - broker->now_ms);
    if (llabs(skew_ms - broker->skew_ms) > STEP_MS) {
        follow_step(broker, skew_ms);
    }
    if (broker->mailbox == realm_registrar(broker->realm) && !broker->stopping &&
        broker->now_ms - broker->realm->saved_ms >= SAVE_TIME_EVERY_MS) {
        registrar_save(broker);
    }
    wheel_advance(&broker->wheel, broker->now_ms);
    posts_move(&broker->port.outbox, &broker->resumed);
}

static bool is_congested(const struct broker *broker)
{
    return broker->pages.changed_count > CHANGED_PAGES_MAX ||
           journal_staged_bytes(&broker->journal) > STAGED_BYTES_MAX;
}

void broker_refill(struct broker *broker)
{
    broker->budget = is_congested(broker) || broker->stopping ? 0 : SLICE_RECORDS;
}

static bool fire_timers(struct broker *broker)
{
    for (size_t count = 0; count < SLICE_RECORDS; count++) {
        struct timer *timer = wheel_take_due(&broker->wheel);
        if (timer == NULL) {
            return false;
        }
        timer->fire(timer);
    }
    return true;
}

bool broker_work(struct broker *broker)
{
    if (broker->stopping) {
        return false;
    }
    const bool more_timers = fire_timers(broker);
    broker_refill(broker);
    upkeep_awake(broker);

    broker_refill(broker);
    upkeep_busy(broker);
    upkeep_awake(broker);

    broker_refill(broker);
    second_deaths_report(broker);
    const bool more_work = repack_work(broker) || !list_is_empty(&broker->busy);

    /* If the disk is what holds it up, the next commit to finish wakes the broker. */
    return more_timers ||
           (more_work && (!is_congested(broker) || journal_can_seal(&broker->journal)));
}

struct commit *broker_seal(struct broker *broker)
{
    if (!journal_can_seal(&broker->journal)) {
        return NULL;
    }
    rows_stage(broker);
    notes_stage(broker);
    extents_stage(&broker->extents);
    upkeep_bury(broker);
    return journal_seal(&broker->journal);
}

void broker_durable(struct broker *broker, struct commit *commit)
{
    journal_durable(&broker->journal, commit);
}

uint64_t broker_sleep_ms(const struct broker *broker)
{
    /* At most a second, to notice a step of the wall clock. */
    if (broker->stopping) {
        return SECOND_MS;
    }
    return min_u64(subtract_saturating(wheel_next_ms(&broker->wheel), broker->now_ms), SECOND_MS);
}

void broker_stop(struct broker *broker)
{
    broker->stopping = true;
    if (broker->mailbox == realm_registrar(broker->realm)) {
        registrar_save(broker);
    }
    LIST_EACH (node, &broker->partitions) {
        idle_save(CONTAINER_OF(node, struct partition, member));
    }
}

bool broker_is_synced(const struct broker *broker)
{
    return journal_is_synced(&broker->journal) && broker->pages.changed_count == 0 &&
           list_is_empty(&broker->changed_partitions) && list_is_empty(&broker->changed_notes) &&
           broker->extents.open == NULL && broker->extents.unused_count == 0;
}
