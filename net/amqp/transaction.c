#include "net/amqp/transaction.h"

#include "net/amqp/request.h"
#include "net/amqp/settle.h"
#include "net/amqp/work.h"

enum { HALF_BYTES = NIXIE_TRANSACTION_ID_BYTES / 2 };

struct settled {
    struct amqp_link *link;
    struct nixie_lock lock;
    uint32_t delivery_id;
    enum amqp_outcome answer; /* AMQP_NO_OUTCOME unless the delivery is still open. */
};

struct amqp_transaction {
    struct list in_connection;
    uint64_t number;
    const struct amqp_link *coordinator;
    bool is_spoiled;
    struct settled *settled;
    size_t settled_count, settled_capacity;
    struct nixie_transaction in_broker;
};

struct discharge {
    struct amqp_work work;
    bool is_wanted; /* The client asked for it. */
    struct amqp_receipt receipt;
};

uint64_t amqp_transaction_number(const struct amqp_connection *connection, struct nixie_bytes id)
{
    const bool is_ours = id.size == NIXIE_TRANSACTION_ID_BYTES &&
                         amqp_load(id.data, HALF_BYTES) == connection->engine->run_id;
    const uint64_t number = is_ours ? amqp_load(id.data + HALF_BYTES, HALF_BYTES) : 0;
    return number != 0 ? number : UINT64_MAX;
}

struct nixie_transaction *amqp_transaction_find(const struct amqp_connection *connection,
                                                uint64_t number)
{
    LIST_EACH (node, &connection->transactions) {
        struct amqp_transaction *transaction =
            CONTAINER_OF(node, struct amqp_transaction, in_connection);
        if (transaction->number == number) {
            return &transaction->in_broker;
        }
    }
    return NULL;
}

struct amqp_fault amqp_transaction_unknown(void)
{
    return amqp_fault("amqp:transaction:unknown-id",
                      "The transaction is not one that is open on this connection.");
}

void amqp_transaction_answer(const struct amqp_link *link, uint32_t delivery_id, uint64_t number,
                             enum amqp_outcome outcome, bool settled)
{
    if (number == 0) {
        amqp_channel_answer(link->channel, link->role, delivery_id, outcome);
        return;
    }
    uint8_t id[NIXIE_TRANSACTION_ID_BYTES];
    amqp_store(amqp_store(id, link->connection->engine->run_id, HALF_BYTES), number, HALF_BYTES);
    const struct amqp_state state = {.outcome = outcome, .transaction_id = bytes_of(id, sizeof id)};
    amqp_channel_answer_state(link->channel, link->role, delivery_id, &state, settled);
}

void amqp_transaction_spoil(const struct amqp_connection *connection, uint64_t number)
{
    struct nixie_transaction *found = amqp_transaction_find(connection, number);
    if (found != NULL) {
        CONTAINER_OF(found, struct amqp_transaction, in_broker)->is_spoiled = true;
    }
}

bool amqp_transaction_note_settled(struct nixie_transaction *in_broker,
                                   const struct amqp_unsettled *unsettled, enum amqp_outcome answer)
{
    struct amqp_transaction *transaction =
        CONTAINER_OF(in_broker, struct amqp_transaction, in_broker);
    const bool has_default = unsettled->link->default_outcome.outcome != AMQP_NO_OUTCOME;
    const bool stays_open = !has_default && answer != AMQP_NO_OUTCOME;
    if ((!has_default && !stays_open) ||
        transaction->settled_count == NIXIE_TRANSACTION_MESSAGES_MAX) {
        return false;
    }
    ARRAY_RESERVE(transaction->settled, transaction->settled_capacity,
                  transaction->settled_count + 1);
    transaction->settled[transaction->settled_count++] =
        (struct settled){amqp_link_retain(unsettled->link), unsettled->lock,
                         amqp_unsettled_id(unsettled), stays_open ? answer : AMQP_NO_OUTCOME};
    return stays_open;
}

