/* RabbitMQ's quorum queues through librabbitmq, with publisher confirms and at-least-once
 * dead-lettering. One frame settles all that has come. AMQP 0-9-1 neither confirms a settlement nor
 * lets a rejection give a reason. */
#include <amqp.h>
#include <amqp_tcp_socket.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "bench/peers/peer.h"
#include "core/base/buffer.h"

enum { SENDS = 1, MAIN, DLQ, FRAME_BYTES = 128 << 10 };

struct lane {
    amqp_connection_state_t connection;
    struct buffer confirmed; /* A flag for each message that was published. */
    uint64_t all_confirmed;
    uint64_t delivered[DLQ + 1], settled[DLQ + 1]; /* Delivery tags, by channel. */
};

static void must(bool succeeded, const char *what)
{
    if (!succeeded) {
        give_up("RabbitMQ: %s failed.", what);
    }
}

static amqp_table_entry_t argument(const char *name, const char *value)
{
    return (amqp_table_entry_t){amqp_cstring_bytes(name),
                                {AMQP_FIELD_KIND_UTF8, {.bytes = amqp_cstring_bytes(value)}}};
}

static void make_queue(const struct lane *lane, amqp_channel_t channel, uint64_t queue)
{
    char name[24];
    char dlq[24];
    snprintf(name, sizeof name, "%c%" PRIu64, channel == DLQ ? 'd' : 'q', queue);
    snprintf(dlq, sizeof dlq, "d%" PRIu64, queue);
    amqp_table_entry_t arguments[] = {
        argument("x-queue-type", "quorum"), argument("x-dead-letter-exchange", ""),
        argument("x-dead-letter-routing-key", dlq), argument("x-overflow", "reject-publish"),
        argument("x-dead-letter-strategy", "at-least-once")};
    const amqp_table_t table = {channel == DLQ ? 1 : (int)COUNT_OF(arguments), arguments};
    must(amqp_queue_declare(lane->connection, channel, amqp_cstring_bytes(name), false, true, false,
                            false, table) != NULL &&
             amqp_basic_consume(lane->connection, channel, amqp_cstring_bytes(name),
                                amqp_empty_bytes, false, false, false, amqp_empty_table) != NULL,
         "making a queue");
}

static void open_lane(const struct run *run, struct lane *lane)
{
    amqp_connection_state_t connection = lane->connection = amqp_new_connection();
    must(
        amqp_socket_open(amqp_tcp_socket_new(connection), "127.0.0.1", run->port) == 0 &&
            amqp_login(connection, "/", 0, FRAME_BYTES, 0, AMQP_SASL_METHOD_PLAIN, "guest", "guest")
                    .reply_type == AMQP_RESPONSE_NORMAL,
        "connecting");
    for (int channel = SENDS; channel <= DLQ; channel++) {
        must(amqp_channel_open(connection, channel) != NULL &&
                 amqp_basic_qos(connection, channel, 0, (uint16_t)run->traffic->shape.in_flight,
                                false) != NULL,
             "opening a channel");
    }
    must(amqp_confirm_select(connection, SENDS) != NULL, "asking for confirms");
}

static void send_batches(struct run *run, struct lane *lanes)
{
    static const amqp_basic_properties_t persistent = {._flags = AMQP_BASIC_DELIVERY_MODE_FLAG,
                                                       .delivery_mode = AMQP_DELIVERY_PERSISTENT};
    const struct shape *shape = &run->traffic->shape;
    for (size_t count; (count = traffic_room(run->traffic)) > 0;) {
        const uint64_t queue = next_queue(run);
        struct lane *lane = &lanes[queue % shape->connections];
        char name[24];
        snprintf(name, sizeof name, "q%" PRIu64, queue);
        while (count-- > 0) {
            buffer_append_byte(&lane->confirmed, false);
            traffic_next(run->traffic, run->body);
            must(amqp_basic_publish(lane->connection, SENDS, amqp_empty_bytes,
                                    amqp_cstring_bytes(name), false, false, &persistent,
                                    (amqp_bytes_t){shape->size_bytes, run->body}) == 0,
                 "publishing");
        }
    }
}

