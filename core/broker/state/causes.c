#include "core/broker/state/causes.h"

#include "core/broker/state/partition.h"

void causes_count_in(struct partition *partition, enum store store, uint64_t sequence,
                     const struct record *record)
{
    const uint64_t id = causes_group_of(partition, store, record);
    if (id != 0) {
        groups_add(&partition->groups[place_of_store(store)],
                   (struct group_member){id, sequence, record_time_ms(record, store)},
                   partition->shard->broker->secret);
    }
    if (!store_is_dead(store)) {
        return;
    }
    if (note_reason_is_shared(&partition->notes, record->note)) {
        reasons_add(&partition->reasons, note_at(&partition->notes, record->note), store);
    } else {
        partition->reasons.unlisted_counts[store - STORE_DLQ]++;
    }
}

void causes_count_out(struct partition *partition, enum store store, uint64_t sequence,
                      const struct record *record)
{
    const uint64_t id = causes_group_of(partition, store, record);
    if (id != 0) {
        struct groups **groups = &partition->groups[place_of_store(store)];
        groups_remove(groups, (struct group_member){id, sequence, record_time_ms(record, store)});
        if (groups_need_recount(*groups)) {
            partition_wake(partition);
        }
    }
    if (!store_is_dead(store)) {
        return;
    }
    if (note_reason_is_shared(&partition->notes, record->note)) {
        reasons_remove(&partition->reasons, note_at(&partition->notes, record->note), store);
    } else {
        partition->reasons.unlisted_counts[store - STORE_DLQ]--;
    }
}

uint64_t causes_group_of(const struct partition *partition, enum store store,
                         const struct record *record)
{
    const bool has_cause =
        store_is_dead(store) ||
        (store != STORE_DAMAGED && !note_is_folded(&partition->notes, record->note) &&
         partition_note(partition, record)->source.data != NULL);
    return has_cause ? note_group(&partition->notes, record->note) : 0;
}
