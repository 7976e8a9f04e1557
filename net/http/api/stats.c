#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/api/call.h"

/* A key ends at a NUL, so two reasons can come to share one. */
static void add_reason(struct json_object *reasons, const struct nixie_reason_count *reason,
                       uint64_t count)
{
    if (count > 0) {
        struct json_object *text =
            json_of_bytes(reason->other ? BYTES(OTHER_REASONS) : reason->reason);
        const char *key = text != NULL ? json_object_get_string(text) : "";
        json_object_object_add(reasons, key,
                               json_object_new_uint64(count + json_count_at(reasons, key)));
        json_object_put(text);
    }
}

static void put_reasons(struct json_object *object, const struct nixie_stats *stats)
{
    struct json_object *own = json_object_new_object();
    struct json_object *transfer = json_object_new_object();
    for (size_t i = 0; i < stats->reason_count; i++) {
        add_reason(own, &stats->reasons[i], stats->reasons[i].dead_letter);
        add_reason(transfer, &stats->reasons[i], stats->reasons[i].transfer_dead_letter);
    }
    json_put(object, "dead_letter_reasons", own);
    json_put(object, "transfer_dead_letter_reasons", transfer);
}

static void put_drops(struct json_object *object, const struct nixie_stats *stats)
{
    struct json_object *drops = json_object_new_object();
    for (unsigned cause = 0; cause < NIXIE_DROP_CAUSE_COUNT; cause++) {
        if (stats->dropped[cause] > 0) {
            json_put_count(drops, nixie_drop_cause_name(cause), stats->dropped[cause]);
        }
    }
    json_put(object, "dropped", drops);
}

struct json_object *api_stats_to_json(const struct nixie_entity *entity, uint64_t now_ms)
{
    const struct nixie_stats *stats = &entity->stats;
    const uint64_t age_s = subtract_saturating(now_ms, stats->oldest_dead_letter_ms) / SECOND_MS;
    const uint64_t fault = stats->faulted_sequence_number;
    struct json_object *object = json_object_new_object();
    json_put_text(object, "entity", entity->path);
    json_put_count(object, "active", stats->active);
    json_put_count(object, "locked", stats->locked);
    json_put_count(object, "scheduled", stats->scheduled);
    json_put_count(object, "deferred", stats->deferred);
    json_put_count(object, "retrying", stats->retrying);
    json_put_count(object, "transferring", stats->transferring);
    json_put_count(object, "dead_letter", stats->dead_letter);
    json_put_count(object, "transfer_dead_letter", stats->transfer_dead_letter);
    put_reasons(object, stats);
    json_put(object, "oldest_dead_letter_age_s",
             stats->oldest_dead_letter_ms > 0 ? json_object_new_uint64(age_s) : NULL);
    json_put_count(object, "size_bytes", stats->size_bytes);
    json_put(object, "faulted_sequence_number", fault > 0 ? json_object_new_uint64(fault) : NULL);
    json_put_count(object, "receivers", stats->receivers);
    json_put_count(object, "enqueued_total", stats->enqueued_total);
    json_put_count(object, "completed_total", stats->completed_total);
    json_put_count(object, "dead_lettered_total", stats->dead_lettered_total);
    put_drops(object, stats);
    return object;
}

static struct json_object *make_stats(const struct api_call *call, size_t index)
{
    return api_stats_to_json(&call->asked.entity.entities[index], clock_unix_ms());
}

bool api_get_stats(struct api_call *call)
{
    const struct nixie_request one = {.op = NIXIE_OP_GET_ENTITY, .address = call->address};
    const struct nixie_request many = {.op = NIXIE_OP_LIST_ENTITIES,
                                       .address = call->address,
                                       .entity.kinds = NIXIE_QUEUE | NIXIE_SUBSCRIPTION};
    if (call->address != NULL && !api_ask(call, one)) {
        return false;
    }
    if ((call->address == NULL || call->asked.entity.entities->kind == NIXIE_TOPIC) &&
        !api_ask(call, many)) {
        return false;
    }
    json_put(call->reply, "time", json_of_time(clock_unix_ms()));
    api_reply_list(call, "stats", call->asked.entity.count, make_stats);
    return true;
}
