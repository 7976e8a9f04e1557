#include "core/broker/lifecycle/delivery.h"

#include "core/base/error.h"
#include "core/broker/lifecycle/expiry.h"
#include "core/broker/lifecycle/failure.h"
#include "core/broker/lifecycle/read_ahead.h"
#include "core/broker/state/usage.h"
#include <inttypes.h>

#define WINDOW_BYTES (4 * MIB) /* What one receiver's unreleased batches may pin. */

enum { ENVELOPE_BYTES_MAX = 640 }; /* The sections and annotations that a delivery adds. */

enum turn_end {
    TURN_COUNT_REACHED,
    TURN_NO_MESSAGE,
    TURN_CANNOT_TAKE, /* No credit, a full window, or a message that must be alone. */
    TURN_CUT_SHORT,
};

uint64_t delivery_bytes_bound(const struct partition *partition, const struct record *record)
{
    return partition_size_of(partition, record) + ENVELOPE_BYTES_MAX;
}

void delivery_add(struct batch *batch, const struct record_ref *ref, struct attachment *holder,
                  bool and_delete)
{
    struct partition *partition = batch->partition;
    const struct shard *shard = partition->shard;
    struct nixie_message *message = batch_add(batch, ref);
    if (and_delete) {
        batch_erase_last(batch, ref);
        return;
    }
    const uint64_t until_ms = holder != NULL && holder->session != NULL
                                  ? holder->timer.deadline_ms
                                  : shard->now_ms + partition->settings->lock_duration_ms;
    message->lock = lock_token(failure_lock(partition, ref, holder, until_ms));
    message->locked_until_ms = shard_wall_ms(shard, until_ms);
}

static void send_loaded(struct batch *loaded)
{
    struct attachment *attachment = loaded->owner;
    for (struct batch *batch;
         (batch = LIST_FIRST_OF(&attachment->unsent, struct batch, member)) && !batch->loading;) {
        list_remove(&batch->member);
        link_hand_over(attachment->shard, attachment->link, batch);
    }
}

static void was_released(struct batch *batch)
{
    attachment_batch_is_back(batch->owner, batch->weight_bytes);
}

static void send_batch(struct attachment *attachment, struct batch *batch)
{
    attachment->batch_count++;
    attachment->batch_bytes += batch->weight_bytes;
    batch->released = was_released;
    list_append(&attachment->unsent, &batch->member);
    batch_load(batch, send_loaded, attachment);
}

static void was_measured(struct batch *batch)
{
    struct attachment *attachment = batch->owner;
    struct nixie_message *message = &batch->messages[0];
    message->locked_until_ms = attachment->role == NIXIE_PEEK_LOCK;
    const size_t size = batch->public.count > 0 ? nixie_message_encode(message, NULL, 0) : 0;
    attachment->measuring = false;
    attachment->measured_sequence = message->sequence_number;
    if (attachment->partition != NULL && size > attachment->link->options.message_bytes_max) {
        struct nixie_error error;
        error_set(&error, NIXIE_TOO_LARGE,
                  "Message %" PRIu64
                  " of '%s' has %zu bytes, and this receiver takes at most %" PRIu64
                  ". The message stays where it is.",
                  message->sequence_number, partition_path(attachment->partition), size,
                  attachment->link->options.message_bytes_max);
        attachment_dismiss(attachment, &error);
    }
    attachment_wake(attachment);
    batch_destroy(batch);
}

static void measure_later(struct post *post, struct shard *shard)
{
    (void)shard;
    was_measured(CONTAINER_OF(post, struct batch, post));
}

/* In a later turn, so that the receiver is not dismissed while it is being served. */
static void was_read(struct batch *batch)
{
    port_post(&batch->partition->shard->port, &batch->post, batch->home, measure_later);
}

/* Only the body can tell whether a message near the receiver's limit fits. It is read first, since
 * what is handed over may be deleted. */
static bool must_measure(struct attachment *attachment, const struct record_ref *ref)
{
    const uint64_t bytes_max = attachment->link->options.message_bytes_max;
    if (bytes_max == 0 || ref->sequence == attachment->measured_sequence ||
        delivery_bytes_bound(attachment->partition, ref->record) <= bytes_max) {
        return false;
    }
    struct batch *batch = batch_create(attachment->partition);
    batch_add(batch, ref);
    attachment->measuring = true;
    attachment->batch_count++;
    attachment->batch_bytes += batch->weight_bytes;
    batch->released = was_released;
    batch_load(batch, was_read, attachment);
    return true;
}

static uint32_t credit_cost(const struct attachment *attachment, const struct record *record)
{
    const uint64_t unit_bytes = attachment->link->options.credit_bytes;
    return unit_bytes == 0
               ? 1
               : (uint32_t)((delivery_bytes_bound(attachment->partition, record) - 1) / unit_bytes +
                            1);
}

static bool next_message(struct attachment *attachment, struct record_ref *ref)
{
    struct partition *partition = attachment->partition;
    if (attachment->role == NIXIE_BROWSE) {
        return partition_next(partition, stores_peeked_at(attachment->place), attachment->cursor,
                              ref);
    }
    if (partition->subqueues[attachment->place].fault != 0 || partition->needs_review) {
        return false;
    }
    if (attachment->session != NULL) {
        return session_can_deliver(attachment->session) &&
               session_first_ready(attachment->session, ref);
    }
    return backlog_next_ready(&partition->stores[store_of_place(attachment->place)], 0, ref);
}

