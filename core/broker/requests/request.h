/* The way of a request: checked on its port's thread, carried to each partition that it concerns in
 * turn, and brought back once what it changed is durable. An operation defines each step. */
#pragma once

#include "core/broker/state/directory.h"

/* The private part of a struct nixie_request. */
struct inflight {
    struct post post;
    const struct operation *operation; /* NULL if the request names none. */
    struct nixie_port *port;
    const struct nixie_address *target;
    uint64_t entity_id; /* Once the entity has been found. */
    uint64_t stops;     /* A bit for each partition, or shard, yet to be visited. */
    uint64_t cursor;    /* Where a visit goes on; 0 at each new partition. */
    uint64_t tally;     /* These three are the operation's. */
    void *work;
    uint32_t stage;
    bool in_transaction;
};

_Static_assert(sizeof(struct inflight) <= sizeof(((struct nixie_request *)0)->internal), "it fits");

enum visit {
    VISIT_NEXT,   /* On to the next partition, if there is one. */
    VISIT_DONE,   /* The request is answered. */
    VISIT_AGAIN,  /* Here again, after other work has had its turn. */
    VISIT_PARKED, /* The operation has taken the request, and will finish it. */
};

#define PLACE_BIT(place) (1U << (place))

enum {
    KINDS_RECEIVABLE = NIXIE_QUEUE | NIXIE_SUBSCRIPTION,
    KINDS_ALL = KINDS_RECEIVABLE | NIXIE_TOPIC,
    PLACES_DEAD = PLACE_BIT(NIXIE_DLQ) | PLACE_BIT(NIXIE_TRANSFER_DLQ),
    PLACES_RECEIVABLE = PLACE_BIT(NIXIE_MAIN) | PLACES_DEAD,
    PLACES_ALL = PLACES_RECEIVABLE | PLACE_BIT(NIXIE_RETRY),
};

/* Any function but one of `start` and `visit` may be NULL. */
struct operation {
    const char *name;       /* For errors: "cannot be <name>". */
    unsigned kinds, places; /* With no places, it needs no address. */
    bool in_order;          /* Partitions are visited by number, not the nearest first. */
    bool transactional;
    bool gated; /* It keeps its place among what arrives at a topic: see state/gate.h. */

    /* On the port's thread: first, then in place of the usual way, and last. */
    bool (*prepare)(struct nixie_request *request);
    void (*start)(struct nixie_port *port, struct nixie_request *request);
    void (*finish)(struct nixie_request *request);
    void (*release)(struct nixie_port *port, struct nixie_request *request);

    /* The partitions of a partitioned entity to visit, or 0 with an error. Default: all. */
    uint32_t (*route)(struct entity *entity, struct nixie_request *request);
    enum visit (*visit)(struct partition *partition, struct nixie_request *request);
};

static inline struct inflight *inflight_of(struct nixie_request *request)
{
    return (struct inflight *)request->internal;
}

static inline struct nixie_request *request_of(struct post *post)
{
    return (struct nixie_request *)post;
}

/* Sends a request on its way to its target. */
void request_dispatch(struct nixie_port *port, struct nixie_request *request);

/* Has a parked request visit the same partition again, from its cursor, in a later turn. */
void request_resume(struct shard *shard, struct nixie_request *request);

/* The post that answers a request, for whoever is to hold it until its change is durable. */
struct post *request_answer(struct nixie_request *request);

/* Answers a request once everything so far is durable. */
void request_finish(struct shard *shard, struct nixie_request *request);

/* Runs on the port's thread, and ends with `done`. */
void request_return(struct post *post, struct shard *shard);
