/* A connection's first and last words. Closing only writes: the next flush takes it apart. */
#include "net/amqp/channel.h"
#include "net/amqp/link.h"
#include "net/amqp/output.h"

void amqp_connection_write_open(struct amqp_connection *connection)
{
    /* With this, Qpid's clients wait for the close that follows, and report its error. */
    const struct nixie_bytes doomed = BYTES("\xc1\x28\x02\xa3\x24"
                                            "amqp:connection-establishment-failed\x41");
    struct amqp_writer writer = amqp_output_begin(connection);
    amqp_encode_open(
        &writer,
        &(struct amqp_open){.container_id = BYTES("nixie"),
                            .offered = amqp_jms_capabilities(&connection->jms),
                            .properties = connection->key_has_emulator_flag ? doomed : BYTES_ABSENT,
                            .frame_bytes_max = AMQP_FRAME_BYTES_MAX,
                            .channel_max = AMQP_CHANNELS_MAX - 1,
                            .idle_timeout_ms = AMQP_IDLE_DECLARED_MS});
    amqp_output_end(connection);
    connection->phase = AMQP_IS_OPEN;
}

void amqp_connection_hang_up(struct amqp_connection *connection, const char *problem)
{
    if (connection->phase != AMQP_IS_CLOSED) {
        connection->phase = AMQP_IS_CLOSED;
        amqp_connection_touch(connection);
        connection->transport->close(connection->context, problem);
    }
}

void amqp_connection_write_answers(struct amqp_connection *connection)
{
    for (struct list *node; (node = list_pop(&connection->busy_channels)) != NULL;) {
        amqp_channel_write_answers(CONTAINER_OF(node, struct amqp_channel, in_busy));
    }
}

static void write_close(struct amqp_connection *connection, const struct amqp_fault *fault)
{
    if (connection->phase == AMQP_AWAITS_OPEN) {
        amqp_connection_write_open(connection);
    }
    if (connection->phase != AMQP_IS_OPEN) {
        return;
    }
    amqp_connection_write_answers(connection);
    const struct amqp_error error = fault != NULL
                                        ? amqp_fault_error(fault, connection->frame_bytes_max)
                                        : (struct amqp_error){0};
    struct amqp_writer writer = amqp_output_begin(connection);
    amqp_encode_close(&writer, &error);
    amqp_output_end(connection);
}

void amqp_connection_fail(struct amqp_connection *connection, struct amqp_fault fault)
{
    write_close(connection, &fault);
    amqp_connection_hang_up(connection, fault.text);
}

void amqp_connection_close_in_order(struct amqp_connection *connection,
                                    const struct amqp_fault *fault)
{
    if (connection->phase != AMQP_IS_CLOSED) {
        connection->lost = false;
        write_close(connection, fault);
        amqp_connection_hang_up(connection, NULL);
    }
}

void amqp_connection_close(struct amqp_connection *connection)
{
    amqp_connection_close_in_order(connection, NULL);
}

static void touch_link(struct amqp_link *link, const void *context)
{
    (void)context;
    amqp_link_touch(link);
}

/* In the JavaScript SDK, a send that crosses our close waits out its time-out, and one that begins
 * just after it fails for good. So senders lose their credit first, all that they sent is answered,
 * and the close comes once both sides have been silent for a moment. */
void amqp_connection_try_leaving(struct amqp_connection *connection)
{
    const uint64_t now_ms = connection->engine->now.monotonic_ms;
    const uint64_t quiet_ms = now_ms - max_u64(connection->input_ms, connection->output_ms);
    if ((quiet_ms >= AMQP_LEAVING_QUIET_MS && connection->used_bytes[AMQP_IN_FLIGHT] == 0 &&
         connection->used_bytes[AMQP_PARTIAL] == 0 && list_is_empty(&connection->busy_channels)) ||
        now_ms >= connection->leaving_ms + AMQP_LEAVING_MS_MAX) {
        const struct amqp_fault fault =
            amqp_fault(AMQP_CONNECTION_FORCED, "The broker is stopping.");
        amqp_connection_close_in_order(connection, &fault);
    }
}

void amqp_connection_shut_down(struct amqp_connection *connection)
{
    struct amqp_engine *engine = connection->engine;
    if (connection->phase == AMQP_IS_CLOSED || connection->leaving_ms != 0) {
        return;
    }
    engine->now = engine->clock(engine->clock_context);
    connection->leaving_ms = max_u64(engine->now.monotonic_ms, 1);

    amqp_links_each(connection, touch_link, NULL);
    amqp_connection_try_leaving(connection);
    amqp_connection_schedule(connection);
}
