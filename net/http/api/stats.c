#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/api/call.h"

/* A brief row leaves out what is zero, null or empty, which for most entities is most of it. */
struct row {
    struct json_object *object;
    bool brief;
};

static void put_count(struct row row, const char *name, uint64_t count)
{
    if (count > 0 || !row.brief) {
        json_put_count(row.object, name, count);
    }
}

static void put_count_or_null(struct row row, const char *name, bool known, uint64_t count)
{
    if (known || !row.brief) {
        json_put(row.object, name, known ? json_object_new_uint64(count) : NULL);
    }
}

/* Takes NULL for none. */
static void put_counts(struct row row, const char *name, struct json_object *counts)
{
    if (counts != NULL || !row.brief) {
        json_put(row.object, name, counts != NULL ? counts : json_object_new_object());
    }
}

/* A key ends at a NUL, so two reasons can come to share one. */
static void add_count(struct json_object **counts, struct nixie_bytes name, uint64_t count)
{
    if (count > 0) {
        *counts = *counts != NULL ? *counts : json_object_new_object();
        struct json_object *text = json_of_bytes(name);
        const char *key = text != NULL ? json_object_get_string(text) : "";
        json_object_object_add(*counts, key,
                               json_object_new_uint64(count + json_count_at(*counts, key)));
        json_object_put(text);
    }
}

static void put_reasons(struct row row, const struct nixie_stats *stats)
{
    struct json_object *own = NULL;
    struct json_object *transfer = NULL;
    for (size_t i = 0; i < stats->reason_count; i++) {
        const struct nixie_reason_count *reason = &stats->reasons[i];
        const struct nixie_bytes name = reason->other ? BYTES(OTHER_REASONS) : reason->reason;
        add_count(&own, name, reason->dead_letter);
        add_count(&transfer, name, reason->transfer_dead_letter);
    }
    put_counts(row, "dead_letter_reasons", own);
    put_counts(row, "transfer_dead_letter_reasons", transfer);
}

static void put_drops(struct row row, const struct nixie_stats *stats)
{
    struct json_object *drops = NULL;
    for (unsigned cause = 0; cause < NIXIE_DROP_CAUSE_COUNT; cause++) {
        add_count(&drops, nixie_text(nixie_drop_cause_name(cause)), stats->dropped[cause]);
    }
    put_counts(row, "dropped", drops);
}

struct json_object *api_stats_to_json(const struct nixie_entity *entity, bool brief)
{
    const struct nixie_stats *stats = &entity->stats;
    const uint64_t died_ms = stats->oldest_dead_letter_ms;
    const uint64_t fault = stats->faulted_sequence_number;
    const struct row row = {json_object_new_object(), brief};
    json_put_text(row.object, "entity", entity->path);
    put_count(row, "active", stats->active);
    put_count(row, "locked", stats->locked);
    put_count(row, "scheduled", stats->scheduled);
    put_count(row, "deferred", stats->deferred);
    put_count(row, "retrying", stats->retrying);
    put_count(row, "transferring", stats->transferring);
    put_count(row, "dead_letter", stats->dead_letter);
    put_count(row, "transfer_dead_letter", stats->transfer_dead_letter);
    put_reasons(row, stats);
    put_count_or_null(row, "oldest_dead_letter_age_s", died_ms > 0,
                      subtract_saturating(clock_unix_ms(), died_ms) / SECOND_MS);
    put_count(row, "size_bytes", stats->size_bytes);
    put_count_or_null(row, "faulted_sequence_number", fault > 0, fault);
    put_count(row, "receivers", stats->receivers);
    put_count(row, "enqueued_total", stats->enqueued_total);
    put_count(row, "completed_total", stats->completed_total);
    put_count(row, "dead_lettered_total", stats->dead_lettered_total);
    put_drops(row, stats);
    return row.object;
}

static struct json_object *make_full(const struct api_call *call, size_t index)
{
    return api_stats_to_json(&call->asked.entity.entities[index], false);
}

static struct json_object *make_brief(const struct api_call *call, size_t index)
{
    return api_stats_to_json(&call->asked.entity.entities[index], true);
}

bool api_get_stats(struct api_call *call)
{
    const struct nixie_request one = {.op = NIXIE_OP_GET_ENTITY, .address = call->address};
    const struct nixie_request many = {.op = NIXIE_OP_LIST_ENTITIES,
                                       .address = call->address,
                                       .entity.kinds = NIXIE_QUEUE | NIXIE_SUBSCRIPTION};
    bool brief = false;
    if (!json_read_flag(call->query, "brief", &brief, &call->error) ||
        (call->address != NULL && !api_ask(call, one))) {
        return false;
    }
    if ((call->address == NULL || call->asked.entity.entities->kind == NIXIE_TOPIC) &&
        !api_ask(call, many)) {
        return false;
    }
    json_put(call->reply, "time", json_of_time(clock_unix_ms()));
    api_reply_list(call, "stats", call->asked.entity.count, brief ? make_brief : make_full);
    return true;
}
