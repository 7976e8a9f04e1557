#include "net/amqp/settle.h"

#include "net/amqp/transaction.h"
#include "net/amqp/unsettled.h"
#include "net/amqp/work.h"

enum { GATHERING_BYTES_LEAST = 2 << 10, GATHERING_BYTES_MOST = 128 << 10 };

struct answer {
    uint32_t delivery_id;
    enum amqp_outcome outcome; /* AMQP_NO_OUTCOME if the client wants none. */
};

/* The settlements are followed in the block by their answers, and then by their amendments. */
struct amqp_gathering {
    struct amqp_work work;
    struct list in_connection;
    uint64_t transaction_number;
    size_t capacity;
    struct answer *answers;
    uint8_t *spare, *end;
    const struct nixie_amendment *last_amendment;
    struct nixie_settlement settlements[];
};

/* What a disposition asks for each delivery in its range. The amendment points into the frame. */
struct verdict {
    enum nixie_outcome outcome;
    enum amqp_outcome answer;
    bool is_void;       /* It settles the delivery, but says nothing of the message. */
    bool takes_default; /* It is void for want of an outcome, and not for an unknown one. */
    uint64_t transaction_number;
    struct nixie_transaction *transaction;
    struct nixie_amendment amendment;
    size_t amendment_bytes;               /* That a copy needs; 0 if there is no amendment. */
    const struct amqp_gathering *kept_in; /* Whose last amendment is known to be this one. */
};

/* ---- Answering ---- */

static void answer_failure(const struct amqp_gathering *gathering, size_t index, bool is_first)
{
    const struct amqp_link *link = gathering->work.link;
    const struct nixie_error *error = &gathering->work.request.error;
    const enum nixie_status status = gathering->settlements[index].status;
    const struct amqp_fault fault =
        is_first || status == error->status
            ? amqp_fault_of(error, link->node.address.path)
            : amqp_fault_with(status, "The settlement failed: %s.", nixie_status_name(status));
    amqp_channel_reject(link->channel, AMQP_ROLE_SENDER, gathering->answers[index].delivery_id,
                        &fault);
}

static void on_settled(struct nixie_request *request)
{
    struct amqp_gathering *gathering = amqp_work_of(request);
    const struct amqp_link *link = gathering->work.link;
    bool has_failed = false;
    for (size_t index = 0; index < request->settle.count; index++) {
        const struct answer answer = gathering->answers[index];
        const bool failed = gathering->settlements[index].status != NIXIE_OK;
        if (answer.outcome == AMQP_NO_OUTCOME || link->phase != AMQP_LINK_OPEN) {
            if (failed) {
                amqp_transaction_spoil(link->connection, gathering->transaction_number);
            }
        } else if (failed) {
            answer_failure(gathering, index, !has_failed);
        } else {
            amqp_transaction_answer(link, answer.delivery_id, gathering->transaction_number,
                                    answer.outcome);
        }
        has_failed |= failed;
    }
    amqp_work_destroy(&gathering->work);
}

/* ---- Gathering ---- */

void amqp_settle_submit(struct amqp_link *link)
{
    struct amqp_gathering *gathering = link->gathering;
    if (gathering == NULL) {
        return;
    }
    if (gathering->work.request.settle.count < gathering->capacity / 4) {
        link->gathering_hint_bytes /= 2;
    }
    link->gathering = NULL;
    list_remove(&gathering->in_connection);
    amqp_work_submit(&gathering->work);
}

void amqp_settle_submit_all(struct amqp_connection *connection)
{
    LIST_EACH (node, &connection->gatherings) {
        amqp_settle_submit(CONTAINER_OF(node, struct amqp_gathering, in_connection)->work.link);
    }
}

