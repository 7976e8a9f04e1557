#include "tests/net/amqp/stage.h"

#include <stdio.h>
#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/memory.h"
#include "core/base/number.h"

static struct {
    struct host *host;
    struct amqp_engine *engine;
    struct client *clients;
} stage;

/* ---- The transport ---- */

static uint8_t *reserve(void *context, size_t size, size_t *room_bytes)
{
    struct client *client = context;
    ASSERT(client->connection != NULL && !client->closed && size <= AMQP_RESERVE_BYTES_MAX);
    *room_bytes = size;
    return buffer_reserve(&client->unsent, size);
}

static void commit(void *client, size_t size)
{
    ((struct client *)client)->unsent.size += size;
}

static size_t unsent_bytes(void *client)
{
    return ((struct client *)client)->unsent.size;
}

static void pause_reading(void *client, bool paused)
{
    ((struct client *)client)->paused = paused;
}

static void close_transport(void *context, const char *problem)
{
    struct client *client = context;
    (void)problem;
    ASSERT(!client->closed);
    client->closed = true;
}

static const struct amqp_transport transport = {reserve, commit, unsent_bytes, pause_reading,
                                                close_transport};

/* ---- Hearing ---- */

static void decode(struct heard *heard, struct amqp_reader *fields)
{
    struct amqp_detach detach;
    switch (heard->performative) {
    case AMQP_OPEN:
        amqp_decode_open(fields, &heard->open);
        break;
    case AMQP_ATTACH:
        amqp_decode_attach(fields, &heard->attach);
        break;
    case AMQP_FLOW:
        amqp_decode_flow(fields, &heard->flow);
        break;
    case AMQP_TRANSFER:
        amqp_decode_transfer(fields, &heard->transfer);
        break;
    case AMQP_DISPOSITION:
        amqp_decode_disposition(fields, &heard->disposition);
        ASSERT(amqp_state_decode(heard->disposition.state, &heard->state));
        ASSERT(heard->disposition.settled || (heard->disposition.role == AMQP_ROLE_SENDER &&
                                              heard->state.transaction_id.data != NULL));
        heard->error = heard->state.error;
        break;
    case AMQP_DETACH:
        amqp_decode_detach(fields, &detach);
        heard->error = detach.error;
        break;
    case AMQP_END:
    case AMQP_CLOSE:
        amqp_read_error(fields, &heard->error);
        break;
    default:
        break;
    }
}

static void parse(const struct client *client, struct heard *heard)
{
    static const uint32_t field_counts[] = {10, 8, 14, 11, 11, 6, 3, 1, 1};
    bool failed = false;
    struct amqp_frame frame;
    amqp_frame_parse(heard->bytes, &frame, &failed);
    ASSERT(!failed && heard->bytes.size <= client->frame_bytes_max);
    heard->performative = frame.performative;
    heard->channel = frame.channel;
    if (frame.performative == AMQP_NO_DESCRIPTOR) {
        return;
    }
    ASSERT(memcmp(heard->bytes.data + AMQP_FRAME_HEADER_BYTES, "\0\x53", 2) == 0);
    ASSERT(frame.type == AMQP_FRAME_SASL ||
           frame.fields.remaining == field_counts[frame.performative - AMQP_OPEN]);
    heard->payload = frame.payload;
    struct amqp_reader copy = frame.fields;
    heard->first_field = amqp_read(&copy);
    decode(heard, &frame.fields);
    ASSERT(!failed);
}

static bool hear(struct client *client)
{
    if (client->deaf || client->unsent.size == 0) {
        return false;
    }
    for (size_t at = 0, size = 0; at < client->unsent.size; at += size) {
        const uint8_t *start = client->unsent.data + at;
        const bool is_header = memcmp(start, "AMQP", 4) == 0;
        size = is_header ? AMQP_FRAME_HEADER_BYTES : amqp_frame_size(start);
        ASSERT(size <= client->unsent.size - at);
        struct heard *heard = memory_zeroed(1, sizeof *heard + size);
        heard->bytes = bytes_of(memcpy(heard + 1, start, size), size);
        if (!is_header) {
            parse(client, heard);
        }
        *client->last_heard = heard;
        client->last_heard = &heard->next;
    }
    client->unsent.size = 0;
    if (client->connection != NULL) {
        amqp_connection_sent(client->connection);
    }
    return true;
}

