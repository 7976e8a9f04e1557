#include "net/amqp/credit.h"

#include "net/amqp/outbound.h"
#include "net/amqp/output.h"

/* Ample, as the JavaScript SDK fails a send that finds none. Bytes are what is bounded. */
enum { SENDER_CREDIT = 10000 };

/* What a browser with a selector looks at in one step, however few messages its client wants. */
enum { SEARCH_CREDIT = 256 };

static void write_flow(struct amqp_link *link, bool drain)
{
    link->owes_flow = false;
    amqp_channel_write_flow(link->channel,
                            &(struct amqp_flow){.has_link = true,
                                                .handle = link->attach.handle,
                                                .delivery_count = link->delivery_count,
                                                .link_credit = link->credit,
                                                .drain = drain});
}

/* An SDK would wait out its time-out for a request that finds no credit. */
static bool is_starved(const struct amqp_link *link)
{
    return link->connection->leaving_ms != 0 && link->node.type != AMQP_NODE_CBS &&
           link->node.type != AMQP_NODE_MANAGEMENT;
}

void amqp_credit_grant(struct amqp_link *link)
{
    link->credit = is_starved(link) ? 0 : SENDER_CREDIT;
    write_flow(link, false);
}

void amqp_credit_use(struct amqp_link *link)
{
    link->delivery_count++;
    link->credit -= link->credit > 0;
    if (link->credit < SENDER_CREDIT / 2) {
        amqp_link_touch(link);
    }
}

static bool flush_inbound(struct amqp_link *link)
{
    if (is_starved(link)) {
        if (link->credit > 0) {
            amqp_credit_grant(link);
        }
        return true;
    }
    if (link->credit < SENDER_CREDIT / 2 && !link->connection->paused) {
        amqp_credit_grant(link);
    } else if (link->owes_flow) {
        write_flow(link, false);
    }
    return link->credit >= SENDER_CREDIT / 2;
}

static void take_credit(struct amqp_link *link, const struct amqp_flow *flow)
{
    if (flow->has_credit) {
        const int32_t unseen = (int32_t)(link->delivery_count - flow->delivery_count);
        const int64_t credit = (int64_t)flow->link_credit - unseen;
        link->credit = credit > 0 ? (uint32_t)min_u64((uint64_t)credit, INT32_MAX) : 0;
    }
    if (!flow->drain) {
        link->drain = AMQP_DRAIN_NONE;
    } else if (link->drain == AMQP_DRAIN_NONE) {
        link->drain = AMQP_DRAIN_WANTED;
    }
}

void amqp_credit_drained(struct amqp_link *link)
{
    link->broker_draining = false;
    link->broker_credit = 0;
    /* A window or a budget may have cut it short, so it is over only when it finds no more. */
    if (link->drain == AMQP_DRAIN_WANTED &&
        (!link->drain_found_messages || link->credit <= link->waiting_count)) {
        link->drain = AMQP_DRAIN_DONE;
    }
    if (link->phase != AMQP_LINK_ENDED) {
        amqp_link_touch(link);
    }
}

/* A message's lock runs from when we take it, so take only what can be written soon. */
static uint32_t credit_for_broker(const struct amqp_link *link)
{
    const struct amqp_connection *connection = link->connection;
    const struct amqp_channel *channel = link->channel;
    if (connection->leaving_ms != 0 || amqp_is_over_budget(connection, AMQP_HELD) ||
        amqp_output_allowance(connection) == 0) {
        return 0;
    }
    uint64_t count = min_u64(link->credit, channel->window);
    if (link->jms.searches) {
        return count > 0 && link->waiting_count == 0 ? SEARCH_CREDIT : 0;
    }
    if (link->broker_role == NIXIE_PEEK_LOCK) {
        count = min_u64(count, AMQP_UNSETTLED_MAX - connection->unsettled_count);
    } else if (link->broker_role == NIXIE_RECEIVE_AND_DELETE) {
        /* These cannot be given back, so they get no more than their share of the window. */
        const bool waits = link->waiting_count > 0 || channel->streaming != NULL;
        count = waits ? 0 : min_u64(count, max_u64(channel->window / channel->receiver_count, 1));
    }
    return (uint32_t)subtract_saturating(count, link->waiting_count);
}

/* Whether a drain that found nothing would mean that there is nothing to give the client. */
static bool may_drain(const struct amqp_link *link)
{
    return link->credit <= link->waiting_count ||
           (link->broker_credit > 0 && link->waiting_count == 0) ||
           link->connection->unsettled_count >= AMQP_UNSETTLED_MAX;
}

static void steer_broker(struct amqp_link *link)
{
    const uint32_t credit = credit_for_broker(link);
    if (credit != link->broker_credit) {
        link->broker_credit = credit;
        nixie_link_credit(link->broker_link, credit);
    }
    if (link->drain == AMQP_DRAIN_WANTED && may_drain(link)) {
        link->broker_draining = true;
        link->drain_found_messages = false;
        nixie_link_drain(link->broker_link);
    }
}

static bool flush_outbound(struct amqp_link *link)
{
    if (link->credit == 0) {
        amqp_outbound_give_back(link);
    }
    const bool blocked = link->stream != NULL || (link->credit > 0 && link->waiting_count > 0);
    const bool may_answer =
        link->broker_link == NULL ? link->drain != AMQP_DRAIN_NONE : link->drain == AMQP_DRAIN_DONE;
    if (may_answer && !blocked) {
        link->drain = AMQP_DRAIN_NONE;
        link->delivery_count += link->credit;
        link->credit = 0;
        write_flow(link, true);
    } else if (link->owes_flow && link->drain == AMQP_DRAIN_NONE) {
        write_flow(link, false);
    }
    if (link->broker_link == NULL || link->broker_draining || link->drain == AMQP_DRAIN_DONE) {
        return !blocked;
    }
    steer_broker(link);
    const bool starved = link->credit > 0 && link->broker_credit == 0;
    return !blocked && !starved;
}

/* For a link that is open and has written what it can. False if it must be looked at again when the
 * connection next changes. */
static bool flush_link(struct amqp_link *link)
{
    return link->role == AMQP_ROLE_RECEIVER ? flush_inbound(link) : flush_outbound(link);
}

void amqp_credit_take_flow(struct amqp_link *link, const struct amqp_flow *flow)
{
    /* The one property with a defined meaning. A rollback would have to undo the deliveries. */
    const struct amqp_item properties = amqp_item_of(flow->properties);
    if (amqp_find(&properties, BYTES("txn-id")).type != AMQP_NULL) {
        const struct amqp_fault fault = amqp_fault(
            AMQP_NOT_IMPLEMENTED, "Messages cannot be acquired in a transaction, only settled.");
        amqp_link_detach(link, &fault);
        return;
    }
    /* The credit in a sender's flow is only its own view of ours. */
    if (link->role == AMQP_ROLE_SENDER) {
        take_credit(link, flow);
    }
    link->owes_flow |= flow->echo;
    amqp_link_touch(link);
}

void amqp_credit_flush(struct amqp_connection *connection)
{
    /* All writing comes first, since it frees the budget that credit depends on. */
    LIST_EACH (node, &connection->busy_links) {
        struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_busy);
        if (link->phase == AMQP_LINK_OPEN && link->role == AMQP_ROLE_SENDER) {
            amqp_outbound_write(link);
        }
    }
    LIST_EACH (node, &connection->busy_links) {
        struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_busy);
        if (link->phase != AMQP_LINK_OPEN || flush_link(link)) {
            list_remove(node);
        }
    }
}
