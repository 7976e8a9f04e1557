/* An engine on the first shard of a hosted broker, and clients that talk to it through memory.
 * Whatever the engine writes is checked as it is heard: each frame is well formed, fits the
 * client's frame size, and is in the form that the Python SDK needs. The fuzzer uses this too. */
#pragma once

#include "net/amqp/connection.h"
#include "net/amqp/wire/state.h"
#include "tests/broker/host.h"

#define ROOT_KEY "root-secret"

struct heard {
    struct heard *next;
    uint64_t performative; /* AMQP_NO_DESCRIPTOR for a heartbeat, and 0 for a protocol header. */
    uint16_t channel;
    struct nixie_bytes bytes, payload;
    struct amqp_item first_field;
    struct amqp_state state; /* Of a disposition. */
    struct amqp_error error; /* Of a rejection, a detach, an end or a close. */
    union {
        struct amqp_open open;
        struct amqp_attach attach;
        struct amqp_flow flow;
        struct amqp_transfer transfer;
        struct amqp_disposition disposition;
    };
};

struct client {
    struct client *next;
    struct amqp_connection *connection; /* NULL once it is destroyed. */
    bool paused, closed;
    bool deaf; /* Set it to leave the engine's output unsent. */
    uint32_t frame_bytes_max;
    uint32_t next_delivery_id;
    struct buffer unsent, frame;
    struct heard *first_heard, **last_heard;
    struct heard **unread;
};

/* The broker must have started. This gives it the key "root", with every right. */
void stage_start(struct host *host);

/* Drops the clients that are left, and checks that the engine then holds nothing. */
void stage_stop(void);

/* Runs until the engine and the broker are at rest. */
void stage_settle(void);
void stage_advance(uint64_t duration_ms);

/* Submits through the host's port, and returns the status once it is done. */
enum nixie_status stage_call(const char *path, struct nixie_request request);
void stage_put_key(const char *path, const char *name, const char *primary, const char *secondary,
                   unsigned rights);

struct client *client_create(void);

/* As when the socket breaks. */
void client_drop(struct client *client);

/* The oldest frame that has not been read, or NULL. It lasts until stage_stop. */
struct heard *client_read(struct client *client);

/* Bytes reach the engine at once; the rest happens at stage_settle. */
void client_write(struct client *client, struct nixie_bytes bytes);
