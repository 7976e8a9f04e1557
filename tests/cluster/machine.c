/* The host of one replica. It does what core/node and net/cluster do, with memory for a disk. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/cluster/world.h"

enum { JOIN_EVERY_MS = 50, KEPT_ENTRIES = 150, RESTART_MS = 20 };

/* ---- The disk -------------------------------------------------------------------------------- */

static struct entry *entry_at(const struct simulated_disk *disk, uint64_t index)
{
    ASSERT(index > disk->base.index && index - disk->base.index <= disk->count);
    return disk->entries[index - disk->base.index - 1];
}

static void advance(struct applied_state *state, const struct entry *entry)
{
    ASSERT(entry->label.index == state->index + 1);
    state->index++;
    state->term = entry->label.term;
    state->hash = bytes_hash(bytes_of(entry->bytes, entry->label.size), state->hash + state->term);
    if (entry->label.kind == RECORD_MEMBERS) {
        members_from_entry(entry, &state->members);
    }
}

static void truncate_disk(struct simulated_disk *disk, size_t count)
{
    while (disk->count > count) {
        entry_release(disk->entries[--disk->count]);
    }
}

static void make_durable(struct machine *machine, size_t count)
{
    struct simulated_disk *disk = &machine->disk;
    for (size_t i = 0; i < machine->pending_count; i++) {
        const struct pending_write *write = &machine->pending[i];
        if (i >= count) {
            entry_release(write->entry);
        } else if (write->entry == NULL) {
            disk->term = write->term;
            disk->vote = machine->world->planted == PLANTED_FORGOTTEN_VOTE ? 0 : write->vote;
        } else {
            truncate_disk(disk, write->entry->label.index - disk->base.index - 1);
            ARRAY_RESERVE(disk->entries, disk->capacity, disk->count + 1);
            disk->entries[disk->count++] = write->entry;
            disk->applied = machine->state;
        }
    }
    machine->pending_count = 0;
}

static void retire(struct machine *machine)
{
    struct simulated_disk *disk = &machine->disk;
    size_t count = 0;
    for (; disk->base.index + KEPT_ENTRIES < disk->applied.index; count++) {
        advance(&disk->base, disk->entries[count]);
        entry_release(disk->entries[count]);
    }
    if (count > 0) {
        disk->count -= count;
        memmove((void *)disk->entries, (void *)(disk->entries + count),
                disk->count * sizeof(struct entry *));
        replica_forget(machine->replica, disk->base.index + 1);
    }
}

/* ---- The replica's host ---------------------------------------------------------------------- */

static void push_write(struct machine *machine, struct pending_write write)
{
    if (machine->pending_count == 0) {
        struct world *world = machine->world;
        const bool stalls = !world->calm && roll(world, 2000) == 0;
        machine->sync_at_ms = world->now_ms + roll(world, stalls ? 3000 : world->sync_ms_max);
    }
    ARRAY_RESERVE(machine->pending, machine->pending_capacity, machine->pending_count + 1);
    machine->pending[machine->pending_count++] = write;
    machine->written_count++;
}

static void save_vote(void *machine, uint64_t term, uint64_t vote)
{
    push_write(machine, (struct pending_write){.term = term, .vote = vote});
}

static void append(void *machine, struct entry *entry)
{
    push_write(machine, (struct pending_write){.entry = entry_retain(entry)});
}

static struct greeting greeting_of(const struct machine *machine, enum link_purpose purpose,
                                   uint64_t to)
{
    struct greeting greeting = {
        PROTOCOL_VERSION, STORAGE_FORMAT, purpose, CLUSTER_ID, machine->disk.id, to, ""};
    memcpy(greeting.address, machine->address, sizeof machine->address);
    return greeting;
}

