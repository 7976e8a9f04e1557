/* The AMQP 1.0 front end, as a transport sees it: bytes go in, and bytes come out.
 *
 *   read --> amqp_connection_receive --> nixie_submit ... callbacks of the port
 *   end of the turn --> amqp_engine_flush --> transport->reserve, commit --> write
 *
 * Thread:  one engine for each shard, and only that shard's thread calls it.
 * Effects: no system calls. Time and output go through the functions that the transport gives,
 *          which must not call back into the engine. They may be called from any function here,
 *          and from the callbacks of the port. */
#pragma once

#include "core/include/nixie.h"

enum { AMQP_RESERVE_BYTES_MAX = 32 << 10, AMQP_LEAVING_MS_MAX = 5000 };

/* What the connections of one shard share: pools, timers and the budget of bytes in flight. */
struct amqp_engine;
struct amqp_connection;

struct amqp_time {
    uint64_t monotonic_ms; /* For time-outs. */
    uint64_t unix_ms;      /* For the expiry of tokens. */
};

/* The `context` of each is the one given to amqp_connection_create. */
struct amqp_transport {
    /* Returns contiguous room after the last committed byte, and sets `room_bytes` to its size: at
     * least `size`, which is at most AMQP_RESERVE_BYTES_MAX. It cannot fail. */
    uint8_t *(*reserve)(void *context, size_t size, size_t *room_bytes);
    /* The first `size` bytes of that room, possibly none, are output, to be sent as the turn ends.
     */
    void (*commit)(void *context, size_t size);
    /* Committed bytes that the peer has not taken yet. The engine stops adding while they are
     * many, until amqp_connection_sent. */
    size_t (*unsent_bytes)(void *context);
    /* Stop or resume reading. Bytes that were already read are still taken. */
    void (*pause)(void *context, bool paused);
    /* Send what is committed, giving up after a few seconds, then close and, outside this call,
     * destroy the connection. Called at most once; later input is ignored. `problem` is NULL for an
     * orderly close, and otherwise a line for the log that is valid during the call. */
    void (*close)(void *context, const char *problem);
};

/* `port` is the shard's own. The engine takes its nixie_port_watch_keys. `host_names` is that of a
 * key_source, and must outlast the engine. */
struct amqp_engine *amqp_engine_create(struct nixie_port *port, const char *host_names,
                                       struct amqp_time (*now)(void *context), void *context);

/* Runs due timers, submits what the turn gathered and writes what it owes. Call it at the end of
 * every turn, before the port's posts and the sockets' output leave; it costs little when there is
 * nothing to do. Returns the monotonic time at which to call it even if nothing happens, or
 * NIXIE_NEVER. */
uint64_t amqp_engine_flush(struct amqp_engine *engine);

/* Whether every connection is destroyed, and the broker has answered all that they left behind. */
bool amqp_engine_is_idle(const struct amqp_engine *engine);

/* The engine must be idle. */
void amqp_engine_destroy(struct amqp_engine *engine);

/* Who is at the other end, for operators. Its texts are cut to fit. */
struct amqp_client {
    char address[64]; /* The transport's to set, as are the next two. */
    bool tls, websocket;
    char container_id[64], product[64];
    uint64_t opened_ms; /* Unix time. */
};

struct amqp_connection_report {
    struct amqp_client client;
    char key_name[64]; /* Of one of its grants; empty if it has none. */
    uint32_t link_count;
};

/* Reports up to `count_max` connections, the oldest first, after using up `skip`. Returns how many.
 */
size_t amqp_engine_report(const struct amqp_engine *engine, size_t *skip,
                          struct amqp_connection_report *reports, size_t count_max);

struct amqp_client *amqp_connection_client(struct amqp_connection *connection);

/* The first input is the protocol header, "AMQP" included. */
struct amqp_connection *amqp_connection_create(struct amqp_engine *engine,
                                               const struct amqp_transport *transport,
                                               void *context);

/* Takes all of the bytes, cut anywhere, and keeps no pointer to them. */
void amqp_connection_receive(struct amqp_connection *connection, struct nixie_bytes bytes);

/* Tells that `unsent_bytes` has fallen. Flush again before the thread sleeps. */
void amqp_connection_sent(struct amqp_connection *connection);

/* Answers all that the peer has sent, tells it that the broker is stopping, in a way that makes it
 * connect again, and asks to close: at once if it is idle, and within AMQP_LEAVING_MS_MAX. */
void amqp_connection_shut_down(struct amqp_connection *connection);

/* Call it exactly once, whoever ended the connection. The transport is never called again. */
void amqp_connection_destroy(struct amqp_connection *connection);
