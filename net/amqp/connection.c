/* The life of a connection: opening and closing, its timer, back-pressure and its flush. */
#include "net/amqp/access.h"
#include "net/amqp/channel.h"
#include "net/amqp/credit.h"
#include "net/amqp/lapse.h"
#include "net/amqp/link.h"
#include "net/amqp/outbound.h"
#include "net/amqp/output.h"
#include "net/amqp/settle.h"
#include "net/amqp/unsettled.h"
#include <stdio.h>

static void fire_timer(struct timer *timer);

struct amqp_connection *amqp_connection_create(struct amqp_engine *engine,
                                               const struct amqp_transport *transport,
                                               void *context)
{
    engine->now = engine->clock(engine->clock_context);
    struct amqp_connection *connection = NEW(struct amqp_connection);
    *connection = (struct amqp_connection){
        .engine = engine,
        .transport = transport,
        .context = context,
        .references = 1,
        .lost = true,
        .frame_bytes_max = AMQP_FRAME_SIZE_SMALLEST,
        .timer.fire = fire_timer,
        .input_ms = engine->now.monotonic_ms,
        .stranger = true,
        .grants_expire_ms = NIXIE_NEVER,
        .give_back_ms = NIXIE_NEVER,
        .check_locks_ms = NIXIE_NEVER,
        .authenticate_by_ms = engine->now.monotonic_ms + AMQP_AUTHENTICATE_MS,
    };
    list_init(&connection->busy_channels);
    list_init(&connection->busy_links);
    list_init(&connection->reply_links);
    list_init(&connection->session_links);
    list_init(&connection->detached_links);
    list_init(&connection->settle_batches);
    list_init(&connection->transactions);
    list_append(&engine->connections, &connection->in_engine);
    engine->connection_count++;
    amqp_connection_schedule(connection);
    return connection;
}

static void tear_down(struct amqp_connection *connection)
{
    wheel_cancel(&connection->engine->wheel, &connection->timer);
    amqp_block_free(&connection->engine->blocks, &connection->input);
    struct table_node *node = table_next(&connection->channels, NULL);
    while (node != NULL) {
        struct amqp_channel *channel = CONTAINER_OF(node, struct amqp_channel, in_connection);
        node = table_next(&connection->channels, node);
        amqp_channel_end(channel, connection->lost);
    }
}

void amqp_connection_destroy(struct amqp_connection *connection)
{
    connection->phase = AMQP_IS_CLOSED;
    tear_down(connection);
    list_remove(&connection->in_engine);
    amqp_connection_release(connection);
}

/* ---- Opening and closing ---- */

/* The host name chooses nothing, since a broker is one namespace. Channels and
 * handles are answered on the client's own numbers, so its maxima for those always hold. */
static struct nixie_bytes text_in(const struct amqp_item *map, const char *key)
{
    const struct amqp_item value = amqp_find(map, nixie_text(key));
    return amqp_is_text(&value) ? bytes_prefix(value.bytes, 48) : BYTES("");
}

static void note_client(struct amqp_connection *connection, const struct amqp_open *open)
{
    struct amqp_client *client = &connection->client;
    const struct amqp_item properties = amqp_item_of(open->properties);
    const struct nixie_bytes version = text_in(&properties, "version");
    client->opened_ms = connection->engine->now.unix_ms;
    (void)snprintf(
        client->container_id, sizeof client->container_id, "%.*s",
        BYTES_FORMAT(open->container_id.data != NULL
                         ? bytes_prefix(open->container_id, sizeof client->container_id - 1)
                         : BYTES("")));
    (void)snprintf(client->product, sizeof client->product, "%.*s%s%.*s",
                   BYTES_FORMAT(text_in(&properties, "product")), version.size > 0 ? " " : "",
                   BYTES_FORMAT(bytes_prefix(version, 14)));
}

