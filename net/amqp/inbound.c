#include "net/amqp/inbound.h"

#include "net/amqp/call.h"
#include "net/amqp/cbs.h"
#include "net/amqp/credit.h"
#include "net/amqp/management/management.h"
#include "net/amqp/send.h"
#include "net/amqp/transaction.h"

enum { HINT_BYTES_MAX = 1 << 20 };

static void reject_for_size(struct amqp_link *link, const struct amqp_receipt *receipt,
                            uint64_t size)
{
    amqp_inbound_reject(
        link, receipt,
        amqp_fault_with(NIXIE_TOO_LARGE, "The message has %llu bytes, and the limit is %llu.",
                        (unsigned long long)size, (unsigned long long)link->message_bytes_max));
}

static void dispatch(struct amqp_link *link, struct amqp_delivery *delivery)
{
    const struct amqp_receipt *receipt = &delivery->receipt;
    if (receipt->transaction_number != 0) {
        delivery->transaction =
            amqp_transaction_find(link->connection, receipt->transaction_number);
    }
    if (delivery->resumes) {
        /* It may be the end of a message, or one that is stored already. AMQP has it ignored. */
        if (!receipt->settled) {
            amqp_inbound_reject(
                link, receipt,
                amqp_fault(AMQP_ILLEGAL_STATE, "There is no such delivery to resume."));
        }
    } else if (delivery->has_unknown_state) {
        amqp_inbound_reject(
            link, receipt,
            amqp_fault(AMQP_NOT_IMPLEMENTED, "The transfer's state is none that is supported."));
    } else if (delivery->payload.size > link->message_bytes_max) {
        reject_for_size(link, receipt, delivery->payload.size);
    } else if (receipt->transaction_number != 0 && delivery->transaction == NULL) {
        amqp_inbound_reject(link, receipt, amqp_transaction_unknown());
    } else if (link->node.type == AMQP_NODE_ENTITY) {
        amqp_send_take(link, delivery);
    } else if (link->node.type == AMQP_NODE_COORDINATOR) {
        amqp_transaction_take(link, delivery);
    } else {
        struct amqp_call *call = amqp_call_create(link, delivery);
        if (call != NULL) {
            (link->node.type == AMQP_NODE_CBS ? amqp_cbs_take : amqp_management_take)(call);
        }
    }
}

/* To stop reading would keep unfinished deliveries from ever ending, so past the budget one is
 * refused instead, in a way that the SDKs retry. */
static void add_frame(struct amqp_link *link, struct nixie_bytes payload)
{
    struct amqp_partial *partial = link->partial;
    partial->size += payload.size;
    if (partial->size > link->message_bytes_max ||
        amqp_is_over_budget(link->connection, AMQP_PARTIAL)) {
        amqp_partial_drop(link);
    }
    if (!partial->is_dropped) {
        amqp_block_append(&link->connection->engine->blocks, &partial->block, payload);
        amqp_charge(link->connection, AMQP_PARTIAL, payload.size);
    }
}

static void finish_partial(struct amqp_link *link)
{
    struct amqp_engine *engine = link->connection->engine;
    struct amqp_partial *partial = link->partial;
    link->partial = NULL;
    link->partial_hint_bytes = min_u64(partial->block.size, HINT_BYTES_MAX);
    amqp_refund(link->connection, AMQP_PARTIAL, partial->block.size);
    if (partial->size > link->message_bytes_max) {
        reject_for_size(link, &partial->delivery.receipt, partial->size);
    } else if (partial->is_dropped) {
        amqp_inbound_reject(
            link, &partial->delivery.receipt,
            amqp_fault_with(NIXIE_BUSY, "Too many large messages are arriving at once."));
    } else {
        partial->delivery.payload = buffer_bytes(&partial->block);
        partial->delivery.block = &partial->block;
        dispatch(link, &partial->delivery);
    }
    amqp_block_free(&engine->blocks, &partial->block);
    free(partial);
}

/* Any frame of a delivery may settle it or give its state. False if that is malformed. */
static bool read_frame(const struct amqp_link *link, const struct amqp_transfer *transfer,
                       struct amqp_delivery *delivery)
{
    struct amqp_receipt *receipt = &delivery->receipt;
    delivery->resumes |= transfer->resume;
    receipt->settled |= transfer->settled;
    if (transfer->state.data == NULL) {
        return true;
    }
    struct amqp_state state;
    if (!amqp_state_decode(transfer->state, &state)) {
        return false;
    }
    delivery->has_unknown_state |= state.is_unknown;
    if (state.transaction_id.data != NULL) {
        receipt->transaction_number =
            amqp_transaction_number(link->connection, state.transaction_id);
    }
    return true;
}

static void fail(struct amqp_link *link, const char *condition, const char *what)
{
    amqp_connection_fail(link->connection, amqp_fault(condition, "A transfer on handle %u %s.",
                                                      link->attach.handle, what));
}

static void take_next_frame(struct amqp_link *link, const struct amqp_transfer *transfer,
                            struct nixie_bytes payload)
{
    struct amqp_receipt *receipt = &link->partial->delivery.receipt;
    if (transfer->has_delivery_id && transfer->delivery_id != receipt->delivery_id) {
        fail(link, AMQP_ILLEGAL_STATE, "begins before the last one has ended");
    } else if (!read_frame(link, transfer, &link->partial->delivery)) {
        fail(link, AMQP_DECODE_ERROR, "has a malformed state");
    } else if (transfer->aborted) {
        amqp_inbound_end(link);
    } else {
        add_frame(link, payload);
        if (!transfer->more) {
            finish_partial(link);
        }
    }
}

void amqp_inbound_take(struct amqp_link *link, const struct amqp_transfer *transfer,
                       struct nixie_bytes payload)
{
    if (link->partial != NULL) {
        take_next_frame(link, transfer, payload);
        return;
    }
    if (link->role != AMQP_ROLE_RECEIVER || link->phase != AMQP_LINK_OPEN) {
        fail(link, AMQP_ILLEGAL_STATE, "comes on a link that was given no credit");
        return;
    }
    struct amqp_delivery delivery = {
        .receipt.delivery_id = transfer->delivery_id,
        .format = transfer->format,
        .payload = payload,
    };
    if (!transfer->has_delivery_id || !read_frame(link, transfer, &delivery)) {
        fail(link, AMQP_DECODE_ERROR, "has no delivery-id, or a malformed state");
        return;
    }
    amqp_credit_use(link);
    if (transfer->more || transfer->aborted) {
        link->partial = NEW(struct amqp_partial);
        link->partial->delivery = delivery;
        amqp_block_reserve(&link->connection->engine->blocks, &link->partial->block,
                           min_u64(link->partial_hint_bytes, 16 * payload.size));
        take_next_frame(link, transfer, payload);
    } else {
        dispatch(link, &delivery);
    }
}
