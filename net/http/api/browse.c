/* Looking at messages where they lie, and taking one out. */
#include <inttypes.h>
#include <stdlib.h>

#include "net/clock.h"
#include "net/http/api/call.h"
#include "net/json/message.h"

/* A page ends early at either bound, so that a client can show progress and stop. */
enum { PAGE_DEFAULT = 100, PAGE_BYTES = 8 << 20, SEARCH_MS = 500 };

struct listing {
    struct nixie_peek peek; /* Moves on as the page fills. */
    uint64_t body_bytes_max;
    struct json_object *messages;
    uint64_t filter_failures;
};

static struct json_object *listed(const struct api_call *call, const struct listing *page,
                                  const struct nixie_message *message)
{
    struct json_object *object = message_to_json(message, page->body_bytes_max);
    /* That release's import refuses a member that it does not know, in its own export too. */
    const char *agent = http_header(call->request, "User-Agent");
    if (agent != NULL && strcmp(agent, "nixie/0.1.0") == 0) {
        json_object_object_del(object, "own_ttl_ms");
    }
    return json_frozen(object);
}

static bool fill_page(struct api_call *call, struct listing *page)
{
    const uint64_t deadline_ms = clock_monotonic_ms() + SEARCH_MS;
    size_t bytes = 0;
    do {
        if (!api_ask(call, (struct nixie_request){.op = NIXIE_OP_PEEK,
                                                  .address = call->address,
                                                  .peek = page->peek})) {
            return false;
        }
        const struct nixie_batch *batch = call->asked.peek.batch;
        for (size_t i = 0; batch != NULL && i < batch->count; i++) {
            json_object_array_add(page->messages, listed(call, page, &batch->messages[i]));
            bytes += batch->messages[i].stored.size;
            page->peek.count_max--;
        }
        if (page->filter_failures == 0 && call->asked.peek.filter_failures > 0) {
            json_put_text(call->reply, "filter_error", call->asked.peek.filter_error);
        }
        page->filter_failures += call->asked.peek.filter_failures;
        page->peek.from_sequence_number = call->asked.peek.next_sequence_number;
    } while (page->peek.from_sequence_number != 0 && page->peek.count_max > 0 &&
             bytes < PAGE_BYTES && clock_monotonic_ms() < deadline_ms);
    return true;
}

static bool selects(struct json_object *query)
{
    for (const char *const *name = JSON_NAMES(SELECTION_NAMES); *name != NULL; name++) {
        if (json_at(query, *name) != NULL) {
            return true;
        }
    }
    return false;
}

bool api_list_messages(struct api_call *call)
{
    struct json_object *query = call->query;
    struct nixie_error *error = &call->error;
    struct nixie_selection selection = {0};
    struct listing page = {
        .peek = {.count_max = PAGE_DEFAULT, .selection = selects(query) ? &selection : NULL},
        .body_bytes_max = SIZE_MAX,
        .messages = json_put_array(call->reply, "messages")};
    const bool filled =
        json_read_count(query, "from", 0, INT64_MAX, &page.peek.from_sequence_number, error) &&
        json_read_count(query, "limit", 1, NIXIE_BATCH_MAX, &page.peek.count_max, error) &&
        json_read_count(query, "body_bytes_max", 0, INT32_MAX, &page.body_bytes_max, error) &&
        json_read_bytes(query, "session_id", &page.peek.session_id, error) &&
        api_read_selection(query, &selection, error) && fill_page(call, &page);
    const uint64_t next = page.peek.from_sequence_number;
    json_put(call->reply, "next", next != 0 ? json_object_new_uint64(next) : NULL);
    if (page.filter_failures > 0) {
        json_put_count(call->reply, "filter_failures", page.filter_failures);
    }
    free((void *)selection.sequence_numbers);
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
    if (!read_sequence_number(call, call->query, &number) ||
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
    call->reply = message_to_json(&batch->messages[0], SIZE_MAX);
    return true;
}

bool api_remove(struct api_call *call)
{
    struct nixie_error *error = &call->error;
    struct nixie_remove remove = {0};
    unsigned removal = NIXIE_REMOVE_DELETE;
    if (!json_expect(call->body, "The body",
                     JSON_NAMES("sequence_number", "to", "reason", "description"), error) ||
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