void amqp_connection_open(struct amqp_connection *connection, const struct amqp_open *open)
{
    note_client(connection, open);
    /* The Python SDK declares 1 MiB on every receiver, and then takes 100. */
    const struct amqp_item properties = amqp_item_of(open->properties);
    const struct amqp_item product = amqp_find(&properties, BYTES("product"));
    connection->takes_any_size = amqp_text_is(&product, BYTES("azsdk-python-servicebus"));
    amqp_jms_read_open(&connection->jms, open);
    connection->cause_form =
        amqp_text_is(&product, BYTES("MSGolangClient")) ? CAUSE_AS_TEXT : CAUSE_AS_GIVEN;
    amqp_connection_write_open(connection);
    if (connection->key_has_emulator_flag) {
        amqp_connection_fail(connection,
                             amqp_fault_with(NIXIE_UNAUTHORIZED, GRANT_EMULATOR_FLAG_BLAME));
        return;
    }
    if (open->frame_bytes_max < AMQP_FRAME_SIZE_SMALLEST) {
        amqp_connection_fail(connection,
                             amqp_fault("amqp:invalid-field", "The max-frame-size is below %d.",
                                        AMQP_FRAME_SIZE_SMALLEST));
        return;
    }
    connection->frame_bytes_max = (uint32_t)min_u64(open->frame_bytes_max, AMQP_FRAME_BYTES_MAX);
    if (open->idle_timeout_ms > 0) {
        connection->heartbeat_ms = max_u64(open->idle_timeout_ms / 2, AMQP_HEARTBEAT_SHORTEST_MS);
        amqp_connection_schedule(connection);
    }
}

/* ---- Time ---- */

static void drop_unauthenticated(struct amqp_connection *connection)
{
    if (connection->stranger) {
        amqp_connection_fail(connection, amqp_fault_with(NIXIE_UNAUTHORIZED,
                                                         "No valid token came within %d seconds.",
                                                         (int)(AMQP_AUTHENTICATE_MS / SECOND_MS)));
        return;
    }
    /* An SDK that has let its tokens lapse connects again when it next needs to. */
    const struct amqp_fault fault =
        amqp_fault(AMQP_CONNECTION_FORCED, "The connection no longer has a valid token.");
    amqp_connection_close_in_order(connection, &fault);
}

static void write_heartbeat(struct amqp_connection *connection)
{
    connection->output_ms = connection->engine->now.monotonic_ms;
    if (amqp_output_allowance(connection) > 0) {
        struct amqp_writer writer = amqp_output_begin(connection);
        amqp_frame_end(&writer, amqp_frame_begin(&writer, AMQP_FRAME_AMQP, 0), 0);
        amqp_output_end(connection);
    }
}

static void fire_timer(struct timer *timer)
{
    struct amqp_connection *connection = CONTAINER_OF(timer, struct amqp_connection, timer);
    const struct amqp_time now = connection->engine->now;
    if (amqp_is_over_budget(connection, AMQP_IN_FLIGHT)) {
        connection->input_ms = now.monotonic_ms; /* The silence is ours. */
    }
    if (now.unix_ms >= connection->grants_expire_ms) {
        amqp_access_review(connection, false);
    }
    if (now.monotonic_ms >= connection->check_locks_ms) {
        amqp_lapse_check(connection);
    }
    amqp_unsettled_forget_detached(connection);
    if (now.monotonic_ms >= connection->give_back_ms) {
        amqp_outbound_give_back_stalled(connection);
    }
    if (connection->leaving_ms != 0) {
        amqp_connection_try_leaving(connection);
    } else if (now.monotonic_ms >= connection->authenticate_by_ms) {
        drop_unauthenticated(connection);
    } else if (now.monotonic_ms >= connection->input_ms + AMQP_IDLE_MS) {
        amqp_connection_fail(connection, amqp_fault(AMQP_CONNECTION_FORCED,
                                                    "The client sent nothing for %d seconds.",
                                                    (int)(AMQP_IDLE_MS / SECOND_MS)));
    } else if (now.monotonic_ms >= amqp_next_heartbeat_ms(connection)) {
        write_heartbeat(connection);
    }
    amqp_connection_schedule(connection);
}

/* ---- Back-pressure and the end of a turn ---- */

void amqp_connection_regulate(struct amqp_connection *connection)
{
    if (connection->phase == AMQP_IS_CLOSED) {
        return;
    }
    const size_t unsent_max =
        connection->stranger ? AMQP_STRANGER_UNSENT_BYTES_MAX : AMQP_UNSENT_BYTES_MAX;
    const bool paused = amqp_is_over_budget(connection, AMQP_IN_FLIGHT) ||
                        connection->transport->unsent_bytes(connection->context) > unsent_max;
    if (paused != connection->paused) {
        connection->paused = paused;
        connection->transport->pause(connection->context, paused);
    }
}

void amqp_connection_sent(struct amqp_connection *connection)
{
    if (connection->paused || !list_is_empty(&connection->busy_links)) {
        amqp_connection_touch(connection);
    }
}

void amqp_connection_flush(struct amqp_connection *connection)
{
    if (connection->phase == AMQP_IS_CLOSED) {
        tear_down(connection);
        return;
    }
    amqp_settle_submit_all(connection);
    amqp_connection_write_answers(connection);
    amqp_connection_regulate(connection);
    amqp_credit_flush(connection);
}