static void close_delivery(const struct settled *settled, uint64_t number)
{
    const struct amqp_link *link = settled->link;
    struct amqp_unsettled *open = amqp_unsettled_find(link->channel, settled->delivery_id);
    if (open == NULL) {
        return;
    }
    amqp_unsettled_forget(open);
    amqp_connection_touch(link->connection);
    if (link->phase == AMQP_LINK_OPEN) {
        amqp_transaction_answer(link, settled->delivery_id, number, settled->answer, true);
    }
}

static void destroy(struct amqp_transaction *transaction, bool committed)
{
    for (size_t index = 0; index < transaction->settled_count; index++) {
        const struct settled *settled = &transaction->settled[index];
        const bool is_open = settled->answer != AMQP_NO_OUTCOME;
        if (committed && is_open) {
            close_delivery(settled, transaction->number);
        } else if (!committed && !is_open) {
            const bool releases = settled->link->default_outcome.outcome == AMQP_RELEASED;
            amqp_settle_unasked(settled->link, &settled->lock,
                                releases ? NIXIE_RELEASE : NIXIE_ABANDON);
        }
    }
    for (size_t index = 0; index < transaction->settled_count; index++) {
        amqp_settle_submit(transaction->settled[index].link);
        amqp_link_release(transaction->settled[index].link);
    }
    free(transaction->settled);
    free(transaction);
}

static void on_discharged(struct nixie_request *request)
{
    struct discharge *discharge = amqp_work_of(request);
    struct amqp_link *link = discharge->work.link;
    destroy(CONTAINER_OF(request->transaction, struct amqp_transaction, in_broker),
            request->op == NIXIE_OP_COMMIT && request->error.status == NIXIE_OK);
    /* A transaction that had failed or timed out is rolled back just as well. */
    const bool succeeded = request->error.status == NIXIE_OK || request->op == NIXIE_OP_ROLLBACK;
    if (discharge->is_wanted && succeeded) {
        amqp_inbound_accept(link, &discharge->receipt);
    } else if (discharge->is_wanted) {
        amqp_inbound_reject(link, &discharge->receipt, amqp_fault_of(&request->error, NULL));
    }
    amqp_work_destroy(&discharge->work);
}

/* `receipt` is NULL if the client did not ask for it. */
static void finish(struct amqp_link *link, struct amqp_transaction *transaction, enum nixie_op op,
                   const struct amqp_receipt *receipt)
{
    amqp_settle_submit_all(link->connection);
    list_remove(&transaction->in_connection);
    link->connection->transaction_count--;
    struct discharge *discharge = amqp_work_create(link, sizeof *discharge, op, on_discharged);
    discharge->is_wanted = receipt != NULL;
    discharge->receipt = receipt != NULL ? *receipt : (struct amqp_receipt){0};
    discharge->work.request.address = NULL;
    discharge->work.request.transaction = &transaction->in_broker;
    amqp_work_submit(&discharge->work);
}

void amqp_transactions_roll_back(struct amqp_link *coordinator)
{
    LIST_EACH (node, &coordinator->connection->transactions) {
        struct amqp_transaction *transaction =
            CONTAINER_OF(node, struct amqp_transaction, in_connection);
        if (transaction->coordinator == coordinator) {
            finish(coordinator, transaction, NIXIE_OP_ROLLBACK, NULL);
        }
    }
}

