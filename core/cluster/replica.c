#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/number.h"
#include "core/cluster/replica_state.h"

enum { HEARTBEATS_PER_ELECTION = 6 };

/* A message that must not leave, or a number that the engine must not hear, before a sync. */
struct unsynced {
    struct list node;
    uint64_t write_count, number;
    struct peer_message *message;
};

struct proposal_ticket {
    struct list node;
    uint64_t index, round;
    void *value;
};

void replica_log(const struct replica *replica, enum nixie_log_level level, const char *format, ...)
{
    char line[768];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    replica->host.log(replica->host.context, level, line);
}

static void end(struct replica *replica, enum replica_end why)
{
    replica->ended = true;
    replica->host.end(replica->host.context, why);
}

/* ---- The log --------------------------------------------------------------------------------- */

static struct log_slot *slot_at(const struct replica *replica, uint64_t index)
{
    ASSERT(index >= replica->base && index <= replica_last_index(replica));
    return &replica->slots[index - replica->base];
}

static void push_slot(struct replica *replica, struct log_label label, struct entry *entry)
{
    ARRAY_RESERVE(replica->slots, replica->slot_capacity, replica->slot_count + 1);
    replica->slots[replica->slot_count++] =
        (struct log_slot){label.term, label.size, label.kind, entry};
}

static void drop_slots_from(struct replica *replica, uint64_t index)
{
    while (replica->base + replica->slot_count > index) {
        entry_release(replica->slots[--replica->slot_count].entry);
    }
}

void replica_forget(struct replica *replica, uint64_t first)
{
    if (first > replica->base + 1) {
        ASSERT(first - 1 <= replica->applied);
        const size_t count = first - 1 - replica->base;
        replica->base += count;
        replica->slot_count -= count;
        memmove(replica->slots, replica->slots + count,
                replica->slot_count * sizeof *replica->slots);
    }
}

/* ---- What the engine asks for ---------------------------------------------------------------- */

static struct engine_bounds tell_bounds(void *context)
{
    const struct replica *replica = context;
    return (struct engine_bounds){replica->base + 1, replica_last_index(replica), replica->applied};
}

static struct engine_label tell_label(void *context, uint64_t index)
{
    const struct log_slot *slot = slot_at(context, index);
    return (struct engine_label){index, slot->term, slot->size, slot->kind == RECORD_MEMBERS};
}

static void count_write(struct replica *replica)
{
    if (replica->writes++ == replica->writes_synced) {
        replica->sync_began_ms = replica->now.monotonic_ms;
    }
}

static void save_vote(void *context, uint64_t term, uint64_t vote)
{
    struct replica *replica = context;
    count_write(replica);
    replica->vote_write = replica->writes;
    replica->host.save_vote(replica->host.context, term, vote);
}

static void append(void *context, const struct engine_label *label)
{
    struct replica *replica = context;
    struct entry *entry = NULL;
    if (replica->offered_count > 0) {
        const uint64_t at = label->index - replica->offered[0]->label.index;
        ASSERT(at < replica->offered_count);
        entry = entry_retain(replica->offered[at]);
    } else {
        entry = entry_of_rows(RECORD_ENTRY, NULL, 0); /* With which a leader begins its term. */
        entry->label.index = label->index;
        entry->label.term = label->term;
    }
    ASSERT(entry->label.term == label->term &&
           (entry->label.kind == RECORD_MEMBERS) == label->changes_members);
    ASSERT(label->index > replica->applied && label->index <= replica_last_index(replica) + 1);
    drop_slots_from(replica, label->index);
    push_slot(replica, entry->label, entry);
    count_write(replica);
    replica->host.append(replica->host.context, entry);
}

static void hold(struct replica *replica, uint64_t number, struct peer_message *message)
{
    struct unsynced *held = NEW(struct unsynced);
    *held = (struct unsynced){.write_count = replica->writes, .number = number, .message = message};
    list_append(&replica->unsynced, &held->node);
}

static void await_sync(void *context, uint64_t number)
{
    hold(context, number, NULL);
}

