#include "core/broker/state/duplicates.h"

#include <endian.h>
#include <xxhash.h>

#include "core/base/deque.h"
#include "core/broker/state/partition.h"

/* The set is split so that growing one part is never a long pause. */
enum { PART_BITS = 8, PART_COUNT = 1 << PART_BITS, TIME_BITS = 44 };

#define TIME_MASK ((UINT64_C(1) << TIME_BITS) - 1)

struct sighting {
    uint64_t hash;
    uint64_t tag_and_time; /* 20 more bits of hash above the time. 0 in an empty slot. */
};

struct part {
    struct sighting *slots;
    size_t capacity, count;
};

struct duplicates {
    struct part parts[PART_COUNT];
    struct buffer unwritten;
    struct deque row_times_ms; /* Of the newest id in each row. */
    uint64_t first_row;
};

static bool is_recent(const struct partition *partition, uint64_t tag_and_time)
{
    return tag_and_time != 0 &&
           add_saturating(tag_and_time & TIME_MASK, partition->settings->duplicate_window_ms) >
               partition->shard->now_ms;
}

/* The slot that holds this id, or the empty one where it belongs. */
static struct sighting *probe(const struct part *part, struct sighting wanted)
{
    for (size_t i = wanted.hash;; i++) {
        struct sighting *slot = &part->slots[i & (part->capacity - 1)];
        if (slot->tag_and_time == 0 || (slot->hash == wanted.hash &&
                                        (slot->tag_and_time ^ wanted.tag_and_time) <= TIME_MASK)) {
            return slot;
        }
    }
}

/* Old ids leave memory here, so a part shrinks as readily as it grows. */
static void rebuild(const struct partition *partition, struct part *part)
{
    const struct part old = *part;
    *part = (struct part){.capacity = 4};
    for (size_t i = 0; i < old.capacity; i++) {
        part->count += is_recent(partition, old.slots[i].tag_and_time);
    }
    while (part->capacity < 2 * part->count) {
        part->capacity *= 2;
    }
    part->slots = memory_zeroed(part->capacity, sizeof *part->slots);
    for (size_t i = 0; i < old.capacity; i++) {
        if (is_recent(partition, old.slots[i].tag_and_time)) {
            *probe(part, old.slots[i]) = old.slots[i];
        }
    }
    free(old.slots);
}

static struct duplicates *history_of(struct partition *partition)
{
    if (partition->duplicates == NULL) {
        partition->duplicates = NEW(struct duplicates);
    }
    return partition->duplicates;
}

static struct sighting *slot_for(struct partition *partition, struct sighting sighting)
{
    struct part *part = &history_of(partition)->parts[sighting.hash >> (64 - PART_BITS)];
    if (4 * part->count >= 3 * part->capacity) {
        rebuild(partition, part);
    }
    struct sighting *slot = probe(part, sighting);
    part->count += slot->tag_and_time == 0;
    return slot;
}

bool duplicates_admit(struct partition *partition, struct nixie_bytes id,
                      struct nixie_bytes partition_key)
{
    uint64_t seed = partition->shard->broker->secret;
    if (partition->settings->enable_partitioning && partition_key.size > 0) {
        seed = bytes_hash(partition_key, seed);
    }
    const XXH128_hash_t hash = XXH3_128bits_withSeed(id.data, id.size, seed);
    const struct sighting sighting = {hash.low64,
                                      (hash.high64 & ~TIME_MASK) | partition->shard->now_ms};
    struct sighting *slot = slot_for(partition, sighting);
    if (is_recent(partition, slot->tag_and_time)) {
        return false;
    }
    *slot = sighting;
    const uint64_t stored[2] = {htole64(sighting.hash), htole64(sighting.tag_and_time)};
    buffer_append(&partition->duplicates->unwritten, stored, sizeof stored);
    partition_changed(partition);
    return true;
}

void duplicates_stage(struct partition *partition)
{
    struct duplicates *history = partition->duplicates;
    if (history == NULL || history->unwritten.size == 0) {
        return;
    }
    struct staging *staging = &partition->shard->staging;
    struct deque *times = &history->row_times_ms;
    buffer_append(staging_value(staging), history->unwritten.data, history->unwritten.size);
    staging_put(staging, (struct row_key){FAMILY_DUPLICATES, partition->owner,
                                          history->first_row + times->count});
    deque_append(times, partition->shard->now_ms);
    history->unwritten.size = 0;
}

uint64_t duplicates_due_ms(const struct partition *partition)
{
    const struct duplicates *history = partition->duplicates;
    if (history == NULL) {
        return NIXIE_NEVER;
    }
    const uint64_t oldest_ms = history->row_times_ms.count > 0
                                   ? *deque_at(&history->row_times_ms, 0)
                                   : partition->shard->now_ms;
    /* Late, and on a whole second, so that rows go in groups. */
    const uint64_t due_ms =
        add_saturating(oldest_ms, partition->settings->duplicate_window_ms + SECOND_MS);
    return due_ms / SECOND_MS * SECOND_MS;
}

void duplicates_forget(struct partition *partition)
{
    struct shard *shard = partition->shard;
    struct duplicates *history = partition->duplicates;
    if (history == NULL) {
        return;
    }
    struct deque *times = &history->row_times_ms;
    while (times->count > 0 && (partition->deleted || !is_recent(partition, *deque_at(times, 0))) &&
           shard_spend(shard)) {
        deque_remove_first(times);
        staging_delete(&shard->staging,
                       (struct row_key){FAMILY_DUPLICATES, partition->owner, history->first_row++});
    }
    if (times->count == 0 && (history->unwritten.size == 0 || partition->deleted)) {
        duplicates_free(partition);
    }
}

bool duplicates_restore(struct partition *partition, const struct row *row)
{
    struct duplicates *history = history_of(partition);
    struct deque *times = &history->row_times_ms;
    if (times->count == 0) {
        history->first_row = row->key.number;
    }
    if (row->key.number != history->first_row + times->count ||
        row->size % sizeof(struct sighting) != 0) {
        return false;
    }
    uint64_t newest_ms = 0;
    for (size_t at = 0; at < row->size; at += sizeof(struct sighting)) {
        uint64_t stored[2];
        memcpy(stored, row->value + at, sizeof stored);
        const struct sighting sighting = {le64toh(stored[0]), le64toh(stored[1])};
        newest_ms = max_u64(newest_ms, sighting.tag_and_time & TIME_MASK);
        if (is_recent(partition, sighting.tag_and_time)) {
            *slot_for(partition, sighting) = sighting;
        }
    }
    deque_append(times, newest_ms);
    return true;
}

void duplicates_free(struct partition *partition)
{
    struct duplicates *history = partition->duplicates;
    if (history == NULL) {
        return;
    }
    for (size_t i = 0; i < PART_COUNT; i++) {
        free(history->parts[i].slots);
    }
    buffer_free(&history->unwritten);
    deque_free(&history->row_times_ms);
    free(history);
    partition->duplicates = NULL;
}
