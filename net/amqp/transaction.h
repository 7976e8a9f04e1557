/* The transaction coordinator. A transaction's id is the broker's, which is never given twice: the
 * .NET SDK goes on using one after it has reconnected. It is valid on every link of the connection
 * that declared it, and no other. The second half of the id is its number. */
#pragma once

#include "net/amqp/inbound.h"

/* Never 0. An id that we did not make gives a number that no transaction has. */
uint64_t amqp_transaction_number(const struct amqp_connection *connection, struct nixie_bytes id);

/* NULL unless it is declared and not yet discharged. */
struct nixie_transaction *amqp_transaction_find(const struct amqp_connection *connection,
                                                uint64_t number);
struct amqp_fault amqp_transaction_unknown(void);

/* Settles a delivery of the link, as part of that transaction or, if the number is 0, of none. */
void amqp_transaction_answer(const struct amqp_link *link, uint32_t delivery_id, uint64_t number,
                             enum amqp_outcome outcome);

/* One of its operations has failed and the client cannot be told, so a commit must fail. Takes any
 * number. */
void amqp_transaction_spoil(const struct amqp_connection *connection, uint64_t number);

/* For a link with a default outcome, whose client says no more of a message after a rollback: it is
 * then abandoned at once. */
void amqp_transaction_note_settled(struct nixie_transaction *in_broker, struct amqp_link *link,
                                   const struct nixie_lock *lock);

/* Takes a declare or a discharge. */
void amqp_transaction_take(struct amqp_link *coordinator, const struct amqp_delivery *delivery);

/* Rolls back those that the link declared. */
void amqp_transactions_roll_back(struct amqp_link *coordinator);
