/* The promises of a cluster, held against what its machines do. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "tests/cluster/world.h"

void violate(struct world *world, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (world->violation[0] == '\0') {
        (void)vsnprintf(world->violation, sizeof world->violation, format, arguments);
    }
    va_end(arguments);
}

/* Returns what was there before, or 0. */
static uint64_t note(uint64_t **numbers, size_t *count, size_t *capacity, uint64_t at,
                     uint64_t value)
{
    ARRAY_RESERVE(*numbers, *capacity, at + 1);
    while (*count <= at) {
        (*numbers)[(*count)++] = 0;
    }
    const uint64_t before = (*numbers)[at];
    (*numbers)[at] = value;
    return before;
}

void check_leader(struct world *world, uint64_t term, uint64_t id)
{
    const uint64_t before =
        note(&world->leaders, &world->leader_count, &world->leader_capacity, term, id);
    world->totals->elections += before == 0;
    if (before != 0 && before != id) {
        violate(world, "term %" PRIu64 " has two leaders", term);
    }
}

void check_applied(struct world *world, const struct applied_state *state)
{
    const uint64_t before =
        note(&world->hashes, &world->hash_count, &world->hash_capacity, state->index, state->hash);
    if (before != 0 && before != state->hash) {
        violate(world, "two nodes applied different entries up to %" PRIu64, state->index);
    }
}

void check_vote(struct machine *machine, const struct engine_header *header)
{
    struct world *world = machine->world;
    if (header->type != MESSAGE_VOTE && (header->type != MESSAGE_VOTE_REPLY || header->reject)) {
        return;
    }
    const struct cast_vote cast = {header->from, header->term,
                                   header->type == MESSAGE_VOTE ? header->from : header->to};
    for (const struct cast_vote *other = world->votes; other < world->votes + world->vote_count;
         other++) {
        if (other->voter == cast.voter && other->term == cast.term &&
            other->candidate != cast.candidate) {
            violate(world, "a node voted twice in term %" PRIu64, cast.term);
        }
    }
    ARRAY_RESERVE(world->votes, world->vote_capacity, world->vote_count + 1);
    world->votes[world->vote_count++] = cast;
}

static bool has_synced(const struct simulated_disk *disk, const struct log_label *label)
{
    return label->index <= disk->base.index ||
           (label->index - disk->base.index <= disk->count &&
            disk->entries[label->index - disk->base.index - 1]->label.term == label->term);
}

/* The members may have changed since it was committed, so the fewest that any list needed do. */
static void check_majority(const struct machine *machine, const struct log_label *label)
{
    struct world *world = machine->world;
    size_t holders = 0;
    for (size_t i = 0; i < world->machine_count; i++) {
        holders += has_synced(&world->machines[i].disk, label) ||
                   label->index <= world->machines[i].wiped_index;
    }
    if (holders < members_voter_count(&machine->state.members) / 2 +
                      members_voter_count(&machine->state.members) % 2) {
        violate(world, "entry %" PRIu64 " was acknowledged while only %zu nodes had synced it",
                label->index, holders);
    }
}

void check_answer(struct machine *machine, const struct client_call *call)
{
    struct world *world = machine->world;
    if (call->seen_index < call->least_index) {
        violate(world,
                "a client was answered as of entry %" PRIu64
                ", after another had been told of %" PRIu64,
                call->seen_index, call->least_index);
    }
    if (call->entry != NULL) {
        check_majority(machine, &call->entry->label);
    }
    world->answered_index = max_u64(world->answered_index, call->seen_index);
    world->last_answer_ms = world->now_ms;
    *(call->entry != NULL ? &world->totals->writes : &world->totals->reads) += 1;
}
