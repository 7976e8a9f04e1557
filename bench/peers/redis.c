/* Redis Streams through hiredis. A read that waits holds its connection, so there are readers and
 * senders. A reader settles all that came in one MULTI. As it is the only reader of its streams,
 * XTRIM can remove what is done, which is cheaper than XDEL. */
#include <fcntl.h>
#include <hiredis/hiredis.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "bench/peers/peer.h"
#include "core/base/buffer.h"
#include "core/base/number.h"

/* Redis reads about 16 KiB from each connection between two syncs, so it is faster with several. */
enum { SENDERS_LEAST = 8 };

struct line {
    redisContext *redis;
    struct buffer read; /* A reader's XREADGROUP; empty for a sender. */
    size_t commands_before_read;
    uint64_t completing;
};

static void add_count(struct buffer *out, char type, size_t count)
{
    char text[24];
    size_t at = sizeof text - 2;
    memcpy(text + at, (const char[]){'\r', '\n'}, 2);
    do {
        text[--at] = (char)('0' + count % 10);
    } while ((count /= 10) > 0);
    text[--at] = type;
    buffer_append(out, text + at, sizeof text - at);
}

static void add_word(struct buffer *out, struct nixie_bytes word)
{
    add_count(out, '$', word.size);
    buffer_append(out, word.data, word.size);
    buffer_append(out, "\r\n", 2);
}

/* hiredis' own formatter allocates for each word. `more` words may follow these. */
static void add_command(struct buffer *out, const struct nixie_bytes *words, size_t count,
                        size_t more)
{
    add_count(out, '*', count + more);
    for (size_t i = 0; i < count; i++) {
        add_word(out, words[i]);
    }
}

#define COMMAND(out, more, ...)                                                                    \
    add_command(out, (struct nixie_bytes[]){__VA_ARGS__},                                          \
                COUNT_OF(((struct nixie_bytes[]){__VA_ARGS__})), more)

static struct nixie_bytes text_of(const redisReply *reply)
{
    return bytes_of(reply->str, reply->len);
}

static void hand_over(struct line *line, const struct buffer *commands)
{
    redisAppendFormattedCommand(line->redis, (const char *)commands->data, commands->size);
}

/* Streams are "q7" and "d7". An entry is [id, [field, body, ...]]. */
static void settle(struct run *run, struct line *line, const redisReply *stream, struct buffer *out)
{
    const struct nixie_bytes name = text_of(stream->element[0]);
    const redisReply *entries = stream->element[1];
    const bool is_dlq = name.data[0] == 'd';
    char dlq[24];
    snprintf(dlq, sizeof dlq, "d%s", stream->element[0]->str + 1);
    for (size_t i = 0; i < entries->elements; i++) {
        const struct nixie_bytes body = text_of(entries->element[i]->element[1]->element[1]);
        count_delivery(run, is_dlq ? &run->dlq : &run->main, body.data, body.size);
        if (!is_dlq) {
            COMMAND(out, 0, BYTES("XADD"), nixie_text(dlq), BYTES("*"), BYTES("b"), body,
                    BYTES("r"), BYTES(REASON));
        }
    }
    COMMAND(out, entries->elements, BYTES("XACK"), name, BYTES("g"));
    for (size_t i = 0; i < entries->elements; i++) {
        add_word(out, text_of(entries->element[i]->element[0]));
    }
    char *dash = NULL;
    char next[48];
    const uint64_t time =
        strtoull(entries->element[entries->elements - 1]->element[0]->str, &dash, 10);
    snprintf(next, sizeof next, "%" PRIu64 "-%llu", time, strtoull(dash + 1, NULL, 10) + 1);
    COMMAND(out, 0, BYTES("XTRIM"), name, BYTES("MINID"), nixie_text(next));
    line->commands_before_read += 2 + (is_dlq ? 0 : entries->elements);
    line->completing += is_dlq ? entries->elements : 0;
}

