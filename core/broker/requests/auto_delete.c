#include "core/broker/requests/auto_delete.h"

#include "core/broker/lifecycle/attachment.h"
#include "core/broker/requests/controller.h"
#include "core/broker/state/usage.h"

/* Far below the shortest setting, so what one partition holds keeps the others from going. A crash
 * forgets this much idleness at the most. */
#define LOOK_EVERY_MS (30 * SECOND_MS)

static bool is_held_itself(const struct partition *partition)
{
    return partition->stores[STORE_SCHEDULED].count > 0 ||
           partition->definition->forward_to != NULL || attachments_are_waiting(partition);
}

static bool is_held(const struct partition *partition)
{
    LIST_EACH (node, &partition->subscriptions) {
        if (is_held_itself(CONTAINER_OF(node, struct partition, sibling))) {
            return true;
        }
    }
    return is_held_itself(partition);
}

static uint64_t idle_until_ms(const struct partition *partition)
{
    return add_saturating(partition->definition->usage->used_ms,
                          partition->settings->auto_delete_on_idle_ms);
}

static void look_later(struct partition *partition);

static void look(struct timer *timer)
{
    struct partition *partition = CONTAINER_OF(timer, struct partition, idle_timer);
    struct shard *shard = partition->shard;
    if (is_held(partition)) {
        usage_mark_change(partition);
    }
    if (idle_until_ms(partition) > shard->now_ms) {
        partition_changed(partition);
        look_later(partition);
    } else if (!atomic_exchange(&partition->definition->usage->doomed, true)) {
        controller_ask_to_delete(shard, partition->definition->id);
    }
}

static void look_later(struct partition *partition)
{
    struct shard *shard = partition->shard;
    partition->idle_timer.fire = look;
    if (partition_is_temporary(partition)) {
        wheel_arm(&shard->wheel, &partition->idle_timer,
                  min_u64(shard->now_ms + LOOK_EVERY_MS, idle_until_ms(partition)));
    } else {
        wheel_cancel(&shard->wheel, &partition->idle_timer);
    }
}

void auto_delete_restart(struct partition *partition, bool updated)
{
    usage_mark_change(partition);
    if (updated && partition_is_temporary(partition)) {
        partition_changed(partition);
    }
    look_later(partition);
}

void auto_delete_save(struct partition *partition)
{
    if (partition_is_temporary(partition) && is_held(partition)) {
        usage_mark_change(partition);
    }
    if (partition_is_temporary(partition) || partition->definition->usage->was_used) {
        partition_changed(partition);
    }
}

void auto_delete_restore(struct partition *partition, uint64_t used_ms, bool was_used)
{
    struct usage *usage = partition->definition->usage;
    if (partition_is_temporary(partition)) {
        /* The time that the broker was down is not idleness. */
        used_ms = subtract_saturating(partition->shard->now_ms, partition->saved_idle_ms);
    }
    usage->used_ms = max_u64(usage->used_ms, used_ms);
    usage->was_used = usage->was_used || was_used;
}

void auto_delete_resume(struct partition *partition)
{
    struct usage *usage = partition->definition->usage;
    if (usage->used_ms == 0) {
        usage->used_ms = partition->shard->now_ms;
    }
    look_later(partition);
}