static void send(void *context, const struct engine_header *header, size_t entry_count,
                 bool after_sync)
{
    struct replica *replica = context;
    ASSERT(entry_count <= MESSAGE_ENTRIES_MAX);
    struct peer_message *message = peer_message_create(header, entry_count);
    for (size_t i = 0; i < entry_count; i++) {
        const uint64_t index = header->index + 1 + i;
        const struct log_slot *slot = slot_at(replica, index);
        message->entries[i] =
            slot->entry != NULL
                ? entry_retain(slot->entry)
                : entry_create((struct log_label){index, slot->term, slot->kind, slot->size});
    }
    message->flags =
        (replica->serves ? PEER_SERVES : 0) | (replica->low_on_disk ? PEER_LOW_ON_DISK : 0);
    message->wall_ms = replica->now.unix_ms;
    message->steady_ms =
        replica->serves ? replica->now.monotonic_ms + replica->steady_offset_ms : 0;
    message->needed_from = replica->needed_from;
    if (header->type == MESSAGE_HEARTBEAT && header->commit >= replica->base) {
        message->header.commit_term = slot_at(replica, header->commit)->term;
    }
    /* A reply to a heartbeat promises nothing of the log, so a slow disk need not cost the leader
     * its majority. A lone voter leads before its term is durable, and must not be heard yet. */
    if ((after_sync && header->type != MESSAGE_HEARTBEAT_REPLY) ||
        replica->writes_synced < replica->vote_write) {
        hold(replica, 0, message);
    } else {
        replica->host.send(replica->host.context, message);
    }
}

static struct engine_change apply(void *context, uint64_t index)
{
    struct replica *replica = context;
    ASSERT(index == replica->applied + 1);
    struct log_slot *slot = slot_at(replica, index);
    const struct engine_change change = slot->kind == RECORD_MEMBERS
                                            ? replica_apply_members(replica, slot->entry)
                                            : (struct engine_change){MEMBER_UNCHANGED, 0};
    entry_release(slot->entry);
    slot->entry = NULL;
    replica->applied = index;
    replica->host.apply(replica->host.context, index);
    return change;
}

static void confirm(void *context, uint64_t round)
{
    struct replica *replica = context;
    replica->rounds_confirmed = max_u64(replica->rounds_confirmed, round);
}

static void install(void *context)
{
    end(context, END_SNAPSHOT);
}

/* ---- Driving the engine ---------------------------------------------------------------------- */

static void draw_timeout(struct replica *replica)
{
    replica->timeout_ticks =
        replica->election_ticks + random_next(&replica->random) % replica->election_ticks;
}

static void note_leader(struct replica *replica, struct engine_status status)
{
    if (status.leader == replica->leader && status.term == replica->term) {
        return;
    }
    if (status.leads) {
        replica_log(replica, NIXIE_LOG_INFO, "this node was elected to lead in term %" PRIu64,
                    status.term);
    } else if (status.leader != 0) {
        const char *address = replica_address_of(replica, status.leader);
        replica_log(replica, NIXIE_LOG_INFO, "%016" PRIx64 " at %s leads in term %" PRIu64,
                    status.leader, address != NULL ? address : "an unknown address", status.term);
    } else if (replica->leader != 0) {
        replica_log(replica, NIXIE_LOG_WARNING, "%016" PRIx64 " no longer leads; electing a leader",
                    replica->leader);
    }
    if (status.leader != 0 || replica->leader != 0) {
        replica->leader_changed_ms = replica->now.monotonic_ms;
    }
    replica->term = status.term;
    replica->leader = status.leader;
    draw_timeout(replica);
}

/* Returns whether the engine may have more to say. */
static bool release_synced(struct replica *replica)
{
    uint64_t number = 0;
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not follow list_remove. */
    LIST_EACH (node, &replica->unsynced) {
        struct unsynced *held = CONTAINER_OF(node, struct unsynced, node);
        if (held->write_count > replica->writes_synced) {
            break;
        }
        if (held->message != NULL) {
            replica->host.send(replica->host.context, held->message);
        }
        number = max_u64(number, held->number);
        list_remove(node);
        free(held);
    }
    if (number != 0) {
        engine_synced(replica->engine, number);
    }
    return number != 0;
}

static void release_tickets(struct replica *replica)
{
    LIST_EACH (node, &replica->tickets) {
        struct proposal_ticket *ticket = CONTAINER_OF(node, struct proposal_ticket, node);
        if (ticket->index > replica->applied || ticket->round > replica->rounds_confirmed) {
            break;
        }
        replica->host.release(replica->host.context, ticket->value);
        list_remove(node);
        free(ticket);
    }
}

