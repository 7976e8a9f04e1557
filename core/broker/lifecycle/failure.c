#include "core/broker/lifecycle/failure.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/broker/lifecycle/expiry.h"
#include "core/broker/lifecycle/transfer.h"
#include "core/broker/state/attachment.h"
#include "core/broker/state/directory.h"

const struct poison_policy *failure_policy(const struct partition *partition, enum store store)
{
    const struct poison_policy *policy = store_is_dead(store)
                                             ? &partition->settings->dead_letter_poison
                                             : &partition->settings->poison;
    return policy->enabled && store != STORE_TRANSFER_DLQ ? policy : NULL;
}

static uint64_t attempts_allowed(const struct partition *partition, enum store store)
{
    const struct poison_policy *policy = failure_policy(partition, store);
    if (policy == NULL) {
        return store_is_dead(store) ? UINT64_MAX : partition->settings->max_delivery_count;
    }
    const uint64_t cycles = store_is_dead(store) ? 1 : policy->max_retry_cycles + 1;
    return (policy->receive_retry_count + 1) * cycles;
}

static enum disposal disposal_of(const struct partition *partition, enum store store)
{
    const struct poison_policy *policy = failure_policy(partition, store);
    return policy != NULL ? (enum disposal)policy->disposal : DISPOSAL_MOVE;
}

static uint64_t attempts_failed(const struct record_ref *ref)
{
    const struct record *record = ref->record;
    return store_is_dead(ref_store(ref))
               ? (uint64_t)record->dead_attempts
               : subtract_saturating(record->delivery_count, record->defer_count);
}

/* MaxDeliveryCount bounds deliveries, however they ended; a policy, only those that failed. */
static uint64_t attempts_spent(const struct partition *partition, const struct record_ref *ref)
{
    return partition->settings->poison.enabled ? attempts_failed(ref) : ref->record->delivery_count;
}

bool failure_is_used_up(const struct partition *partition, const struct record_ref *ref)
{
    const uint64_t failed = attempts_failed(ref);
    return failed > 0 && failed >= attempts_allowed(partition, ref_store(ref));
}

/* ---- Disposal -------------------------------------------------------------------------------- */

/* The queue whose DLQ a message names as its sender's, if that exists. */
static bool find_sender(const struct partition *partition, const struct record *record,
                        struct nixie_address *address)
{
    const struct nixie_bytes name = partition_note(partition, record)->sender_queue;
    struct nixie_error error;
    if (name.data == NULL || !nixie_address_parse(name, address, &error)) {
        return false;
    }
    const struct entity *entity = directory_find(partition->shard, address);
    return entity != NULL && entity->definition->kind == NIXIE_QUEUE;
}

static bool return_to_sender(struct partition *partition, const struct record_ref *ref,
                             struct cause cause)
{
    struct nixie_address sender;
    if (!find_sender(partition, ref->record, &sender)) {
        return false;
    }
    struct parcel *parcel = parcel_create(PARCEL_REJECT, partition, ref_store(ref), &sender);
    struct record record = partition_take(partition, ref);
    dead_letter_set_cause(partition, &record, cause);
    struct nixie_note note = *partition_note(partition, &record);
    note.source = nixie_text(partition_path(partition));
    partition_renote(partition, &record, &note, DETAIL_ALL);
    parcel_take(parcel, partition, ref->sequence, &record);
    transfer_depart(partition->shard, parcel);
    return true;
}

static void dispose_one(struct partition *partition, const struct record_ref *ref,
                        enum disposal disposal, struct cause cause)
{
    if (disposal == DISPOSAL_DROP) {
        if (store_is_dead(ref_store(ref)) || !expiry_has_come(partition, ref->record) ||
            !return_to_sender(partition, ref, CAUSE_EXPIRED)) {
            const struct record record = partition_take(partition, ref);
            partition_drop(partition, &record, NIXIE_DROP_POISON);
        }
    } else if (disposal == DISPOSAL_MOVE || !return_to_sender(partition, ref, cause)) {
        dead_letter_for(partition, disposal == DISPOSAL_MOVE ? STORE_DLQ : STORE_TRANSFER_DLQ,
                        ref->sequence, partition_take(partition, ref), cause);
    }
}

/* The session that shares a message's fate. That takes a policy: without one, as on Azure, the
 * session goes on past a dead letter. */
static struct session *fellow_session(const struct partition *partition,
                                      const struct record_ref *ref)
{
    return ref_store(ref) == STORE_MAIN && partition->settings->poison.enabled
               ? partition_session(partition, ref->record)
               : NULL;
}

