#include "core/broker/lifecycle/attachment.h"

#include "core/base/error.h"
#include "core/broker/lifecycle/failure.h"
#include "core/broker/state/usage.h"

/* ---- Who may attach -------------------------------------------------------------------------- */

bool attachment_check_receiving(const struct partition *partition, enum nixie_place place,
                                struct nixie_error *error)
{
    const struct definition *definition = partition->definition;
    if (definition->kind == NIXIE_TOPIC || place == NIXIE_RETRY) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Messages cannot be received from the %s '%s'.",
                    place == NIXIE_RETRY ? "retry subqueue of" : "topic",
                    partition_path(partition));
    }
    if ((place == NIXIE_MAIN && definition->forward_to != NULL) ||
        (place == NIXIE_DLQ && definition->forward_dead_letters_to != NULL)) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "Cannot create a message receiver on an entity with auto-forwarding enabled.");
    }
    if (place == NIXIE_MAIN && !settings_allow_receiving(partition->settings)) {
        return partition_fail_disabled(partition, error);
    }
    return failure_check_fault(partition, place, error);
}

bool attachment_check_browsing(const struct partition *partition, enum nixie_place place,
                               struct nixie_error *error)
{
    return place != NIXIE_MAIN || partition->definition->forward_to == NULL ||
           FAIL(error, NIXIE_NOT_ALLOWED,
                "Cannot create a message browser on an entity with auto-forwarding enabled.");
}

static bool check_browser(const struct partition *partition, const struct nixie_link *link,
                          struct nixie_error *error)
{
    if (partition->definition->kind == NIXIE_TOPIC) {
        return attachment_check_receiving(partition, link->address.place, error);
    }
    return link->options.session
               ? FAIL(error, NIXIE_NOT_ALLOWED, "A browser locks no session: it sees them all.")
               : attachment_check_browsing(partition, link->address.place, error);
}

static bool check_sender(const struct partition *partition, const struct nixie_link *link,
                         struct nixie_error *error)
{
    if (partition->topic != NULL || link->address.place != NIXIE_MAIN) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Messages cannot be sent to %s '%s'.",
                    link->address.place != NIXIE_MAIN ? "a subqueue of" : "the subscription",
                    partition_path(partition));
    }
    return settings_allow_sending(partition->settings) || partition_fail_disabled(partition, error);
}

static bool check_receiver(const struct partition *partition, const struct nixie_link *link,
                           struct nixie_error *error)
{
    const struct nixie_link_options *options = &link->options;
    if (!attachment_check_receiving(partition, link->address.place, error)) {
        return false;
    }
    const bool needs_session =
        partition->settings->requires_session && link->address.place == NIXIE_MAIN;
    if (options->session && !needs_session) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "A sessionful message receiver cannot be created on an entity that does not "
                    "require sessions.");
    }
    if (!options->session && needs_session) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "It is not possible for an entity that requires sessions to create a "
                    "non-sessionful message receiver.");
    }
    return !options->session || options->session_id.data == NULL ||
           session_check_id(options->session_id, error);
}

/* ---- Turns ----------------------------------------------------------------------------------- */

void attachment_ask(struct attachment *attachment)
{
    if (attachment->partition != NULL) {
        usage_mark_use(attachment->partition);
        attachment_wake(attachment);
    }
}

static void free_if_unused(struct attachment *attachment)
{
    if (attachment->closed && attachment->batch_count == 0) {
        free(attachment);
    }
}

void attachment_batch_is_back(struct attachment *attachment, uint64_t weight_bytes)
{
    attachment->batch_count--;
    attachment->batch_bytes -= weight_bytes;
    if (attachment->partition != NULL && link_has_credit(attachment->link)) {
        attachment_wake(attachment);
    }
    free_if_unused(attachment);
}

static bool is_waiting(const struct attachment *attachment)
{
    if (attachment->awaits_session) {
        return !attachment->link->session_decided;
    }
    return attachment->role != NIXIE_SENDER && link_has_credit(attachment->link);
}

bool attachments_are_waiting(const struct partition *partition)
{
    LIST_EACH (node, &partition->attachments) {
        if (is_waiting(CONTAINER_OF(node, struct attachment, member))) {
            return true;
        }
    }
    return false;
}

