/* The transaction coordinator. A transaction's id is the broker's, which is never given twice: the
 * .NET SDK goes on using one after it has reconnected. It is valid on every link of the connection
 * that declared it, and no other. The second half of the id is its number. */
#pragma once

#include "net/amqp/inbound.h"
#include "net/amqp/unsettled.h"

/* Never 0. An id that we did not make gives a number that no transaction has. */
uint64_t amqp_transaction_number(const struct amqp_connection *connection, struct nixie_bytes id);

/* NULL unless it is declared and not yet discharged. */
struct nixie_transaction *amqp_transaction_find(const struct amqp_connection *connection,
                                                uint64_t number);
struct amqp_fault amqp_transaction_unknown(void);

/* Answers for a delivery of the link, as part of that transaction or, if the number is 0, of none.
 * Only in a transaction may it be left unsettled. */
void amqp_transaction_answer(const struct amqp_link *link, uint32_t delivery_id, uint64_t number,
                             enum amqp_outcome outcome, bool settled);

/* One of its operations has failed and the client cannot be told, so a commit must fail. Takes any
 * number. */
void amqp_transaction_spoil(const struct amqp_connection *connection, uint64_t number);

/* Takes note of a settlement whose client wants `answer`, and says whether the delivery stays open
 * until the commit settles it. It must, or .NET forgets it and cannot settle it after a rollback.
 * A client with a default outcome says no more of the message, so a rollback abandons it. */
bool amqp_transaction_note_settled(struct nixie_transaction *in_broker,
                                   const struct amqp_unsettled *unsettled,
                                   enum amqp_outcome answer);

/* Takes a declare or a discharge. */
void amqp_transaction_take(struct amqp_link *coordinator, const struct amqp_delivery *delivery);

/* Rolls back those that the link declared. */
void amqp_transactions_roll_back(struct amqp_link *coordinator);
