/* Answering a delivery that the client has sent. */
#include "net/amqp/inbound.h"
#include "net/amqp/transaction.h"

void amqp_inbound_accept(struct amqp_link *link, const struct amqp_receipt *receipt)
{
    if (link->phase == AMQP_LINK_OPEN && !receipt->settled) {
        amqp_transaction_answer(link, receipt->delivery_id, receipt->transaction_number,
                                AMQP_ACCEPTED, true);
    }
}

void amqp_inbound_reject(struct amqp_link *link, const struct amqp_receipt *receipt,
                         struct amqp_fault fault)
{
    if (receipt->settled || link->phase != AMQP_LINK_OPEN) {
        amqp_transaction_spoil(link->connection, receipt->transaction_number);
    }
    if (receipt->settled) {
        amqp_link_detach(link, &fault);
    } else if (link->phase == AMQP_LINK_OPEN) {
        amqp_channel_reject(link->channel, AMQP_ROLE_RECEIVER, receipt->delivery_id, &fault);
    }
}
