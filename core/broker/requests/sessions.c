/* A session's lock and state, for the receiver that holds it; and the list of sessions. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/lifecycle/arrival.h"
#include "core/broker/lifecycle/attachment.h"
#include "core/broker/requests/operations.h"
#include "core/broker/state/usage.h"

static bool check_has_sessions(const struct partition *partition, struct nixie_error *error)
{
    return partition->settings->requires_session ||
           FAIL(error, NIXIE_NOT_ALLOWED, "'%s' does not require sessions.",
                partition_path(partition));
}

static bool prepare(struct nixie_request *request)
{
    if (request->op == NIXIE_OP_GET_SESSION_STATE) {
        request->session.state = BYTES_ABSENT;
    }
    return session_check_id(request->session.id, &request->error);
}

static uint32_t route(struct entity *entity, struct nixie_request *request)
{
    return 1U << entity_partition_of_key(entity, request->session.id);
}

static bool check_state(struct partition *partition, const struct session *session,
                        struct nixie_bytes state, struct nixie_error *error)
{
    const struct partition *root = partition->topic != NULL ? partition->topic : partition;
    const uint64_t bytes_max =
        nixie_tier_message_bytes_max(partition->shard->broker->options.tier, root->settings);
    if (state.size > bytes_max) {
        return FAIL(error, NIXIE_TOO_LARGE, "A session's state may have at most %" PRIu64 " bytes.",
                    bytes_max);
    }
    return state.size <= session->state.size ||
           arrival_fits(partition, state.size - session->state.size) ||
           arrival_fail_full(partition, error);
}

static enum visit visit(struct partition *partition, struct nixie_request *request)
{
    struct nixie_session *wanted = &request->session;
    struct attachment *holder =
        check_has_sessions(partition, &request->error)
            ? attachment_of_session(partition, wanted->id, wanted->lock, &request->error)
            : NULL;
    if (holder == NULL) {
        return VISIT_DONE;
    }
    usage_mark_use(partition);
    if (request->op == NIXIE_OP_RENEW_SESSION) {
        wanted->locked_until_ms = attachment_renew_session(holder);
    } else if (request->op == NIXIE_OP_GET_SESSION_STATE) {
        wanted->state = bytes_copy(holder->session->state);
    } else if (check_state(partition, holder->session, wanted->state, &request->error)) {
        session_set_state(holder->session, wanted->state);
    }
    return VISIT_DONE;
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    if (request->op == NIXIE_OP_GET_SESSION_STATE) {
        free((void *)request->session.state.data);
        request->session.state = BYTES_ABSENT;
    }
}

const struct operation session_operation = {
    .name = "used with sessions",
    .kinds = KINDS_RECEIVABLE,
    .places = PLACE_BIT(NIXIE_MAIN),
    .prepare = prepare,
    .release = release,
    .route = route,
    .visit = visit,
};

static size_t count_max_of(const struct nixie_sessions *list)
{
    return list->count_max > 0 ? min_u64(list->count_max, NIXIE_BATCH_MAX) : NIXIE_BATCH_MAX;
}

static bool prepare_list(struct nixie_request *request)
{
    struct nixie_sessions *list = &request->sessions;
    list->ids = memory_zeroed(count_max_of(list), sizeof *list->ids);
    list->count = 0;
    return true;
}

static bool is_listed(const struct session *session, uint64_t updated_after_ms)
{
    if (updated_after_ms == NIXIE_NEVER) {
        return session->active_count + session->waiting_count > 0;
    }
    return session->state.data != NULL &&
           shard_wall_ms(session->partition->shard, session->updated_ms) > updated_after_ms;
}

static enum visit visit_list(struct partition *partition, struct nixie_request *request)
{
    struct nixie_sessions *list = &request->sessions;
    if (!check_has_sessions(partition, &request->error)) {
        return VISIT_DONE;
    }
    LIST_EACH (node, &partition->sessions.all) {
        const struct session *session = CONTAINER_OF(node, struct session, member);
        if (is_listed(session, list->updated_after_ms) &&
            inflight_of(request)->tally++ >= list->skip) {
            list->ids[list->count++] = bytes_copy(session->id);
            if (list->count == count_max_of(list)) {
                return VISIT_DONE;
            }
        }
    }
    return VISIT_NEXT;
}

static void release_list(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    struct nixie_sessions *list = &request->sessions;
    for (size_t i = 0; i < list->count; i++) {
        free((void *)list->ids[i].data);
    }
    free(list->ids);
    list->ids = NULL;
    list->count = 0;
}

const struct operation list_sessions_operation = {
    .name = "used with sessions",
    .kinds = KINDS_RECEIVABLE,
    .places = PLACE_BIT(NIXIE_MAIN),
    .in_order = true,
    .prepare = prepare_list,
    .release = release_list,
    .visit = visit_list,
};