static enum turn_end fill(struct attachment *attachment, uint64_t fair_count, struct batch **batch)
{
    struct partition *partition = attachment->partition;
    for (uint64_t count = 0; count < fair_count;) {
        struct record_ref ref;
        const uint64_t weight_bytes = *batch != NULL ? (*batch)->weight_bytes : 0;
        if (attachment->solo || attachment->measuring ||
            attachment->batch_bytes + weight_bytes >= WINDOW_BYTES ||
            !link_has_credit(attachment->link)) {
            return TURN_CANNOT_TAKE;
        }
        if (!next_message(attachment, &ref)) {
            return TURN_NO_MESSAGE;
        }
        const bool expired =
            attachment->place == NIXIE_MAIN && expiry_has_come(partition, ref.record);
        if (attachment->role != NIXIE_BROWSE && (expired || failure_is_used_up(partition, &ref))) {
            if (!shard_spend(partition->shard)) {
                return TURN_CUT_SHORT;
            }
            (expired ? expiry_expire : failure_dispose)(partition, &ref);
            continue;
        }
        const bool solo = ref.record->solo && attachment->role == NIXIE_PEEK_LOCK;
        if (solo && !list_is_empty(&attachment->locks)) {
            attachment->solo = true;
            return TURN_CANNOT_TAKE;
        }
        const uint32_t cost = credit_cost(attachment, ref.record);
        if (must_measure(attachment, &ref) || !link_take_credit(attachment->link, cost)) {
            return TURN_CANNOT_TAKE;
        }
        if (*batch == NULL) {
            *batch = batch_create(partition);
        }

        attachment->measured_sequence = 0;
        if (attachment->role == NIXIE_BROWSE) {
            batch_add(*batch, &ref);
            attachment->cursor = ref.sequence + 1;
        } else {
            delivery_add(*batch, &ref, attachment, attachment->role == NIXIE_RECEIVE_AND_DELETE);
        }
        batch_charge_last(*batch, cost);
        attachment->solo = solo;
        count++;
    }
    return TURN_COUNT_REACHED;
}

static enum turn_end take_turn(struct attachment *attachment, uint64_t fair_count)
{
    struct batch *batch = NULL;
    const enum turn_end end = fill(attachment, min_u64(fair_count, NIXIE_BATCH_MAX), &batch);
    if (batch != NULL) {
        usage_mark_use(attachment->partition);
        send_batch(attachment, batch);
    }
    return end;
}

static bool serve_subqueue(struct partition *partition, enum nixie_place place)
{
    struct subqueue *subqueue = &partition->subqueues[place];
    const struct backlog *backlog = &partition->stores[store_of_place(place)];
    if (subqueue->ready_receiver_count == 0 || backlog->ready_count == 0) {
        return true;
    }
    while (subqueue->ready_receiver_count > 0 && backlog->ready_count > 0) {
        struct attachment *attachment =
            CONTAINER_OF(subqueue->ready_receivers.next, struct attachment, turn);
        const bool in_session = attachment->session != NULL;
        const uint64_t fair_count =
            in_session ? NIXIE_BATCH_MAX
                       : (backlog->ready_count - 1) / subqueue->ready_receiver_count + 1;
        const enum turn_end end = take_turn(attachment, fair_count);
        if (end == TURN_CUT_SHORT || (end == TURN_NO_MESSAGE && !in_session)) {
            return end != TURN_CUT_SHORT;
        }
        attachment_end_turn(attachment);
        if (end == TURN_COUNT_REACHED) {
            attachment_wake(attachment);
        }
    }
    read_ahead(partition, place);
    return true;
}

/* A session is expired whole, so none may be served while expired messages are left. */
static bool may_serve_main(struct partition *partition)
{
    return partition->subqueues[NIXIE_MAIN].receiver_count == 0 || expiry_sweep_active(partition) ||
           !partition->settings->requires_session;
}

/* Returns false if one has more to see. */
static bool serve_browsers(struct partition *partition)
{
    bool finished = true;
    LIST_EACH (node, &partition->browsers) {
        struct attachment *browser = CONTAINER_OF(node, struct attachment, turn);
        const enum turn_end end = take_turn(browser, NIXIE_BATCH_MAX);
        finished &= end != TURN_COUNT_REACHED;
        if (end == TURN_CANNOT_TAKE) {
            attachment_end_turn(browser);
        }
    }
    return finished;
}

bool delivery_serve(struct partition *partition)
{
    if (partition->needs_review) {
        attachments_review(partition);
    }
    const bool browsed = serve_browsers(partition);
    bool finished = may_serve_main(partition);
    if (finished) {
        attachments_grant_sessions(partition);
        finished = serve_subqueue(partition, NIXIE_MAIN);
    }
    finished &= serve_subqueue(partition, NIXIE_DLQ);
    finished &= serve_subqueue(partition, NIXIE_TRANSFER_DLQ);

    /* A fault has come up on the way. */
    return browsed && finished && !partition->needs_review;
}

bool delivery_drain(struct attachment *attachment)
{
    struct partition *partition = attachment->partition;
    if (partition == NULL || attachment->role == NIXIE_SENDER || attachment->awaits_session ||
        partition->shard->stopping) {
        return true;
    }
    attachment_ask(attachment);
    shard_refill(partition->shard);
    if (attachment->place == NIXIE_MAIN && !may_serve_main(partition)) {
        return false;
    }
    enum turn_end end = TURN_COUNT_REACHED;
    while (end == TURN_COUNT_REACHED) {
        end = take_turn(attachment, NIXIE_BATCH_MAX);
    }
    return end != TURN_CUT_SHORT && !attachment->measuring;
}
