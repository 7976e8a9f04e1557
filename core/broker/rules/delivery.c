#include "core/broker/rules/delivery.h"

#include "core/base/error.h"
#include "core/broker/rules/expiry.h"
#include "core/broker/rules/failure.h"
#include "core/broker/rules/idle.h"
#include <inttypes.h>

#define WINDOW_BYTES (4 * MIB) /* What one receiver's unreleased batches may pin. */
#define READ_AHEAD_BYTES (2 * MIB)
#define READ_AHEAD_STEP_BYTES (64 * KIB)

enum {
    READS_AHEAD_MAX = 8,
    ENVELOPE_BYTES_MAX = 640, /* The sections and annotations that a delivery adds. */
};

enum turn_end {
    TURN_SHARE_TAKEN,
    TURN_NO_MESSAGE,
    TURN_CANNOT_TAKE, /* No credit, a full window, or a message that must be alone. */
    TURN_CUT_SHORT,
};

uint64_t delivery_bytes_bound(const struct partition *partition, const struct record *record)
{
    return partition_size_of(partition, record) + ENVELOPE_BYTES_MAX;
}

void delivery_add(struct batch *batch, const struct spot *spot, struct attachment *holder,
                  bool and_delete)
{
    struct partition *partition = batch->partition;
    const struct broker *broker = partition->broker;
    struct nixie_message *message = batch_add(batch, spot);
    if (and_delete) {
        partition_erase(partition, spot);
        partition->completed_total++;
        return;
    }
    const uint64_t until_ms = holder != NULL && holder->session != NULL
                                  ? holder->timer.deadline_ms
                                  : broker->now_ms + partition->settings->lock_duration_ms;
    message->lock = lock_token(lock_create(partition, spot, holder, until_ms));
    message->locked_until_ms = broker_wall_ms(broker, until_ms);
}

