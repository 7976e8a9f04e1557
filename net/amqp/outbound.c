#include "net/amqp/outbound.h"

#include "core/message/message.h"
#include "net/amqp/output.h"
#include "net/amqp/settle.h"
#include "net/amqp/unsettled.h"

enum {
    TRANSFER_BYTES_MAX = 64, /* Of a frame of ours, up to its payload. */
    ENVELOPE_BYTES = 512,    /* What a delivery usually adds to the stored bytes, and more. */
};

/* A delivery that is being written frame by frame. */
struct amqp_stream {
    struct amqp_transfer transfer;
    uint8_t tag[AMQP_UUID_BYTES];
    struct nixie_lock lock; /* Unless it is settled. */
    enum amqp_budget budget;
    struct buffer payload;   /* All but a message's body, */
    struct nixie_bytes body; /* which stays in its batch, */
    size_t body_at;          /* and belongs here. */
    size_t written_bytes;
    struct nixie_batch *batch;
    size_t batch_bytes; /* Not 0 once the batch is the stream's to release. */
};

static bool is_locking(const struct amqp_link *link)
{
    return link->broker_role == NIXIE_PEEK_LOCK;
}

size_t amqp_outbound_frame_payload_bytes(const struct amqp_connection *connection)
{
    return connection->frame_bytes_max - TRANSFER_BYTES_MAX;
}

/* ---- What is pending ---- */

static void add_pending(struct amqp_link *link, struct amqp_pending contents, size_t count)
{
    struct amqp_pending *pending = pool_take(&link->connection->engine->pending_pool);
    *pending = contents;
    list_append(&link->pending, &pending->in_link);
    link->waiting_count += (uint32_t)count;
}

static void drop_pending(struct amqp_link *link, struct amqp_pending *pending)
{
    struct amqp_connection *connection = link->connection;
    if (pending->batch != NULL && link->stream != NULL && link->stream->batch == pending->batch) {
        link->stream->batch_bytes = pending->held_bytes;
    } else if (pending->batch != NULL) {
        amqp_refund(connection, AMQP_HELD, pending->held_bytes);
        nixie_batch_release(connection->engine->port, pending->batch);
    } else {
        amqp_refund(connection, AMQP_REPLIES, pending->reply.size);
        buffer_free(&pending->reply);
        connection->call_count--;
    }
    list_remove(&pending->in_link);
    pool_give(&connection->engine->pending_pool, pending);
}

static void drop_all_pending(struct amqp_link *link)
{
    LIST_EACH (node, &link->pending) {
        struct amqp_pending *pending = CONTAINER_OF(node, struct amqp_pending, in_link);
        for (size_t at = pending->next; is_locking(link) && at < pending->batch->count; at++) {
            amqp_settle_unasked(link, &pending->batch->messages[at].lock, NIXIE_RELEASE);
        }
        drop_pending(link, pending);
    }
    link->waiting_count = 0;
    amqp_settle_submit(link);
}

void amqp_outbound_add_batch(struct amqp_link *link, struct nixie_batch *batch)
{
    size_t held_bytes = batch->count * sizeof(struct nixie_message);
    for (size_t index = 0; index < batch->count; index++) {
        held_bytes += batch->messages[index].stored.size;
    }
    amqp_charge(link->connection, AMQP_HELD, held_bytes);
    link->broker_credit = (uint32_t)subtract_saturating(link->broker_credit, batch->credit_used);
    link->drain_found_messages = true;
    const struct amqp_time now = link->connection->engine->now;
    const uint64_t left_ms = subtract_saturating(batch->messages[0].locked_until_ms, now.unix_ms);
    add_pending(link,
                (struct amqp_pending){.batch = batch,
                                      .held_bytes = held_bytes,
                                      .give_back_ms = now.monotonic_ms + left_ms / 2,
                                      .lapse_ms = now.monotonic_ms + left_ms},
                batch->count);
    if (link->phase == AMQP_LINK_ENDED) {
        drop_all_pending(link);
    } else {
        amqp_link_touch(link);
    }
}

void amqp_outbound_add_reply(struct amqp_link *link, struct buffer *reply)
{
    amqp_charge(link->connection, AMQP_REPLIES, reply->size);
    link->connection->call_count++;
    add_pending(link, (struct amqp_pending){.reply = *reply}, 1);
    *reply = (struct buffer){0};
    amqp_link_touch(link);
}

enum { GIVE_BACK_TAKES_MS = 100 }; /* Until a busy shard has the release. */

static bool can_give_back(const struct amqp_link *link)
{
    return link->waiting_count > 0 && is_locking(link) && !link->has_session;
}