static void send_message(void *context, struct peer_message *message)
{
    struct machine *machine = context;
    struct world *world = machine->world;
    const struct engine_header *header = &message->header;
    const enum link_purpose purpose = header->type == MESSAGE_APPEND     ? LINK_LOG
                                      : header->type == MESSAGE_SNAPSHOT ? LINK_SNAPSHOT
                                                                         : LINK_CONTROL;
    const bool straggles = !world->calm && roll(world, 300) == 0;
    check_vote(machine, header);
    struct packet *packet = NEW(struct packet);
    *packet = (struct packet){.next = world->packets,
                              .due_ms = world->now_ms + 1 +
                                        roll(world, straggles ? 2000 : world->delay_ms_max),
                              .from = machine->number,
                              .to = header->to % MACHINES_MAX,
                              .link = greeting_of(machine, purpose, header->to),
                              .entry_count = message->entry_count};
    if (purpose == LINK_SNAPSHOT) {
        packet->snapshot = memory_copy(&machine->state, sizeof machine->state);
    }
    frame_put_message(&packet->frame, message);
    for (size_t i = 0; i < message->entry_count; i++) {
        struct entry *entry = message->entries[i];
        const uint64_t index = entry->label.index;
        /* Held until a sync, it may find its entries retired or replaced. */
        if (entry->bytes == NULL && index <= machine->disk.base.index) {
            packet->is_lost = true;
            continue;
        }
        packet->entries[i] =
            entry_retain(entry->bytes != NULL ? entry : entry_at(&machine->disk, index));
    }
    world->packets = packet;
    peer_message_destroy(message);
}

static void apply(void *context, uint64_t index)
{
    struct machine *machine = context;
    if (machine->world->planted == PLANTED_UNSYNCED_ACK) {
        make_durable(machine, machine->pending_count);
    }
    advance(&machine->state, entry_at(&machine->disk, index));
    check_applied(machine->world, &machine->state);
}

static void release(void *machine, void *ticket)
{
    struct client_call *call = ticket;
    if (!call->answered) {
        call->answered = true;
        check_answer(machine, call);
    }
    call->released = true;
}

static void end(void *context, enum replica_end why)
{
    struct machine *machine = context;
    machine->ended = true;
    machine->end = why;
    if (why == END_LOG_LOST) {
        violate(machine->world, "a node lost entries that it had acknowledged");
    }
}

static void log_line(void *context, enum nixie_log_level level, const char *line)
{
    const struct machine *machine = context;
    (void)level;
    if (machine->world->verbose) {
        printf("%7" PRIu64 " %s: %s\n", machine->world->now_ms, machine->address, line);
    }
}

/* ---- Life and death -------------------------------------------------------------------------- */

static struct nixie_time time_of(const struct machine *machine)
{
    const uint64_t now_ms = machine->world->now_ms;
    return (struct nixie_time){.unix_ms = now_ms,
                               .monotonic_ms = now_ms + machine->clock_offset_ms};
}

static void start(struct machine *machine)
{
    struct simulated_disk *disk = &machine->disk;
    for (size_t i = 0; i < disk->count; i++) {
        entry_retain(disk->entries[i]);
    }
    machine->state = disk->applied;
    machine->written_count = 0;
    machine->clock_offset_ms = roll(machine->world, DAY_MS);
    machine->replica = replica_create(&(struct replica_options){
        .host = {machine, save_vote, append, send_message, apply, release, end, log_line},
        .id = disk->id,
        .term = disk->term,
        .vote = disk->vote,
        .address = machine->address,
        .seed = random_next(&machine->world->random),
        .election_ms = ELECTION_MS_DEFAULT,
        .now = time_of(machine),
        .members = disk->applied.members,
        .applied = disk->applied.index,
        .base = {.index = disk->base.index, .term = disk->base.term},
        .entries = disk->entries,
        .entry_count = disk->count,
    });
}

static void drop_calls(struct machine *machine, bool all)
{
    for (struct client_call **link = &machine->calls, *call; (call = *link) != NULL;) {
        if (all || call->released) {
            *link = call->next;
            entry_release(call->entry);
            free(call);
        } else {
            link = &call->next;
        }
    }
}

void machine_crash(struct machine *machine, bool loses_power, uint64_t down_ms)
{
    if (machine->replica != NULL) {
        make_durable(machine, loses_power ? roll(machine->world, machine->pending_count + 1)
                                          : machine->pending_count);
        replica_destroy(machine->replica);
        drop_calls(machine, true);
    }
    machine->replica = NULL;
    machine->ended = machine->serves = false;
    machine->frozen_until_ms = 0;
    machine->up_at_ms = machine->world->now_ms + down_ms;
}

