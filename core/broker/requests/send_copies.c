#include "core/broker/requests/send.h"

#include "core/broker/lifecycle/arrival.h"

/* Most sends would fit even if every rule matched, so the rules need not be tested twice. */
static bool surely_fits(const struct partition *topic, const struct nixie_send *send)
{
    uint64_t size_bytes = 0;
    for (size_t i = 0; i < send->count; i++) {
        size_bytes += facts_of(&send->messages[i])->stored_bytes;
    }
    return arrival_fits(topic, arrival_copies_bytes_bound(topic, send->count, size_bytes));
}

static uint64_t count_one(struct partition *topic, struct nixie_outgoing *message,
                          struct nixie_error *error)
{
    const struct message_facts *facts = facts_of(message);
    struct buffer *scratch = &topic->shard->scratch;
    scratch->size = 0;
    uint8_t *stored = buffer_reserve(scratch, facts->stored_bytes);
    message_store(message->encoded, facts, (const uint64_t[2]){0}, stored);
    struct arrival arrival = {.record = {.enqueued_ms = topic->shard->now_ms},
                              .stored = bytes_of(stored, facts->stored_bytes)};
    record_set_ttl(&arrival.record, facts->ttl_ms);
    const uint64_t size_bytes =
        arrival_copies_bytes(topic, &arrival, facts->stored_bytes,
                             topic->settings->filter_before_publishing ? error : NULL);

    /* One that is scheduled has no copies until it is due. */
    return facts->scheduled_ms > shard_wall_now_ms(topic->shard) ? facts->stored_bytes : size_bytes;
}

enum visit send_count_copies(struct partition *topic, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    const struct nixie_send *send = &request->send;
    if (gate_needs_rest(topic->gate)) {
        return VISIT_AGAIN;
    }
    if (request->transaction == NULL && !topic->settings->filter_before_publishing &&
        surely_fits(topic, send)) {
        return VISIT_NEXT;
    }
    while (inflight->cursor < send->count && !gate_is_spent(topic->gate)) {
        inflight->tally += count_one(topic, &send->messages[inflight->cursor++], &request->error);
        if (request->error.status != NIXIE_OK) {
            return VISIT_DONE;
        }
    }
    if (!arrival_has_room(topic, inflight->tally)) {
        arrival_fail_full(topic, &request->error);
        return VISIT_DONE;
    }
    return inflight->cursor < send->count ? VISIT_AGAIN : VISIT_NEXT;
}
