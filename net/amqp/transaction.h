/* The transaction coordinator. A transaction's id is its number among those that its connection has
 * declared, and it is valid on every link of that connection and no other. */
#pragma once

#include "net/amqp/inbound.h"

/* Never 0. An id that we did not make gives a number that no transaction has. */
uint64_t amqp_transaction_number(struct nixie_bytes id);

/* NULL unless it is declared and not yet discharged. */
struct nixie_transaction *amqp_transaction_find(const struct amqp_connection *connection,
                                                uint64_t number);
struct amqp_fault amqp_transaction_unknown(void);

/* Settles a delivery of the link, as part of that transaction or, if the number is 0, of none. */
void amqp_transaction_answer(const struct amqp_link *link, uint32_t delivery_id, uint64_t number,
                             enum amqp_outcome outcome);

/* Takes a declare or a discharge. */
void amqp_transaction_take(struct amqp_link *coordinator, const struct amqp_delivery *delivery);

/* Rolls back those that the link declared. */
void amqp_transactions_roll_back(struct amqp_link *coordinator);