/* ---- Leaving --------------------------------------------------------------------------------- */

static void leave_session(struct attachment *attachment, struct partition *partition, bool failed)
{
    /* From the first each time, since one failure may dispose of the whole session. */
    while (!list_is_empty(&attachment->locks)) {
        const struct record_ref ref =
            lock_end(CONTAINER_OF(attachment->locks.next, struct lock, member));
        if (failed) {
            failure_count(partition, &ref, 0);
        } else {
            partition_unlock(partition, &ref);
        }
    }
    struct session *session = attachment->session;
    attachment->session = NULL;
    session->holder = NULL;
    session_changed(session);
    session_close(session);
}

/* `failed` counts an attempt against the messages of its session that it holds. */
static void leave(struct attachment *attachment, bool failed)
{
    struct partition *partition = attachment->partition;
    if (attachment->role != NIXIE_SENDER && attachment->role != NIXIE_BROWSE) {
        if (list_is_linked(&attachment->turn)) {
            usage_mark_use(partition);
        }
        partition->subqueues[attachment->place].receiver_count--;
    }
    attachment_end_turn(attachment);
    list_remove(&attachment->member);
    wheel_cancel(&attachment->shard->wheel, &attachment->timer);
    attachment->partition = NULL;

    if (attachment->session != NULL) {
        leave_session(attachment, partition, failed);
    }
    LIST_EACH (node, &attachment->locks) {
        lock_orphan(CONTAINER_OF(node, struct lock, member));
    }
}

void attachment_dismiss(struct attachment *attachment, const struct nixie_error *error)
{
    leave(attachment, error->status == NIXIE_SESSION_LOCK_LOST);
    link_dismiss(attachment->shard, attachment->link, error);
}

void attachment_close(struct attachment *attachment, bool lost)
{
    if (attachment->partition != NULL) {
        leave(attachment, lost && attachment->partition->settings->poison.enabled);
    }
    attachment->closed = true;
    free_if_unused(attachment);
}

void attachments_review(struct partition *partition)
{
    partition->needs_review = false;
    LIST_EACH (node, &partition->attachments) {
        struct attachment *attachment = CONTAINER_OF(node, struct attachment, member);
        struct nixie_error error;
        const bool allowed =
            partition->deleted
                ? FAIL(&error, NIXIE_NOT_FOUND,
                       "The messaging entity '%s' could not be found. It has been deleted.",
                       partition_path(partition))
            : attachment->role == NIXIE_BROWSE
                ? attachment_check_browsing(partition, attachment->place, &error)
                : attachment->role == NIXIE_SENDER ||
                      attachment_check_receiving(partition, attachment->place, &error);
        if (!allowed) {
            attachment_dismiss(attachment, &error);
        }
    }
}

void attachments_free(struct partition *partition)
{
    LIST_EACH (node, &partition->attachments) {
        free(CONTAINER_OF(node, struct attachment, member));
    }
}

/* ---- Sessions -------------------------------------------------------------------------------- */

static bool fail_session_lost(struct nixie_error *error, struct nixie_bytes id)
{
    return FAIL(error, NIXIE_SESSION_LOCK_LOST,
                "The session lock has expired on the session '%.*s'. Accept a new session.",
                BYTES_FORMAT(id));
}

static void run_out(struct timer *timer)
{
    struct attachment *attachment = CONTAINER_OF(timer, struct attachment, timer);
    struct nixie_error error;
    if (attachment->session != NULL) {
        fail_session_lost(&error, session_id(attachment->session));
        attachment_dismiss(attachment, &error);
    } else if (!atomic_exchange(&attachment->link->session_decided, true)) {
        error_set(&error, NIXIE_TIMEOUT, "No session of '%s' became available in time.",
                  partition_path(attachment->partition));
        attachment_dismiss(attachment, &error);
    }
}

/* Whether a session is held must not depend on whether its timer has run yet. */
static struct attachment *holder_of(struct partition *partition, struct nixie_bytes id)
{
    const struct session *session = session_find(partition, id);
    struct attachment *holder = session != NULL ? session->holder : NULL;
    if (holder != NULL && holder->timer.deadline_ms <= partition->shard->now_ms) {
        run_out(&holder->timer);
        return NULL;
    }
    return holder;
}

