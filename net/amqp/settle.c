#include "net/amqp/settle.h"

#include "net/amqp/lapse.h"
#include "net/amqp/transaction.h"
#include "net/amqp/unsettled.h"
#include "net/amqp/work.h"

enum { SETTLE_BATCH_BYTES_LEAST = 2 << 10, SETTLE_BATCH_BYTES_MOST = 128 << 10 };

struct settle_answer {
    uint32_t delivery_id;
    enum amqp_outcome outcome; /* AMQP_NO_OUTCOME if the client wants none. */
};

/* The settlements are followed in the block by their answers, and then by their amendments. */
struct amqp_settle_batch {
    struct amqp_work work;
    struct list in_connection;
    uint64_t transaction_number;
    size_t capacity;
    struct settle_answer *answers;
    uint8_t *spare, *end;
    const struct nixie_amendment *last_amendment;
    struct nixie_settlement settlements[];
};

/* What a disposition asks for each delivery in its range. The amendment points into the frame. */
struct intent {
    enum nixie_outcome outcome;
    enum amqp_outcome answer;
    bool is_void;       /* It settles the delivery, but says nothing of the message. */
    bool takes_default; /* It is void for want of an outcome, and not for an unknown one. */
    uint64_t transaction_number;
    struct nixie_transaction *transaction;
    struct nixie_amendment amendment;
    size_t amendment_bytes;                  /* That a copy needs; 0 if there is no amendment. */
    const struct amqp_settle_batch *kept_in; /* Whose last amendment is known to be this one. */
};

/* ---- Answering ---- */

static void answer_failure(const struct amqp_settle_batch *settle_batch, size_t index,
                           bool is_first)
{
    const struct amqp_link *link = settle_batch->work.link;
    const struct nixie_error *error = &settle_batch->work.request.error;
    const enum nixie_status status = settle_batch->settlements[index].status;
    const struct amqp_fault fault = amqp_fault_retried_for_room(
        is_first || status == error->status
            ? amqp_fault_of(error, link->node.address.path)
            : amqp_fault_with(status, "The settlement failed: %s.", nixie_status_name(status)),
        status);
    amqp_channel_reject(link->channel, AMQP_ROLE_SENDER, settle_batch->answers[index].delivery_id,
                        &fault);
}

static void on_settled(struct nixie_request *request)
{
    struct amqp_settle_batch *settle_batch = amqp_work_of(request);
    const struct amqp_link *link = settle_batch->work.link;
    bool has_failed = false;
    for (size_t index = 0; index < request->settle.count; index++) {
        const struct settle_answer answer = settle_batch->answers[index];
        const bool failed = settle_batch->settlements[index].status != NIXIE_OK;
        /* Only a transaction leaves a delivery open while it is being settled. */
        struct amqp_unsettled *open =
            settle_batch->transaction_number != 0 && answer.outcome != AMQP_NO_OUTCOME
                ? amqp_unsettled_find(link->channel, answer.delivery_id)
                : NULL;
        if (open != NULL && failed) {
            amqp_unsettled_forget(open);
        }
        if (answer.outcome == AMQP_NO_OUTCOME || link->phase != AMQP_LINK_OPEN) {
            if (failed) {
                amqp_transaction_spoil(link->connection, settle_batch->transaction_number);
            }
        } else if (failed) {
            answer_failure(settle_batch, index, !has_failed);
        } else {
            amqp_transaction_answer(link, answer.delivery_id, settle_batch->transaction_number,
                                    answer.outcome, open == NULL);
        }
        has_failed |= failed;
    }
    amqp_work_destroy(&settle_batch->work);
}

/* ---- Gathering ---- */

void amqp_settle_submit(struct amqp_link *link)
{
    struct amqp_settle_batch *settle_batch = link->settle_batch;
    if (settle_batch == NULL) {
        return;
    }
    if (settle_batch->work.request.settle.count < settle_batch->capacity / 4) {
        link->settle_hint_bytes /= 2;
    }
    link->settle_batch = NULL;
    list_remove(&settle_batch->in_connection);
    amqp_work_submit(&settle_batch->work);
}

void amqp_settle_submit_all(struct amqp_connection *connection)
{
    LIST_EACH (node, &connection->settle_batches) {
        amqp_settle_submit(CONTAINER_OF(node, struct amqp_settle_batch, in_connection)->work.link);
    }
}

