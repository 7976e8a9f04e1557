#include "core/broker/rules/upkeep.h"

#include "core/broker/rules/delivery.h"
#include "core/broker/rules/expiry.h"
#include "core/broker/rules/forward.h"
#include "core/broker/rules/job.h"
#include "core/broker/state/duplicates.h"
#include "core/filter/rule_index.h"

enum { ALL_STORES = (1 << STORE_COUNT) - 1 };

static bool is_emptied(const struct partition *partition)
{
    struct spot spot;
    return !partition_next(partition, ALL_STORES, 0, &spot) && partition->duplicates == NULL &&
           list_is_empty(&partition->sessions.all);
}

static void empty_out(struct partition *partition)
{
    struct broker *broker = partition->broker;
    struct spot spot;
    for (uint64_t from = 0;
         partition_next(partition, ALL_STORES, from, &spot) && broker_spend(broker);
         from = spot.sequence + 1) {
        partition_erase(partition, &spot);
    }
    while (!list_is_empty(&partition->sessions.all) && broker_spend(broker)) {
        struct session *session =
            CONTAINER_OF(list_pop(&partition->sessions.all), struct session, member);
        if (session->state.data != NULL) {
            session_set_state(session, BYTES_ABSENT);
        }
    }
    duplicates_forget(partition);
}

static uint64_t due_ms(const struct partition *partition)
{
    if (partition->deleted) {
        return is_emptied(partition) ? NIXIE_NEVER : 0;
    }
    return min_u64(min_u64(expiry_due_ms(partition), forward_due_ms(partition)),
                   min_u64(jobs_due_ms(partition), duplicates_due_ms(partition)));
}

void upkeep_awake(struct broker *broker)
{
    while (!list_is_empty(&broker->awake)) {
        /* It stays on the list meanwhile, so what it does to itself does not wake it again. */
        struct partition *partition = CONTAINER_OF(broker->awake.next, struct partition, awake);
        const uint64_t next_ms = delivery_serve(partition) ? due_ms(partition) : 0;
        list_remove(&partition->awake);

        if (next_ms <= broker->now_ms) {
            list_append_once(&broker->busy, &partition->busy);
        } else if (next_ms != NIXIE_NEVER &&
                   (!timer_is_armed(&partition->timer) || next_ms < partition->timer.deadline_ms)) {
            wheel_arm(&broker->wheel, &partition->timer, next_ms);
        }
    }
}

void upkeep_busy(struct broker *broker)
{
    while (!list_is_empty(&broker->busy) && broker_spend(broker)) {
        struct partition *partition = CONTAINER_OF(list_pop(&broker->busy), struct partition, busy);
        if (partition->deleted) {
            empty_out(partition);
        } else {
            expiry_work(partition);
            duplicates_forget(partition);
            forward_work(partition);
            jobs_work(partition);
        }
        partition_wake(partition);
    }
}

void upkeep_delete(struct partition *partition)
{
    struct broker *broker = partition->broker;
    partition->deleted = true;
    tombstone_add(partition);
    attachments_review(partition);
    LIST_EACH (node, &partition->orphan_locks) {
        lock_end(CONTAINER_OF(node, struct lock, member));
    }
    jobs_delete(partition, &broker->journal);
    if (partition->topic != NULL) {
        rule_index_remove_all(partition->topic->rules, partition);
        list_remove(&partition->sibling);
    }
    wheel_cancel(&broker->wheel, &partition->timer);
    wheel_cancel(&broker->wheel, &partition->idle_timer);

    repack_skip(partition);
    list_remove(&partition->member);
    list_append(&broker->deleted_partitions, &partition->member);
    partition_changed(partition);
    partition_wake(partition);
}

void upkeep_bury(struct broker *broker)
{
    LIST_EACH (node, &broker->deleted_partitions) {
        struct partition *partition = CONTAINER_OF(node, struct partition, member);
        if (partition->references == 0 && is_emptied(partition)) {
            if (partition->topic != NULL) {
                partition->topic->references--;
            }
            partition_destroy(partition);
        }
    }
}

void upkeep_destroy_all(struct broker *broker)
{
    LIST_EACH (node, &broker->partitions) {
        struct partition *partition = CONTAINER_OF(node, struct partition, member);
        attachments_free(partition);
        jobs_delete(partition, NULL);
        partition_destroy(partition);
    }
    LIST_EACH (node, &broker->deleted_partitions) {
        partition_destroy(CONTAINER_OF(node, struct partition, member));
    }
}
