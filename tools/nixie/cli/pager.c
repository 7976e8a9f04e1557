#include "tools/nixie/cli/pager.h"

#include "core/base/number.h"
#include "tools/nixie/cli/output.h"

enum { PAGE_MESSAGES = 1000 };

struct pager pager_begin(const struct invocation *invocation, const struct place *place,
                         uint64_t limit)
{
    struct pager pager = {.invocation = invocation,
                          .place = place,
                          .query = json_object_new_object(),
                          .left = limit,
                          .next = option_number(invocation, "from", 1)};
    put_selection(pager.query, invocation);
    put_option_text(pager.query, "session_id", invocation, "session-id");
    pager.by_cursor = place == NULL || option_given(invocation, "newest");
    return pager;
}

static struct json_object *ask(struct pager *pager, const char *route)
{
    const char *entity = pager->place != NULL ? pager->place->text : NULL;
    struct json_object *reply = client_call(
        pager->invocation, (struct client_request){"GET", route, entity, .query = pager->query});
    struct json_object *cursor = json_at(reply, "cursor");
    pager->next = cursor != NULL ? 1 : json_count_at(reply, "next");
    if (cursor != NULL) {
        json_object_object_add(pager->query, "cursor", json_object_get(cursor));
    }
    if (pager->filter_error == NULL) {
        pager->filter_error = json_object_get(json_at(reply, "filter_error"));
    }
    pager->filter_failures += json_count_at(reply, "filter_failures");
    JSON_EACH (cause, json_at(reply, "unsearched")) {
        remark("Not searched: %s", json_object_get_string(cause));
    }
    pager->failed = reply == NULL;
    return reply;
}

uint64_t pager_count(struct pager *pager, bool patient)
{
    uint64_t count = 0;
    do {
        OWNED_JSON reply = ask(pager, "count");
        count += json_count_at(reply, "count");
    } while (patient && pager->next != 0);
    return count;
}

bool pager_next(struct pager *pager)
{
    json_object_put(pager->page);
    pager->page = NULL;
    if (pager->next == 0 || pager->left == 0 || pager->failed) {
        return false;
    }
    if (!pager->by_cursor) {
        json_object_object_add(pager->query, "from", json_object_new_uint64(pager->next));
    } else if (option_given(pager->invocation, "newest")) {
        json_object_object_add(pager->query, "order", json_object_new_string("newest"));
    }
    json_object_object_add(pager->query, "limit",
                           json_object_new_uint64(min_u64(pager->left, PAGE_MESSAGES)));
    OWNED_JSON reply = ask(pager, pager->place != NULL ? "messages" : "search");
    pager->page = json_object_get(json_at(reply, "messages"));
    pager->left = subtract_saturating(pager->left, json_length(pager->page));
    return !pager->failed;
}

void pager_end(struct pager *pager)
{
    json_object_put(pager->page);
    json_object_put(pager->query);
    remark_filter_failures(pager->filter_failures, json_object_get_string(pager->filter_error));
    json_object_put(pager->filter_error);
}
