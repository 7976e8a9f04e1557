/* Looking at messages where they lie, and taking one out. */
#include <inttypes.h>

#include "net/http/api/finder.h"

bool api_list_messages(struct api_call *call)
{
    struct finder finder;
    struct nixie_address unused;
    const bool filled =
        finder_begin(&finder, call, false) &&
        (json_at(call->query, finder.newest_first ? "from" : "cursor") == NULL ||
         FAIL(&call->error, NIXIE_INVALID,
              "Pages in sequence order take 'from', and those of the newest first 'cursor'.")) &&
        json_read_count(call->query, "from", 0, INT64_MAX, &finder.at.sequence_number,
                        &call->error) &&
        finder_read_cursor(&finder, &unused) && finder_fill(&finder);
    if (finder.newest_first) {
        finder_put_cursor(&finder);
    } else {
        const uint64_t next = finder.at.sequence_number;
        json_put(call->reply, "next", next != 0 ? json_object_new_uint64(next) : NULL);
    }
    finder_end(&finder);
    return filled;
}

static bool read_sequence_number(struct api_call *call, struct json_object *object,
                                 uint64_t *number)
{
    return json_to_count(json_at(object, "sequence_number"), "sequence_number", 1, INT64_MAX,
                         number, &call->error);
}

bool api_get_message(struct api_call *call)
{
    uint64_t number = 0;
    bool decodes = false;
    if (!read_sequence_number(call, call->query, &number) ||
        !json_read_flag(call->query, "decode", &decodes, &call->error) ||
        !api_ask(call, (struct nixie_request){
                           .op = NIXIE_OP_PEEK,
                           .address = call->address,
                           .peek = {.from_sequence_number = number, .count_max = 1}})) {
        return false;
    }
    const struct nixie_batch *batch = call->asked.peek.batch;
    if (batch == NULL || batch->messages[0].sequence_number != number) {
        return FAIL(&call->error, NIXIE_MESSAGE_NOT_FOUND, "'%s' has no message %" PRIu64 ".",
                    json_text_at(call->query, "entity"), number);
    }
    json_object_put(call->reply);
    call->reply = finder_message_to_json(&batch->messages[0], SIZE_MAX, decodes);
    return true;
}

bool api_remove(struct api_call *call)
{
    struct nixie_error *error = &call->error;
    struct nixie_remove remove = {0};
    unsigned removal = NIXIE_REMOVE_DELETE;
    if (!json_expect(call->body, "The body",
                     JSON_NAMES("sequence_number", "to", "reason", "description"), error) ||
        !api_refuse_nulls(call->body, JSON_NAMES("to"), error) ||
        !read_sequence_number(call, call->body, &remove.sequence_number) ||
        !json_read_choice(call->body, "to", JSON_NAMES("nowhere", "dlq", "active"), &removal,
                          error) ||
        !json_read_bytes(call->body, "reason", &remove.reason, error) ||
        !json_read_bytes(call->body, "description", &remove.description, error)) {
        return false;
    }
    if (removal != NIXIE_REMOVE_TO_DLQ && (remove.reason.data || remove.description.data)) {
        return FAIL(error, NIXIE_INVALID, "A reason or description needs \"to\": \"dlq\".");
    }
    if (call->address->place == NIXIE_RETRY && removal != NIXIE_REMOVE_DELETE &&
        !api_may_put_into(call, call->address)) {
        return false;
    }
    remove.removal = (enum nixie_removal)removal;
    return api_ask(call, (struct nixie_request){
                             .op = NIXIE_OP_REMOVE, .address = call->address, .remove = remove});
}