static void start_gathering(struct amqp_link *link, const struct verdict *verdict)
{
    const size_t size = max_u64(link->gathering_hint_bytes,
                                GATHERING_BYTES_LEAST + (verdict->amendment_bytes & ~(size_t)511));
    struct amqp_gathering *gathering = amqp_work_create(
        link, max_u64(size, 2 * verdict->amendment_bytes), NIXIE_OP_SETTLE, on_settled);
    const size_t room_bytes =
        gathering->work.capacity_bytes - sizeof *gathering - verdict->amendment_bytes;
    gathering->capacity =
        room_bytes * 3 / 4 / (sizeof(struct nixie_settlement) + sizeof(struct answer));
    ASSERT(room_bytes < gathering->work.capacity_bytes && gathering->capacity > 0);
    gathering->answers = (struct answer *)(gathering->settlements + gathering->capacity);
    gathering->spare = (uint8_t *)(gathering->answers + gathering->capacity);
    gathering->end = (uint8_t *)gathering + gathering->work.capacity_bytes;
    gathering->last_amendment = NULL;
    gathering->transaction_number = verdict->transaction_number;
    gathering->work.request.transaction = verdict->transaction;
    gathering->work.request.settle.settlements = gathering->settlements;
    list_append(&link->connection->gatherings, &gathering->in_connection);
    link->gathering = gathering;
}

