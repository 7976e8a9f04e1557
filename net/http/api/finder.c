#include "net/http/api/finder.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/readable.h"
#include "net/json/message.h"

enum { PAGE_DEFAULT = 100, PAGE_BYTES = 8 << 20, SEARCH_MS = 500 };

struct json_object *finder_message_to_json(const struct nixie_message *message,
                                           size_t body_bytes_max, bool decodes)
{
    struct json_object *object = message_to_json(message, body_bytes_max);
    struct readable readable = {0};
    if (decodes && readable_make(&readable, nixie_message_body(message), body_bytes_max, true)) {
        json_put(object, "body_text", json_of_bytes(buffer_bytes(&readable.text)));
        struct json_object *steps = json_put_array(object, "body_text_from");
        for (size_t i = 0; i < readable.step_count; i++) {
            json_object_array_add(steps, json_object_new_string(readable.steps[i]));
        }
        if (readable.is_cut) {
            json_put_flag(object, "body_text_truncated", true);
        }
    }
    buffer_free(&readable.text);
    return object;
}

static struct json_object *listed(struct finder *finder, const struct nixie_message *message)
{
    /* Inflating could make a page a thousand times its size. */
    const bool decodes = finder->decodes && finder->bytes < (uint64_t)8 * PAGE_BYTES;
    struct json_object *object = finder_message_to_json(message, finder->body_bytes_max, decodes);
    finder->bytes += message->stored.size + json_bytes(json_at(object, "body_text")).size;
    if (finder->names_entity) {
        json_put_text(object, "entity", finder->address.path);
        json_put_text(object, "place", api_place_names[finder->address.place]);
    }
    /* That release's import refuses a member that it does not know, in its own export too. */
    const char *agent = http_header(finder->call->request, "User-Agent");
    if (agent != NULL && strcmp(agent, "nixie/0.1.0") == 0) {
        json_object_object_del(object, "own_ttl_ms");
        json_object_object_del(object, "group");
        json_object_object_del(object, "last_error");
    }
    return json_frozen(object);
}

static bool peek(struct finder *finder, const struct nixie_selection *selection, uint64_t from,
                 size_t count_max)
{
    struct api_call *call = finder->call;
    if (!api_ask(call, (struct nixie_request){.op = finder->messages != NULL ? NIXIE_OP_PEEK
                                                                             : NIXIE_OP_COUNT,
                                              .address = &finder->address,
                                              .peek = {.from_sequence_number = from,
                                                       .count_max = count_max,
                                                       .session_id = finder->session_id,
                                                       .selection = selection}})) {
        return false;
    }
    if (finder->filter_failures == 0 && call->asked.peek.filter_failures > 0) {
        json_put_text(call->reply, "filter_error", call->asked.peek.filter_error);
    }
    finder->filter_failures += call->asked.peek.filter_failures;
    finder->match_count += call->asked.peek.match_count;
    return true;
}

static bool step_in_sequence(struct finder *finder)
{
    if (!peek(finder, &finder->wanted.selection, finder->at.sequence_number, finder->left)) {
        return false;
    }
    const struct nixie_peek *result = &finder->call->asked.peek;
    for (size_t i = 0; result->batch != NULL && i < result->batch->count; i++) {
        json_object_array_add(finder->messages, listed(finder, &result->batch->messages[i]));
        finder->left--;
    }
    finder->at.sequence_number = result->next_sequence_number;
    finder->place_is_done = result->next_sequence_number == 0;
    return true;
}

/* ---- The newest first: the broker names candidates in that order, and a peek reads them. ---- */

struct candidates {
    struct nixie_position positions[NIXIE_BATCH_MAX];
    uint64_t numbers[NIXIE_BATCH_MAX];
    struct json_object *matches[NIXIE_BATCH_MAX];
    size_t count;
};

static bool name_candidates(struct finder *finder, size_t count_max, struct candidates *candidates)
{
    struct api_call *call = finder->call;
    if (!api_ask(call, (struct nixie_request){
                           .op = NIXIE_OP_LIST_NEWEST,
                           .address = &finder->address,
                           .newest = {.selection = &finder->wanted.selection,
                                      .after = finder->at.sequence_number != 0 ? &finder->at : NULL,
                                      .count_max = count_max}})) {
        return false;
    }
    const struct nixie_newest *named = &call->asked.newest;
    for (uint64_t bytes = 0; candidates->count < named->count && bytes < PAGE_BYTES;) {
        const struct nixie_position *position = &named->positions[candidates->count];
        candidates->numbers[candidates->count] = position->sequence_number;
        candidates->positions[candidates->count++] = *position;
        bytes += position->size_bytes;
    }
    finder->place_is_done = named->count < count_max && candidates->count == named->count;
    return true;
}