void replica_drain(struct replica *replica)
{
    const struct engine_status status = engine_status(replica->engine);
    /* Before another leader's entry is applied, which could delete a body that is being read. */
    if (replica->lead_term != 0 && (!status.leads || status.term != replica->lead_term)) {
        end(replica, END_DEPOSED);
    }
    if (!replica->ended) {
        note_leader(replica, status);
        engine_drain(replica->engine);
    }
    replica->offered_count = 0;
    while (!replica->ended && release_synced(replica)) {
        engine_drain(replica->engine);
    }
    if (!replica->ended) {
        release_tickets(replica);
    }
}

struct replica *replica_create(const struct replica_options *options)
{
    struct replica *replica = NEW(struct replica);
    replica->host = options->host;
    replica->id = options->id;
    (void)snprintf(replica->address, sizeof replica->address, "%s", options->address);
    replica->random = options->seed;
    replica->election_ticks =
        max_u64(options->election_ms / REPLICA_TICK_MS, HEARTBEATS_PER_ELECTION);
    replica->now = options->now;
    replica->leader_changed_ms = options->now.monotonic_ms;
    replica->members = options->members;
    replica->base = options->base.index;
    replica->applied = options->applied;
    list_init(&replica->unsynced);
    list_init(&replica->tickets);
    draw_timeout(replica);

    push_slot(replica, options->base, NULL);
    for (size_t i = 0; i < options->entry_count; i++) {
        struct entry *entry = options->entries[i];
        const bool keeps = entry->bytes != NULL && entry->label.index > options->applied;
        push_slot(replica, entry->label, keeps ? entry_retain(entry) : NULL);
        entry_release(entry);
    }
    replica->engine = engine_create(&(struct engine_options){
        .id = options->id,
        .term = options->term,
        .vote = options->vote,
        .heartbeat_ticks = replica->election_ticks / HEARTBEATS_PER_ELECTION,
        .election_ticks = replica->election_ticks,
        .members = members_for_engine(&options->members),
        .calls = {replica, tell_bounds, tell_label, save_vote, append, send, await_sync, apply,
                  confirm, install},
    });
    return replica;
}

void replica_destroy(struct replica *replica)
{
    replica_resign(replica);
    engine_destroy(replica->engine);
    LIST_EACH (node, &replica->unsynced) {
        struct unsynced *held = CONTAINER_OF(node, struct unsynced, node);
        if (held->message != NULL) {
            peer_message_destroy(held->message);
        }
        free(held);
    }
    drop_slots_from(replica, replica->base);
    free(replica->slots);
    free(replica);
}

void replica_tick(struct replica *replica, struct nixie_time now, bool low_on_disk)
{
    replica->now = now;
    replica->low_on_disk = low_on_disk;
    /* A lone voter wins at once, and the engine takes no leader whose log is not yet durable. */
    const bool must_wait = replica->leader != replica->id &&
                           replica->writes_synced < replica->writes &&
                           members_voter_count(&replica->members) == 1;
    if (replica->ended || must_wait) {
        return;
    }
    if (engine_tick(replica->engine, replica->timeout_ticks)) {
        draw_timeout(replica);
    }
    replica_drain(replica);
    if (!replica->ended && replica->leader == replica->id) {
        replica_tend_members(replica);
    }
}

/* A leader's heartbeat commits only what this node has told it is durable here. */
static bool shows_lost_log(const struct replica *replica, const struct engine_header *header)
{
    return header->type == MESSAGE_HEARTBEAT && header->term >= replica->term &&
           header->commit > replica->applied &&
           (header->commit > replica_last_index(replica) ||
            (header->commit_term != 0 &&
             header->commit_term != slot_at(replica, header->commit)->term));
}

static void take_news(struct replica *replica, const struct peer_message *message)
{
    struct peer_view *view = replica_view(replica, message->header.from);
    view->was_heard = true;
    view->heard_ms = replica->now.monotonic_ms;
    if (message->header.type == MESSAGE_HEARTBEAT_REPLY ||
        message->header.type == MESSAGE_HEARTBEAT) {
        view->flags = message->flags;
        view->clock_ahead_ms = (int64_t)message->wall_ms - (int64_t)replica->now.unix_ms;
    }
    if (message->header.type != MESSAGE_HEARTBEAT || message->header.term < replica->term) {
        return;
    }
    replica->needed_from = message->needed_from;
    if (message->steady_ms != 0 && replica->lead_term == 0) {
        replica->steady_offset_ms = message->steady_ms - replica->now.monotonic_ms;
        replica->knows_steady = true;
    }
}

