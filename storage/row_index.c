#include "storage/row_index.h"

#include "storage/support.h"

#include <stdlib.h>

static size_t hash_key(struct row_key key)
{
    const uint64_t golden = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t hash = (key.owner * FAMILY_COUNT + key.family) * golden;
    hash = ((hash ^ (hash >> 32)) + key.number) * golden;
    return hash ^ (hash >> 32);
}

/* The slot that holds the key, or else the empty one that would. */
static uint32_t *find_slot(const struct row_index *index, struct row_key key)
{
    for (size_t at = hash_key(key);; at++) {
        uint32_t *slot = &index->slots[at & (index->slot_count - 1)];
        if (*slot == 0) {
            return slot;
        }
        const struct row_key *held = &index->entries[*slot - 1].key;
        if (held->number == key.number && held->owner == key.owner && held->family == key.family) {
            return slot;
        }
    }
}

static void grow(struct row_index *index)
{
    free(index->slots);
    index->slot_count = index->slot_count > 0 ? 2 * index->slot_count : 1024;
    index->slots = storage_allocate(index->slot_count * sizeof *index->slots);
    index->entries = storage_reserve(index->entries, &index->capacity, index->slot_count / 2,
                                     sizeof *index->entries);
    for (size_t at = 0; at < index->count; at++) {
        *find_slot(index, index->entries[at].key) = (uint32_t)at + 1;
    }
}

void row_index_set(struct row_index *index, struct index_entry entry)
{
    if (2 * index->count >= index->slot_count) {
        grow(index);
    }
    uint32_t *slot = find_slot(index, entry.key);
    if (*slot == 0) {
        *slot = (uint32_t)++index->count;
    } else {
        const struct index_entry *earlier = &index->entries[*slot - 1];
        index->value_bytes -= earlier->size;
        if (entry.change == CHANGE_DELETE && earlier->change != CHANGE_DELETE &&
            row_is_written_once(entry.key)) {
            entry.change = CHANGE_VOID;
        }
    }
    index->entries[*slot - 1] = entry;
    index->value_bytes += entry.size;
}

struct index_entry *row_index_find(const struct row_index *index, struct row_key key)
{
    const uint32_t slot = index->count > 0 ? *find_slot(index, key) : 0;
    return slot > 0 ? &index->entries[slot - 1] : NULL;
}

void row_index_free(struct row_index *index)
{
    free(index->entries);
    free(index->slots);
}
