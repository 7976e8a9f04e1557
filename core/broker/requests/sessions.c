/* A session's lock and state, for the receiver that holds it; and the list of sessions. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/lifecycle/arrival.h"
#include "core/broker/lifecycle/attachment.h"
#include "core/broker/lifecycle/link.h"
#include "core/broker/lifecycle/pending_change.h"
#include "core/broker/lifecycle/transaction.h"
#include "core/broker/requests/operations.h"
#include "core/broker/state/disk_room.h"
#include "core/broker/state/session_state.h"
#include "core/broker/state/usage.h"

static bool check_has_sessions(const struct partition *partition, struct nixie_error *error)
{
    return partition->settings->requires_session ||
           FAIL(error, NIXIE_NOT_ALLOWED, "'%s' does not require sessions.",
                partition_path(partition));
}

static bool reads_state(const struct nixie_request *request)
{
    return request->op == NIXIE_OP_GET_SESSION_STATE || request->op == NIXIE_OP_PEEK_SESSION_STATE;
}

static bool prepare(struct nixie_request *request)
{
    if (reads_state(request)) {
        request->session.state = BYTES_ABSENT;
    }
    return session_check_id(request->session.id, &request->error);
}

static uint32_t route(struct entity *entity, struct nixie_request *request)
{
    return 1U << entity_partition_of_key(entity, request->session.id);
}

/* NULL, with an error, unless the request comes from the session's holder. */
static struct attachment *find_holder(struct partition *partition, struct nixie_request *request)
{
    const struct nixie_session *wanted = &request->session;
    struct attachment *holder =
        check_has_sessions(partition, &request->error)
            ? attachment_of_session(partition, wanted->id, wanted->lock, &request->error)
            : NULL;
    if (holder != NULL) {
        usage_mark_use(partition);
    }
    return holder;
}

struct state_read {
    struct item_read item;
    struct shard *shard;
    struct nixie_request *request;
};

static void was_read(struct item_read *item)
{
    struct state_read *read = CONTAINER_OF(item, struct state_read, item);
    struct nixie_request *request = read->request;
    request->session.state = bytes_copy(item->bytes);
    if (item->bytes.data == NULL) {
        error_set(&request->error, NIXIE_SYSTEM,
                  "The stored state of the session '%.*s' is damaged. Set it again, or see 'nixie "
                  "repair'.",
                  BYTES_FORMAT(request->session.id));
        shard_log(read->shard, NIXIE_LOG_WARNING,
                  "The state of a session of '%s' fails its checksum.", request->address->path);
    }
    request_finish(read->shard, request);
    free(read);
}

static enum visit read_state(struct session *session, struct nixie_request *request)
{
    if (session == NULL || session_state_size(session) == 0) {
        return VISIT_DONE;
    }
    struct state_read *read = NEW(struct state_read);
    read->shard = session->partition->shard;
    read->request = request;
    session_state_read(session, &read->item, was_read);
    return VISIT_PARKED;
}

static enum visit visit(struct partition *partition, struct nixie_request *request)
{
    struct attachment *holder = find_holder(partition, request);
    if (holder != NULL && request->op == NIXIE_OP_RENEW_SESSION) {
        request->session.locked_until_ms = attachment_renew_session(holder);
        return VISIT_DONE;
    }
    return read_state(holder != NULL ? holder->session : NULL, request);
}