static bool shares_amendment(const struct amqp_gathering *gathering, const struct verdict *verdict)
{
    const struct nixie_amendment *last = gathering->last_amendment;
    return verdict->kept_in == gathering ||
           (last != NULL && bytes_equal(last->properties, verdict->amendment.properties) &&
            bytes_equal(last->reason, verdict->amendment.reason) &&
            bytes_equal(last->description, verdict->amendment.description));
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

static void keep_amendment(struct amqp_gathering *gathering, const struct verdict *verdict)
{
    struct nixie_amendment *copy = (struct nixie_amendment *)gathering->spare;
    uint8_t *at = (uint8_t *)(copy + 1);
    *copy = verdict->amendment;
    copy->reason = keep_bytes(&at, copy->reason);
    copy->description = keep_bytes(&at, copy->description);
    copy->properties = keep_bytes(&at, copy->properties);
    gathering->spare += verdict->amendment_bytes;
    gathering->last_amendment = copy;
}

static void gather(struct amqp_link *link, struct verdict *verdict, const struct nixie_lock *lock,
                   uint32_t delivery_id)
{
    struct amqp_gathering *gathering = link->gathering;
    bool copies = verdict->amendment_bytes > 0 &&
                  (gathering == NULL || !shares_amendment(gathering, verdict));
    if (gathering != NULL) {
        const bool full =
            gathering->work.request.settle.count == gathering->capacity ||
            (copies && verdict->amendment_bytes > (size_t)(gathering->end - gathering->spare));
        if (full || gathering->transaction_number != verdict->transaction_number) {
            const size_t next_bytes = gathering->work.capacity_bytes * (full ? 2 : 1);
            amqp_settle_submit(link);
            link->gathering_hint_bytes = min_u64(next_bytes, GATHERING_BYTES_MOST);
        }
    }
    if (link->gathering == NULL) {
        start_gathering(link, verdict);
        copies = verdict->amendment_bytes > 0;
    }
    gathering = link->gathering;
    if (copies) {
        keep_amendment(gathering, verdict);
    }
    verdict->kept_in = gathering;
    const size_t index = gathering->work.request.settle.count++;
    gathering->answers[index] = (struct answer){delivery_id, verdict->answer};
    gathering->settlements[index] = (struct nixie_settlement){
        .lock = *lock,
        .amendment = verdict->amendment_bytes > 0 ? gathering->last_amendment : NULL,
        .outcome = verdict->outcome,
    };
}

void amqp_settle_unasked(struct amqp_link *link, const struct nixie_lock *lock,
                         enum nixie_outcome outcome)
{
    gather(link, &(struct verdict){.outcome = outcome}, lock, 0);
}

/* ---- Dispositions ---- */

static void read_verdict(const struct amqp_state *state, struct verdict *verdict)
{
    struct nixie_amendment *amendment = &verdict->amendment;
    switch (state->outcome) {
    case AMQP_ACCEPTED:
        verdict->outcome = NIXIE_COMPLETE;
        return;
    case AMQP_RELEASED:
        verdict->outcome = NIXIE_RELEASE;
        return;
    case AMQP_MODIFIED: /* It counts as an attempt either way: few SDKs set delivery-failed. */
        verdict->outcome = state->undeliverable_here ? NIXIE_DEFER : NIXIE_ABANDON;
        amendment->properties = state->annotations;
        break;
    case AMQP_REJECTED:
        verdict->outcome = NIXIE_DEAD_LETTER;
        amendment->properties = state->error.info;
        /* A plain AMQP client gives its reason as an ordinary error. */
        if (!bytes_equal(state->error.condition, BYTES("com.microsoft:dead-letter"))) {
            amendment->reason = state->error.condition;
            amendment->description = state->error.description;
        }
        break;
    default:
        verdict->is_void = true;
        return;
    }
    const size_t size =
        amendment->properties.size + amendment->reason.size + amendment->description.size;
    if (size > 0) {
        verdict->amendment_bytes = (sizeof *amendment + size + 7) & ~(size_t)7;
    }
}

static void settle(struct amqp_unsettled *unsettled, struct verdict *verdict)
{
    struct amqp_link *link = unsettled->link;
    const uint32_t delivery_id = amqp_unsettled_id(unsettled);
    struct verdict by_default;
    if (verdict->is_void && verdict->takes_default) {
        by_default = (struct verdict){.transaction_number = verdict->transaction_number,
                                      .transaction = verdict->transaction};
        read_verdict(&link->default_outcome, &by_default);
        verdict = &by_default;
    }
    if (verdict->transaction_number != 0 && verdict->transaction == NULL) {
        if (verdict->answer != AMQP_NO_OUTCOME) {
            const struct amqp_fault fault = amqp_transaction_unknown();
            amqp_channel_reject(link->channel, AMQP_ROLE_SENDER, delivery_id, &fault);
        }
    } else if (!verdict->is_void) {
        gather(link, verdict, &unsettled->lock, delivery_id);
        if (verdict->transaction != NULL && link->default_outcome.outcome != AMQP_NO_OUTCOME) {
            amqp_transaction_note_settled(verdict->transaction, link, &unsettled->lock);
        }
    }
    amqp_unsettled_forget(unsettled);
}

static void settle_range_of(struct amqp_link *link, uint32_t first, uint32_t span,
                            struct verdict *verdict)
{
    LIST_EACH (node, &link->unsettled) {
        struct amqp_unsettled *unsettled = CONTAINER_OF(node, struct amqp_unsettled, in_link);
        if (amqp_unsettled_id(unsettled) - first <= span) {
            settle(unsettled, verdict);
        }
    }
}

/* For a range so wide that it is quicker to go through the deliveries than through the ids. */
static void settle_sparse(struct amqp_channel *channel, uint32_t first, uint32_t span,
                          struct verdict *verdict)
{
    for (struct table_node *at = NULL; (at = table_next(&channel->links, at)) != NULL;) {
        settle_range_of(CONTAINER_OF(at, struct amqp_link, in_channel), first, span, verdict);
    }
    LIST_EACH (node, &channel->connection->detached_links) {
        struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_role);
        if (link->channel == channel) {
            settle_range_of(link, first, span, verdict);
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
    struct verdict verdict = {.answer = disposition->settled ? AMQP_NO_OUTCOME : state.outcome,
                              .takes_default = !state.is_unknown};
    read_verdict(&state, &verdict);
    const uint32_t span = disposition->last - disposition->first;
    if (span > INT32_MAX) {
        return false;
    }
    if (verdict.is_void && !disposition->settled) {
        return true;
    }
    if (state.transaction_id.data != NULL) {
        verdict.transaction_number =
            amqp_transaction_number(channel->connection, state.transaction_id);
        verdict.transaction =
            amqp_transaction_find(channel->connection, verdict.transaction_number);
    }
    if (span > channel->unsettled.count + channel->links.count) {
        settle_sparse(channel, disposition->first, span, &verdict);
        return true;
    }
    for (uint32_t offset = 0; offset <= span; offset++) {
        struct amqp_unsettled *unsettled =
            amqp_unsettled_find(channel, disposition->first + offset);
        if (unsettled != NULL) {
            settle(unsettled, &verdict);
        }
    }
    return true;
}