static void start_batch(struct amqp_link *link, const struct intent *intent)
{
    const size_t size =
        max_u64(link->settle_hint_bytes,
                SETTLE_BATCH_BYTES_LEAST + (intent->amendment_bytes & ~(size_t)511));
    struct amqp_settle_batch *settle_batch = amqp_work_create(
        link, max_u64(size, 2 * intent->amendment_bytes), NIXIE_OP_SETTLE, on_settled);
    const size_t room_bytes =
        settle_batch->work.capacity_bytes - sizeof *settle_batch - intent->amendment_bytes;
    settle_batch->capacity =
        room_bytes * 3 / 4 / (sizeof(struct nixie_settlement) + sizeof(struct settle_answer));
    ASSERT(room_bytes < settle_batch->work.capacity_bytes && settle_batch->capacity > 0);
    settle_batch->answers =
        (struct settle_answer *)(settle_batch->settlements + settle_batch->capacity);
    settle_batch->spare = (uint8_t *)(settle_batch->answers + settle_batch->capacity);
    settle_batch->end = (uint8_t *)settle_batch + settle_batch->work.capacity_bytes;
    settle_batch->last_amendment = NULL;
    settle_batch->transaction_number = intent->transaction_number;
    settle_batch->work.request.transaction = intent->transaction;
    settle_batch->work.request.settle.settlements = settle_batch->settlements;
    list_append(&link->connection->settle_batches, &settle_batch->in_connection);
    link->settle_batch = settle_batch;
}

static bool shares_amendment(const struct amqp_settle_batch *settle_batch,
                             const struct intent *intent)
{
    const struct nixie_amendment *last = settle_batch->last_amendment;
    return intent->kept_in == settle_batch ||
           (last != NULL && bytes_equal(last->properties, intent->amendment.properties) &&
            bytes_equal(last->reason, intent->amendment.reason) &&
            bytes_equal(last->description, intent->amendment.description));
}

static struct nixie_bytes keep_bytes(uint8_t **at, struct nixie_bytes bytes)
{
    if (bytes.data == NULL) {
        return bytes;
    }
    const struct nixie_bytes copy = bytes_of(memcpy(*at, bytes.data, bytes.size), bytes.size);
    *at += bytes.size;
    return copy;
}

static void keep_amendment(struct amqp_settle_batch *settle_batch, const struct intent *intent)
{
    struct nixie_amendment *copy = (struct nixie_amendment *)settle_batch->spare;
    uint8_t *at = (uint8_t *)(copy + 1);
    *copy = intent->amendment;
    copy->reason = keep_bytes(&at, copy->reason);
    copy->description = keep_bytes(&at, copy->description);
    copy->properties = keep_bytes(&at, copy->properties);
    settle_batch->spare += intent->amendment_bytes;
    settle_batch->last_amendment = copy;
}

static void gather(struct amqp_link *link, struct intent *intent, const struct nixie_lock *lock,
                   uint32_t delivery_id)
{
    struct amqp_settle_batch *settle_batch = link->settle_batch;
    bool copies = intent->amendment_bytes > 0 &&
                  (settle_batch == NULL || !shares_amendment(settle_batch, intent));
    if (settle_batch != NULL) {
        const bool full =
            settle_batch->work.request.settle.count == settle_batch->capacity ||
            (copies && intent->amendment_bytes > (size_t)(settle_batch->end - settle_batch->spare));
        if (full || settle_batch->transaction_number != intent->transaction_number) {
            const size_t next_bytes = settle_batch->work.capacity_bytes * (full ? 2 : 1);
            amqp_settle_submit(link);
            link->settle_hint_bytes = min_u64(next_bytes, SETTLE_BATCH_BYTES_MOST);
        }
    }
    if (link->settle_batch == NULL) {
        start_batch(link, intent);
        copies = intent->amendment_bytes > 0;
    }
    settle_batch = link->settle_batch;
    if (copies) {
        keep_amendment(settle_batch, intent);
    }
    intent->kept_in = settle_batch;
    const size_t index = settle_batch->work.request.settle.count++;
    settle_batch->answers[index] = (struct settle_answer){delivery_id, intent->answer};
    settle_batch->settlements[index] = (struct nixie_settlement){
        .lock = *lock,
        .amendment = intent->amendment_bytes > 0 ? settle_batch->last_amendment : NULL,
        .outcome = intent->outcome,
    };
}

void amqp_settle_unasked(struct amqp_link *link, const struct nixie_lock *lock,
                         enum nixie_outcome outcome)
{
    gather(link, &(struct intent){.outcome = outcome}, lock, 0);
}

/* ---- Dispositions ---- */

