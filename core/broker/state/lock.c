#include "core/broker/state/lock.h"

#include "core/broker/state/attachment.h"
#include "core/broker/state/partition.h"

enum { CHUNK_LOCKS = 1024, NONCE_AT = 0, SLOT_AT = 8, PARTITION_AT = 12 };

static struct lock *lock_at(const struct locks *locks, uint64_t slot)
{
    return &locks->chunks[slot / CHUNK_LOCKS][slot % CHUNK_LOCKS];
}

static struct lock *take_slot(struct locks *locks)
{
    if (locks->free_count > 0) {
        struct lock *lock = lock_at(locks, locks->first_free);
        locks->first_free = lock->nonce;
        locks->free_count--;
        return lock;
    }
    if (locks->slot_count == locks->chunk_count * CHUNK_LOCKS) {
        ARRAY_RESERVE(locks->chunks, locks->chunk_capacity, locks->chunk_count + 1);
        locks->chunks[locks->chunk_count++] = memory_zeroed(CHUNK_LOCKS, sizeof(struct lock));
    }
    struct lock *lock = lock_at(locks, locks->slot_count);
    lock->slot = (uint32_t)locks->slot_count++;
    return lock;
}

struct lock *lock_create(struct partition *partition, const struct record_ref *ref,
                         struct attachment *holder)
{
    struct shard *shard = partition->shard;
    struct lock *lock = take_slot(&shard->locks);
    *lock = (struct lock){
        .partition = partition,
        .holder = holder,
        .sequence = ref->sequence,
        .nonce = random_next(&shard->random) | 1,
        .slot = lock->slot,
        .store = ref_store(ref),
    };
    list_append(holder != NULL ? &holder->locks : &partition->orphan_locks, &lock->member);
    if (holder != NULL) {
        holder->lock_count++;
    }
    partition_lock(partition, ref);
    return lock;
}

struct record_ref lock_ref(const struct lock *lock)
{
    struct record_ref ref;
    const bool found = backlog_find(&lock->partition->stores[lock->store], lock->sequence, &ref);
    ASSERT(found && ref.record->locked);
    return ref;
}

struct record_ref lock_end(struct lock *lock)
{
    struct partition *partition = lock->partition;
    struct locks *locks = &partition->shard->locks;
    const struct record_ref ref = lock_ref(lock);
    wheel_cancel(&partition->shard->wheel, &lock->timer);
    list_remove(&lock->member);
    if (lock->holder != NULL && --lock->holder->lock_count == 0) {
        attachment_settled_all(lock->holder);
    }
    lock->partition = NULL;
    free((void *)lock->note.data);
    lock->note = BYTES_ABSENT;
    lock->nonce = locks->first_free;
    locks->first_free = lock->slot;
    locks->free_count++;
    return ref;
}

void lock_orphan(struct lock *lock)
{
    list_remove(&lock->member);
    list_append(&lock->partition->orphan_locks, &lock->member);
    lock->holder->lock_count--;
    lock->holder = NULL;
}

uint64_t lock_deadline_ms(const struct lock *lock)
{
    return (timer_is_armed(&lock->timer) ? &lock->timer : &lock->holder->timer)->deadline_ms;
}

struct lock *lock_find(struct partition *partition, struct nixie_lock token)
{
    const struct shard *shard = partition->shard;
    uint32_t slot;
    memcpy(&slot, token.uuid + SLOT_AT, sizeof slot);
    if (slot >= shard->locks.slot_count) {
        return NULL;
    }
    struct lock *lock = lock_at(&shard->locks, slot);
    if (lock->partition != partition ||
        memcmp(lock_token(lock).uuid, token.uuid, sizeof token) != 0) {
        return NULL;
    }
    /* The answer must not depend on whether the timer has run yet. */
    return lock_deadline_ms(lock) > shard->now_ms ? lock : NULL;
}

struct nixie_lock lock_token_make(uint32_t partition_number, uint32_t slot, uint64_t nonce)
{
    struct nixie_lock token = {0};
    memcpy(token.uuid + NONCE_AT, &nonce, sizeof nonce);
    memcpy(token.uuid + SLOT_AT, &slot, sizeof slot);
    token.uuid[PARTITION_AT] = (uint8_t)partition_number;
    return token;
}

uint32_t lock_token_partition(struct nixie_lock token)
{
    return token.uuid[PARTITION_AT];
}

struct nixie_lock lock_token(const struct lock *lock)
{
    return lock_token_make(lock->partition->number, lock->slot, lock->nonce);
}

void locks_free(struct locks *locks)
{
    for (uint64_t slot = 0; slot < locks->slot_count; slot++) {
        free((void *)lock_at(locks, slot)->note.data);
    }
    for (size_t i = 0; i < locks->chunk_count; i++) {
        free(locks->chunks[i]);
    }
    free(locks->chunks);
}
