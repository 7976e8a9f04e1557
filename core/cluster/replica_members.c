/* Who is in the cluster and how they are doing. Members change one at a time: a node joins as a
 * learner, and gets a vote once it has caught up and that leaves an odd number of voters. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/cluster/replica_state.h"

enum {
    CAUGHT_UP_ENTRIES = 256,
    SILENT_ELECTIONS = 4, /* A member that is silent for so many time-outs counts as down. */
    SLOW_SYNC_MS = 1000,
    CLOCKS_APART_MS = 1000,
};

static uint64_t patience_ms(const struct replica *replica)
{
    return SILENT_ELECTIONS * replica->election_ticks * REPLICA_TICK_MS;
}

static const struct peer_view *find_view(const struct replica *replica, uint64_t id)
{
    for (size_t i = 0; i < COUNT_OF(replica->peers); i++) {
        if (replica->peers[i].id == id) {
            return &replica->peers[i];
        }
    }
    return NULL;
}

struct peer_view *replica_view(struct replica *replica, uint64_t id)
{
    struct peer_view *view = (struct peer_view *)find_view(replica, id);
    if (view == NULL) {
        for (struct peer_view *other = replica->peers;
             other < replica->peers + COUNT_OF(replica->peers); other++) {
            if (members_find(&replica->members, other->id) == NULL &&
                (view == NULL || other->touched_ms < view->touched_ms)) {
                view = other;
            }
        }
        ASSERT(view != NULL);
        *view = (struct peer_view){.id = id, .heard_ms = replica->now.monotonic_ms};
    }
    view->touched_ms = replica->now.monotonic_ms + 1;
    return view;
}

const char *replica_address_of(const struct replica *replica, uint64_t id)
{
    const struct peer_view *view = find_view(replica, id);
    const struct member *member = members_find(&replica->members, id);
    if (id == replica->id) {
        return replica->address;
    }
    if (view != NULL && view->address[0] != '\0') {
        return view->address;
    }
    return member != NULL ? member->address : NULL;
}

static uint64_t silent_ms(const struct replica *replica, uint64_t id)
{
    const struct peer_view *view = find_view(replica, id);
    if (id == replica->id) {
        return 0;
    }
    return view != NULL && view->was_heard ? replica->now.monotonic_ms - view->heard_ms
                                           : NIXIE_NEVER;
}

static bool is_reachable(const struct replica *replica, uint64_t id)
{
    return silent_ms(replica, id) < patience_ms(replica) / 2;
}

/* A new leader has not had the time to hear anybody. */
static bool is_down(const struct replica *replica, uint64_t id)
{
    const struct peer_view *view = find_view(replica, id);
    const uint64_t since_ms =
        max_u64(view != NULL ? view->heard_ms : 0, replica->leader_changed_ms);
    return id != replica->id && replica->now.monotonic_ms - since_ms >= patience_ms(replica);
}

static bool has_caught_up(const struct replica *replica, uint64_t id)
{
    const uint64_t matched = engine_progress(replica->engine, id).matched;
    return is_reachable(replica, id) && matched > 0 &&
           matched + CAUGHT_UP_ENTRIES >= replica->applied;
}

/* ---- Changes --------------------------------------------------------------------------------- */

struct engine_change replica_apply_members(struct replica *replica, const struct entry *entry)
{
    static const char *const verbs[] = {
        [MEMBER_LEARNS] = "joins as a learner",
        [MEMBER_VOTES] = "has caught up, and now votes",
        [MEMBER_LEAVES] = "is removed",
    };
    struct members next;
    const bool whole = members_from_entry(entry, &next);
    ASSERT(whole);
    const struct engine_change change = members_change(&replica->members, &next);
    if (change.kind != MEMBER_UNCHANGED) {
        const struct members *list = change.kind == MEMBER_LEAVES ? &replica->members : &next;
        replica_log(replica, NIXIE_LOG_INFO, "%016" PRIx64 " at %s %s; %zu of %zu members vote",
                    change.id, members_find(list, change.id)->address, verbs[change.kind],
                    members_voter_count(&next), next.count);
    }
    replica->members = next;
    return change;
}

static bool can_change(const struct replica *replica)
{
    const struct engine_status status = engine_status(replica->engine);
    return !replica->ended && status.leads && !status.transfers && !status.changes_members &&
           replica->slots[replica->applied - replica->base].term == status.term;
}

static void propose(struct replica *replica, const struct members *members)
{
    struct entry *entry = members_to_entry(members);
    const bool proposed = replica_append(replica, entry);
    ASSERT(proposed);
    entry_release(entry);
}

static void propose_member(struct replica *replica, uint64_t id, bool votes, const char *address)
{
    struct member member = {.id = id, .votes = votes};
    (void)snprintf(member.address, sizeof member.address, "%s", address);
    struct members next = replica->members;
    members_put(&next, &member);
    propose(replica, &next);
}