static void read_intent(const struct amqp_state *state, struct intent *intent)
{
    struct nixie_amendment *amendment = &intent->amendment;
    switch (state->outcome) {
    case AMQP_ACCEPTED:
        intent->outcome = NIXIE_COMPLETE;
        return;
    case AMQP_RELEASED:
        intent->outcome = NIXIE_RELEASE;
        return;
    case AMQP_MODIFIED: /* It counts as an attempt either way: few SDKs set delivery-failed. */
        intent->outcome = state->undeliverable_here ? NIXIE_DEFER : NIXIE_ABANDON;
        amendment->properties = state->annotations;
        break;
    case AMQP_REJECTED:
        intent->outcome = NIXIE_DEAD_LETTER;
        amendment->properties = state->error.info;
        /* A plain AMQP client gives its reason as an ordinary error. */
        if (!bytes_equal(state->error.condition, BYTES("com.microsoft:dead-letter"))) {
            amendment->reason = state->error.condition;
            amendment->description = state->error.description;
        }
        break;
    default:
        intent->is_void = true;
        return;
    }
    const size_t size =
        amendment->properties.size + amendment->reason.size + amendment->description.size;
    if (size > 0) {
        intent->amendment_bytes = (sizeof *amendment + size + 7) & ~(size_t)7;
    }
}

static void settle(struct amqp_unsettled *unsettled, struct intent *intent)
{
    struct amqp_link *link = unsettled->link;
    const uint32_t delivery_id = amqp_unsettled_id(unsettled);
    struct intent by_default;
    if (intent->is_void && intent->takes_default) {
        by_default = (struct intent){.transaction_number = intent->transaction_number,
                                     .transaction = intent->transaction};
        read_intent(&link->default_outcome, &by_default);
        intent = &by_default;
    }
    if (intent->transaction_number != 0 && intent->transaction == NULL) {
        if (intent->answer != AMQP_NO_OUTCOME) {
            const struct amqp_fault fault = amqp_transaction_unknown();
            amqp_channel_reject(link->channel, AMQP_ROLE_SENDER, delivery_id, &fault);
        }
    } else if (!intent->is_void) {
        gather(link, intent, &unsettled->lock, delivery_id);
        if (intent->transaction != NULL &&
            amqp_transaction_note_settled(intent->transaction, unsettled, intent->answer)) {
            return;
        }
    }
    amqp_unsettled_forget(unsettled);
}

static void settle_range_of(struct amqp_link *link, uint32_t first, uint32_t span,
                            struct intent *intent)
{
    LIST_EACH (node, &link->unsettled) {
        struct amqp_unsettled *unsettled = CONTAINER_OF(node, struct amqp_unsettled, in_link);
        if (amqp_unsettled_id(unsettled) - first <= span) {
            settle(unsettled, intent);
        }
    }
}

/* For a range so wide that it is quicker to go through the deliveries than through the ids. */
static void settle_sparse(struct amqp_channel *channel, uint32_t first, uint32_t span,
                          struct intent *intent)
{
    for (struct table_node *at = NULL; (at = table_next(&channel->links, at)) != NULL;) {
        settle_range_of(CONTAINER_OF(at, struct amqp_link, in_channel), first, span, intent);
    }
    LIST_EACH (node, &channel->connection->detached_links) {
        struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_role);
        if (link->channel == channel) {
            settle_range_of(link, first, span, intent);
        }
    }
}

bool amqp_settle_take(struct amqp_channel *channel, const struct amqp_disposition *disposition)
{
    struct amqp_state state;
    if (!amqp_state_decode(disposition->state, &state)) {
        return false;
    }
    /* Python settles first, and would take an answer for that to one of its own sends. */
    struct intent intent = {.answer = disposition->settled ? AMQP_NO_OUTCOME : state.outcome,
                            .takes_default = !state.is_unknown};
    read_intent(&state, &intent);
    const uint32_t span = disposition->last - disposition->first;
    if (span > INT32_MAX) {
        return false;
    }
    if (intent.is_void && !disposition->settled) {
        return true;
    }
    if (intent.answer != AMQP_NO_OUTCOME) {
        amqp_lapse_answer_late(channel, disposition->first, span);
    }
    if (state.transaction_id.data != NULL) {
        intent.transaction_number =
            amqp_transaction_number(channel->connection, state.transaction_id);
        intent.transaction = amqp_transaction_find(channel->connection, intent.transaction_number);
    }
    if (span > channel->unsettled.count + channel->links.count) {
        settle_sparse(channel, disposition->first, span, &intent);
        return true;
    }
    for (uint32_t offset = 0; offset <= span; offset++) {
        struct amqp_unsettled *unsettled =
            amqp_unsettled_find(channel, disposition->first + offset);
        if (unsettled != NULL) {
            settle(unsettled, &intent);
        }
    }
    return true;
}