struct cause failure_cause(const struct partition *partition, enum store store,
                           char text[FAILURE_TEXT_BYTES])
{
    const uint64_t attempts = attempts_allowed(partition, store);
    if (disposal_of(partition, store) == DISPOSAL_REJECT) {
        (void)snprintf(text, FAILURE_TEXT_BYTES,
                       "Message was rejected by '%s' after %" PRIu64 " delivery attempts.",
                       partition_path(partition), attempts);
        return (struct cause){BYTES("ReceiveRejected"), nixie_text(text)};
    }
    (void)snprintf(text, FAILURE_TEXT_BYTES,
                   "Message could not be consumed after %" PRIu64 " delivery attempts.", attempts);
    return (struct cause){BYTES("MaxDeliveryCountExceeded"), nixie_text(text)};
}

void failure_dispose(struct partition *partition, const struct record_ref *ref)
{
    const enum store store = ref_store(ref);
    const enum disposal disposal = disposal_of(partition, store);
    if (disposal == DISPOSAL_FAULT) {
        struct subqueue *subqueue = &partition->subqueues[place_of_store(store)];
        if (subqueue->fault == 0) {
            subqueue->fault = ref->sequence;
            shard_log(partition->shard, NIXIE_LOG_WARNING,
                      "'%s%s' is faulted: message %" PRIu64
                      " has used up its attempts, and delivery has stopped. See 'nixie remove'.",
                      partition_path(partition), nixie_place_suffix(place_of_store(store)),
                      ref->sequence);
        }
        partition->needs_review = true;
        partition_changed(partition);
        partition_wake(partition);
        return;
    }

    char text[FAILURE_TEXT_BYTES];
    const struct cause cause =
        store_is_dead(store) ? (struct cause){0} : failure_cause(partition, store, text);
    struct session *session = fellow_session(partition, ref);
    if (session == NULL) {
        dispose_one(partition, ref, disposal, cause);
        return;
    }
    if (session->holder != NULL) {
        attachment_recall_active(session->holder);
    }
    struct session_walk walk = {.session = session, .fate = FATE_DISPOSE};
    for (struct record_ref next; session_walk_next(&walk, &next);) {
        dispose_one(partition, &next, disposal, cause);
    }
}

/* ---- Retrying -------------------------------------------------------------------------------- */

/* The wait after `attempts` failures: 0 unless the last of them ended a cycle. */
static uint64_t cycle_delay_ms(struct partition *partition, uint64_t attempts)
{
    const struct poison_policy *policy = &partition->settings->poison;
    if (!policy->enabled || attempts % (policy->receive_retry_count + 1) != 0) {
        return 0;
    }
    const uint64_t cycles_ended = attempts / (policy->receive_retry_count + 1);
    const double grown_ms =
        (double)policy->cycle_delay_ms * pow(policy->cycle_backoff, (double)cycles_ended - 1);
    const double capped_ms =
        fmin(grown_ms, (double)min_u64(policy->cycle_max_delay_ms, STEADY_MS_MAX));

    /* Jitter only shortens the wait, so that the cap holds and spreading goes on beneath it. */
    const double fraction = (double)(random_next(&partition->shard->random) >> 11) * 0x1p-53;
    return max_u64((uint64_t)(capped_ms * (1 - policy->cycle_jitter * fraction)), 1);
}

static void wait_to_retry(struct partition *partition, const struct record_ref *ref,
                          uint64_t due_ms)
{
    struct record record = partition_take(partition, ref);
    record.moment_ms = due_ms;
    record_count_move(&record);
    partition_add(partition, STORE_RETRY, ref->sequence, &record);
}

static void retry(struct partition *partition, const struct record_ref *ref,
                  uint64_t retry_after_ms)
{
    const uint64_t cycle_ms = cycle_delay_ms(partition, attempts_failed(ref));
    const uint64_t delay_ms = retry_after_ms != 0 ? retry_after_ms : cycle_ms;
    if (delay_ms == 0) {
        return;
    }
    const uint64_t due_ms = partition->shard->now_ms + min_u64(delay_ms, STEADY_MS_MAX);
    struct session_walk walk = {.session = cycle_ms != 0 ? fellow_session(partition, ref) : NULL,
                                .fate = FATE_RETRY,
                                .due_ms = due_ms};
    wait_to_retry(partition, ref, due_ms);
    for (struct record_ref next; session_walk_next(&walk, &next);) {
        wait_to_retry(partition, &next, due_ms);
    }
}