bool replica_remove(struct replica *replica, uint64_t id, struct nixie_error *error)
{
    if (members_find(&replica->members, id) == NULL) {
        return FAIL(error, NIXIE_NOT_FOUND, "%016" PRIx64 " is no member of the cluster.", id);
    }
    if (id == replica->id) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "%016" PRIx64 " leads the cluster. Hand over first.",
                    id);
    }
    if (!can_change(replica)) {
        return FAIL(error, NIXIE_BUSY, "Another change of the cluster is under way. Try again.");
    }
    struct members next = replica->members;
    members_remove(&next, id);
    size_t reachable = 0;
    for (size_t i = 0; i < next.count; i++) {
        reachable += next.each[i].votes && is_reachable(replica, next.each[i].id);
    }
    if (2 * reachable <= members_voter_count(&next)) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "That would leave no quorum: only %zu of the other %zu voters can be reached.",
                    reachable, members_voter_count(&next));
    }
    propose(replica, &next);
    return true;
}

PRINTF_LIKE(3, 4)
static void say(struct answer *answer, enum admission admission, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    answer->admission = admission;
    (void)vsnprintf(answer->text, sizeof answer->text, format, arguments);
    va_end(arguments);
}

/* An empty disk is a new member. The one that had its address is removed first. */
static void make_way(struct replica *replica, uint64_t former, struct answer *answer)
{
    struct nixie_error error;
    if (!is_down(replica, former)) {
        say(answer, ADMISSION_LATER,
            "the member %016" PRIx64 " has that address, and was heard lately", former);
    } else if (replica_remove(replica, former, &error)) {
        replica_log(replica, NIXIE_LOG_WARNING,
                    "an empty node has the address of %016" PRIx64 ", and takes its place", former);
        say(answer, ADMISSION_LATER, "the former member at that address is being removed");
    } else {
        say(answer, ADMISSION_LATER, "%.200s", error.text);
    }
}

static void admit(struct replica *replica, const struct greeting *greeting, struct answer *answer)
{
    const struct members *members = &replica->members;
    if (replica->leader != replica->id) {
        const char *leader =
            replica->leader != 0 ? replica_address_of(replica, replica->leader) : NULL;
        say(answer, leader != NULL ? ADMISSION_ELSEWHERE : ADMISSION_LATER, "%s",
            leader != NULL ? leader : "it knows no leader");
        return;
    }
    if (members_find(members, greeting->from) != NULL) {
        return;
    }
    say(answer, ADMISSION_LATER, "it is being added");
    if (!can_change(replica)) {
        return;
    }
    for (size_t i = 0; i < members->count; i++) {
        if (strcmp(members->each[i].address, greeting->address) == 0) {
            make_way(replica, members->each[i].id, answer);
            return;
        }
    }
    if (members->count == MEMBERS_MAX) {
        say(answer, ADMISSION_REFUSED, "the cluster has %d members, which is the most",
            MEMBERS_MAX);
    } else {
        propose_member(replica, greeting->from, false, greeting->address);
    }
}

bool replica_is_stranger(const struct replica *replica, uint64_t id)
{
    return replica->lead_term != 0 && members_find(&replica->members, id) == NULL;
}

void replica_greet(struct replica *replica, const struct greeting *greeting, struct answer *answer)
{
    say(answer, ADMISSION_ACCEPTED, "%s", "");
    if (greeting->format < replica->members.format) {
        say(answer, ADMISSION_REFUSED,
            "the cluster's data has format %" PRIu64 ", and that nixie reads only %" PRIu64,
            replica->members.format, greeting->format);
    } else if (greeting->purpose == LINK_JOIN) {
        admit(replica, greeting, answer);
    } else if (greeting->purpose == LINK_CONTROL && replica_is_stranger(replica, greeting->from)) {
        say(answer, ADMISSION_REMOVED, "%016" PRIx64 " is no member", greeting->from);
    } else if (greeting->purpose == LINK_RELAY) {
        say(answer, replica->serves ? ADMISSION_ACCEPTED : ADMISSION_LATER, "%s", "");
    } else {
        struct peer_view *view = replica_view(replica, greeting->from);
        memcpy(view->address, greeting->address, sizeof view->address);
    }
}

/* ---- Handing over ---------------------------------------------------------------------------- */

bool replica_choose_successor(const struct replica *replica, uint64_t *to,
                              struct nixie_error *error)
{
    const struct members *members = &replica->members;
    if (*to != 0 && members_find(members, *to) == NULL) {
        return FAIL(error, NIXIE_NOT_FOUND, "%016" PRIx64 " is no member of the cluster.", *to);
    }
    if (*to == replica->id) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "%016" PRIx64 " leads already.", *to);
    }
    uint64_t best = 0;
    uint64_t best_matched = 0;
    for (const struct member *each = members->each; each < members->each + members->count; each++) {
        const uint64_t matched = engine_progress(replica->engine, each->id).matched;
        if (each->id != replica->id && (*to == 0 || *to == each->id) && each->votes &&
            has_caught_up(replica, each->id) && matched > best_matched) {
            best = each->id;
            best_matched = matched;
        }
    }
    if (best == 0) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "%s lead: that takes a voter that can be reached and has caught up.",
                    *to == 0 ? "No other member can" : "That member cannot");
    }
    *to = best;
    return true;
}

