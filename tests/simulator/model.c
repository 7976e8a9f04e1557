/* The ledger of messages. */
#include "tests/simulator/model.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/memory.h"

struct model model;

void model_fail(const struct copy *copy, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    (void)fflush(stdout);
    (void)vfprintf(stderr, format, arguments);
    va_end(arguments);
    (void)fputc('\n', stderr);
    if (copy != NULL) {
        const struct position known = copy->known;
        (void)fprintf(stderr,
                      "It is m%" PRIu32 ".%d, sent to e%d; fate %d, intents %u, %" PRIu32
                      " deliveries; last known at e%d place %d cause %d state %d as #%" PRIx64 "\n",
                      copy->message->index, copy->branch, copy->message->origin, copy->fate,
                      copy->intents, copy->offers, known.entity, known.place, known.cause,
                      known.state, known.sequence_number);
    }
    abort();
}

static bool is_selected(const struct sent *message, int branch)
{
    if (message->origin != TOPIC) {
        return branch == 0;
    }
    const enum selector selector = model.sites[FIRST_BRANCH + branch].plan.selector;
    return selector == SELECT_BY_SQL           ? message->color < 2
           : selector == SELECT_BY_CORRELATION ? message->color == 1
                                               : true;
}

void model_add(struct sent *message, uint32_t group, enum nixie_place place, enum cause cause)
{
    for (int branch = 0; branch < BRANCH_COUNT; branch++) {
        struct copy *copy = &message->copies[branch];
        *copy = (struct copy){
            .message = message,
            .branch = branch,
            .fate = is_selected(message, branch) ? FATE_IN_DOUBT : FATE_GONE,
            .known = {.entity = message->origin, .place = place, .cause = cause},
            .group = group,
            .ttl_ms = message->ttl_ms,
        };
        if (message->scheduled_wall_ms != 0) {
            copy->known.state = NIXIE_SCHEDULED;
        }
        if (copy->fate != FATE_GONE) {
            model.live[model.live_count++] = copy;
        }
    }
}

void model_forget_the_gone(void)
{
    uint32_t kept = 0;
    for (uint32_t index = 0; index < model.live_count; index++) {
        model.live[kept] = model.live[index];
        kept += model.live[index]->fate != FATE_GONE;
    }
    model.live_count = kept;
}

/* A body is the message's index, then a run of these bytes that begins where the index says. */
static const uint8_t *filling_of(const struct sent *message)
{
    static uint64_t filling[(BODY_BYTES_MAX + MESSAGES_MAX) / sizeof(uint64_t)];
    for (uint64_t at = 0, state = 0; filling[COUNT_OF(filling) - 1] == 0; at++) {
        filling[at] = random_next(&state);
    }
    return (const uint8_t *)filling + message->index;
}

void model_body(const struct sent *message, uint8_t *out)
{
    const uint64_t index = message->index;
    memcpy(out, &index, sizeof index);
    memcpy(out + sizeof index, filling_of(message), message->body_bytes - sizeof index);
}

struct copy *model_identify(const struct nixie_message *found)
{

    const struct nixie_bytes body = nixie_message_body(found);
    uint64_t index = UINT64_MAX;
    if (body.size >= sizeof index) {
        memcpy(&index, body.data, sizeof index);
    }
    REQUIRE(index < model.message_count, "A message was found that nobody sent.");
    struct sent *message = &model.messages[index];
    struct nixie_value branch = {0};
    if (message->origin == TOPIC && !nixie_message_property(found, BYTES("branch"), &branch)) {
        branch.integer = 0;
    }
    REQUIRE(branch.integer >= 0 && branch.integer < BRANCH_COUNT, "A property changed.");
    struct copy *copy = &message->copies[branch.integer];
    REQUIRE_OF(
        copy,
        body.size == message->body_bytes &&
            memcmp(body.data + sizeof index, filling_of(message), body.size - sizeof index) == 0,
        "A body changed.");
    REQUIRE_OF(copy, found->ttl_ms <= message->ttl_ms || found->note->redrive_count > 0,
               "A time to live grew.");
    return copy;
}

enum cause model_cause(struct nixie_bytes reason)
{
    static const struct {
        const char *start;
        enum cause cause;
    } reasons[] = {
        {"application", CAUSE_APPLICATION},
        {"import", CAUSE_IMPORT},
        {"MaxDeliveryCountExceeded", CAUSE_DELIVERIES},
        {"TTLExpiredException", CAUSE_EXPIRY},
        {"Session id is null.", CAUSE_NO_SESSION},
        {"FilterException", CAUSE_RULE},
        {"MaxTransferHopCountExceeded", CAUSE_HOPS},
        {"TransferDestination", CAUSE_DESTINATION},
        {"ReceiveRejected", CAUSE_REJECTED},
    };
    for (size_t index = 0; index < COUNT_OF(reasons); index++) {
        const size_t size = strlen(reasons[index].start);
        if (reason.size >= size && memcmp(reason.data, reasons[index].start, size) == 0) {
            return reasons[index].cause;
        }
    }
    model_fail(NULL, "A dead letter has the reason '%.*s'.", BYTES_FORMAT(reason));
}

struct position model_position(int entity, enum nixie_place place,
                               const struct nixie_message *found)
{
    const bool dead = place == NIXIE_DLQ || place == NIXIE_TRANSFER_DLQ;
    return (struct position){.entity = entity,
                             .place = dead ? place : NIXIE_MAIN,
                             .cause = dead ? model_cause(found->note->reason) : CAUSE_ALIVE,
                             .state = found->state,
                             .sequence_number = found->sequence_number,
                             .redrive_count = found->note->redrive_count,
                             .abort_count = found->abort_count,
                             .first_cause = found->note->source.data != NULL
                                                ? model_cause(found->note->reason)
                                                : CAUSE_ALIVE};
}

void model_sight(struct copy *copy, struct position found, bool at_rest)
{
    const char *wrong = model_explain(copy, found, at_rest);
    REQUIRE_OF(copy, wrong == NULL,
               "A message %s: found at e%d place %d cause %d state %d as #%" PRIx64 ", %" PRIu32
               " failures, %" PRIu32 " redrives.",
               wrong, found.entity, found.place, found.cause, found.state, found.sequence_number,
               found.abort_count, found.redrive_count);
    model_confirm(copy);
    copy->known = found;
}

void model_confirm(struct copy *copy)
{
    if (copy->fate == FATE_IN_DOUBT) {
        model_vote(copy->group, true);
        copy->fate = FATE_PRESENT;
        copy->group = 0;
    }
}

void model_vote(uint32_t group, bool happened)
{
    if (group != 0) {
        model.votes[group] |= happened ? 1 : 2;
        REQUIRE(model.votes[group] != 3,
                "Only a part of batch or transaction g%" PRIu32 " happened.", group);
    }
}
