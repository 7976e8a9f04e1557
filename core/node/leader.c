/* The broker of a node that leads, and the thread that proposes its commits. */
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/node/state.h"
#include "core/runtime/system.h"

enum { IDLE_MS = 200, GROUP_BYTES = 4 << 20, CHANGE_WAIT_MS = 10000, HANDOVER_ELECTIONS = 4 };

static void rest(void)
{
    usleep(REPLICA_TICK_MS * 1000 / 4);
}

/* A ticket is a chain of commits. */
void leader_release(void *context, void *ticket)
{
    const struct node *node = context;
    struct posts commits = {.first = ticket};
    committer_hand_back(&node->broker->committer, &commits);
}

struct commit_group {
    struct posts commits;
    struct row_list *lists;
    size_t count, capacity;
};

static void gather(struct commit_group *group, struct posts *sealed)
{
    size_t size_bytes = 0;
    group->commits = (struct posts){0};
    group->count = 0;
    for (struct post *post; size_bytes < GROUP_BYTES && (post = posts_pop(sealed)) != NULL;) {
        const struct commit *commit = CONTAINER_OF(post, struct commit, post);
        if (commit->row_count > 0) {
            ARRAY_RESERVE(group->lists, group->capacity, group->count + 1);
            group->lists[group->count++] = (struct row_list){commit->rows, commit->row_count};
        }
        size_bytes += commit->size_bytes;
        posts_push(&group->commits, post);
    }
}

/* While the lead is being passed on, the group waits to see whether that fails. */
static void propose(struct node *node, const struct commit_group *group, const struct inbox *inbox)
{
    struct entry *entry =
        group->count > 0 ? entry_of_rows(RECORD_ENTRY, group->lists, group->count) : NULL;
    for (bool taken = false; !taken && !inbox_is_interrupted(inbox);) {
        pthread_mutex_lock(&node->lock);
        taken = replica_propose(node->replica, entry, group->commits.first);
        pthread_mutex_unlock(&node->lock);
        if (!taken) {
            rest();
        }
    }
    entry_release(entry);
}

static void *run_proposer(void *argument)
{
    struct node *node = argument;
    struct committer *committer = &node->broker->committer;
    struct commit_group group = {0};
    system_ask_for_short_slices();
    while (!inbox_is_interrupted(&committer->inbox)) {
        struct posts sealed = {0};
        committer_take(committer, &sealed);
        if (sealed.first == NULL) {
            inbox_wait(&committer->inbox, IDLE_MS);
        }
        while (sealed.first != NULL) {
            gather(&group, &sealed);
            propose(node, &group, &committer->inbox);
        }
    }
    free(group.lists);
    return NULL;
}

static void set_broker(struct node *node, struct nixie *broker)
{
    pthread_mutex_lock(&node->lock);
    node->broker = broker;
    node->handover_to = 0;
    if (broker == NULL) {
        replica_resign(node->replica);
    }
    pthread_mutex_unlock(&node->lock);
}

struct nixie *node_start_broker(struct node *node, struct nixie_error *error)
{
    struct host_loan loan = {.node = node, .storage = node->storage};
    error->status = NIXIE_OK;
    pthread_mutex_lock(&node->lock);
    const bool leads = replica_take_lead(node->replica, &loan.steady_ms);
    pthread_mutex_unlock(&node->lock);
    if (!leads) {
        return NULL;
    }
    struct nixie *broker = host_open(&node->options.broker, loan, error);
    struct storage_error cause;
    if (broker == NULL && storage_read_error(node->storage, &cause)) {
        node_fail(node, &cause);
    }
    set_broker(node, broker);
    if (broker != NULL &&
        !system_start_thread(&node->proposer, "nixie-propose", run_proposer, node, error)) {
        node_log(node, NIXIE_LOG_FATAL, "stopping: %s", error->text);
    }
    return broker;
}

bool node_is_founding(const struct node *node)
{
    return node->founding;
}

void node_serve(struct node *node, bool serves)
{
    pthread_mutex_lock(&node->lock);
    replica_serve(node->replica, serves, broker_steady_offset_ms(node->broker->broker));
    pthread_mutex_unlock(&node->lock);
}

void node_stop_broker(struct node *node)
{
    struct nixie *broker = node->broker;
    host_wind_down(broker);
    inbox_interrupt(&broker->committer.inbox);
    pthread_join(node->proposer, NULL);
    set_broker(node, NULL);
    host_destroy(broker);
    node->founding = false;
}

bool node_hand_over(struct node *node, uint64_t to)
{
    struct nixie_error error;
    struct node_status status;
    pthread_mutex_lock(&node->lock);
    const bool chosen = replica_choose_successor(node->replica, &to, &error);
    if (chosen) {
        replica_hand_over(node->replica, to);
    }
    pthread_mutex_unlock(&node->lock);

    /* It stays until it knows who won, since that may take its vote. */
    const uint64_t deadline_ms =
        system_time().monotonic_ms + HANDOVER_ELECTIONS * node->options.election_ms;
    do {
        rest();
        node_status(node, &status);
    } while (chosen && system_time().monotonic_ms < deadline_ms &&
             (status.replica.leader == 0 || status.replica.leader == node->id));
    return status.replica.leader != node->id;
}

uint64_t node_take_handover(struct node *node)
{
    pthread_mutex_lock(&node->lock);
    const uint64_t to = node->handover_to;
    node->handover_to = 0;
    pthread_mutex_unlock(&node->lock);
    return to;
}

bool node_ask_handover(struct node *node, uint64_t *to, struct nixie_error *error)
{
    pthread_mutex_lock(&node->lock);
    const bool chosen = replica_choose_successor(node->replica, to, error);
    if (chosen) {
        node->handover_to = *to;
    }
    pthread_mutex_unlock(&node->lock);
    return chosen;
}

static bool is_member(struct node *node, uint64_t id)
{
    struct node_status status;
    node_status(node, &status);
    return status_lists(&status.replica, id);
}

bool node_remove(struct node *node, uint64_t id, struct nixie_error *error)
{
    const uint64_t deadline_ms = system_time().monotonic_ms + CHANGE_WAIT_MS;
    pthread_mutex_lock(&node->lock);
    const bool proposed = replica_remove(node->replica, id, error);
    pthread_mutex_unlock(&node->lock);
    while (proposed && is_member(node, id)) {
        if (system_time().monotonic_ms > deadline_ms) {
            return FAIL(error, NIXIE_TIMEOUT, "The removal is proposed, but not yet committed.");
        }
        rest();
    }
    return proposed;
}
