#include "core/broker/lifecycle/maintenance.h"

#include "core/broker/jobs/job.h"
#include "core/broker/lifecycle/delivery.h"
#include "core/broker/lifecycle/expiry.h"
#include "core/broker/lifecycle/failure.h"
#include "core/broker/lifecycle/forward.h"
#include "core/broker/lifecycle/job_run.h"
#include "core/broker/lifecycle/recheck.h"
#include "core/broker/lifecycle/spill.h"
#include "core/broker/lifecycle/waiting.h"
#include "core/broker/state/duplicates.h"
#include "core/broker/state/session_state.h"
#include "core/filter/rule_index.h"

enum { ALL_STORES = (1 << STORE_COUNT) - 1 };

static bool is_emptied(const struct partition *partition)
{
    struct record_ref ref;
    return !partition_next(partition, ALL_STORES, 0, &ref) && partition->duplicates == NULL &&
           partition->sessions.state_count == 0 && list_is_empty(&partition->sessions.sweeps);
}

static uint64_t sessions_due_ms(const struct partition *partition)
{
    return list_is_empty(&partition->sessions.sweeps) ? session_states_due_ms(partition) : 0;
}

static void sweep_sessions(struct partition *partition)
{
    struct shard *shard = partition->shard;
    while (!list_is_empty(&partition->sessions.sweeps) && shard_spend(shard)) {
        struct session_sweep *sweep =
            CONTAINER_OF(partition->sessions.sweeps.next, struct session_sweep, member);
        if (partition->deleted) {
            session_sweep_end(sweep);
        } else if (sweep->fate != FATE_EXPIRE) {
            failure_sweep_session(partition, sweep);
        } else {
            for (struct record_ref ref; shard_spend(shard) && session_sweep_next(sweep, &ref);) {
                expiry_expire_one(partition, &ref);
            }
        }
    }
}

static void empty_out(struct partition *partition)
{
    struct shard *shard = partition->shard;
    struct record_ref ref;
    for (uint64_t from = 0; partition_next(partition, ALL_STORES, from, &ref) && shard_spend(shard);
         from = ref.sequence + 1) {
        partition_erase(partition, &ref);
    }

    duplicates_forget(partition);
}

static uint64_t due_ms(const struct partition *partition)
{
    if (partition->deleted) {
        return is_emptied(partition) ? NIXIE_NEVER : 0;
    }

    const uint64_t timed_ms = min_u64(min_u64(waiting_due_ms(partition), expiry_due_ms(partition)),
                                      sessions_due_ms(partition));
    const uint64_t upkeep_ms = min_u64(recheck_due_ms(partition), spill_due_ms(partition));
    return min_u64(min_u64(min_u64(timed_ms, upkeep_ms), forward_due_ms(partition)),
                   min_u64(jobs_due_ms(partition), duplicates_due_ms(partition)));
}

void maintenance_awake(struct shard *shard)
{
    while (!list_is_empty(&shard->awake)) {
        /* It stays on the list meanwhile, so what it does to itself does not wake it again. */
        struct partition *partition = CONTAINER_OF(shard->awake.next, struct partition, awake);
        const uint64_t next_ms = delivery_serve(partition) ? due_ms(partition) : 0;
        list_remove(&partition->awake);

        if (next_ms <= shard->now_ms) {
            list_append_once(&shard->busy, &partition->busy);
        } else if (next_ms != NIXIE_NEVER &&
                   (!timer_is_armed(&partition->timer) || next_ms < partition->timer.deadline_ms)) {
            wheel_arm(&shard->wheel, &partition->timer, next_ms);
        }
    }
}

void maintenance_busy(struct shard *shard)
{
    while (!list_is_empty(&shard->busy) && shard_spend(shard)) {
        struct partition *partition = CONTAINER_OF(list_pop(&shard->busy), struct partition, busy);
        sweep_sessions(partition);
        session_states_work(partition);
        if (partition->deleted) {
            empty_out(partition);
        } else {
            waiting_work(partition);
            expiry_work(partition);
            duplicates_forget(partition);
            forward_work(partition);
            jobs_work(partition);
            recheck_work(partition);
            spill_work(partition);
        }
        partition_wake(partition);
    }
}

void maintenance_delete(struct partition *partition)
{
    struct shard *shard = partition->shard;
    partition->deleted = true;
    tombstone_add(partition);
    attachments_review(partition);
    LIST_EACH (node, &partition->orphan_locks) {
        lock_end(CONTAINER_OF(node, struct lock, member));
    }
    jobs_delete(partition, &shard->staging);
    if (partition->topic != NULL) {
        rule_index_remove_all(partition->topic->rules, partition);
        list_remove(&partition->sibling);
    }
    wheel_cancel(&shard->wheel, &partition->timer);
    wheel_cancel(&shard->wheel, &partition->idle_timer);

    repack_skip(partition);
    list_remove(&partition->member);
    list_append(&shard->deleted_partitions, &partition->member);
    partition_changed(partition);
    partition_wake(partition);
}

void maintenance_bury(struct shard *shard)
{
    LIST_EACH (node, &shard->deleted_partitions) {
        struct partition *partition = CONTAINER_OF(node, struct partition, member);
        if (list_is_linked(&partition->busy)) {
            return; /* To look at all of a topic's subscriptions at each slice would be quadratic.
                     */
        }
        if (partition->references == 0 && is_emptied(partition)) {
            if (partition->topic != NULL) {
                partition->topic->references--;
            }
            partition_destroy(partition);
        }
    }
}

void maintenance_destroy_all(struct shard *shard)
{
    LIST_EACH (node, &shard->partitions) {
        struct partition *partition = CONTAINER_OF(node, struct partition, member);
        attachments_free(partition);
        jobs_delete(partition, NULL);
        partition_destroy(partition);
    }
    LIST_EACH (node, &shard->deleted_partitions) {
        partition_destroy(CONTAINER_OF(node, struct partition, member));
    }
}
