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
    return pager;
}

bool pager_next(struct pager *pager)
{
    json_object_put(pager->page);
    pager->page = NULL;
    if (pager->next == 0 || pager->left == 0 || pager->failed) {
        return false;
    }
    json_object_object_add(pager->query, "from", json_object_new_uint64(pager->next));
    json_object_object_add(pager->query, "limit",
                           json_object_new_uint64(min_u64(pager->left, PAGE_MESSAGES)));
    OWNED_JSON reply = client_call(
        pager->invocation,
        (struct client_request){"GET", "messages", pager->place->text, .query = pager->query});
    pager->page = json_object_get(json_at(reply, "messages"));
    pager->left = subtract_saturating(pager->left, json_length(pager->page));
    pager->next = json_count_at(reply, "next");
    if (pager->filter_error == NULL) {
        pager->filter_error = json_object_get(json_at(reply, "filter_error"));
    }
    pager->filter_failures += json_count_at(reply, "filter_failures");
    pager->failed = reply == NULL;
    return !pager->failed;
}

void pager_end(struct pager *pager)
{
    json_object_put(pager->page);
    json_object_put(pager->query);
    remark_filter_failures(pager->filter_failures, json_object_get_string(pager->filter_error));
    json_object_put(pager->filter_error);
}
