#include "net/amqp/lapse.h"

#include "net/amqp/output.h"
#include "net/amqp/unsettled.h"
#include "net/amqp/work.h"

/* The settlements are followed in the block by their deliveries' ids. */
struct lock_check {
    struct amqp_work work;
    uint32_t *delivery_ids;
    struct nixie_settlement settlements[];
};

static void write_lock_lost(struct amqp_channel *channel, uint32_t delivery_id)
{
    const struct amqp_fault fault = amqp_fault_with(NIXIE_LOCK_LOST, "The lock has expired.");
    amqp_channel_reject(channel, AMQP_ROLE_SENDER, delivery_id, &fault);
}

static void remember(struct amqp_channel *channel, uint32_t delivery_id)
{
    if (channel->lapsed_count == AMQP_LAPSED_MAX) {
        channel->lapsed_count = AMQP_LAPSED_MAX / 2;
        memcpy(channel->lapsed_ids, channel->lapsed_ids + channel->lapsed_count,
               channel->lapsed_count * sizeof *channel->lapsed_ids);
    }
    if (channel->lapsed_count == 0 || (int32_t)(delivery_id - channel->newest_lapsed_id) > 0) {
        channel->newest_lapsed_id = delivery_id;
    }
    ARRAY_RESERVE(channel->lapsed_ids, channel->lapsed_capacity, channel->lapsed_count + 1);
    channel->lapsed_ids[channel->lapsed_count++] = delivery_id;
}

void amqp_lapse_answer_late(struct amqp_channel *channel, uint32_t first, uint32_t span)
{
    if (channel->lapsed_count == 0 || (int32_t)(first - channel->newest_lapsed_id) > 0) {
        return;
    }
    size_t kept = 0;
    for (size_t index = 0; index < channel->lapsed_count; index++) {
        const uint32_t delivery_id = channel->lapsed_ids[index];
        if (delivery_id - first <= span) {
            write_lock_lost(channel, delivery_id);
        } else {
            channel->lapsed_ids[kept++] = delivery_id;
        }
    }
    channel->lapsed_count = kept;
}

static bool is_at_limit(const struct amqp_connection *connection)
{
    return connection->unsettled_count >= AMQP_UNSETTLED_MAX;
}

static bool is_held_up(const struct amqp_link *link)
{
    return link->phase == AMQP_LINK_OPEN && !list_is_empty(&link->unsettled) &&
           (link->channel->window == 0 || is_at_limit(link->connection));
}

static void on_checked(struct nixie_request *request)
{
    struct lock_check *check = amqp_work_of(request);
    struct amqp_link *link = check->work.link;
    const bool makes_room = is_at_limit(link->connection);
    bool helps = is_held_up(link);
    for (size_t index = 0; index < request->settle.count; index++) {
        const struct nixie_settlement *settlement = &check->settlements[index];
        const uint32_t delivery_id = check->delivery_ids[index];
        struct amqp_unsettled *unsettled = amqp_unsettled_find(link->channel, delivery_id);
        if (unsettled == NULL) {
            continue;
        }
        if (settlement->status == NIXIE_OK) {
            unsettled->locked_until_ms = settlement->locked_until_ms;
            helps = helps && makes_room; /* A window is held up by its oldest delivery alone. */
        } else if (helps && amqp_output_allowance(link->connection) > 0 &&
                   (settlement->status == NIXIE_LOCK_LOST ||
                    settlement->status == NIXIE_SESSION_LOCK_LOST)) {
            write_lock_lost(link->channel, delivery_id);
            remember(link->channel, delivery_id);
            amqp_unsettled_forget(unsettled);
        }
    }
    link->is_checking_locks = false;
    amqp_connection_touch(link->connection);
    amqp_work_destroy(&check->work);
}

/* Gives the number of deliveries that may have lapsed, and with a `check`, puts them there. */
static size_t gather(const struct amqp_link *link, struct lock_check *check)
{
    size_t count = 0;
    LIST_EACH (node, &link->unsettled) {
        const struct amqp_unsettled *unsettled = CONTAINER_OF(node, struct amqp_unsettled, in_link);
        if (unsettled->locked_until_ms > link->connection->engine->now.unix_ms) {
            if (is_at_limit(link->connection)) {
                continue;
            }
            break;
        }
        if (check != NULL) {
            check->delivery_ids[count] = amqp_unsettled_id(unsettled);
            check->settlements[count] =
                (struct nixie_settlement){.lock = unsettled->lock, .outcome = NIXIE_CHECK};
        }
        if (++count == NIXIE_BATCH_MAX) {
            break;
        }
    }
    return count;
}

static void check_link(struct amqp_link *link, const void *context)
{
    (void)context;
    if (!is_held_up(link)) {
        return;
    }
    amqp_connection_check_locks_soon(link->connection);
    const size_t count = link->is_checking_locks ? 0 : gather(link, NULL);
    if (count == 0) {
        return;
    }
    struct lock_check *check = amqp_work_create(
        link, sizeof *check + count * (sizeof *check->settlements + sizeof *check->delivery_ids),
        NIXIE_OP_SETTLE, on_checked);
    check->delivery_ids = (uint32_t *)(check->settlements + count);
    check->work.request.settle = (struct nixie_settle){check->settlements, gather(link, check)};
    link->is_checking_locks = true;
    amqp_work_submit(&check->work);
}

void amqp_lapse_check(struct amqp_connection *connection)
{
    connection->check_locks_ms = NIXIE_NEVER;
    amqp_links_each(connection, check_link, NULL);
}