static bool read_candidates(struct finder *finder, struct candidates *candidates)
{
    struct nixie_selection selection = finder->wanted.selection;
    selection.sequence_numbers = candidates->numbers;
    selection.sequence_number_count = candidates->count;
    const struct nixie_peek *result = &finder->call->asked.peek;
    for (uint64_t from = candidates->count > 0; from != 0; from = result->next_sequence_number) {
        if (!peek(finder, &selection, from, 0)) {
            return false;
        }
        for (size_t i = 0; result->batch != NULL && i < result->batch->count; i++) {
            size_t at = 0;
            while (candidates->numbers[at] != result->batch->messages[i].sequence_number) {
                at++;
            }
            candidates->matches[at] = listed(finder, &result->batch->messages[i]);
        }
    }
    return true;
}

static bool step_by_time(struct finder *finder, size_t count_max)
{
    struct candidates *candidates = NEW(struct candidates);
    const bool read =
        name_candidates(finder, count_max, candidates) && read_candidates(finder, candidates);
    for (size_t i = 0; i < candidates->count; i++) {
        if (!read || finder->left == 0) {
            json_object_put(candidates->matches[i]);
            finder->place_is_done = false;
            continue;
        }
        finder->at = candidates->positions[i];
        if (candidates->matches[i] != NULL) {
            json_object_array_add(finder->messages, candidates->matches[i]);
            finder->left--;
        }
    }
    free(candidates);
    return read;
}

/* ---- Pages ---- */

bool finder_is_full(const struct finder *finder)
{
    return finder->left == 0 || finder->bytes >= PAGE_BYTES ||
           clock_monotonic_ms() >= finder->deadline_ms;
}

bool finder_fill(struct finder *finder)
{
    size_t stride = finder->left; /* It grows while few of the candidates match. */
    do {
        if (!(finder->newest_first ? step_by_time(finder, stride) : step_in_sequence(finder))) {
            return false;
        }
        stride = min_u64(4 * stride, NIXIE_BATCH_MAX);
    } while (!finder->place_is_done && !finder_is_full(finder));
    return true;
}

bool finder_begin(struct finder *finder, struct api_call *call, bool counts)
{
    *finder = (struct finder){.call = call,
                              .body_bytes_max = SIZE_MAX,
                              .messages = counts ? NULL : json_put_array(call->reply, "messages"),
                              .left = counts ? NIXIE_BATCH_MAX : PAGE_DEFAULT,
                              .deadline_ms = clock_monotonic_ms() + SEARCH_MS};
    if (call->address != NULL) {
        finder->address = *call->address;
    }
    struct json_object *query = call->query;
    struct nixie_error *error = &call->error;
    unsigned order = 0;
    const bool read =
        json_read_count(query, "limit", 1, NIXIE_BATCH_MAX, &finder->left, error) &&
        json_read_count(query, "body_bytes_max", 0, INT32_MAX, &finder->body_bytes_max, error) &&
        json_read_flag(query, "decode", &finder->decodes, error) &&
        json_read_choice(query, "order", JSON_NAMES("sequence", "newest"), &order, error) &&
        json_read_bytes(query, "session_id", &finder->session_id, error) &&
        api_read_selection(query, &finder->wanted, error);
    finder->newest_first = order != 0;
    return read;
}

static bool take_number(const char **text, uint64_t *number)
{
    char *end = NULL;
    errno = 0;
    *number = strtoull(*text, &end, 10);
    const bool taken = errno == 0 && end != *text && *end == '.';
    *text = end + taken;
    return taken;
}

bool finder_read_cursor(struct finder *finder, struct nixie_address *place)
{
    struct api_call *call = finder->call;
    const char *text = json_text_at(call->query, "cursor");
    return json_at(call->query, "cursor") == NULL ||
           (take_number(&text, &finder->at.moment) &&
            take_number(&text, &finder->at.sequence_number) &&
            nixie_address_parse(nixie_text(text), place, &call->error)) ||
           FAIL(&call->error, NIXIE_INVALID, "The cursor is not one that a page gave.");
}

void finder_put_cursor(const struct finder *finder)
{
    struct buffer text = {0};
    if (!finder->place_is_done) {
        buffer_printf(&text, "%" PRIu64 ".%" PRIu64 ".%s%s", finder->at.moment,
                      finder->at.sequence_number, finder->address.path,
                      nixie_place_suffix(finder->address.place));
    }
    json_put(finder->call->reply, "cursor", json_of_bytes(buffer_bytes(&text)));
    buffer_free(&text);
}

void finder_end(struct finder *finder)
{
    if (finder->messages == NULL) {
        json_put_count(finder->call->reply, "count", finder->match_count);
    }
    if (finder->filter_failures > 0) {
        json_put_count(finder->call->reply, "filter_failures", finder->filter_failures);
    }
    api_selection_free(&finder->wanted);
}
