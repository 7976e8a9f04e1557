/* Sending, and importing dead letters. Messages are parsed on the caller's thread. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/lifecycle/arrival.h"
#include "core/broker/lifecycle/dead_letter.h"
#include "core/broker/lifecycle/transaction.h"
#include "core/broker/lifecycle/transfer.h"
#include "core/broker/requests/operations.h"
#include "core/broker/requests/send.h"
#include "core/broker/state/disk_room.h"
#include "core/broker/state/usage.h"
#include "core/message/reader.h"

static bool may_name_sender(struct nixie_request *request, struct nixie_bytes name)
{
    struct nixie_address queue;
    struct nixie_error error;
    return nixie_address_parse(name, &queue, &error) && queue.place == NIXIE_MAIN &&
           (request->send.may_send_to == NULL ||
            request->send.may_send_to(request->context, &queue));
}

static bool inspect_all(struct nixie_request *request)
{
    const struct nixie_send *send = &request->send;
    if (send->count == 0) {
        return FAIL(&request->error, NIXIE_INVALID, "A send needs at least one message.");
    }
    for (size_t i = 0; i < send->count; i++) {
        struct nixie_outgoing *message = &send->messages[i];
        struct message_facts *facts = facts_of(message);
        message->sequence_number = 0;
        if (message->encoded.size > NIXIE_MESSAGE_BYTES_MAX) {
            return FAIL(&request->error, NIXIE_TOO_LARGE,
                        "The message has %zu bytes, and none may have more than %d.",
                        message->encoded.size, NIXIE_MESSAGE_BYTES_MAX);
        }
        if (!message_inspect(message->encoded, facts, &request->error)) {
            return send->count > 1 &&
                   FAIL(&request->error, request->error.status, "%s (Message %zu of the batch.)",
                        request->error.text, i + 1);
        }
        if (facts->sender_queue.data != NULL && !may_name_sender(request, facts->sender_queue)) {
            facts->sender_queue = BYTES_ABSENT;
        }
    }
    return true;
}

/* Checks what depends on the entity that is to hold the messages. */
static bool check_room(struct partition *partition, const struct definition *destination,
                       struct nixie_request *request)
{
    const struct nixie_send *send = &request->send;

    const uint64_t bytes_max = nixie_tier_message_bytes_max(partition->shard->broker->options.tier,
                                                            &destination->settings);
    uint64_t size_bytes = 0;
    for (size_t i = 0; i < send->count; i++) {
        if (send->messages[i].encoded.size > bytes_max && request->op == NIXIE_OP_SEND) {
            return FAIL(&request->error, NIXIE_TOO_LARGE,
                        "The message has %zu bytes, and '%s' takes at most %" PRIu64 " (%s).",
                        send->messages[i].encoded.size, destination->address.path, bytes_max,
                        bytes_max < destination->settings.max_message_kib * KIB
                            ? "the Standard tier"
                            : "MaxMessageSizeInKilobytes");
        }
        size_bytes += facts_of(&send->messages[i])->stored_bytes;
    }
    if (!disk_room_fits(partition->shard, size_bytes)) {
        return disk_room_fail(&request->error, "Sends resume by themselves when it has room.");
    }
    return arrival_has_room(partition, size_bytes) || arrival_fail_full(partition, &request->error);
}

/* ---- Sending --------------------------------------------------------------------------------- */

static bool prepare_send(struct nixie_request *request)
{
    const struct nixie_address *via = request->send.via;
    if (request->address->root_size != request->address->path_size ||
        (via != NULL && via->place != NIXIE_MAIN)) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED,
                    "Messages can be sent only to a queue or a topic, and not via a subqueue.");
    }
    if (via != NULL) {
        inflight_of(request)->target = via;
    }
    return inspect_all(request);
}

static uint32_t route_send(struct entity *entity, struct nixie_request *request)
{
    uint32_t stops = 0;
    for (size_t i = 0; i < request->send.count; i++) {
        const struct nixie_bytes key = arrival_key(entity, facts_of(&request->send.messages[i]));
        stops |= key.data != NULL ? 1U << entity_partition_of_key(entity, key) : 0;
    }
    if ((stops & (stops - 1)) != 0) {
        error_set(
            &request->error, NIXIE_NOT_ALLOWED,
            "'%s' is partitioned, so the messages of a batch must have the same session id or "
            "partition key, or with duplicate detection and neither, the same message id.",
            entity->definition->address.path);
        return 0;
    }
    return stops != 0 ? stops : 1U << entity->next_spread++ % entity->definition->partition_count;
}