void machine_wipe(struct machine *machine)
{
    machine_crash(machine, true, roll(machine->world, 1000));
    machine->wiped_index = machine->disk.base.index + machine->disk.count;
    truncate_disk(&machine->disk, 0);
    free((void *)machine->disk.entries);
    machine->disk =
        (struct simulated_disk){.id = ++machine->world->last_id * MACHINES_MAX + machine->number};
}

void machine_found(struct machine *machine)
{
    struct simulated_disk *disk = &machine->disk;
    disk->term = 1;
    disk->has_joined = true;
    disk->base =
        (struct applied_state){.index = 2, .term = 1, .hash = 1, .members.format = STORAGE_FORMAT};
    members_put(&disk->base.members, &(struct member){.id = disk->id, .votes = true});
    disk->applied = disk->base;
}

static void restart_if_ended(struct machine *machine, const struct applied_state *snapshot)
{
    if (!machine->ended) {
        return;
    }
    const bool installs = machine->end == END_SNAPSHOT;
    machine_crash(machine, !installs, RESTART_MS);
    if (installs && (machine->world->calm || roll(machine->world, 8) != 0)) {
        ASSERT(snapshot != NULL);
        truncate_disk(&machine->disk, 0);
        machine->disk.base = machine->disk.applied = *snapshot;
        machine->world->totals->snapshots++;
    }
}

static bool is_awake(const struct machine *machine)
{
    return machine->replica != NULL && machine->world->now_ms >= machine->frozen_until_ms;
}

/* ---- Running --------------------------------------------------------------------------------- */

static void ask_to_join(struct machine *machine)
{
    struct world *world = machine->world;
    struct machine *other = &world->machines[roll(world, world->machine_count)];
    if (other == machine || !is_awake(other) || !other->disk.has_joined ||
        world->cut[machine->number][other->number]) {
        return;
    }
    struct answer answer;
    const struct greeting greeting = greeting_of(machine, LINK_JOIN, 0);
    replica_greet(other->replica, &greeting, &answer);
    machine->disk.has_joined |= answer.admission == ADMISSION_ACCEPTED;
    restart_if_ended(other, NULL);
}

static void sync_disk(struct machine *machine)
{
    struct world *world = machine->world;
    const bool is_due = machine->pending_count > 0 && world->now_ms >= machine->sync_at_ms;
    if (is_due) {
        make_durable(machine, machine->pending_count);
    }
    for (struct client_call *call = machine->calls; is_due && call != NULL; call = call->next) {
        if (world->planted == PLANTED_EARLY_ANSWER && call->entry != NULL && !call->answered) {
            call->answered = true;
            check_answer(machine, call);
        }
    }
    if (is_due || world->planted == PLANTED_UNSYNCED_ACK) {
        replica_synced(machine->replica, machine->written_count);
    }
    if (is_due && !machine->ended) {
        retire(machine);
    }
}

void machine_step(struct machine *machine)
{
    struct world *world = machine->world;
    if (machine->replica == NULL && world->now_ms >= machine->up_at_ms) {
        start(machine);
    }
    if (!is_awake(machine)) {
        return;
    }
    sync_disk(machine);
    if ((world->now_ms + machine->number) % REPLICA_TICK_MS == 0) {
        struct replica_status status;
        uint64_t steady_ms = 0;
        replica_tick(machine->replica, time_of(machine), false);
        replica_status(machine->replica, &status);
        if (status.leader == status.id && status.term == machine->disk.term) {
            check_leader(world, status.term, status.id);
        }
        if (!machine->serves && replica_take_lead(machine->replica, &steady_ms)) {
            machine->serves = true;
            machine->broker_index = machine->state.index;
            replica_serve(machine->replica, true, 0);
        }
        drop_calls(machine, false);
    }
    restart_if_ended(machine, NULL);
    if (machine->replica != NULL && world->now_ms % JOIN_EVERY_MS == 0 &&
        members_find(&machine->state.members, machine->disk.id) == NULL) {
        ask_to_join(machine);
    }
}