static bool may_declare(const struct amqp_connection *connection, struct amqp_reader *fields,
                        const struct amqp_receipt *receipt, struct amqp_fault *fault)
{
    /* The Java SDK declares before it has put a token. A transaction gives no right by itself. */
    if (connection->stranger && connection->transaction_count >= AMQP_STRANGER_TRANSACTIONS_MAX) {
        *fault = amqp_fault_with(NIXIE_UNAUTHORIZED, "More transactions need a valid token first.");
    } else if (amqp_read(fields).type != AMQP_NULL) {
        *fault = amqp_fault(AMQP_NOT_IMPLEMENTED, "Distributed transactions are not supported.");
    } else if (receipt->settled) {
        *fault = amqp_fault(AMQP_ILLEGAL_STATE, "A declare must not be sent settled.");
    } else if (connection->transaction_count >= AMQP_TRANSACTIONS_MAX) {
        *fault = amqp_fault(AMQP_LIMIT_EXCEEDED, "A connection may have %d open transactions.",
                            AMQP_TRANSACTIONS_MAX);
    } else {
        return true;
    }
    return false;
}

static void take_declare(struct amqp_link *link, struct amqp_reader *fields,
                         const struct amqp_receipt *receipt)
{
    struct amqp_connection *connection = link->connection;
    struct amqp_fault fault;
    if (!may_declare(connection, fields, receipt, &fault)) {
        amqp_inbound_reject(link, receipt, fault);
        return;
    }
    struct amqp_transaction *transaction = NEW(struct amqp_transaction);

    transaction->coordinator = link;
    nixie_transaction_begin(connection->engine->port, &transaction->in_broker);
    uint8_t id[NIXIE_TRANSACTION_ID_BYTES];
    nixie_transaction_id(connection->engine->port, &transaction->in_broker, id);
    connection->engine->run_id = amqp_load(id, HALF_BYTES);
    transaction->number = amqp_load(id + HALF_BYTES, HALF_BYTES);
    list_append(&connection->transactions, &transaction->in_connection);
    connection->transaction_count++;
    amqp_transaction_answer(link, receipt->delivery_id, transaction->number, AMQP_DECLARED, true);
}

static void take_discharge(struct amqp_link *link, struct amqp_reader *fields,
                           const struct amqp_receipt *receipt)
{
    const uint64_t number = amqp_transaction_number(link->connection, amqp_read_bytes(fields));
    const bool rolls_back = amqp_read_boolean(fields, false);
    struct nixie_transaction *found = amqp_transaction_find(link->connection, number);
    if (*fields->failed) {
        amqp_inbound_reject(link, receipt,
                            amqp_fault(AMQP_DECODE_ERROR, "The discharge is malformed."));
    } else if (found == NULL) {
        amqp_inbound_reject(link, receipt, amqp_transaction_unknown());
    } else if (!rolls_back && CONTAINER_OF(found, struct amqp_transaction, in_broker)->is_spoiled) {
        finish(link, CONTAINER_OF(found, struct amqp_transaction, in_broker), NIXIE_OP_ROLLBACK,
               NULL);
        amqp_inbound_reject(link, receipt,
                            amqp_fault_with(NIXIE_TRANSACTION_ABORTED,
                                            "The transaction was rolled back: a send or a "
                                            "settlement that asked for no answer had failed."));
    } else {
        finish(link, CONTAINER_OF(found, struct amqp_transaction, in_broker),
               rolls_back ? NIXIE_OP_ROLLBACK : NIXIE_OP_COMMIT, receipt);
    }
}

void amqp_transaction_take(struct amqp_link *coordinator, const struct amqp_delivery *delivery)
{
    struct amqp_request request;
    bool failed = !amqp_request_parse(delivery->payload, &request);
    struct amqp_reader fields = amqp_enter(&request.body, &failed);
    const uint64_t descriptor = failed ? AMQP_NO_DESCRIPTOR : amqp_descriptor(&request.body);
    if (descriptor == AMQP_DECLARE) {
        take_declare(coordinator, &fields, &delivery->receipt);
    } else if (descriptor == AMQP_DISCHARGE) {
        take_discharge(coordinator, &fields, &delivery->receipt);
    } else {
        amqp_inbound_reject(
            coordinator, &delivery->receipt,
            amqp_fault(AMQP_DECODE_ERROR, "The message is not a declare or a discharge."));
    }
}