void replica_receive(struct replica *replica, const struct peer_message *message,
                     const struct members *members)
{
    if (replica->ended) {
        return;
    }
    if (shows_lost_log(replica, &message->header)) {
        end(replica, END_LOG_LOST);
        return;
    }
    take_news(replica, message);
    struct engine_label labels[MESSAGE_ENTRIES_MAX];
    for (size_t i = 0; i < message->entry_count; i++) {
        const struct log_label *label = &message->entries[i]->label;
        labels[i] = (struct engine_label){label->index, label->term, label->size,
                                          label->kind == RECORD_MEMBERS};
    }
    const struct engine_members listed =
        members != NULL ? members_for_engine(members) : (struct engine_members){0};
    engine_step(replica->engine, &message->header, labels, message->entry_count,
                members != NULL ? &listed : NULL);
    replica->offered = message->entries;
    replica->offered_count = message->entry_count;
    replica_drain(replica);
}

void replica_synced(struct replica *replica, uint64_t write_count)
{
    ASSERT(write_count >= replica->writes_synced && write_count <= replica->writes);
    replica->writes_synced = write_count;
    replica->sync_began_ms = replica->now.monotonic_ms;
    if (!replica->ended) {
        replica_drain(replica);
    }
}

void replica_unreachable(struct replica *replica, uint64_t id)
{
    if (!replica->ended) {
        engine_unreachable(replica->engine, id);
        replica_drain(replica);
    }
}

void replica_snapshot_sent(struct replica *replica, uint64_t id, bool arrived)
{
    if (!replica->ended) {
        engine_snapshot_sent(replica->engine, id, arrived);
        replica_drain(replica);
    }
}

/* ---- Serving --------------------------------------------------------------------------------- */

bool replica_append(struct replica *replica, struct entry *entry)
{
    if (!engine_propose(replica->engine, entry->label.kind == RECORD_MEMBERS)) {
        return false;
    }
    entry->label.index = replica_last_index(replica) + 1;
    entry->label.term = replica->term;
    replica->offered = &entry;
    replica->offered_count = 1;
    replica_drain(replica);
    replica->offered = NULL;
    return true;
}

bool replica_take_lead(struct replica *replica, uint64_t *steady_ms)
{
    if (replica->ended || replica->leader != replica->id || replica->lead_term != 0 ||
        replica->applied != replica_last_index(replica) ||
        engine_status(replica->engine).transfers) {
        return false;
    }
    ASSERT(slot_at(replica, replica->applied)->term == replica->term);
    replica->lead_term = replica->term;
    *steady_ms = replica->knows_steady ? replica->now.monotonic_ms + replica->steady_offset_ms : 0;
    return true;
}

void replica_serve(struct replica *replica, bool serves, uint64_t steady_offset_ms)
{
    ASSERT(replica->lead_term != 0);
    replica->serves = serves;
    replica->steady_offset_ms = steady_offset_ms;

    replica->knows_steady = true;
    if (!replica->ended) {
        engine_ping(replica->engine);
        replica_drain(replica);
    }
}

bool replica_propose(struct replica *replica, struct entry *entry, void *ticket)
{
    ASSERT(replica->lead_term != 0);
    if (replica->ended || engine_status(replica->engine).transfers) {
        return false;
    }
    struct proposal_ticket *waiting = NEW(struct proposal_ticket);
    waiting->value = ticket;
    list_append(&replica->tickets, &waiting->node);
    if (entry != NULL) {
        waiting->index = replica_last_index(replica) + 1;
        const bool proposed = replica_append(replica, entry);
        ASSERT(proposed);
    } else {
        waiting->round = ++replica->rounds;
        engine_confirm(replica->engine, waiting->round);
        replica_drain(replica);
    }
    return true;
}

void replica_resign(struct replica *replica)
{
    replica->lead_term = 0;
    replica->serves = false;
    LIST_EACH (node, &replica->tickets) {
        free(CONTAINER_OF(node, struct proposal_ticket, node));
    }
    list_init(&replica->tickets);
}
