/* What the files of the HTTP server share, and handlers do not see. */
#pragma once

#include <microhttpd.h>
#include <stdatomic.h>

#include "net/http/request.h"

/* What all requests draw on. */
struct http_shared {
    atomic_size_t requests, body_bytes;
    atomic_bool stopping;
    struct held_sessions *sessions;
    struct sampler *sampler;
    const char *host_names;
    const struct amqp_engine *engines[NIXIE_SHARDS_MAX]; /* Each is for its shard's thread alone. */
};

/* A request and its reply. */
struct exchange {
    struct http_request request;
    struct MHD_Connection *connection;
    struct http_shared *shared;
    char *target; /* The path and the query, as they were sent. */
    http_handler *handler;
    http_refuser *refuse;
    bool accepted; /* It counts among the requests. */
    size_t body_bytes_max;
    size_t claimed_bytes; /* Its part of the shared `body_bytes`. */
    struct buffer body;
    struct buffer headers; /* Of the reply: a name and a value, each with its NUL, and so on. */
    struct nixie_port *port;
    struct nixie_key key; /* The last that was looked up. */
};

static inline struct exchange *exchange_of(const struct http_request *request)
{
    return CONTAINER_OF(request, struct exchange, request);
}

struct exchange *exchange_create(struct nixie *nixie, struct http_shared *shared,
                                 struct MHD_Connection *connection, const char *target);
void exchange_destroy(struct exchange *exchange);

/* Returns false if it has refused the request, which is then not to be routed. */
bool exchange_begin(struct exchange *exchange, const char *method, const char *path);

/* libmicrohttpd's three kinds of call: with the head, with a part of the body, and at its end. */
enum MHD_Result exchange_answer_head(struct exchange *exchange);
void exchange_take(struct exchange *exchange, struct nixie_bytes part);
enum MHD_Result exchange_finish(struct exchange *exchange);

/* Gives the request to the admit function of its path. */
void http_route(struct http_request *request);
