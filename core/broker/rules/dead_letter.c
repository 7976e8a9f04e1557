#include "core/broker/rules/dead_letter.h"

#include "core/message/message.h"

void dead_letter(struct partition *partition, enum store store, uint64_t sequence,
                 struct record record)
{
    record.moment_ms = max_u64(partition->broker->now_ms, partition->death_floor_ms);
    record.deferred = false;
    record.solo = false;
    if (store == STORE_DLQ) {
        record.dead_attempts = 0; /* Its readers have all their attempts. */
    }
    record_count_move(&record);
    partition_add(partition, store, sequence, &record);
    partition->dead_lettered_total++;
}

void dead_letter_for(struct partition *partition, enum store store, uint64_t sequence,
                     struct record record, struct cause cause)
{
    struct nixie_note note = *partition_note(partition, &record);
    note.reason = cause.reason;
    note.description = cause.description;
    partition_renote(partition, &record, &note);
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