/* Confirms for different queues come in any order, and one may stand for all before it. */
static void take_confirm(struct run *run, struct lane *lane, const amqp_basic_ack_t *confirm)
{
    const uint64_t last = confirm->delivery_tag;
    must(last > 0 && last <= lane->confirmed.size, "a confirm");
    for (uint64_t i = confirm->multiple ? lane->all_confirmed : last - 1; i < last; i++) {
        run->traffic->acknowledged += !lane->confirmed.data[i];
        lane->confirmed.data[i] = true;
    }
    lane->all_confirmed = confirm->multiple ? last : lane->all_confirmed;
}

static void take_frames(struct run *run, struct lane *lane)
{
    amqp_frame_t frame;
    int status = 0;
    while ((status = amqp_simple_wait_frame_noblock(lane->connection, &frame,
                                                    &(struct timeval){0})) == AMQP_STATUS_OK) {
        if (frame.frame_type == AMQP_FRAME_BODY) {
            count_delivery(run, frame.channel == DLQ ? &run->dlq : &run->main,
                           frame.payload.body_fragment.bytes, frame.payload.body_fragment.len);
            lane->delivered[frame.channel == DLQ ? DLQ : MAIN]++;
        } else if (frame.frame_type == AMQP_FRAME_METHOD &&
                   frame.payload.method.id != AMQP_BASIC_DELIVER_METHOD) {
            must(frame.payload.method.id == AMQP_BASIC_ACK_METHOD, "a send");
            take_confirm(run, lane, frame.payload.method.decoded);
        }
    }
    must(status == AMQP_STATUS_TIMEOUT, "reading");
    amqp_maybe_release_buffers(lane->connection);
}

static void settle(struct run *run, struct lane *lane)
{
    if (lane->settled[MAIN] < lane->delivered[MAIN]) {
        lane->settled[MAIN] = lane->delivered[MAIN];
        must(amqp_basic_nack(lane->connection, MAIN, lane->settled[MAIN], true, false) == 0,
             "rejecting");
    }
    if (lane->settled[DLQ] < lane->delivered[DLQ]) {
        run->traffic->finished += lane->delivered[DLQ] - lane->settled[DLQ];
        lane->settled[DLQ] = lane->delivered[DLQ];
        must(amqp_basic_ack(lane->connection, DLQ, lane->settled[DLQ], true) == 0, "completing");
    }
}

void run_rabbitmq(struct run *run)
{
    const struct shape *shape = &run->traffic->shape;
    ASSERT(shape->connections > 0);
    struct lane *lanes = memory_zeroed(shape->connections, sizeof *lanes);
    struct pollfd *watched = memory_zeroed(shape->connections, sizeof *watched);
    for (uint64_t i = 0; i < shape->connections; i++) {
        open_lane(run, &lanes[i]);
        watched[i] = (struct pollfd){amqp_get_sockfd(lanes[i].connection), POLLIN, 0};
    }
    for (uint64_t queue = 0; queue < shape->queues; queue++) {
        make_queue(&lanes[queue % shape->connections], DLQ, queue);
        make_queue(&lanes[queue % shape->connections], MAIN, queue);
    }
    for (traffic_start(run->traffic); traffic_is_going(run->traffic);) {
        send_batches(run, lanes);
        poll(watched, shape->connections, 100);
        traffic_tick(run->traffic);
        for (uint64_t i = 0; i < shape->connections; i++) {
            if (watched[i].revents != 0) {
                take_frames(run, &lanes[i]);
                settle(run, &lanes[i]);
            }
        }
    }
    for (uint64_t i = 0; i < shape->connections; i++) {
        amqp_connection_close(lanes[i].connection, AMQP_REPLY_SUCCESS);
        amqp_destroy_connection(lanes[i].connection);
        buffer_free(&lanes[i].confirmed);
    }
    free(watched);
    free(lanes);
}
