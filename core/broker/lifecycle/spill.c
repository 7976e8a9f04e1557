#include "core/broker/lifecycle/spill.h"

#include "core/broker/jobs/job.h"
#include "core/broker/state/causes.h"

enum { TRIM_FROM_NOTES = 4096 };

uint64_t spill_due_ms(const struct partition *partition)
{
    if (partition->notes.spill_from == 0) {
        return NIXIE_NEVER;
    }
    /* A job would take the new note for a change, and pass over the message. */
    LIST_EACH (node, &partition->jobs) {
        if (CONTAINER_OF(node, struct job, member)->matcher != NULL) {
            return partition->shard->now_ms + SECOND_MS;
        }
    }
    return partition->shard->broker->disk_full ? partition->shard->now_ms + SECOND_MS : 0;
}

/* In place, so that its order, its lock and a fault that it has caused all stand. */
static void spill(struct partition *partition, const struct record_ref *ref)
{
    struct record *record = ref->record;
    const struct note *note = note_at(&partition->notes, record->note);
    const enum store store = ref_store(ref);
    if (note == NULL || !note->surplus || record->locked || store == STORE_DAMAGED) {
        return;
    }
    const uint64_t bytes_before = partition_size_of(partition, record);
    causes_count_out(partition, store, ref->sequence, record);
    partition_renote(partition, record, &note->view, DETAIL_ALL);
    causes_count_in(partition, store, ref->sequence, record);
    partition_resize(partition, (int64_t)(partition_size_of(partition, record) - bytes_before));
    backlog_touch(ref);
}

static bool trim(struct worker_task *task, const struct row_source *source)
{
    (void)task;
    (void)source;
    memory_trim();
    return true;
}

static void was_trimmed(struct post *post, struct shard *shard)
{
    (void)shard;
    free(CONTAINER_OF(post, struct worker_task, post));
}

void spill_work(struct partition *partition)
{
    struct shard *shard = partition->shard;
    struct notes *notes = &partition->notes;
    if (spill_due_ms(partition) != 0) {
        return;
    }
    for (struct record_ref ref;
         partition_next(partition, (1U << STORE_COUNT) - 1, notes->spill_from, &ref);
         notes->spill_from = ref.sequence + 1) {
        if (!shard_spend(shard)) {
            return;
        }
        spill(partition, &ref);
    }
    notes->spill_from = 0;

    /* The notes lay beneath what is still in use, where the allocator would keep their pages. */
    if (slots_end(&notes->by_index) >= TRIM_FROM_NOTES) {
        struct worker_task *task = NEW(struct worker_task);
        *task = (struct worker_task){.work = trim, .home = shard->mailbox};
        shard_post_durable(shard, &task->post, MAILBOX_WORKER, was_trimmed);
    }
}
