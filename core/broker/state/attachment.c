#include "core/broker/state/attachment.h"

#include "core/broker/state/lock.h"

void attachment_wake(struct attachment *attachment)
{
    struct partition *partition = attachment->partition;
    if (partition == NULL || attachment->role == NIXIE_SENDER || attachment->awaits_session) {
        return;
    }
    if (attachment->role == NIXIE_BROWSE) {
        list_append_once(&partition->browsers, &attachment->turn);
    } else if (!list_is_linked(&attachment->turn)) {
        list_append(&partition->subqueues[attachment->place].ready_receivers, &attachment->turn);
        partition->subqueues[attachment->place].ready_receiver_count++;
    }
    partition_wake(partition);
}

void attachment_end_turn(struct attachment *attachment)
{
    if (list_is_linked(&attachment->turn) && !attachment->awaits_session &&
        attachment->role != NIXIE_BROWSE) {
        attachment->partition->subqueues[attachment->place].ready_receiver_count--;
    }
    list_remove(&attachment->turn);
}

void attachment_settled_all(struct attachment *attachment)
{
    if (attachment->solo) {
        attachment->solo = false;
        attachment_wake(attachment);
    }
}

void attachment_recall_active(struct attachment *attachment)
{
    LIST_EACH (node, &attachment->locks) {
        struct lock *lock = CONTAINER_OF(node, struct lock, member);
        struct partition *partition = lock->partition;
        if (lock->store == STORE_MAIN) {
            const struct record_ref ref = lock_end(lock);
            partition_unlock(partition, &ref);
        }
    }
}
