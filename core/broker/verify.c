/* Checks what restoring does not: that every body can be read and is a message, and that the counts
 * which are kept as messages move equal a recount. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/broker.h"
#include "core/broker/state/parcel.h"
#include "core/broker/state/partition.h"
#include "core/message/message.h"

/* Queues that were written to together are spread over the same extents. */
enum { RECENT_BUFFERS = 1024 };

struct verifier {
    const struct row_source *source;
    struct nixie_check_report *report;
    struct nixie_error *error;
    struct parcel_body recent[RECENT_BUFFERS];
};

static void forget_buffer(struct parcel_body *recent)
{
    free(recent->buffer);
    *recent = (struct parcel_body){0};
}

static bool verify_body(struct verifier *verifier, const char *path, uint64_t sequence,
                        struct disk_extent *on_disk, const struct record *record,
                        struct nixie_bytes edits)
{
    struct parcel_body *recent = &verifier->recent[extent_key_hash(on_disk->key) % RECENT_BUFFERS];
    if (recent->on_disk != on_disk) {
        forget_buffer(recent);
        *recent = (struct parcel_body){on_disk, extent_buffer_read(on_disk, verifier->source)};
    }
    if (recent->buffer == NULL || recent->buffer->unverified ||
        !message_is_whole(bytes_of(recent->buffer->data + record->offset, record->size), edits)) {
        return FAIL(verifier->error, NIXIE_SYSTEM,
                    "The stored data is damaged: the body of message %" PRIu64 " of '%s' %s.",
                    sequence, path, recent->buffer == NULL ? "cannot be read" : "is not a message");
    }
    if (on_disk->size > EXTENT_BYTES) {
        forget_buffer(recent);
    }
    verifier->report->messages++;
    verifier->report->body_bytes += record->size;
    return true;
}

static bool counts_agree(struct partition *partition, const uint64_t counts[STORE_COUNT])
{
    struct nixie_stats stats = {0};
    partition_add_stats(partition, &stats);
    uint64_t by_reason = 0;
    for (size_t i = 0; i < stats.reason_count; i++) {
        by_reason += stats.reasons[i].dead_letter + stats.reasons[i].transfer_dead_letter;
    }
    reasons_free_report(&stats);
    for (enum store store = 0; store < STORE_COUNT; store++) {
        if (counts[store] != partition->stores[store].count) {
            return false;
        }
    }
    return by_reason == counts[STORE_DLQ] + counts[STORE_TRANSFER_DLQ];
}

static bool verify_partition(struct verifier *verifier, struct partition *partition)
{
    uint64_t counts[STORE_COUNT] = {0};
    struct record_ref ref;
    for (uint64_t from = 0; partition_next(partition, (1U << STORE_COUNT) - 1, from, &ref);
         from = ref.sequence + 1) {
        counts[ref_store(&ref)]++;
        if (!verify_body(verifier, partition_path(partition), ref.sequence,
                         extent_of(&partition->shard->extents, ref.record)->on_disk, ref.record,
                         partition_note(partition, ref.record)->edits)) {
            return false;
        }
    }
    verifier->report->entities += partition->number == 0;
    return counts_agree(partition, counts) ||
           FAIL(verifier->error, NIXIE_SYSTEM, "The counts of '%s' do not equal a recount.",
                partition_path(partition));
}

static bool verify_parcel(struct verifier *verifier, const struct parcel *parcel)
{
    for (size_t i = 0; i < parcel->count; i++) {
        const struct parcel_item *item = &parcel->items[i];
        const struct record *record = parcel_sent_record(parcel, item);
        if (!verify_body(verifier, parcel->destination.path, item->sequence,
                         parcel->bodies[record->extent].on_disk, record,
                         parcel_note(parcel, record).edits)) {
            return false;
        }
    }
    return true;
}

static bool verify_shard(struct verifier *verifier, struct shard *shard)
{
    LIST_EACH (node, &shard->partitions) {
        if (!verify_partition(verifier, CONTAINER_OF(node, struct partition, member))) {
            return false;
        }
    }
    for (struct post *post = shard->resumed.first; post != NULL; post = post->next) {
        if (!verify_parcel(verifier, parcel_of(post))) {
            return false;
        }
    }
    return true;
}

bool broker_verify(struct broker *broker, const struct row_source *source,
                   struct nixie_check_report *report, struct nixie_error *error)
{
    *report = (struct nixie_check_report){0};
    struct verifier verifier = {.source = source, .report = report, .error = error};
    bool whole = true;
    for (uint32_t i = 0; whole && i < broker->options.shard_count; i++) {
        whole = verify_shard(&verifier, broker->shards[i]);
    }
    for (size_t i = 0; i < RECENT_BUFFERS; i++) {
        forget_buffer(&verifier.recent[i]);
    }
    return whole;
}
