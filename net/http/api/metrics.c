/* Prometheus's text format. Entities' paths need no escaping in it; reasons do. */
#include <inttypes.h>
#include <microhttpd.h>

#include "core/base/number.h"
#include "core/message/reader.h"
#include "net/clock.h"
#include "net/http/api/append.h"
#include "net/http/api/call.h"
#include "net/http/api/cluster.h"

enum { REASONS_MAX = 10, REASON_BYTES_MAX = 128 }; /* Of one entity; the rest are summed. */

#define US_PER_SECOND 1e6

/* Its name says its type: a counter's ends in _total. */
struct family {
    const char *name;
    const char *help;
    size_t offset_bytes; /* Of its uint64_t. */
};

#define STAT(member) offsetof(struct nixie_stats, member)
#define SHARD(member) offsetof(struct nixie_shard_metrics, member)

static const struct family entity_families[] = {
    {"nixie_active_messages", "Messages that can be received, or are locked.", STAT(active)},
    {"nixie_locked_messages", "Messages that receivers hold.", STAT(locked)},
    {"nixie_scheduled_messages", "Messages whose time has not come.", STAT(scheduled)},
    {"nixie_deferred_messages", "Messages that receivers have deferred.", STAT(deferred)},
    {"nixie_retrying_messages", "Messages that wait in the retry subqueue.", STAT(retrying)},
    {"nixie_transferring_messages", "Messages on their way to another entity.", STAT(transferring)},
    {"nixie_dead_letters", "Messages in the dead-letter queue.", STAT(dead_letter)},
    {"nixie_transfer_dead_letters", "Messages in the transfer dead-letter queue.",
     STAT(transfer_dead_letter)},
    {"nixie_size_bytes", "The size of all messages, dead letters included.", STAT(size_bytes)},
    {"nixie_receivers", "Receivers that are attached.", STAT(receivers)},
    {"nixie_faulted_sequence_number", "The poison message that has stopped delivery, or 0.",
     STAT(faulted_sequence_number)},
    {"nixie_damaged_messages", "Messages that fail their checksum, and are set aside.",
     STAT(damaged)},
    {"nixie_damaged_sequence_number", "The first of those, or 0.", STAT(damaged_sequence_number)},
    {"nixie_enqueued_total", "Messages that arrived.", STAT(enqueued_total)},
    {"nixie_completed_total", "Messages that were consumed.", STAT(completed_total)},
    {"nixie_dead_lettered_total", "Messages that were dead-lettered.", STAT(dead_lettered_total)},
};

static const struct family shard_families[] = {
    {"nixie_shard_turns_total", "Turns of the event loop.", SHARD(turns_total)},
    {"nixie_shard_ring_depth", "Batches from other threads that wait.", SHARD(ring_depth)},
    {"nixie_shard_sockets", "Connections that the shard serves.", SHARD(sockets)},
    {"nixie_shard_commits_total", "Commits that were synced.", SHARD(commits_total)},
    {"nixie_shard_commit_bytes_total", "The size of those commits.", SHARD(commit_bytes_total)},
};

static uint64_t value_of(const void *record, const struct family *family)
{
    uint64_t value = 0;
    memcpy(&value, (const char *)record + family->offset_bytes, sizeof value);
    return value;
}