static enum visit visit_peek(struct partition *partition, struct nixie_request *request)
{
    return check_has_sessions(partition, &request->error)
               ? read_state(session_find(partition, request->session.id), request)
               : VISIT_DONE;
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    if (reads_state(request)) {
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

const struct operation peek_session_state_operation = {
    .name = "used with sessions",
    .kinds = KINDS_RECEIVABLE,
    .places = PLACE_BIT(NIXIE_MAIN),
    .prepare = prepare,
    .release = release,
    .route = route,
    .visit = visit_peek,
};

/* ---- Setting the state ----------------------------------------------------------------------- */

static bool check_state(struct partition *partition, size_t size, size_t replaced_size,
                        struct nixie_error *error)
{
    const struct partition *root = partition->topic != NULL ? partition->topic : partition;
    const uint64_t bytes_max =
        nixie_tier_message_bytes_max(partition->shard->broker->options.tier, root->settings);
    if (size > bytes_max) {
        return FAIL(error, NIXIE_TOO_LARGE, "A session's state may have at most %" PRIu64 " bytes.",
                    bytes_max);
    }
    /* The old state's room comes back only later, so a new one has to be much smaller to help. */
    if (size > replaced_size / 2 && !disk_room_fits_remark(partition->shard, size)) {
        return disk_room_fail(
            error, "The session keeps the state that it had. Try again when there is room.");
    }
    return size <= replaced_size || arrival_fits(partition, size - replaced_size) ||
           arrival_fail_full(partition, error);
}

static enum visit visit_set(struct partition *partition, struct nixie_request *request)
{
    const struct nixie_session *wanted = &request->session;
    struct transaction *transaction = transaction_of(request);
    struct attachment *holder = find_holder(partition, request);
    /* Until its commit, a transaction's state is held beside the old one. */
    if (holder == NULL ||
        !check_state(partition, wanted->state.size,
                     transaction == NULL ? session_state_size(holder->session) : 0,
                     &request->error)) {
        return VISIT_DONE;
    }
    if (transaction == NULL) {
        session_state_set(holder->session, wanted->state);
    } else if (transaction_admit(partition->shard, transaction, 1, &request->error)) {
        transaction_enlist(partition->shard, transaction,
                           pending_change_of_state(partition, wanted));
    }
    return VISIT_DONE;
}

const struct operation set_session_state_operation = {
    .name = "used with sessions",
    .kinds = KINDS_RECEIVABLE,
    .places = PLACE_BIT(NIXIE_MAIN),
    .transactional = true,
    .prepare = prepare,
    .route = route,
    .visit = visit_set,
};

/* ---- Listing --------------------------------------------------------------------------------- */

/* A page is asked for by how many sessions it skips. Counting those for every page would make a
 * whole listing quadratic, so a partition remembers where its last few pages ended. */
struct session_bookmark {
    uint64_t updated_after_ms, skip; /* The request that it serves. */
    uint64_t slot, tally;
    uint64_t until_ms;
};

enum { BOOKMARK_COUNT = 8, LOOKS_PER_VISIT = 8192 };

#define BOOKMARK_LIFE_MS MINUTE_MS

static size_t count_max_of(const struct nixie_sessions *list)
{
    return list->count_max > 0 ? min_u64(list->count_max, NIXIE_BATCH_MAX) : NIXIE_BATCH_MAX;
}

static bool prepare_list(struct nixie_request *request)
{
    struct nixie_sessions *list = &request->sessions;
    list->ids = memory_zeroed(count_max_of(list), sizeof *list->ids);
    list->reports = request->op == NIXIE_OP_DESCRIBE_SESSIONS
                        ? memory_zeroed(count_max_of(list), sizeof(struct nixie_session_report *))
                        : NULL;
    list->count = 0;
    return true;
}

static struct nixie_session_report *report_on(const struct session *session)
{
    const struct shard *shard = session->partition->shard;
    const struct attachment *holder = session->holder;
    struct nixie_session_report *report = NEW(struct nixie_session_report);
    report->active = session->active_count;
    report->retrying = session->waiting_count;
    report->state_bytes = session_state_size(session);
    report->state_updated_ms =
        report->state_bytes > 0 ? shard_wall_ms(shard, session->state->updated_ms) : 0;
    if (holder != NULL) {
        const char *client = holder->link->options.client;
        report->locked = holder->lock_count;
        report->locked_until_ms = shard_wall_ms(shard, holder->timer.deadline_ms);
        report->client = client != NULL ? memory_copy(client, strlen(client)) : NULL;
    }
    return report;
}

static bool is_listed(const struct session *session, uint64_t updated_after_ms)
{
    if (updated_after_ms == NIXIE_NEVER) {
        return session->active_count > 0 || session->waiting_count > 0 ||
               session_state_size(session) > 0;
    }
    return session_state_size(session) > 0 &&
           shard_wall_ms(session->partition->shard, session->state->updated_ms) > updated_after_ms;
}

/* The one for this request, or else the oldest. */
static struct session_bookmark *bookmark_for(struct sessions *sessions, uint64_t updated_after_ms,
                                             uint64_t skip)
{
    if (sessions->bookmarks == NULL) {
        sessions->bookmarks = memory_zeroed(BOOKMARK_COUNT, sizeof *sessions->bookmarks);
    }
    struct session_bookmark *oldest = sessions->bookmarks;
    for (size_t i = 0; i < BOOKMARK_COUNT; i++) {
        struct session_bookmark *bookmark = &sessions->bookmarks[i];
        if (bookmark->updated_after_ms == updated_after_ms && bookmark->skip == skip) {
            return bookmark;
        }
        oldest = bookmark->until_ms < oldest->until_ms ? bookmark : oldest;
    }
    return oldest;
}

static void open_at_bookmark(struct partition *partition, struct nixie_request *request)
{
    const struct nixie_sessions *list = &request->sessions;
    struct session_bookmark *bookmark =
        bookmark_for(&partition->sessions, list->updated_after_ms, list->skip);
    if (bookmark->updated_after_ms == list->updated_after_ms && bookmark->skip == list->skip &&
        bookmark->until_ms > partition->shard->now_ms) {
        inflight_of(request)->cursor = bookmark->slot;
        inflight_of(request)->tally = bookmark->tally;
        *bookmark = (struct session_bookmark){0};
    }
}

static void leave_bookmark(struct partition *partition, struct nixie_request *request)
{
    const struct nixie_sessions *list = &request->sessions;
    const uint64_t skip = add_saturating(list->skip, count_max_of(list));
    *bookmark_for(&partition->sessions, list->updated_after_ms, skip) = (struct session_bookmark){
        list->updated_after_ms, skip, inflight_of(request)->cursor, inflight_of(request)->tally,
        partition->shard->now_ms + BOOKMARK_LIFE_MS};
}

static enum visit visit_list(struct partition *partition, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    struct nixie_sessions *list = &request->sessions;
    const struct sessions *sessions = &partition->sessions;
    if (!check_has_sessions(partition, &request->error)) {
        return VISIT_DONE;
    }
    if (inflight->cursor == 0 && list->count == 0) {
        open_at_bookmark(partition, request);
    }
    for (size_t looks = 0;
         inflight->cursor < sessions->slot_count && list->count < count_max_of(list); looks++) {
        if (looks == LOOKS_PER_VISIT) {
            return VISIT_AGAIN;
        }
        const struct session *session = sessions->slots[inflight->cursor++];
        if (session != NULL && is_listed(session, list->updated_after_ms) &&
            inflight->tally++ >= list->skip) {
            if (list->reports != NULL) {
                list->reports[list->count] = report_on(session);
            }
            list->ids[list->count++] = bytes_copy(session_id(session));
        }
    }
    leave_bookmark(partition, request);
    return list->count == count_max_of(list) ? VISIT_DONE : VISIT_NEXT;
}

static void release_list(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    struct nixie_sessions *list = &request->sessions;
    for (size_t i = 0; i < list->count; i++) {
        free((void *)list->ids[i].data);
        if (list->reports != NULL) {
            free((void *)list->reports[i]->client);
            free(list->reports[i]);
        }
    }
    free(list->reports);
    list->reports = NULL;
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
