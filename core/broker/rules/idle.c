#include "core/broker/rules/idle.h"

#include "core/broker/registrar.h"
#include "core/broker/rules/attachment.h"

/* Far below the shortest setting, so what one partition holds keeps the others from going. A crash
 * forgets this much idleness at the most. */
#define LOOK_EVERY_MS (30 * SECOND_MS)

static bool is_temporary(const struct partition *partition)
{
    return partition->settings->auto_delete_on_idle_ms != NIXIE_NEVER;
}

static void restart_time(struct partition *partition, bool accessed)
{
    for (; partition != NULL; partition = partition->topic) {
        struct usage *usage = partition->definition->usage;
        if (atomic_load_explicit(&usage->used_ms, memory_order_relaxed) <
            partition->broker->now_ms) {
            atomic_store_explicit(&usage->used_ms, partition->broker->now_ms, memory_order_relaxed);
        }
        if (accessed && !atomic_load_explicit(&usage->was_used, memory_order_relaxed)) {
            usage->was_used = true;
        }
        if (partition->saved_idle_ms > 0 && is_temporary(partition)) {
            partition_changed(partition);
        }
    }
}

void idle_note_use(struct partition *partition)
{
    restart_time(partition, true);
}

void idle_note_change(struct partition *partition)
{
    restart_time(partition, false);
}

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
    struct broker *broker = partition->broker;
    if (is_held(partition)) {
        idle_note_change(partition);
    }
    if (idle_until_ms(partition) > broker->now_ms) {
        partition_changed(partition);
        look_later(partition);
    } else if (!atomic_exchange(&partition->definition->usage->doomed, true)) {
        registrar_ask_to_delete(broker, partition->definition->id);
    }
}

static void look_later(struct partition *partition)
{
    struct broker *broker = partition->broker;
    partition->idle_timer.fire = look;
    if (is_temporary(partition)) {
        wheel_arm(&broker->wheel, &partition->idle_timer,
                  min_u64(broker->now_ms + LOOK_EVERY_MS, idle_until_ms(partition)));
    } else {
        wheel_cancel(&broker->wheel, &partition->idle_timer);
    }
}

void idle_restart(struct partition *partition, bool updated)
{
    idle_note_change(partition);
    if (updated && is_temporary(partition)) {
        partition_changed(partition);
    }
    look_later(partition);
}

void idle_save(struct partition *partition)
{
    if (is_temporary(partition) && is_held(partition)) {
        idle_note_change(partition);
    }
    if (is_temporary(partition) || partition->definition->usage->was_used) {
        partition_changed(partition);
    }
}

void idle_restore(struct partition *partition, uint64_t used_ms, bool was_used)
{
    struct usage *usage = partition->definition->usage;
    if (is_temporary(partition)) {
        /* The time that the broker was down is not idleness. */
        used_ms = subtract_saturating(partition->broker->now_ms, partition->saved_idle_ms);
    }
    usage->used_ms = max_u64(usage->used_ms, used_ms);
    usage->was_used = usage->was_used || was_used;
}

void idle_resume(struct partition *partition)
{
    struct usage *usage = partition->definition->usage;
    if (usage->used_ms == 0) {
        usage->used_ms = partition->broker->now_ms;
    }
    look_later(partition);
}
