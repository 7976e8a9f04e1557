#include "core/broker/lifecycle/dead_letter.h"

#include "core/broker/jobs/second_death.h"
#include "core/message/message.h"

static void bury(struct partition *partition, enum store store, uint64_t sequence,
                 struct record record)
{
    if (partition_note(partition, &record)->redrive_job != 0) {
        struct nixie_note note = *partition_note(partition, &record);
        second_death_count(partition->shard, note.redrive_job);
        note.redrive_job = 0;
        partition_renote(partition, &record, &note, DETAIL_ALL);
    }
    record.moment_ms = max_u64(partition->shard->now_ms, partition->death_floor_ms);
    record.deferred = false;
    record.solo = false;
    if (store == STORE_DLQ) {
        record.dead_attempts = 0; /* Its readers have all their attempts. */
    }
    record_count_move(&record);
    partition_add(partition, store, sequence, &record);
    partition->dead_lettered_total++;
    partition_changed(partition); /* Its row says how far the steady clock has come. */
}

void dead_letter(struct partition *partition, enum store store, uint64_t sequence,
                 struct record record)
{
    record.hop_count = 0;
    bury(partition, store, sequence, record);
}

void dead_letter_set_cause(struct partition *partition, struct record *record, struct cause cause)
{
    if (cause.reason.data == NULL && cause.description.data == NULL) {
        return;
    }
    struct nixie_note note = *partition_note(partition, record);
    unsigned kept_parts = DETAIL_EDITS | DETAIL_LAST_ERROR;
    note.reason = cause.reason;
    note.description = cause.description;
    if (note.source.data != NULL) {
        note.last_error = BYTES_ABSENT; /* That was of its earlier death. */
        kept_parts = DETAIL_EDITS;
    }
    partition_renote(partition, record, &note, kept_parts);
}

void dead_letter_for(struct partition *partition, enum store store, uint64_t sequence,
                     struct record record, struct cause cause)
{
    /* It keeps its hops too, or dead letters that are forwarded in a ring would never rest. */
    if (partition_note(partition, &record)->source.data != NULL && record.delivery_count == 0) {
        bury(partition, store, sequence, record);
        return;
    }
    dead_letter_set_cause(partition, &record, cause);
    dead_letter(partition, store, sequence, record);
}

bool dead_letter_check_cause(struct cause cause, struct nixie_error *error)
{
    const struct nixie_amendment wanted = {.reason = cause.reason,
                                           .description = cause.description};
    struct nixie_amendment checked;
    struct buffer unused = {0};
    return message_amend(BYTES_ABSENT, &wanted, &unused, &checked, error);
}
