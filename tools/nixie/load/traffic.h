/* The bookkeeping of one run, whatever the broker: what to send and when, whether all of it came
 * back whole and as often as it should, and how long that took. It belongs to one thread. */
#pragma once

#include <stdatomic.h>

#include "core/base/error.h"
#include "tools/nixie/load/histogram.h"

#define MILLISECOND_NS UINT64_C(1000000)
#define SECOND_NS (1000 * MILLISECOND_NS)

/* The body of every message whose id is a multiple of MARKED_EVERY holds this, for searches. */
#define MARK "a needle"
enum { MARKED_EVERY = 1024, BODY_BYTES_MIN = 24 };

struct shape {
    uint64_t messages; /* With a duration, the most to send. */
    uint64_t size_bytes;
    uint64_t in_flight; /* Sent, and not yet through their last step. */
    uint64_t batch;
    uint64_t queues, connections;
    uint64_t rate_per_second; /* 0 for as fast as the broker goes. */
    uint64_t duration_ms;     /* 0 for no limit. */
    bool as_sdk;              /* Each message has its own disposition and description. */
};

/* A body begins with this, and the rest of it follows from the id and does not compress. */
struct ticket {
    uint64_t id;
    uint64_t due_ns; /* At a fixed rate, when it should have been sent, so that stalls count. */
};

/* How often each message has come to one place. */
struct tally {
    uint8_t *counts;
    uint64_t total;
    uint8_t times; /* That each should come. */
    bool ordered;
};

struct traffic {
    struct shape shape;
    uint64_t copies;         /* How many finishes each message makes. */
    const atomic_bool *stop; /* Ends the sending early. May be NULL. */
    uint64_t sent, acknowledged, finished;
    uint64_t unsettled; /* The caller's count of settlements that await their answer. */
    uint64_t now_ns, started_ns, progress_ns;
    struct histogram to_acknowledgement, to_delivery, to_finish;
    struct nixie_error error; /* The first failure. */
};

/* Fails every run at its next turn. A signal handler may set it. */
extern atomic_bool traffic_interrupted;

uint64_t traffic_clock_ns(void);

/* When that clock showed `time_ns`, for another process that watches the run. */
uint64_t traffic_unix_ms(uint64_t time_ns);

/* The caller frees it. */
struct traffic *traffic_create(const struct shape *shape);
void traffic_start(struct traffic *traffic);

/* Reads the clock. Call it after each wait, before reporting what came. */
void traffic_tick(struct traffic *traffic);

/* False once all is done, or something has failed, or nothing has happened for a minute. */
bool traffic_is_going(struct traffic *traffic);

/* How many messages to send now as one batch, if any. */
size_t traffic_room(struct traffic *traffic);

/* Writes the next message's body. */
struct ticket traffic_next(struct traffic *traffic, uint8_t *body);

void traffic_acknowledged(struct traffic *traffic, struct ticket first, size_t count);

/* Checks and counts a delivery. False if the run has failed because of it. */
bool traffic_received(struct traffic *traffic, struct tally *tally, struct nixie_bytes body,
                      struct ticket *ticket);

static inline void traffic_finished(struct traffic *traffic, struct ticket ticket)
{
    histogram_add(&traffic->to_finish, traffic->now_ns - ticket.due_ns, 1);
    traffic->finished++;
    traffic->progress_ns = traffic->now_ns;
}

#define TRAFFIC_FAIL(traffic, ...)                                                                 \
    ((traffic)->error.status == NIXIE_OK && FAIL(&(traffic)->error, NIXIE_SYSTEM, __VA_ARGS__))

void tally_init(struct tally *tally, const struct traffic *traffic, uint8_t times);

/* Fails the run unless every message came as often as it should. */
void tally_close(struct tally *tally, struct traffic *traffic);