/* ---- Clients ---- */

struct client *client_create(void)
{
    struct client *client = NEW(struct client);
    client->next = stage.clients;
    client->frame_bytes_max = UINT32_MAX;
    client->last_heard = client->unread = &client->first_heard;
    client->connection = amqp_connection_create(stage.engine, &transport, client);
    stage.clients = client;
    return client;
}

void client_drop(struct client *client)
{
    struct amqp_connection *connection = client->connection;
    if (connection != NULL) {
        client->connection = NULL;
        amqp_connection_destroy(connection);
    }
}

struct heard *client_read(struct client *client)
{
    struct heard *heard = *client->unread;
    if (heard != NULL) {
        client->unread = &heard->next;
    }
    return heard;
}

void client_write(struct client *client, struct nixie_bytes bytes)
{
    if (client->connection != NULL) {
        amqp_connection_receive(client->connection, bytes);
    }
}

/* ---- The stage ---- */

static struct amqp_time tell_time(void *context)
{
    const struct host *host = context;
    return (struct amqp_time){.monotonic_ms = host->now.monotonic_ms, .unix_ms = host->now.wall_ms};
}

static struct nixie_port *stage_port(void)
{
    return shard_port(broker_shard(stage.host->broker, 0));
}

void stage_start(struct host *host)
{
    stage.host = host;
    stage.engine = amqp_engine_create(stage_port(), "localhost", tell_time, host);
    stage_put_key(NULL, "root", ROOT_KEY, "", NIXIE_RIGHT_MANAGE);
}

void stage_settle(void)
{
    amqp_engine_flush(stage.engine);
    for (bool moved = true; moved;) {
        host_settle(stage.host);
        amqp_engine_flush(stage.engine);
        moved = stage_port()->outbox.first != NULL;
        for (struct client *client = stage.clients; client != NULL; client = client->next) {
            moved |= hear(client);
            if (client->closed && client->connection != NULL) {
                client_drop(client);
                moved = true;
            }
        }
    }
}

void stage_advance(uint64_t duration_ms)
{
    host_advance(stage.host, duration_ms);
    stage_settle();
}

void stage_stop(void)
{
    stage.host->commits_held = false;
    for (struct client *client = stage.clients; client != NULL; client = client->next) {
        client_drop(client);
    }
    stage_settle();
    ASSERT(amqp_engine_is_idle(stage.engine));
    amqp_engine_destroy(stage.engine);
    while (stage.clients != NULL) {
        struct client *client = stage.clients;
        stage.clients = client->next;
        for (struct heard *heard = client->first_heard, *next; heard != NULL; heard = next) {
            next = heard->next;
            free(heard);
        }
        buffer_free(&client->unsent);
        buffer_free(&client->frame);
        free(client);
    }
}

static void note_done(struct nixie_request *request)
{
    *(bool *)request->context = true;
}

enum nixie_status stage_call(const char *path, struct nixie_request request)
{
    struct nixie_address address;
    if (path != NULL) {
        ASSERT(nixie_address_parse(nixie_text(path), &address, &request.error));
        request.address = &address;
    }
    bool done = false;
    request.done = note_done;
    request.context = &done;
    nixie_submit(&stage.host->port, &request);
    stage_settle();
    ASSERT(done);
    nixie_request_release(&stage.host->port, &request);
    return request.error.status;
}

void stage_put_key(const char *path, const char *name, const char *primary, const char *secondary,
                   unsigned rights)
{
    struct nixie_key key = {.rights = rights};
    (void)snprintf(key.name, sizeof key.name, "%s", name);
    (void)snprintf(key.primary, sizeof key.primary, "%s", primary);
    (void)snprintf(key.secondary, sizeof key.secondary, "%s", secondary);
    const struct nixie_request request = {.op = NIXIE_OP_PUT_KEY,
                                          .key = {.mode = NIXIE_CREATE_OR_UPDATE, .key = &key}};
    ASSERT(stage_call(path, request) == NIXIE_OK);
}