static bool is_taken(struct partition *partition, struct nixie_bytes id)
{
    if (holder_of(partition, id) != NULL) {
        return true;
    }
    const struct session *session = session_find(partition, id);
    return session != NULL && session->commit_count > 0;
}

static struct nixie_lock session_token(const struct attachment *attachment)
{
    return lock_token_make(attachment->partition->number, UINT32_MAX, attachment->session_nonce);
}

struct attachment *attachment_of_session(struct partition *partition, struct nixie_bytes id,
                                         struct nixie_lock lock, struct nixie_error *error)
{
    struct attachment *holder = holder_of(partition, id);
    if (holder == NULL || memcmp(session_token(holder).uuid, lock.uuid, sizeof lock.uuid) != 0) {
        fail_session_lost(error, id);
        return NULL;
    }
    return holder;
}

uint64_t attachment_renew_session(struct attachment *attachment)
{
    struct shard *shard = attachment->shard;
    const uint64_t until_ms = shard->now_ms + attachment->partition->settings->lock_duration_ms;
    wheel_arm(&shard->wheel, &attachment->timer, until_ms);
    return shard_wall_ms(shard, until_ms);
}

static void take_session(struct attachment *attachment, struct nixie_bytes id)
{
    attachment->awaits_session = false;
    attachment->session = session_open(attachment->partition, id);
    attachment->session->holder = attachment;
    attachment->session_nonce = random_next(&attachment->shard->random) | 1;
    session_changed(attachment->session);

    const struct nixie_link_info info = {
        .session_id = id, /* As the receiver spelled it. */
        .session_lock = session_token(attachment),
        .session_locked_until_ms = attachment_renew_session(attachment),
    };
    link_grant_session(attachment->shard, attachment->link, &info);
}

void attachments_grant_sessions(struct partition *partition)
{
    const struct list *available = &partition->sessions.available;
    while (!list_is_empty(available) && !list_is_empty(&partition->session_waiters)) {
        struct attachment *waiter =
            CONTAINER_OF(list_pop(&partition->session_waiters), struct attachment, turn);
        if (!atomic_exchange(&waiter->link->session_decided, true)) {
            take_session(waiter,
                         session_id(CONTAINER_OF(available->next, struct session, offered)));
        }
    }
}

static void await_session(struct attachment *attachment, bool is_last_partition)
{
    struct shard *shard = attachment->shard;
    attachment->awaits_session = true;
    list_append(&attachment->partition->session_waiters, &attachment->turn);

    /* Not before the next millisecond, so that every partition first offers what it has now. */
    if (is_last_partition) {
        const uint64_t wait_ms = max_u64(attachment->link->options.session_wait_ms, 1);
        wheel_arm(&shard->wheel, &attachment->timer, add_saturating(shard->now_ms, wait_ms));
    }
}

struct attachment *attachment_open(struct partition *partition, struct nixie_link *link,
                                   struct nixie_error *error)
{
    const struct nixie_link_options *options = &link->options;
    const bool sends = options->role == NIXIE_SENDER;
    const bool browses = options->role == NIXIE_BROWSE;
    if (!(sends     ? check_sender
          : browses ? check_browser
                    : check_receiver)(partition, link, error)) {
        return NULL;
    }
    const bool named = options->session && options->session_id.data != NULL;
    if (named && is_taken(partition, options->session_id)) {
        error_set(
            error, NIXIE_SESSION_LOCKED,
            "The requested session '%.*s' cannot be accepted. It is locked by another receiver.",
            BYTES_FORMAT(options->session_id));
        return NULL;
    }

    struct attachment *attachment = NEW(struct attachment);
    attachment->link = link;
    attachment->shard = partition->shard;
    attachment->partition = partition;
    attachment->place = link->address.place;
    attachment->role = options->role;
    attachment->timer.fire = run_out;
    list_init(&attachment->locks);
    list_init(&attachment->unsent);
    list_append(&partition->attachments, &attachment->member);
    if (sends || browses) {
        return attachment;
    }
    partition->subqueues[attachment->place].receiver_count++;
    partition_wake(partition);
    if (options->session) {
        usage_mark_use(partition);
    }
    if (named) {
        take_session(attachment, options->session_id);
    } else if (options->session) {
        await_session(attachment, link->stops == 0);
    }
    return attachment;
}