void failure_sweep_session(struct partition *partition, struct session_sweep *sweep)
{
    const enum disposal disposal = disposal_of(partition, STORE_MAIN);
    const bool retries = sweep->fate == FATE_RETRY;
    /* The wait may be over already, or the policy may have changed. */
    if (retries ? sweep->due_ms <= partition->shard->now_ms
                : !partition->settings->poison.enabled || disposal == DISPOSAL_FAULT) {
        session_sweep_end(sweep);
        return;
    }
    char text[FAILURE_TEXT_BYTES];
    const struct cause cause = failure_cause(partition, STORE_MAIN, text);
    for (struct record_ref ref; shard_spend(partition->shard) && session_sweep_next(sweep, &ref);) {
        if (retries) {
            wait_to_retry(partition, &ref, sweep->due_ms);
        } else {
            dispose_one(partition, &ref, disposal, cause);
        }
    }
}

static void lapse(struct timer *timer)
{
    struct lock *lock = CONTAINER_OF(timer, struct lock, timer);
    struct partition *partition = lock->partition;
    const bool resting = lock->resting;
    const struct record_ref ref = lock_end(lock);
    if (resting) {
        partition_unlock(partition, &ref);
    } else {
        failure_count(partition, &ref, 0);
    }
}

struct lock *failure_lock(struct partition *partition, const struct record_ref *ref,
                          struct attachment *holder, uint64_t until_ms)
{
    struct lock *lock = lock_create(partition, ref, holder);
    if (holder == NULL || holder->session == NULL) {
        lock->timer.fire = lapse;
        wheel_arm(&partition->shard->wheel, &lock->timer, until_ms);
    }
    return lock;
}

static void count_dead(struct partition *partition, const struct record_ref *ref,
                       uint64_t retry_after_ms)
{
    ref->record->dead_attempts += ref->record->dead_attempts < RECORD_DEAD_ATTEMPTS_MAX;
    if (failure_is_used_up(partition, ref)) {
        failure_dispose(partition, ref);
    } else if (retry_after_ms != 0) {
        /* A dead letter stays in its DLQ and in the counts, so it waits under a lock. */
        const uint64_t until_ms = add_saturating(partition->shard->now_ms, retry_after_ms);
        failure_lock(partition, ref, NULL, until_ms)->resting = true;
    }
}

void failure_count(struct partition *partition, const struct record_ref *ref,
                   uint64_t retry_after_ms)
{
    const enum store store = ref_store(ref);
    if (ref->record->locked) {
        partition_unlock(partition, ref);
    }
    backlog_touch(ref);
    if (store_is_dead(store)) {
        count_dead(partition, ref, retry_after_ms);
        return;
    }
    ref->record->delivery_count += ref->record->delivery_count < UINT32_MAX;
    const bool used_up = attempts_spent(partition, ref) >= attempts_allowed(partition, store);

    struct nixie_address sender;
    if (expiry_has_come(partition, ref->record) &&
        !(used_up && disposal_of(partition, store) == DISPOSAL_DROP &&
          find_sender(partition, ref->record, &sender))) {
        expiry_expire(partition, ref);
    } else if (used_up) {
        failure_dispose(partition, ref);
    } else {
        retry(partition, ref, retry_after_ms);
    }
}

/* ---- Faults ---------------------------------------------------------------------------------- */

void failure_review_faults(struct partition *partition)
{
    for (enum nixie_place place = NIXIE_MAIN; place <= NIXIE_DLQ; place++) {
        struct subqueue *subqueue = &partition->subqueues[place];
        struct record_ref ref;
        if (subqueue->fault == 0) {
            continue;
        }
        const bool stands =
            partition_next(partition, stores_of_place(place), subqueue->fault, &ref) &&
            ref.sequence == subqueue->fault &&
            disposal_of(partition, ref_store(&ref)) == DISPOSAL_FAULT &&
            failure_is_used_up(partition, &ref);
        if (!stands) {
            subqueue->fault = 0;
            partition_changed(partition);
        }
    }
}

bool failure_check_fault(const struct partition *partition, enum nixie_place place,
                         struct nixie_error *error)
{
    const uint64_t fault = partition->subqueues[place].fault;
    return fault == 0 ||
           FAIL(error, NIXIE_FAULTED,
                "'%s%s' has stopped delivering: the message with sequence number %" PRIu64
                " has used up its attempts. Remove or move that message to resume.",
                partition_path(partition), place == NIXIE_DLQ ? "/$DeadLetterQueue" : "", fault);
}
