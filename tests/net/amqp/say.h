/* What a client says, on channel 0 unless a channel is named. Nothing here waits for an answer. */
#pragma once

#include "tests/net/amqp/stage.h"

/* Writes the frame of any encoder: SAY(client, end, 0, NULL). */
#define SAY(client, performative, ...)                                                             \
    (amqp_encode_##performative(say_begin(client), __VA_ARGS__), say_end(client))

/* The contents of a request's body or of a link's properties, as struct nixie_property. */
#define MAP(...)                                                                                   \
    say_map((const struct nixie_property[]){__VA_ARGS__},                                          \
            COUNT_OF(((const struct nixie_property[]){__VA_ARGS__})))
#define WORDS(key, text)                                                                           \
    {                                                                                              \
        BYTES(key),                                                                                \
        {                                                                                          \
            NIXIE_VALUE_STRING, .bytes = nixie_text(text)                                          \
        }                                                                                          \
    }
#define COUNT(key, number)                                                                         \
    {                                                                                              \
        BYTES(key),                                                                                \
        {                                                                                          \
            NIXIE_VALUE_LONG, .integer = (number)                                                  \
        }                                                                                          \
    }
#define RAW(key, encoded)                                                                          \
    {                                                                                              \
        BYTES(key),                                                                                \
        {                                                                                          \
            NIXIE_VALUE_ENCODED, .bytes = (encoded)                                                \
        }                                                                                          \
    }

/* If set, it is told of each frame that a client says. */
extern void (*say_recorder)(struct nixie_bytes frame);

struct amqp_writer *say_begin(struct client *client);
void say_end(struct client *client);

/* What these three return lasts until a few more have been made. */
struct nixie_bytes say_map(const struct nixie_property *entries, size_t count);
struct nixie_bytes say_state(struct amqp_state state);
struct nixie_bytes say_message(const char *body, const char *session_id);

void say_sasl(struct client *client, const char *mechanism, struct nixie_bytes response);
void say_open(struct client *client, uint32_t frame_bytes_max, uint32_t idle_timeout_ms);
void say_begin_channel(struct client *client, uint16_t channel, uint32_t window);

/* SASL PLAIN with the root key, the header, an open and a begin. */
void say_hello(struct client *client);

/* Each link is named after its handle. A NULL address asks for the coordinator. */
struct amqp_attach say_sender(uint32_t handle, const char *address);
struct amqp_attach say_receiver(uint32_t handle, const char *address);
void say_attach(struct client *client, struct amqp_attach attach);

/* A sender on `handle`, and on the next one a receiver with credit, whose target is "replies". */
void say_attach_pair(struct client *client, uint32_t handle, const char *node);

void say_credit(struct client *client, uint32_t handle, uint32_t delivery_count, uint32_t credit,
                bool drain);

/* One frame. The next two number the delivery themselves, and return that number. */
void say_frame(struct client *client, struct amqp_transfer transfer, struct nixie_bytes payload);
uint32_t say_delivery(struct client *client, struct amqp_transfer transfer,
                      struct nixie_bytes payload);
uint32_t say_request(struct client *client, struct amqp_transfer transfer, const char *reply_to,
                     struct nixie_bytes properties, struct nixie_bytes body);

/* An operation of $management, named without its prefix, with replies to "replies". */
void say_operation(struct client *client, uint32_t handle, const char *name,
                   struct nixie_bytes body);
void say_token(struct client *client, uint32_t handle, const char *audience,
               struct nixie_bytes token);

/* A declare if `id` is absent, and otherwise a discharge. */
void say_to_coordinator(struct client *client, uint32_t handle, struct nixie_bytes id,
                        bool rolls_back);

void say_settle(struct client *client, uint32_t first, uint32_t last, struct amqp_state state);