void replica_hand_over(struct replica *replica, uint64_t to)
{
    if (!replica->ended && replica->leader == replica->id) {
        engine_transfer(replica->engine, to);
        replica_drain(replica);
    }
}

static void leave_slow_disk(struct replica *replica)
{
    const uint64_t waited_ms = replica->now.monotonic_ms - replica->sync_began_ms;
    uint64_t to = 0;
    struct nixie_error ignored;
    if (replica->writes_synced < replica->writes &&
        waited_ms > max_u64(SLOW_SYNC_MS, patience_ms(replica) / 2) &&
        !engine_status(replica->engine).transfers &&
        replica_choose_successor(replica, &to, &ignored) &&
        engine_progress(replica->engine, to).matched == replica_last_index(replica)) {
        replica_log(replica, NIXIE_LOG_WARNING,
                    "handing over to %016" PRIx64 ", because a sync has taken %" PRIu64 " ms here",
                    to, waited_ms);
        replica_hand_over(replica, to);
    }
}

/* ---- Watching -------------------------------------------------------------------------------- */

static void report_on(struct replica *replica, const struct member *member)
{
    struct peer_view *view = replica_view(replica, member->id);
    const bool down = is_down(replica, member->id);
    if (down != view->reported_silent) {
        view->reported_silent = down;
        replica_log(replica, down ? NIXIE_LOG_WARNING : NIXIE_LOG_INFO, "%016" PRIx64 " at %s %s",
                    member->id, member->address, down ? "does not answer" : "answers again");
    }
    /* It must last, since a reply that is late makes a clock seem behind. */
    const uint64_t apart_ms = (uint64_t)llabs(view->clock_ahead_ms);
    view->clock_apart_ticks =
        apart_ms >= CLOCKS_APART_MS && !down ? view->clock_apart_ticks + 1 : 0;
    if (view->clock_apart_ticks == patience_ms(replica) / REPLICA_TICK_MS * 2) {
        replica_log(replica, NIXIE_LOG_WARNING,
                    "the clock of %s is %" PRIu64 " ms %s this one, which would shift schedules "
                    "and the expiry of tokens after a failover",
                    member->address, apart_ms, view->clock_ahead_ms > 0 ? "ahead of" : "behind");
    }
}

void replica_tend_members(struct replica *replica)
{
    const struct members *members = &replica->members;
    const struct member *moved = NULL;
    const struct member *ready = NULL;
    size_t ready_count = 0;
    replica->needed_from = replica->applied;
    for (const struct member *each = members->each; each < members->each + members->count; each++) {
        if (each->id != replica->id) {
            report_on(replica, each);
            replica->needed_from =
                min_u64(replica->needed_from, engine_progress(replica->engine, each->id).matched);
        }
        if (strcmp(replica_address_of(replica, each->id), each->address) != 0) {
            moved = each;
        }
        if (!each->votes && has_caught_up(replica, each->id)) {
            ready = each;
            ready_count++;
        }
    }
    if (can_change(replica) && moved != NULL) {
        propose_member(replica, moved->id, moved->votes, replica_address_of(replica, moved->id));
    } else if (can_change(replica) && ready != NULL &&
               (ready_count > 1 || members_voter_count(members) % 2 == 0)) {
        propose_member(replica, ready->id, true, ready->address);
    }
    leave_slow_disk(replica);
}

void replica_status(const struct replica *replica, struct replica_status *status)
{
    const bool leads = replica->leader == replica->id;
    const struct peer_view *leader =
        replica->leader != 0 ? find_view(replica, replica->leader) : NULL;
    *status = (struct replica_status){
        .id = replica->id,
        .term = replica->term,
        .leader = replica->leader,
        .applied = replica->applied,
        .last = replica_last_index(replica),
        .leaderless_ms =
            replica->leader == 0 ? replica->now.monotonic_ms - replica->leader_changed_ms : 0,
        .leader_serves = leads ? replica->serves : leader != NULL && (leader->flags & PEER_SERVES),
        .needed_from = replica->needed_from,
        .member_count = replica->members.count,
    };
    size_t with_room = 0;
    size_t low = 0;
    for (size_t i = 0; i < replica->members.count; i++) {
        const struct member *member = &replica->members.each[i];
        const struct peer_view *view = find_view(replica, member->id);
        const struct engine_progress progress = engine_progress(replica->engine, member->id);
        struct member_status *each = &status->members[i];
        *each = (struct member_status){
            .member = *member,
            .silent_ms = silent_ms(replica, member->id),
            .reachable = is_reachable(replica, member->id),
            .low_on_disk = view != NULL ? (view->flags & PEER_LOW_ON_DISK) != 0
                                        : member->id == replica->id && replica->low_on_disk,
            .clock_ahead_ms = view != NULL ? view->clock_ahead_ms : 0,
            .lag_entries = leads ? subtract_saturating(replica->applied, progress.matched) : 0,
            .needs_snapshot = leads && progress.needs_snapshot,
        };
        if (member->votes && each->reachable) {
            *(each->low_on_disk && member->id != replica->id ? &low : &with_room) += 1;
        }
    }
    status->majority_low_on_disk =
        leads && low > 0 && 2 * with_room <= members_voter_count(&replica->members);
}
