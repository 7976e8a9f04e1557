#include "core/broker/jobs/recount.h"

#include "core/broker/state/causes.h"

/* The rest after a recount grows with its cost, which keeps recounts to a small part of a shard's
 * time however the groups churn. */
enum { REST_MS_MIN = 50, RECORDS_PER_REST_MS = 2000 };

static uint64_t due_ms(const struct groups *groups)
{
    if (groups != NULL && groups->recount != NULL) {
        return 0;
    }
    return groups_need_recount(groups) ? groups->rest_until_ms : NIXIE_NEVER;
}

uint64_t recount_due_ms(const struct partition *partition)
{
    uint64_t earliest_ms = NIXIE_NEVER;
    for (size_t place = 0; place < SUBQUEUE_COUNT; place++) {
        earliest_ms = min_u64(earliest_ms, due_ms(partition->groups[place]));
    }
    return earliest_ms;
}

static void run_slice(struct partition *partition, enum nixie_place place)
{
    struct groups *groups = partition->groups[place];
    const unsigned stores = stores_of_place(place);
    if (groups->recount == NULL) {
        groups_begin_recount(groups);
    }
    struct record_ref ref;
    while (partition_next(partition, stores, groups->recount_from, &ref)) {
        if (!shard_spend(partition->shard)) {
            return;
        }
        const enum store store = ref_store(&ref);
        const uint64_t id = causes_group_of(partition, store, ref.record);
        if (id != 0) {
            groups_recount(
                groups, (struct group_member){id, ref.sequence, record_time_ms(ref.record, store)});
        } else {
            groups->recount_from = ref.sequence + 1;
        }
    }
    groups_end_recount(groups);
    uint64_t record_count = 0;
    for (unsigned left = stores; left != 0; left &= left - 1) {
        record_count += partition->stores[__builtin_ctz(left)].count;
    }
    groups->rest_until_ms =
        partition->shard->now_ms + REST_MS_MIN + record_count / RECORDS_PER_REST_MS;
}

void recount_work(struct partition *partition)
{
    for (size_t place = 0; place < SUBQUEUE_COUNT; place++) {
        if (due_ms(partition->groups[place]) <= partition->shard->now_ms &&
            partition->shard->budget > 0) {
            run_slice(partition, (enum nixie_place)place);
        }
    }
}
