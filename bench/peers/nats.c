/* NATS JetStream through libnats: file streams with push consumers, which acknowledge many messages
 * at once. JetStream has no dead-letter queue, so the client publishes to a second stream, and
 * acknowledges the original once that is confirmed.
 *
 * Replies come to rLANE.KIND.NUMBER, where NUMBER is a queue for a move, and else a count. */
#include <inttypes.h>
#include <nats/nats.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench/peers/peer.h"
#include "core/base/memory.h"

enum { SUBJECT_BYTES = 192, ACKNOWLEDGE_EVERY_US = 1000, REQUEST_TIMEOUT_MS = 60000 };

/* The consumer of one stream: 2 * queue, or for its dead letters, one more. */
struct consumer {
    natsConnection *connection;
    uint64_t lane;
    char subject[24];
    char latest[SUBJECT_BYTES]; /* Acknowledges `owed` messages. */
    uint64_t owed;
};

/* The library calls back on a thread of its own. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct run *current;
static struct consumer *consumers;

static void must(natsStatus status)
{
    if (status != NATS_OK) {
        give_up("NATS: %s", natsStatus_GetText(status));
    }
}

static void must_be_good(natsMsg *reply)
{
    const char *text = natsMsg_GetData(reply);
    if (natsMsg_IsNoResponders(reply) || (text != NULL && strstr(text, "\"error\"") != NULL)) {
        give_up("NATS: %s", text);
    }
}

static void send_batches(void)
{
    for (size_t count; (count = traffic_room(current->traffic)) > 0;) {
        const struct consumer *consumer = &consumers[2 * next_queue(current)];
        char reply[SUBJECT_BYTES];
        snprintf(reply, sizeof reply, "r%" PRIu64 ".s.1", consumer->lane);
        while (count-- > 0) {
            traffic_next(current->traffic, current->body);
            must(natsConnection_PublishRequest(consumer->connection, consumer->subject, reply,
                                               current->body,
                                               (int)current->traffic->shape.size_bytes));
        }
    }
}

static void acknowledge(struct consumer *consumer)
{
    char reply[SUBJECT_BYTES];
    snprintf(reply, sizeof reply, "r%" PRIu64 ".%c.%" PRIu64, consumer->lane,
             "ac"[(consumer - consumers) % 2], consumer -> owed);
    must(
        natsConnection_PublishRequestString(consumer->connection, consumer->latest, reply, "+ACK"));
    consumer->owed = 0;
}

static void owe(struct consumer *consumer, const char *subject)
{
    snprintf(consumer->latest, sizeof consumer->latest, "%s", subject);
    if (++consumer->owed >= current->traffic->shape.batch) {
        acknowledge(consumer);
    }
}

static void move(const struct consumer *consumer, natsMsg *message)
{
    char reply[SUBJECT_BYTES];
    natsMsg *copy = NULL;
    snprintf(reply, sizeof reply, "r%" PRIu64 ".m.%td.%s", consumer->lane, consumer - consumers,
             natsMsg_GetReply(message));
    must(natsMsg_Create(&copy, consumer[1].subject, reply, natsMsg_GetData(message),
                        natsMsg_GetDataLength(message)));
    must(natsMsgHeader_Set(copy, "Reason", REASON));
    must(natsConnection_PublishMsg(consumer->connection, copy));
    natsMsg_Destroy(copy);
}

static void on_delivery(natsConnection *connection, natsSubscription *subscription,
                        natsMsg *message, void *context)
{
    (void)connection, (void)subscription;
    struct consumer *consumer = context;
    const bool is_dlq = (consumer - consumers) % 2 == 1;
    pthread_mutex_lock(&lock);
    count_delivery(current, is_dlq ? &current->dlq : &current->main, natsMsg_GetData(message),
                   (size_t)natsMsg_GetDataLength(message));
    current->traffic->unsettled++;
    if (is_dlq) {
        owe(consumer, natsMsg_GetReply(message));
    } else {
        move(consumer, message);
    }
    pthread_mutex_unlock(&lock);
    natsMsg_Destroy(message);
}

static void on_reply(natsConnection *connection, natsSubscription *subscription, natsMsg *reply,
                     void *context)
{
    (void)connection, (void)subscription, (void)context;
    must_be_good(reply);
    char *rest = NULL;
    const char *kind = strchr(natsMsg_GetSubject(reply), '.') + 1;
    const uint64_t number = strtoull(kind + 2, &rest, 10);
    pthread_mutex_lock(&lock);
    if (*kind == 's') {
        current->traffic->acknowledged += number;
    } else if (*kind == 'm') {
        owe(&consumers[number], rest + 1);
    } else {
        current->traffic->unsettled -= number;
        current->traffic->finished += *kind == 'c' ? number : 0;
        send_batches();
    }
    pthread_mutex_unlock(&lock);
    natsMsg_Destroy(reply);
}

static void request(natsConnection *connection, const char *subject, const char *body)
{
    natsMsg *reply = NULL;
    must(natsConnection_RequestString(&reply, connection, subject, body, REQUEST_TIMEOUT_MS));
    must_be_good(reply);
    natsMsg_Destroy(reply);
}

static void make_stream(struct consumer *consumer)
{
    const char *name = consumer->subject;
    char subject[SUBJECT_BYTES];
    char body[512];
    natsSubscription *subscription = NULL;
    snprintf(subject, sizeof subject, "$JS.API.STREAM.CREATE.%s", name);
    snprintf(
        body, sizeof body,
        "{\"name\":\"%s\",\"storage\":\"file\",\"retention\":\"interest\",\"num_replicas\":%s}",
        name, getenv("REPLICAS") != NULL ? getenv("REPLICAS") : "1");
    request(consumer->connection, subject, body);
    snprintf(subject, sizeof subject, "to.%s", name);
    must(natsConnection_Subscribe(&subscription, consumer->connection, subject, on_delivery,
                                  consumer));
    snprintf(subject, sizeof subject, "$JS.API.CONSUMER.DURABLE.CREATE.%s.c", name);
    snprintf(body, sizeof body,
             "{\"stream_name\":\"%s\",\"config\":{\"durable_name\":\"c\",\"deliver_subject\":"
             "\"to.%s\",\"ack_policy\":\"all\",\"ack_wait\":600000000000,"
             "\"max_ack_pending\":100000}}",
             name, name);
    request(consumer->connection, subject, body);
}

static natsConnection *open_lane(uint64_t lane)
{
    char text[SUBJECT_BYTES];
    natsOptions *options = NULL;
    natsConnection *connection = NULL;
    natsSubscription *replies = NULL;
    snprintf(text, sizeof text, "nats://127.0.0.1:%d", current->port);
    must(natsOptions_Create(&options));
    must(natsOptions_SetURL(options, text));
    must(natsOptions_UseGlobalMessageDelivery(options, true));
    must(natsConnection_Connect(&connection, options));
    natsOptions_Destroy(options);
    snprintf(text, sizeof text, "r%" PRIu64 ".>", lane);
    must(natsConnection_Subscribe(&replies, connection, text, on_reply, NULL));
    return connection;
}

/* The connections end with the process, and the lock stays held so that no callback follows. */
void run_nats(struct run *run)
{
    current = run;
    const struct shape *shape = &run->traffic->shape;
    consumers = memory_zeroed(2 * shape->queues, sizeof *consumers);
    for (uint64_t i = 0; i < 2 * shape->queues; i++) {
        struct consumer *consumer = &consumers[i];
        consumer->lane = i / 2 % shape->connections;
        consumer->connection = i == 2 * consumer->lane ? open_lane(consumer->lane)
                                                       : consumers[2 * consumer->lane].connection;
        snprintf(consumer->subject, sizeof consumer->subject, "s%" PRIu64, i);
        make_stream(consumer);
    }
    pthread_mutex_lock(&lock);
    for (traffic_start(run->traffic); traffic_is_going(run->traffic); traffic_tick(run->traffic)) {
        send_batches();
        for (uint64_t i = 0; i < 2 * shape->queues; i++) {
            if (consumers[i].owed > 0) {
                acknowledge(&consumers[i]);
            }
        }
        pthread_mutex_unlock(&lock);
        usleep(ACKNOWLEDGE_EVERY_US);
        pthread_mutex_lock(&lock);
    }
}