static bool check_sessions(const struct partition *partition, struct nixie_request *request)
{
    for (size_t i = 0; partition->settings->requires_session && i < request->send.count; i++) {
        if (facts_of(&request->send.messages[i])->session_id.data == NULL) {
            return FAIL(&request->error, NIXIE_NOT_ALLOWED,
                        "The SessionId was not set on a message, and it cannot be sent to the "
                        "entity. Entities that have session support enabled can only receive "
                        "messages that have the SessionId set to a valid value.");
        }
    }
    return true;
}

static bool check_send(struct partition *partition, struct nixie_request *request, bool via)
{
    if (partition->topic == NULL && !settings_allow_sending(partition->settings)) {
        return partition_fail_disabled(partition, &request->error);
    }
    const struct entity *destination =
        via ? directory_find(partition->shard, request->address) : NULL;
    return (request->transaction == NULL ||
            transaction_admit(partition->shard, transaction_of(request), request->send.count,
                              &request->error)) &&
           check_room(partition,
                      destination != NULL ? destination->definition : partition->definition,
                      request) &&
           (via || check_sessions(partition, request));
}

/* For messages that are not to arrive yet, or not here. */
static struct parcel *wrap_from(struct partition *partition, struct nixie_request *request,
                                size_t first, bool via)
{
    struct shard *shard = partition->shard;
    struct parcel *parcel = parcel_create(via ? PARCEL_FORWARD : PARCEL_SEND, partition,
                                          via ? STORE_TRANSFER_DLQ : STORE_MAIN, request->address);
    for (size_t i = first; i < request->send.count; i++) {
        struct nixie_outgoing *message = &request->send.messages[i];
        const struct message_facts *facts = facts_of(message);
        struct arrival arrival;
        arrival_store(shard, message->encoded, facts, &arrival);
        arrival.record.moment_ms = facts->scheduled_ms;
        if (!partition->settings->requires_session) {
            arrival.note.session_id = BYTES_ABSENT;
        }
        /* A number to cancel it by, or to have in the transfer DLQ. */
        const uint64_t sequence =
            via || facts->scheduled_ms != 0 ? partition_take_sequence(partition) : 0;
        message->sequence_number = via ? 0 : sequence;

        parcel_add(parcel, sequence,
                   parcel_wrap(parcel, &shard->extents, &arrival.record, &arrival.note));
    }
    return parcel;
}

static void enlist(struct partition *partition, struct nixie_request *request, bool via)
{
    struct parcel *parcel = wrap_from(partition, request, 0, via);
    for (size_t i = 0; i < parcel->count; i++) {
        parcel->reserved_bytes += parcel->items[i].record.size;
    }
    parcel->reserved_bytes = max_u64(parcel->reserved_bytes, inflight_of(request)->tally);
    transaction_enlist(partition->shard, transaction_of(request), parcel);
}

static enum visit admit_all(struct partition *partition, struct nixie_request *request)
{
    for (size_t i = 0; i < request->send.count; i++) {
        struct nixie_outgoing *message = &request->send.messages[i];
        if (partition->rules != NULL && gate_is_spent(partition->gate)) {
            /* The rest becomes a row in this same commit, so a crash leaves no part of a batch. */
            struct parcel *rest = wrap_from(partition, request, i, false);
            rest->outgoing = message;
            rest->answer = request_answer(request);
            transfer_publish(partition, rest);
            return VISIT_PARKED;
        }
        const struct message_facts *facts = facts_of(message);
        struct arrival arrival;
        arrival_store(partition->shard, message->encoded, facts, &arrival);
        message->sequence_number =
            arrival_admit(partition, &arrival, facts, facts->scheduled_ms, 0);
    }
    return VISIT_DONE;
}

static enum visit visit_send(struct partition *partition, struct nixie_request *request)
{
    const bool via = inflight_of(request)->target != request->address;
    if (!check_send(partition, request, via)) {
        return VISIT_DONE;
    }
    const enum visit counted =
        partition->rules != NULL ? send_count_copies(partition, request) : VISIT_NEXT;
    if (counted != VISIT_NEXT) {
        return counted;
    }
    usage_mark_use(partition);
    if (request->transaction != NULL) {
        enlist(partition, request, via);
    } else if (via) {
        transfer_depart(partition->shard, wrap_from(partition, request, 0, via));
    } else {
        return admit_all(partition, request);
    }
    return VISIT_DONE;
}

const struct operation send_operation = {
    .name = "sent to",
    .kinds = KINDS_ALL, /* Only what it is sent via can be a subscription. */
    .places = PLACE_BIT(NIXIE_MAIN),
    .transactional = true,
    .gated = true,
    .prepare = prepare_send,
    .route = route_send,
    .visit = visit_send,
};

/* ---- Importing ------------------------------------------------------------------------------- */

static struct nixie_death death_of(const struct nixie_request *request, size_t index)
{
    return request->send.deaths != NULL ? request->send.deaths[index] : (struct nixie_death){0};
}