static void send_loaded(struct batch *loaded)
{
    struct attachment *attachment = loaded->owner;
    for (struct batch *batch; (batch = LIST_FIRST_OF(&attachment->unsent, struct batch, member)) &&
                              batch->cold_count == 0;) {
        list_remove(&batch->member);
        link_hand_over(attachment->broker, attachment->link, batch);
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
    const size_t size = nixie_message_encode(message, NULL, 0);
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
    attachment_rouse(attachment);
    batch_destroy(batch);
}

static void measure_later(struct post *post, struct broker *broker)
{
    (void)broker;
    was_measured(CONTAINER_OF(post, struct batch, post));
}

/* In a later turn, so that the receiver is not dismissed while it is being served. */
static void was_read(struct batch *batch)
{
    port_post(&batch->partition->broker->port, &batch->post, batch->home, measure_later);
}

/* Only the body can tell whether a message near the receiver's limit fits. It is read first, since
 * what is handed over may be deleted. */
static bool must_measure(struct attachment *attachment, const struct spot *spot)
{
    const uint64_t bytes_max = attachment->link->options.message_bytes_max;
    if (bytes_max == 0 || spot->sequence == attachment->measured_sequence ||
        delivery_bytes_bound(attachment->partition, spot->record) <= bytes_max) {
        return false;
    }
    struct batch *batch = batch_create(attachment->partition);
    batch_add(batch, spot);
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

static bool next_message(struct attachment *attachment, struct spot *spot)
{
    struct partition *partition = attachment->partition;
    if (attachment->role == NIXIE_BROWSE) {
        return partition_next(partition, stores_peeked_at(attachment->place), attachment->cursor,
                              spot);
    }
    if (partition->lanes[attachment->place].fault != 0 || partition->needs_review) {
        return false;
    }
    if (attachment->session != NULL) {
        return session_can_deliver(attachment->session) &&
               session_first_ready(attachment->session, spot);
    }
    return backlog_next_ready(&partition->stores[store_of_place(attachment->place)], 0, spot);
}

static enum turn_end fill(struct attachment *attachment, uint64_t share, struct batch **batch)
{
    struct partition *partition = attachment->partition;
    for (uint64_t count = 0; count < share;) {
        struct spot spot;
        const uint64_t weight_bytes = *batch != NULL ? (*batch)->weight_bytes : 0;
        if (attachment->solo || attachment->measuring ||
            attachment->batch_bytes + weight_bytes >= WINDOW_BYTES ||
            !link_has_credit(attachment->link)) {
            return TURN_CANNOT_TAKE;
        }
        if (!next_message(attachment, &spot)) {
            return TURN_NO_MESSAGE;
        }
        const bool expired =
            attachment->place == NIXIE_MAIN && expiry_has_come(partition, spot.record);
        if (attachment->role != NIXIE_BROWSE && (expired || failure_is_used_up(partition, &spot))) {
            if (!broker_spend(partition->broker)) {
                return TURN_CUT_SHORT;
            }
            (expired ? expiry_expire : failure_dispose)(partition, &spot);
            continue;
        }
        const bool solo = spot.record->solo && attachment->role == NIXIE_PEEK_LOCK;
        if (solo && !list_is_empty(&attachment->locks)) {
            attachment->solo = true;
            return TURN_CANNOT_TAKE;
        }
        const uint32_t cost = credit_cost(attachment, spot.record);
        if (must_measure(attachment, &spot) || !link_take_credit(attachment->link, cost)) {
            return TURN_CANNOT_TAKE;
        }
        if (*batch == NULL) {
            *batch = batch_create(partition);
        }
        (*batch)->public.credit_used += cost;
        attachment->measured_sequence = 0;
        if (attachment->role == NIXIE_BROWSE) {
            batch_add(*batch, &spot);
            attachment->cursor = spot.sequence + 1;
        } else {
            delivery_add(*batch, &spot, attachment, attachment->role == NIXIE_RECEIVE_AND_DELETE);
        }
        attachment->solo = solo;
        count++;
    }
    return TURN_SHARE_TAKEN;
}

static enum turn_end take_turn(struct attachment *attachment, uint64_t share)
{
    struct batch *batch = NULL;
    const enum turn_end end = fill(attachment, min_u64(share, NIXIE_BATCH_MAX), &batch);
    if (batch != NULL) {
        idle_note_use(attachment->partition);
        send_batch(attachment, batch);
    }
    return end;
}

/* Asks for the bodies that will be wanted next, by looking at a message every so often. */
static void read_ahead(struct partition *partition, enum nixie_place place)
{
    struct extents *extents = &partition->broker->extents;
    const struct backlog *backlog = &partition->stores[store_of_place(place)];
    struct lane *lane = &partition->lanes[place];
    struct spot spot;
    if (!backlog_next_ready(backlog, 0, &spot)) {
        return;
    }
    const uint64_t size = max_u64(spot.record->size, 256);
    const uint64_t horizon = spot.sequence + READ_AHEAD_BYTES / size + 1;
    lane->read_ahead = max_u64(lane->read_ahead, spot.sequence);
    while (extents->loading_count < READS_AHEAD_MAX && lane->read_ahead < horizon &&
           backlog_next_ready(backlog, lane->read_ahead, &spot)) {
        struct extent *extent = extent_of(extents, spot.record);
        if (extent->blob == NULL) {
            extent_load(extents, extent, NULL);
        }
        lane->read_ahead = spot.sequence + READ_AHEAD_STEP_BYTES / size + 1;
    }
}

static bool serve_lane(struct partition *partition, enum nixie_place place)
{
    struct lane *lane = &partition->lanes[place];
    const struct backlog *backlog = &partition->stores[store_of_place(place)];
    if (lane->hungry_count == 0 || backlog->ready_count == 0) {
        return true;
    }
    while (lane->hungry_count > 0 && backlog->ready_count > 0) {
        struct attachment *attachment = CONTAINER_OF(lane->hungry.next, struct attachment, turn);
        const bool in_session = attachment->session != NULL;
        const uint64_t share =
            in_session ? NIXIE_BATCH_MAX : (backlog->ready_count - 1) / lane->hungry_count + 1;
        const enum turn_end end = take_turn(attachment, share);
        if (end == TURN_CUT_SHORT || (end == TURN_NO_MESSAGE && !in_session)) {
            return end != TURN_CUT_SHORT;
        }
        attachment_end_turn(attachment);
        if (end == TURN_SHARE_TAKEN) {
            attachment_rouse(attachment);
        }
    }
    read_ahead(partition, place);
    return true;
}

/* A session is expired whole, so none may be served while expired messages are left. */
static bool may_serve_main(struct partition *partition)
{
    return partition->lanes[NIXIE_MAIN].receiver_count == 0 || expiry_sweep_active(partition) ||
           !partition->settings->requires_session;
}

/* Returns false if one has more to see. */
static bool serve_browsers(struct partition *partition)
{
    bool finished = true;
    LIST_EACH (node, &partition->browsers) {
        struct attachment *browser = CONTAINER_OF(node, struct attachment, turn);
        const enum turn_end end = take_turn(browser, NIXIE_BATCH_MAX);
        finished &= end != TURN_SHARE_TAKEN;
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
        finished = serve_lane(partition, NIXIE_MAIN);
    }
    finished &= serve_lane(partition, NIXIE_DLQ);
    finished &= serve_lane(partition, NIXIE_TRANSFER_DLQ);

    /* A fault has come up on the way. */
    return browsed && finished && !partition->needs_review;
}

bool delivery_drain(struct attachment *attachment)
{
    struct partition *partition = attachment->partition;
    if (partition == NULL || attachment->role == NIXIE_SENDER || attachment->awaits_session ||
        partition->broker->stopping) {
        return true;
    }
    attachment_ask(attachment);
    broker_refill(partition->broker);
    if (attachment->place == NIXIE_MAIN && !may_serve_main(partition)) {
        return false;
    }
    enum turn_end end = TURN_SHARE_TAKEN;
    while (end == TURN_SHARE_TAKEN) {
        end = take_turn(attachment, NIXIE_BATCH_MAX);
    }
    return end != TURN_CUT_SHORT && !attachment->measuring;
}
