/* A row is constant names and integers, which are appended directly: as json-c's objects, 10,000
 * rows take three times as long. All text still goes through json-c. */
#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/api/append.h"
#include "net/http/api/call.h"

struct stats_row {
    struct buffer text;
    bool brief; /* Leave out what is zero, null or empty, which for most entities is most of it. */
};

static void append_json(struct stats_row *row, struct nixie_bytes text)
{
    struct json_object *string = json_of_bytes(text.data != NULL ? text : BYTES(""));
    const struct nixie_bytes quoted = json_compact(string);
    buffer_append(&row->text, quoted.data, quoted.size);
    json_object_put(string);
}

static void begin_member(struct stats_row *row, const char *name)
{
    append_text(&row->text, ",\"");
    append_text(&row->text, name);
    append_text(&row->text, "\":");
}

static void put_count_or_null(struct stats_row *row, const char *name, bool known, uint64_t count)
{
    if (known) {
        begin_member(row, name);
        append_number(&row->text, count);
    } else if (!row->brief) {
        begin_member(row, name);
        append_text(&row->text, "null");
    }
}

static void put_count(struct stats_row *row, const char *name, uint64_t count)
{
    put_count_or_null(row, name, count > 0 || !row->brief, count);
}

/* A member that is an object of counts. It is begun by the first that is not zero. */
struct count_object {
    const char *name;
    bool begun;
};

static void add_count(struct stats_row *row, struct count_object *counts, struct nixie_bytes key,
                      uint64_t count)
{
    if (count > 0) {
        if (!counts->begun) {
            begin_member(row, counts->name);
        }
        append_text(&row->text, counts->begun ? "," : "{");
        append_json(row, key);
        append_text(&row->text, ":");
        append_number(&row->text, count);
        counts->begun = true;
    }
}

static void end_counts(struct stats_row *row, struct count_object counts)
{
    if (counts.begun) {
        append_text(&row->text, "}");
    } else if (!row->brief) {
        begin_member(row, counts.name);
        append_text(&row->text, "{}");
    }
}

static void put_reasons(struct stats_row *row, const struct nixie_stats *stats,
                        enum nixie_place place)
{
    struct count_object counts = {.name = place == NIXIE_DLQ ? "dead_letter_reasons"
                                                             : "transfer_dead_letter_reasons"};
    uint64_t others = 0;
    for (size_t i = 0; i < stats->reason_count; i++) {
        const struct nixie_reason_count *reason = &stats->reasons[i];
        const uint64_t count =
            place == NIXIE_DLQ ? reason->dead_letter : reason->transfer_dead_letter;
        if (reason->other || bytes_equal(reason->reason, BYTES(OTHER_REASONS))) {
            others += count;
        } else {
            add_count(row, &counts, reason->reason, count);
        }
    }
    add_count(row, &counts, BYTES(OTHER_REASONS), others);
    end_counts(row, counts);
}

static void put_drops(struct stats_row *row, const struct nixie_stats *stats)
{
    struct count_object counts = {.name = "dropped"};
    for (unsigned cause = 0; cause < NIXIE_DROP_CAUSE_COUNT; cause++) {
        add_count(row, &counts, nixie_text(nixie_drop_cause_name(cause)), stats->dropped[cause]);
    }
    end_counts(row, counts);
}

static void put_status(struct stats_row *row, const struct nixie_entity *entity)
{
    char status[32];
    nixie_settings_get(entity->settings, nixie_setting_find("Status"), status, sizeof status);
    if (strcmp(status, "Active") != 0) {
        begin_member(row, "paused");
        append_json(row, nixie_text(status));
    } else {
        put_count_or_null(row, "paused", false, 0);
    }
}

struct json_object *api_stats_to_json(const struct nixie_entity *entity, bool brief)
{
    const struct nixie_stats *stats = &entity->stats;
    const uint64_t died_ms = stats->oldest_dead_letter_ms;
    const uint64_t fault = stats->faulted_sequence_number;
    struct stats_row row = {.brief = brief};
    buffer_reserve(&row.text, KIB / 2);
    append_text(&row.text, "{\"entity\":");
    append_json(&row, nixie_text(entity->path));
    put_count(&row, "active", stats->active);
    put_count(&row, "locked", stats->locked);
    put_count(&row, "scheduled", stats->scheduled);
    put_count(&row, "deferred", stats->deferred);
    put_count(&row, "retrying", stats->retrying);
    put_count(&row, "transferring", stats->transferring);
    put_count(&row, "dead_letter", stats->dead_letter);
    put_count(&row, "transfer_dead_letter", stats->transfer_dead_letter);
    put_count(&row, "forwarded_dead_letter", stats->forwarded_dead_letter);
    put_reasons(&row, stats, NIXIE_DLQ);
    put_reasons(&row, stats, NIXIE_TRANSFER_DLQ);
    put_count_or_null(&row, "oldest_dead_letter_age_s", died_ms > 0,
                      subtract_saturating(clock_unix_ms(), died_ms) / SECOND_MS);
    put_count(&row, "size_bytes", stats->size_bytes);
    put_count_or_null(&row, "faulted_sequence_number", fault > 0, fault);
    put_count(&row, "damaged", stats->damaged);
    put_count_or_null(&row, "damaged_sequence_number", stats->damaged > 0,
                      stats->damaged_sequence_number);
    put_count(&row, "receivers", stats->receivers);
    put_count(&row, "enqueued_total", stats->enqueued_total);
    put_count(&row, "completed_total", stats->completed_total);
    put_count(&row, "dead_lettered_total", stats->dead_lettered_total);
    put_drops(&row, stats);
    put_status(&row, entity);
    append_text(&row.text, "}");
    struct json_object *object = json_verbatim(buffer_bytes(&row.text));
    buffer_free(&row.text);
    return object;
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
        !api_ask(call, (struct nixie_request){.op = NIXIE_OP_CLOCK})) {
        return false;
    }
    if (call->asked.clock.doubted) {
        json_put(call->reply, "clock_gap_s",
                 json_object_new_int64(call->asked.clock.gap_ms / (int64_t)SECOND_MS));
    }
    if (call->address != NULL && !api_ask(call, one)) {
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