void machine_call(struct machine *machine, bool writes)
{
    struct world *world = machine->world;
    if (!is_awake(machine) || !machine->serves) {
        return;
    }
    struct client_call *call = NEW(struct client_call);
    *call = (struct client_call){.next = machine->calls,
                                 .seen_index = machine->broker_index,
                                 .least_index = world->answered_index};
    machine->calls = call;
    if (writes) {
        struct replica_status status;
        replica_status(machine->replica, &status);
        const uint64_t value = random_next(&world->random);
        const struct row row = {{FAMILY_MAIN, 1, 1}, (const uint8_t *)&value, sizeof value};
        call->entry = entry_of_rows(RECORD_ENTRY, &(struct row_list){&row, 1}, 1);
        call->seen_index = status.last + 1;
    }
    if (!writes && world->planted == PLANTED_STALE_READ) {
        release(machine, call);
    } else if (replica_propose(machine->replica, call->entry, call)) {
        machine->broker_index = call->seen_index;
    } else {
        call->released = call->answered = true;
    }
    restart_if_ended(machine, NULL);
}

/* ---- The network ----------------------------------------------------------------------------- */

static void packet_destroy(struct packet *packet)
{
    for (size_t i = 0; i < packet->entry_count; i++) {
        entry_release(packet->entries[i]);
    }
    buffer_free(&packet->frame);
    free(packet->snapshot);
    free(packet);
}

static bool arrive(struct machine *machine, const struct packet *packet)
{
    struct answer answer;
    replica_greet(machine->replica, &packet->link, &answer);
    if (answer.admission != ADMISSION_ACCEPTED) {
        return false;
    }
    struct peer_message *message = frame_take_message(buffer_bytes(&packet->frame), &packet->link);
    ASSERT(message != NULL);
    for (size_t i = 0; i < message->entry_count; i++) {
        message->entries[i]->bytes =
            memory_copy(packet->entries[i]->bytes, packet->entries[i]->label.size);
    }
    ASSERT(peer_message_is_whole(message));
    if (packet->snapshot != NULL) {
        message->header.index = packet->snapshot->index;
        message->header.log_term = packet->snapshot->term;
    }
    replica_receive(machine->replica, message,
                    packet->snapshot != NULL ? &packet->snapshot->members : NULL);
    peer_message_destroy(message);
    restart_if_ended(machine, packet->snapshot);
    return true;
}

static void deliver(struct world *world, const struct packet *packet)
{
    struct machine *from = &world->machines[packet->from];
    struct machine *to = &world->machines[packet->to];
    const bool arrived = !packet->is_lost && !world->cut[packet->from][packet->to] &&
                         roll(world, 100) >= world->loss_percent && to->replica != NULL &&
                         to->disk.id == packet->link.to && to->disk.has_joined &&
                         arrive(to, packet);
    if (from->replica == NULL || from->disk.id != packet->link.from) {
        return;
    }
    if (packet->snapshot != NULL) {
        replica_snapshot_sent(from->replica, packet->link.to, arrived);
    } else if (!arrived && roll(world, 4) == 0) {
        replica_unreachable(from->replica, packet->link.to);
    }
    restart_if_ended(from, NULL);
}

void packets_deliver(struct world *world)
{
    struct packet *due = NULL;
    for (struct packet **link = &world->packets, *packet; (packet = *link) != NULL;) {
        if (packet->due_ms <= world->now_ms &&
            world->now_ms >= world->machines[packet->to].frozen_until_ms) {
            *link = packet->next;
            packet->next = due;
            due = packet;
        } else {
            link = &packet->next;
        }
    }
    for (struct packet *next; due != NULL; due = next) {
        next = due->next;
        deliver(world, due);
        packet_destroy(due);
    }
}

void world_free(struct world *world)
{
    for (size_t i = 0; i < world->machine_count; i++) {
        machine_wipe(&world->machines[i]);
        free(world->machines[i].pending);
    }
    for (struct packet *next; world->packets != NULL; world->packets = next) {
        next = world->packets->next;
        packet_destroy(world->packets);
    }
    free(world->hashes);
    free(world->leaders);
    free(world->votes);
}
