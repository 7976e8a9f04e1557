#include "tools/nixie/load/traffic.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "core/base/memory.h"
#include "core/base/number.h"

enum { PATIENCE_S = 60 };

#define WORD_STEP UINT64_C(0x9e3779b97f4a7c15)

atomic_bool traffic_interrupted;

uint64_t traffic_clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

/* ---- Bodies ---- */

static uint64_t first_word(uint64_t id)
{
    uint64_t word = 0;
    memcpy(&word, MARK, sizeof word);
    return id % MARKED_EVERY == 0 ? word : random_next(&id);
}

static void write_filling(uint64_t id, uint8_t *at, size_t size)
{
    uint64_t word = first_word(id);
    for (size_t i = 0; i < size / sizeof word; i++, word += WORD_STEP) {
        memcpy(at + i * sizeof word, &word, sizeof word);
    }
    if (size % sizeof word != 0) {
        memcpy(at + size - size % sizeof word, &(uint64_t){word}, size % sizeof word);
    }
}

static bool has_filling(uint64_t id, const uint8_t *at, size_t size)
{
    uint64_t word = first_word(id);
    uint64_t differences = 0;
    for (size_t i = 0; i < size / sizeof word; i++, word += WORD_STEP) {
        uint64_t found;
        memcpy(&found, at + i * sizeof word, sizeof word);
        differences |= found ^ word;
    }
    const size_t rest = size % sizeof word;
    return differences == 0 &&
           (rest == 0 || memcmp(at + size - rest, &(uint64_t){word}, rest) == 0);
}

/* ---- The run ---- */

uint64_t traffic_unix_ms(uint64_t time_ns)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    const uint64_t unix_ns = (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
    return (unix_ns - traffic_clock_ns() + time_ns) / MILLISECOND_NS;
}

struct traffic *traffic_create(const struct shape *shape)
{
    struct traffic *traffic = NEW(struct traffic);
    traffic->shape = *shape;
    traffic->copies = 1;
    traffic_start(traffic);
    return traffic;
}

void traffic_start(struct traffic *traffic)
{
    traffic_tick(traffic);
    traffic->started_ns = traffic->progress_ns = traffic->now_ns;
}

void traffic_tick(struct traffic *traffic)
{
    traffic->now_ns = traffic_clock_ns();
}

static bool should_stop_sending(const struct traffic *traffic)
{
    const uint64_t duration_ns = traffic->shape.duration_ms * MILLISECOND_NS;
    return (traffic->stop != NULL && *traffic->stop) ||
           (duration_ns > 0 && traffic->now_ns - traffic->started_ns >= duration_ns);
}

bool traffic_is_going(struct traffic *traffic)
{
    if (traffic->sent > 0 && should_stop_sending(traffic)) {
        traffic->shape.messages = traffic->sent;
    }
    if (traffic_interrupted) {
        return TRAFFIC_FAIL(traffic, "Interrupted.");
    }
    if (traffic->now_ns > traffic->progress_ns + PATIENCE_S * SECOND_NS) {
        return TRAFFIC_FAIL(traffic,
                            "Nothing happened for %d s, with %" PRIu64 " messages sent, %" PRIu64
                            " acknowledged and %" PRIu64 " finished.",
                            PATIENCE_S, traffic->sent, traffic->acknowledged, traffic->finished);
    }
    return traffic->error.status == NIXIE_OK &&
           (traffic->acknowledged < traffic->shape.messages || traffic->unsettled > 0 ||
            traffic->finished < traffic->shape.messages * traffic->copies);
}

size_t traffic_room(struct traffic *traffic)
{
    const struct shape *shape = &traffic->shape;
    const uint64_t finished = traffic->finished / traffic->copies;
    uint64_t count = min_u64(shape->batch, shape->messages - traffic->sent);
    if (shape->rate_per_second > 0) {
        const double elapsed_s = (double)(traffic->now_ns - traffic->started_ns) / SECOND_NS;
        const uint64_t due = (uint64_t)(elapsed_s * (double)shape->rate_per_second) + 1;
        count = min_u64(count, subtract_saturating(due, traffic->sent));
    }
    return traffic->sent + count <= finished + shape->in_flight ? count : 0;
}

struct ticket traffic_next(struct traffic *traffic, uint8_t *body)
{
    struct ticket ticket = {traffic->sent++, traffic->now_ns};
    if (traffic->shape.rate_per_second > 0) {
        const double due_s = (double)ticket.id / (double)traffic->shape.rate_per_second;
        ticket.due_ns = min_u64(ticket.due_ns, traffic->started_ns + (uint64_t)(due_s * SECOND_NS));
    }
    memcpy(body, &ticket, sizeof ticket);
    write_filling(ticket.id, body + sizeof ticket, traffic->shape.size_bytes - sizeof ticket);
    return ticket;
}

void traffic_acknowledged(struct traffic *traffic, struct ticket first, size_t count)
{
    histogram_add(&traffic->to_acknowledgement, traffic->now_ns - first.due_ns, count);
    traffic->acknowledged += count;
    traffic->progress_ns = traffic->now_ns;
}

bool traffic_received(struct traffic *traffic, struct tally *tally, struct nixie_bytes body,
                      struct ticket *ticket)
{
    if (body.size != traffic->shape.size_bytes) {
        return TRAFFIC_FAIL(traffic, "A body came with %zu bytes, and not %" PRIu64 ".", body.size,
                            traffic->shape.size_bytes);
    }
    memcpy(ticket, body.data, sizeof *ticket);
    if (ticket->id >= traffic->sent ||
        !has_filling(ticket->id, body.data + sizeof *ticket, body.size - sizeof *ticket)) {
        return TRAFFIC_FAIL(traffic, "A body came that was never sent.");
    }
    if (tally->counts[ticket->id]++ == tally->times) {
        return TRAFFIC_FAIL(traffic, "Message %" PRIu64 " came once too often.", ticket->id);
    }
    if (tally->ordered && ticket->id != tally->total) {
        return TRAFFIC_FAIL(traffic, "Message %" PRIu64 " came out of order.", ticket->id);
    }
    tally->total++;
    traffic->progress_ns = traffic->now_ns;
    return true;
}

void tally_init(struct tally *tally, const struct traffic *traffic, uint8_t times)
{
    *tally = (struct tally){.counts = memory_zeroed(traffic->shape.messages, 1), .times = times};
}

void tally_close(struct tally *tally, struct traffic *traffic)
{
    const uint64_t expected = traffic->shape.messages * tally->times;
    if (tally->total != expected) {
        (void)TRAFFIC_FAIL(traffic, "There were %" PRIu64 " deliveries, and not %" PRIu64 ".",
                           tally->total, expected);
    }
    free(tally->counts);
}