void amqp_outbound_give_back(struct amqp_link *link)
{
    if (can_give_back(link)) {
        drop_all_pending(link);
    }
}

/* A lock that is about to lapse will count as an attempt whatever we do, so the client had better
 * see the message. */
static uint64_t give_back_ms(const struct amqp_link *link)
{
    if (!can_give_back(link)) {
        return NIXIE_NEVER;
    }
    const struct amqp_pending *first =
        CONTAINER_OF(link->pending.next, struct amqp_pending, in_link);
    return link->connection->engine->now.monotonic_ms + GIVE_BACK_TAKES_MS < first->lapse_ms
               ? first->give_back_ms
               : NIXIE_NEVER;
}

void amqp_outbound_give_back_stalled(struct amqp_connection *connection)
{
    connection->give_back_ms = NIXIE_NEVER;
    LIST_EACH (node, &connection->busy_links) {
        struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_busy);
        if (give_back_ms(link) <= connection->engine->now.monotonic_ms) {
            drop_all_pending(link);
        }
    }
    amqp_connection_touch(connection);
}

/* ---- Deliveries ---- */

static bool may_start(const struct amqp_link *link)
{
    return link->credit > 0 && link->channel->window > 0 && link->channel->streaming == NULL &&
           (link->connection->unsettled_count < AMQP_UNSETTLED_MAX || !is_locking(link));
}

/* Numbers the next delivery, and spends credit on it. `message` is NULL for a reply. */
static struct amqp_transfer start_delivery(struct amqp_link *link,
                                           const struct nixie_message *message,
                                           uint8_t tag[AMQP_UUID_BYTES])
{
    const struct amqp_transfer transfer = {.handle = link->attach.handle,
                                           .delivery_id = link->channel->next_delivery_id++,
                                           .tag = bytes_of(tag, AMQP_UUID_BYTES),
                                           .settled = message == NULL || !is_locking(link)};
    if (transfer.settled) {
        amqp_store(amqp_store(tag, 0, 8), ++link->connection->engine->tag_count, 8);
    } else {
        amqp_swap_guid(message->lock.uuid, tag);
        amqp_unsettled_add(link, transfer.delivery_id, message);
    }
    link->delivery_count++;
    link->credit--;
    link->waiting_count--;
    return transfer;
}

static struct amqp_stream *start_stream(struct amqp_link *link, enum amqp_budget budget,
                                        struct buffer payload)
{
    link->stream = NEW(struct amqp_stream);
    link->stream->budget = budget;
    link->stream->payload = payload;
    link->channel->streaming = link;
    amqp_charge(link->connection, budget, payload.size);
    return link->stream;
}

static void end_stream(struct amqp_link *link)
{
    struct amqp_stream *stream = link->stream;
    amqp_refund(link->connection, stream->budget, stream->payload.size);
    if (stream->budget == AMQP_HELD) {
        amqp_block_free(&link->connection->engine->blocks, &stream->payload);
    } else {
        buffer_free(&stream->payload);
    }
    if (stream->batch_bytes > 0) {
        amqp_refund(link->connection, AMQP_HELD, stream->batch_bytes);
        nixie_batch_release(link->connection->engine->port, stream->batch);
    }
    free(stream);
    link->stream = NULL;
    link->channel->streaming = NULL;
}

static void write_payload(struct amqp_connection *connection, struct amqp_stream *stream,
                          size_t size)
{
    const struct nixie_bytes pieces[] = {
        bytes_of(stream->payload.data, stream->body_at),
        stream->body,
        bytes_of(stream->payload.data + stream->body_at, stream->payload.size - stream->body_at),
    };
    size_t skipped = stream->written_bytes;
    stream->written_bytes += size;
    for (size_t index = 0; index < COUNT_OF(pieces); index++) {
        const size_t taken = min_u64(size, subtract_saturating(pieces[index].size, skipped));
        if (taken > 0) {
            amqp_output_bytes(connection, bytes_of(pieces[index].data + skipped, taken));
        }
        size -= taken;
        skipped = subtract_saturating(skipped, pieces[index].size);
    }
}

static void write_stream(struct amqp_link *link)
{
    struct amqp_connection *connection = link->connection;
    struct amqp_stream *stream = link->stream;
    while (link->channel->window > 0 && amqp_output_allowance(connection) > 0) {
        const size_t rest = stream->payload.size + stream->body.size - stream->written_bytes;
        const size_t size = min_u64(rest, amqp_outbound_frame_payload_bytes(connection));
        stream->transfer.more = size < rest;
        struct amqp_writer writer = amqp_output_begin(connection);
        amqp_encode_transfer(&writer, link->channel->number, &stream->transfer, size);
        amqp_output_end(connection);
        write_payload(connection, stream, size);
        amqp_channel_use_window(link->channel);
        if (size == rest) {
            end_stream(link);
            return;
        }
    }
}