static void declare(struct buffer *out, const char *name, const char *help)
{
    const char *type = strstr(name, "_total") != NULL ? "counter" : "gauge";
    buffer_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static void begin_sample(struct buffer *out, const char *name, const struct nixie_entity *entity)
{
    append_text(out, name);
    append_text(out, "{entity=\"");
    append_text(out, entity->path);
}

static void end_sample(struct buffer *out, uint64_t value)
{
    append_text(out, "\"} ");
    append_number(out, value);
    buffer_append_byte(out, '\n');
}

/* ---- Entities ---- */

static bool can_be_label(const struct nixie_reason_count *reason)
{
    const struct nixie_bytes text = reason->reason;
    for (size_t i = 0; i < text.size && i < REASON_BYTES_MAX; i++) {
        if (text.data[i] < ' ' && text.data[i] != '\n') {
            return false;
        }
    }
    return !reason->other && text.size <= REASON_BYTES_MAX && amqp_is_utf8(text) &&
           !bytes_equal(text, BYTES(OTHER_REASONS));
}

static void write_reason(struct buffer *out, const struct nixie_entity *entity,
                         struct nixie_bytes reason, uint64_t count)
{
    begin_sample(out, "nixie_dead_letters_by_reason", entity);
    append_text(out, "\",reason=\"");
    for (size_t i = 0; i < reason.size; i++) {
        const uint8_t byte = reason.data[i];
        buffer_append(out, "\\", byte == '\\' || byte == '"' || byte == '\n');
        buffer_append_byte(out, byte == '\n' ? 'n' : byte);
    }
    end_sample(out, count);
}

static void write_reasons(struct buffer *out, const struct nixie_entity *entity)
{
    uint64_t others = 0;
    size_t shown = 0;
    for (size_t i = 0; i < entity->stats.reason_count; i++) {
        const struct nixie_reason_count *reason = &entity->stats.reasons[i];
        const uint64_t count = reason->dead_letter + reason->transfer_dead_letter;
        if (shown < REASONS_MAX && can_be_label(reason)) {
            write_reason(out, entity, reason->reason, count);
            shown++;
        } else {
            others += count;
        }
    }
    if (others > 0) {
        write_reason(out, entity, BYTES(OTHER_REASONS), others);
    }
}

static void write_drops(struct buffer *out, const struct nixie_entity *entity)
{
    for (unsigned cause = 0; cause < NIXIE_DROP_CAUSE_COUNT; cause++) {
        if (entity->stats.dropped[cause] > 0) {
            begin_sample(out, "nixie_dropped_total", entity);
            buffer_printf(out, "\",cause=\"%s", nixie_drop_cause_name(cause));
            end_sample(out, entity->stats.dropped[cause]);
        }
    }
}

static void write_entities(struct buffer *out, const struct nixie_entity *entities, size_t count)
{
    for (size_t f = 0; f < COUNT_OF(entity_families); f++) {
        declare(out, entity_families[f].name, entity_families[f].help);
        for (size_t i = 0; i < count; i++) {
            if (entities[i].kind != NIXIE_TOPIC) {
                begin_sample(out, entity_families[f].name, &entities[i]);
                end_sample(out, value_of(&entities[i].stats, &entity_families[f]));
            }
        }
    }
    const uint64_t now_ms = clock_unix_ms();
    declare(out, "nixie_oldest_dead_letter_age_seconds", "Since the oldest dead letter died.");
    for (size_t i = 0; i < count; i++) {
        const uint64_t died_ms = entities[i].stats.oldest_dead_letter_ms;
        if (died_ms > 0) {
            begin_sample(out, "nixie_oldest_dead_letter_age_seconds", &entities[i]);
            end_sample(out, subtract_saturating(now_ms, died_ms) / SECOND_MS);
        }
    }
    declare(out, "nixie_dead_letters_by_reason", "Both dead-letter queues, by commonest reasons.");
    for (size_t i = 0; i < count; i++) {
        write_reasons(out, &entities[i]);
    }
    declare(out, "nixie_dropped_total", "Messages that the entity's settings had deleted.");
    for (size_t i = 0; i < count; i++) {
        write_drops(out, &entities[i]);
    }
}

/* ---- Shards and the disk ---- */

#define SYNC_NAME "nixie_shard_sync_duration_seconds"

static void write_sync_times(struct buffer *out, uint32_t shard,
                             const struct nixie_shard_metrics *metrics)
{
    uint64_t count = 0;
    for (unsigned i = 0; i < NIXIE_SYNC_BUCKETS; i++) {
        count += metrics->sync_buckets[i];
        buffer_printf(out, SYNC_NAME "_bucket{shard=\"%u\",le=\"", shard);
        if (i + 1 < NIXIE_SYNC_BUCKETS) {
            buffer_printf(out, "%.7g", (NIXIE_SYNC_FIRST_BOUND_US << i) / US_PER_SECOND);
        } else {
            append_text(out, "+Inf");
        }
        end_sample(out, count);
    }
    buffer_printf(out, SYNC_NAME "_sum{shard=\"%u\"} %.6f\n", shard,
                  (double)metrics->sync_us_total / US_PER_SECOND);
    buffer_printf(out, SYNC_NAME "_count{shard=\"%u\"} %" PRIu64 "\n", shard, count);
}

static void write_shards(struct buffer *out, const struct nixie *nixie)
{
    struct nixie_shard_metrics shards[NIXIE_SHARDS_MAX] = {0};
    const uint32_t count = nixie_shard_count(nixie);
    declare(out, "nixie_shard_busy_seconds_total", "Time at work: its rate is the shard's load.");
    for (uint32_t i = 0; i < count; i++) {
        nixie_shard_metrics(nixie, i, &shards[i]);
        buffer_printf(out, "nixie_shard_busy_seconds_total{shard=\"%u\"} %.6f\n", i,
                      (double)shards[i].busy_us_total / US_PER_SECOND);
    }
    for (size_t f = 0; f < COUNT_OF(shard_families); f++) {
        declare(out, shard_families[f].name, shard_families[f].help);
        for (uint32_t i = 0; i < count; i++) {
            buffer_printf(out, "%s{shard=\"%u", shard_families[f].name, i);
            end_sample(out, value_of(&shards[i], &shard_families[f]));
        }
    }
    append_text(out, "# HELP " SYNC_NAME " From the sealing of a commit until it was synced.\n"
                     "# TYPE " SYNC_NAME " histogram\n");
    for (uint32_t i = 0; i < count; i++) {
        write_sync_times(out, i, &shards[i]);
    }
}

static void write_single(struct buffer *out, const char *name, const char *help, uint64_t value)
{
    declare(out, name, help);
    buffer_printf(out, "%s %" PRIu64 "\n", name, value);
}

static void write_broker(struct buffer *out, const struct nixie *nixie)
{
    struct nixie_disk_metrics disk = {0};
    nixie_disk_metrics(nixie, &disk);
    declare(out, "nixie_build_info", "Always 1; its label is the version.");
    buffer_printf(out, "nixie_build_info{version=\"%s\"} 1\n", nixie_version());
    write_single(out, "nixie_disk_syncs_total", "One sync serves many commits.", disk.syncs_total);
    write_single(out, "nixie_disk_free_bytes", "Room on the data folder's disk.", disk.free_bytes);
    write_single(out, "nixie_disk_full", "1 while sends are refused for lack of room.", disk.full);
}

bool api_get_metrics(struct api_call *call)
{
    if (!api_ask(call, (struct nixie_request){.op = NIXIE_OP_CLOCK})) {
        return false;
    }
    const struct nixie_clock clock = call->asked.clock;
    if (!api_ask(call, (struct nixie_request){.op = NIXIE_OP_LIST_ENTITIES})) {
        return false;
    }
    struct http_request *request = call->request;
    write_broker(&request->out, request->nixie);
    write_single(&request->out, "nixie_clock_doubted", "1 while a gap in the clock is not settled.",
                 clock.doubted);
    declare(&request->out, "nixie_clock_gap_seconds", "That gap; below 0 if the clock went back.");
    buffer_printf(&request->out, "nixie_clock_gap_seconds %" PRId64 "\n",
                  clock.gap_ms / (int64_t)SECOND_MS);
    if (node_of(request->nixie) != NULL) {
        struct node_status status;
        node_status(node_of(request->nixie), &status);
        cluster_write_metrics(&request->out, &status);
    }
    write_shards(&request->out, request->nixie);
    write_entities(&request->out, call->asked.entity.entities, call->asked.entity.count);
    http_reply(request, MHD_HTTP_OK, "text/plain; version=0.0.4; charset=utf-8");
    return true;
}