static bool prepare_import(struct nixie_request *request)
{
    for (size_t i = 0; i < request->send.count; i++) {
        const struct nixie_death death = death_of(request, i);
        if (!dead_letter_check_cause((struct cause){death.reason, death.description},
                                     &request->error)) {
            return false;
        }
        const struct nixie_bytes source =
            death.history != NULL ? death.history->source : BYTES_ABSENT;
        const struct nixie_bytes last_error =
            death.history != NULL ? death.history->last_error : BYTES_ABSENT;
        if (last_error.size > NIXIE_REASON_BYTES_MAX || !amqp_is_utf8(last_error)) {
            return FAIL(&request->error, NIXIE_INVALID,
                        "A dead letter's last error is text in UTF-8, of at most %d bytes.",
                        NIXIE_REASON_BYTES_MAX);
        }
        if (source.size >= NIXIE_PATH_BYTES || !amqp_is_utf8(source)) {
            return FAIL(&request->error, NIXIE_INVALID,
                        "A dead letter's source is a name in UTF-8, of less than %d bytes.",
                        NIXIE_PATH_BYTES);
        }
    }
    return inspect_all(request);
}

/* A message goes where its session is, so that a redrive finds it there. */
static uint32_t partition_of_import(const struct entity *entity, struct nixie_request *request,
                                    size_t index)
{
    const struct nixie_bytes key = arrival_key(entity, facts_of(&request->send.messages[index]));
    return key.data != NULL ? entity_partition_of_key(entity, key)
                            : (uint32_t)inflight_of(request)->tally;
}

static uint32_t route_import(struct entity *entity, struct nixie_request *request)
{
    inflight_of(request)->tally = entity->next_spread++ % entity->definition->partition_count;
    uint32_t stops = 0;
    for (size_t i = 0; i < request->send.count; i++) {
        stops |= 1U << partition_of_import(entity, request, i);
    }
    return stops;
}

static uint64_t past_or_now_ms(const struct shard *shard, uint64_t wall_ms)
{
    return wall_ms != 0 ? min_u64(shard_steady_ms(shard, wall_ms), shard->now_ms) : shard->now_ms;
}

static void take_history(struct arrival *arrival, const struct nixie_history *history)
{
    struct record *record = &arrival->record;
    arrival->note.source = history->source;
    arrival->note.last_error = history->last_error.size > 0 ? history->last_error : BYTES_ABSENT;
    record_cap_ttl(record, history->ttl_ceiling_ms != 0 ? history->ttl_ceiling_ms : NIXIE_NEVER);
    record->move_count = min_u64(history->move_count, RECORD_MOVES_MAX);
    record->deferred = history->deferred;
    /* The abort count is the deliveries, less the deferrals, plus the attempts in the DLQ. */
    record->defer_count = min_u64(subtract_saturating(record->delivery_count, history->abort_count),
                                  RECORD_DEFERS_MAX);
    record->dead_attempts =
        min_u64(subtract_saturating(history->abort_count, record->delivery_count),
                RECORD_DEAD_ATTEMPTS_MAX);
}

static enum visit visit_import(struct partition *partition, struct nixie_request *request)
{
    struct shard *shard = partition->shard;
    const struct entity *entity = directory_find_id(shard, partition->definition->id);

    /* Only the first partition may refuse, so that an import is not left half done. */
    if (inflight_of(request)->stage++ == 0 &&
        !check_room(partition, partition->definition, request)) {
        return VISIT_DONE;
    }
    for (size_t i = 0; i < request->send.count; i++) {
        if (entity == NULL || partition_of_import(entity, request, i) != partition->number) {
            continue;
        }
        struct nixie_outgoing *message = &request->send.messages[i];
        const struct nixie_death death = death_of(request, i);
        struct arrival arrival;
        arrival_store(shard, message->encoded, facts_of(message), &arrival);
        arrival.note.reason = death.reason;
        arrival.note.description = death.description;
        arrival.note.redrive_count = death.redrive_count;
        arrival.record.delivery_count = death.delivery_count;
        arrival.record.enqueued_ms = past_or_now_ms(shard, death.enqueued_ms);
        arrival.record.moment_ms = past_or_now_ms(shard, death.dead_lettered_ms);

        if (death.history != NULL) {
            take_history(&arrival, death.history);
        }
        const struct record record = arrival_record(partition, &arrival);
        message->sequence_number = partition_take_sequence(partition);
        partition_add(partition, store_of_place(request->address->place), message->sequence_number,
                      &record);
    }
    return VISIT_NEXT;
}

const struct operation import_operation = {
    .name = "imported into",
    .kinds = KINDS_RECEIVABLE,
    .places = PLACES_DEAD,
    .prepare = prepare_import,
    .route = route_import,
    .visit = visit_import,
};