static void take_reply(struct run *run, struct line *line, const redisReply *reply,
                       struct buffer *out)
{
    if (reply->type == REDIS_REPLY_ERROR) {
        give_up("Redis: %s", reply->str);
    } else if (line->read.size == 0) {
        run->traffic->acknowledged++;
    } else if (line->commands_before_read == 0) {
        out->size = 0;
        COMMAND(out, 0, BYTES("MULTI"));
        for (size_t i = 0; i < reply->elements; i++) {
            settle(run, line, reply->element[i], out);
        }
        COMMAND(out, 0, BYTES("EXEC"));
        line->commands_before_read += 2;
        hand_over(line, out);
        hand_over(line, &line->read);
    } else if (--line->commands_before_read == 0) {
        run->traffic->finished += line->completing;
        line->completing = 0;
    }
}

static void take_replies(struct run *run, struct line *line, struct buffer *out)
{
    void *reply = NULL;
    redisBufferRead(line->redis);
    while (redisGetReplyFromReader(line->redis, &reply) == REDIS_OK && reply != NULL) {
        take_reply(run, line, reply, out);
        freeReplyObject(reply);
    }
    if (line->redis->err != 0) {
        give_up("Redis: %s", line->redis->errstr);
    }
}

static void send_batches(struct run *run, struct line *senders, size_t sender_count,
                         struct buffer *out)
{
    const struct shape *shape = &run->traffic->shape;
    for (size_t count; (count = traffic_room(run->traffic)) > 0;) {
        const uint64_t queue = next_queue(run);
        char name[24];
        snprintf(name, sizeof name, "q%" PRIu64, queue);
        out->size = 0;
        while (count-- > 0) {
            traffic_next(run->traffic, run->body);
            COMMAND(out, 0, BYTES("XADD"), nixie_text(name), BYTES("*"), BYTES("b"),
                    bytes_of(run->body, shape->size_bytes));
        }
        hand_over(&senders[run->batches % sender_count], out);
    }
}

static void make_streams(const struct shape *shape, struct line *reader, uint64_t lane)
{
    const size_t count = 2 * ((shape->queues - lane - 1) / shape->connections + 1);
    COMMAND(&reader->read, 2 * count, BYTES("XREADGROUP"), BYTES("GROUP"), BYTES("g"), BYTES("c"),
            BYTES("BLOCK"), BYTES("0"), BYTES("STREAMS"));
    for (size_t i = 0; i < count; i++) {
        char name[24];
        snprintf(name, sizeof name, "%c%" PRIu64, "qd"[i % 2], lane + i / 2 * shape->connections);
        /* It is refused, harmlessly, if an earlier run made it. */
        freeReplyObject(redisCommand(reader->redis, "XGROUP CREATE %s g $ MKSTREAM", name));
        add_word(&reader->read, nixie_text(name));
    }
    for (size_t i = 0; i < count; i++) {
        add_word(&reader->read, BYTES(">"));
    }
    hand_over(reader, &reader->read);
}

void run_redis(struct run *run)
{
    const size_t readers = run->traffic->shape.connections;
    const size_t count = readers + max_u64(readers, SENDERS_LEAST);
    struct line *lines = memory_zeroed(count, sizeof *lines);
    struct pollfd *watched = memory_zeroed(count, sizeof *watched);
    struct buffer out = {0};
    for (size_t i = 0; i < count; i++) {
        redisContext *redis = lines[i].redis = redisConnect("127.0.0.1", run->port);
        if (redis->err != 0) {
            give_up("Redis: %s", redis->errstr);
        }
        if (i < readers) {
            make_streams(&run->traffic->shape, &lines[i], i);
        }
        fcntl(redis->fd, F_SETFL, O_NONBLOCK);
        redis->flags &= ~REDIS_BLOCK;
    }
    for (traffic_start(run->traffic); traffic_is_going(run->traffic);) {
        send_batches(run, lines + readers, count - readers, &out);
        for (size_t i = 0; i < count; i++) {
            int done = 0;
            redisBufferWrite(lines[i].redis, &done);
            watched[i] = (struct pollfd){lines[i].redis->fd, done ? POLLIN : POLLIN | POLLOUT, 0};
        }
        poll(watched, count, 100);
        traffic_tick(run->traffic);
        for (size_t i = 0; i < count; i++) {
            if (watched[i].revents & ~POLLOUT) {
                take_replies(run, &lines[i], &out);
            }
        }
    }
    for (size_t i = 0; i < count; i++) {
        redisFree(lines[i].redis);
        buffer_free(&lines[i].read);
    }
    buffer_free(&out);
    free(watched);
    free(lines);
}