static void stream_message(struct amqp_link *link, struct nixie_batch *batch,
                           const struct nixie_message *whole, const struct amqp_transfer *transfer)
{
    const struct message_parts parts = message_split(whole);
    const struct nixie_message *message = &parts.rest;
    struct buffer payload = {0};
    size_t size = message->stored.size + ENVELOPE_BYTES;
    do {
        amqp_block_reserve(&link->connection->engine->blocks, &payload, size);
        size =
            message_encode(message, link->connection->cause_form, payload.data, payload.capacity);
    } while (size > payload.capacity);
    payload.size = size;

    struct amqp_stream *stream = start_stream(link, AMQP_HELD, payload);
    memcpy(stream->tag, transfer->tag.data, sizeof stream->tag);
    stream->transfer = *transfer;
    stream->transfer.tag.data = stream->tag;
    stream->lock = message->lock;
    stream->batch = batch;
    stream->body = parts.body;
    stream->body_at = size - parts.footer_bytes;
    write_stream(link);
}

/* Returns the size of the frame, or 0 if the message does not fit one in the transport's room. */
static size_t write_in_place(struct amqp_link *link, const struct nixie_message *message,
                             const struct amqp_transfer *transfer)
{
    struct amqp_connection *connection = link->connection;
    const size_t guess = message->stored.size + ENVELOPE_BYTES;
    if (guess > AMQP_RESERVE_BYTES_MAX) {
        return 0;
    }
    struct buffer frame = {0};
    frame.data = connection->transport->reserve(connection->context, guess, &frame.capacity);
    frame.capacity = min_u64(frame.capacity, connection->frame_bytes_max);
    struct amqp_writer writer = amqp_writer_fixed(&frame);
    amqp_encode_transfer(&writer, link->channel->number, transfer, 0);
    frame.size += message_encode(message, connection->cause_form, frame.data + frame.size,
                                 frame.capacity - frame.size);
    if (frame.size > frame.capacity) {
        connection->transport->commit(connection->context, 0);
        return 0;
    }
    amqp_frame_end(&writer, 0, 0);
    connection->transport->commit(connection->context, frame.size);
    connection->output_ms = connection->engine->now.monotonic_ms;
    amqp_channel_use_window(link->channel);
    return frame.size;
}

/* These two return whether they are done with what was pending. */
static bool write_batch(struct amqp_link *link, struct amqp_pending *pending)
{
    size_t allowance = amqp_output_allowance(link->connection);
    while (pending->next < pending->batch->count && allowance > 0 && may_start(link)) {
        const struct nixie_message *message = &pending->batch->messages[pending->next++];
        uint8_t tag[AMQP_UUID_BYTES];
        const struct amqp_transfer transfer = start_delivery(link, message, tag);
        const size_t size = write_in_place(link, message, &transfer);
        if (size > 0) {
            allowance = subtract_saturating(allowance, size);
        } else {
            stream_message(link, pending->batch, message, &transfer);
            allowance = amqp_output_allowance(link->connection);
        }
    }
    return pending->next == pending->batch->count;
}

static bool write_reply(struct amqp_link *link, struct amqp_pending *pending)
{
    if (!may_start(link) || amqp_output_allowance(link->connection) == 0) {
        return false;
    }
    amqp_refund(link->connection, AMQP_REPLIES, pending->reply.size);
    struct amqp_stream *stream = start_stream(link, AMQP_REPLIES, pending->reply);
    pending->reply = (struct buffer){0};
    stream->transfer = start_delivery(link, NULL, stream->tag);
    write_stream(link);
    return true;
}

void amqp_outbound_write(struct amqp_link *link)
{
    if (link->stream != NULL) {
        write_stream(link);
    }
    LIST_EACH (node, &link->pending) {
        struct amqp_pending *pending = CONTAINER_OF(node, struct amqp_pending, in_link);
        if (!(pending->batch != NULL ? write_batch(link, pending) : write_reply(link, pending))) {
            break;
        }
        drop_pending(link, pending);
    }
    if (give_back_ms(link) < link->connection->give_back_ms) {
        link->connection->give_back_ms = give_back_ms(link);
        amqp_connection_schedule(link->connection);
    }
}

void amqp_outbound_end(struct amqp_link *link)
{
    if (link->stream != NULL) {
        if (!link->stream->transfer.settled) {
            amqp_settle_unasked(link, &link->stream->lock, NIXIE_RELEASE);
        }
        end_stream(link);
    }
    drop_all_pending(link);
}
