#include <inttypes.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/api/call.h"
#include "net/http/exchange.h"
#include "net/http/sampler.h"

/* Written as text, since a tree of so many small objects would take a hundred times the memory. A
 * path has no character that JSON escapes. */
static void add_series(struct json_object *all, const struct series *series, size_t first)
{
    struct buffer text = {0};
    buffer_printf(&text, "{\"entity\":\"%s\",\"samples\":[", series->path);
    for (size_t i = first; i < series->count; i++) {
        const struct sample_counts *counts = &series->samples[i].counts;
        struct json_object *time = json_of_time(series->samples[i].time_ms);
        buffer_printf(&text,
                      "%s{\"time\":%.*s,\"active\":%" PRIu64 ",\"retrying\":%" PRIu64
                      ",\"dead_letter\":%" PRIu64 ",\"enqueued_total\":%" PRIu64
                      ",\"completed_total\":%" PRIu64 ",\"dead_lettered_total\":%" PRIu64 "}",
                      i > first ? "," : "", BYTES_FORMAT(json_compact(time)), counts->active,
                      counts->retrying, counts->dead_letter, counts->enqueued_total,
                      counts->completed_total, counts->dead_lettered_total);
        json_object_put(time);
    }
    buffer_printf(&text, "]}");
    json_object_array_add(all, json_verbatim(buffer_bytes(&text)));
    buffer_free(&text);
}

/* The last sample from before the span is kept, so that a line reaches the span's start. */
static size_t first_since(const struct series *series, uint64_t since_ms)
{
    size_t first = 0;
    while (first + 1 < series->count && series->samples[first + 1].time_ms <= since_ms) {
        first++;
    }
    return first;
}

bool api_get_history(struct api_call *call)
{
    uint64_t span_s = HISTORY_SPAN_MS / SECOND_MS;
    if (!json_read_count(call->query, "span_s", 1, span_s, &span_s, &call->error) ||
        (call->address != NULL &&
         !api_ask(call,
                  (struct nixie_request){.op = NIXIE_OP_GET_ENTITY, .address = call->address}))) {
        return false;
    }
    const uint64_t since_ms = subtract_saturating(clock_unix_ms(), span_s * SECOND_MS);
    struct json_object *all = json_put_array(call->reply, "history");
    struct sampler *sampler = exchange_of(call->request)->shared->sampler;
    const struct history *history = sampler_lock(sampler);
    if (call->address != NULL) {
        const struct series *series = history_find(history, call->address->path);
        if (series != NULL && series->created_ms == call->asked.entity.entities->created_ms) {
            add_series(all, series, first_since(series, since_ms));
        }
    } else {
        LIST_EACH (node, &history->all) {
            const struct series *series = CONTAINER_OF(node, struct series, member);
            const size_t first = first_since(series, since_ms);
            if (series->count - first > 2 ||
                memcmp(&series->samples[first].counts, &series->samples[series->count - 1].counts,
                       sizeof(struct sample_counts)) != 0) {
                add_series(all, series, first);
            }
        }
    }
    sampler_unlock(sampler);
    return true;
}
