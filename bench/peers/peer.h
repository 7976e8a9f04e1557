/* Clients that run the dead-letter workload of `nixie bench` through other people's libraries.
 * Each makes its queues on the server at 127.0.0.1:port, starts the traffic, and runs it out. */
#pragma once

#include "tools/nixie/load/traffic.h"

#define REASON "BenchmarkRejected"

struct run {
    int port;
    struct traffic *traffic;
    struct tally main, dlq;
    uint8_t *body;    /* Room for one. */
    uint64_t batches; /* Sent so far. The queues take turns. */
};

void run_redis(struct run *run);
void run_nats(struct run *run);
void run_rabbitmq(struct run *run);
void run_proton(struct run *run);

PRINTF_LIKE(1, 2) __attribute__((noreturn)) void give_up(const char *format, ...);

static inline uint64_t next_queue(struct run *run)
{
    return run->batches++ % run->traffic->shape.queues;
}

/* Checks and counts a delivery. */
static inline void count_delivery(struct run *run, struct tally *tally, const void *body,
                                  size_t size)
{
    struct ticket ticket;
    traffic_received(run->traffic, tally, (struct nixie_bytes){body, size}, &ticket);
}
