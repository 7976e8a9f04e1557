/* Runs seeded clusters through crashes, power cuts, freezes, partitions, lost disks and handovers.
 *
 *   cluster_simulator [--seed N] [--runs N] [--plant FAULT] [--verbose]
 *
 * With a planted fault it succeeds only if some run catches it. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/cluster/world.h"

enum { STORM_MS = 30000, RECOVERY_MS = 30000, FAILOVER_MS = 5000 };

static const char *const faults[] = {
    [PLANTED_NOTHING] = "nothing",
    [PLANTED_EARLY_ANSWER] = "early-answer",
    [PLANTED_STALE_READ] = "stale-read",
    [PLANTED_UNSYNCED_ACK] = "unsynced-ack",
    [PLANTED_FORGOTTEN_VOTE] = "forgotten-vote",
};

static struct machine *any_machine(struct world *world)
{
    return &world->machines[roll(world, world->machine_count)];
}

static struct machine *leader_or_any(struct world *world)
{
    struct machine *chosen = any_machine(world);
    for (size_t i = 0; i < world->machine_count; i++) {
        chosen = world->machines[i].serves ? &world->machines[i] : chosen;
    }
    return chosen;
}

/* Whether every machine has durably applied that all of them vote. */
static bool is_whole(const struct world *world)
{
    for (size_t i = 0; i < world->machine_count; i++) {
        const struct members *members = &world->machines[i].disk.applied.members;
        for (size_t k = 0; k < world->machine_count; k++) {
            const struct member *member = members_find(members, world->machines[k].disk.id);
            if (member == NULL || !member->votes) {
                return false;
            }
        }
    }
    return true;
}

static void partition(struct world *world, const struct machine *victim)
{
    const uint64_t shape = roll(world, 4);
    for (size_t i = 0; i < world->machine_count; i++) {
        if (shape == 3) {
            world->cut[i][roll(world, world->machine_count)] = true;
        } else {
            world->cut[victim->number][i] |= shape != 0;
            world->cut[i][victim->number] |= shape != 1;
        }
    }
    world->totals->partitions++;
}

static void hand_over(struct world *world, struct machine *leader)
{
    uint64_t to = 0;
    struct nixie_error error;
    if (leader->serves && world->now_ms >= leader->frozen_until_ms &&
        replica_choose_successor(leader->replica, &to, &error)) {
        replica_resign(leader->replica);
        leader->serves = false;
        replica_hand_over(leader->replica, to);
        world->totals->handovers++;
    }
}

static void make_trouble(struct world *world)
{
    struct machine *victim = roll(world, 2) == 0 ? leader_or_any(world) : any_machine(world);
    const uint64_t kind = roll(world, 16);
    if (kind < 4) {
        machine_crash(victim, kind < 3, roll(world, roll(world, 2) == 0 ? 20 : 2000));
        world->totals->crashes++;
    } else if (kind < 6) {
        victim->frozen_until_ms = world->now_ms + roll(world, 2000);
        world->totals->freezes++;
    } else if (kind < 8) {
        partition(world, victim);
    } else if (kind == 8 && is_whole(world)) {
        machine_wipe(victim);
        world->totals->wipes++;
    } else if (kind == 9) {
        hand_over(world, leader_or_any(world));
    } else if (kind > 9) {
        memset(world->cut, 0, sizeof world->cut);
    }
}

/* A node that has just voted is the one whose crash is worth trying. */
static void crash_a_voter(struct world *world, size_t *votes_seen)
{
    for (; *votes_seen < world->vote_count; ++*votes_seen) {
        if (roll(world, 6) == 0) {
            machine_crash(&world->machines[world->votes[*votes_seen].voter % MACHINES_MAX], true,
                          0);
            world->totals->crashes++;
        }
    }
}

static void step(struct world *world)
{
    world->now_ms++;
    for (size_t i = 0; i < world->machine_count; i++) {
        /* Clients come first, so that a leader that thaws meets them before the news. */
        if (roll(world, 8) == 0) {
            machine_call(&world->machines[i], roll(world, 2) == 0);
        }
        machine_step(&world->machines[i]);
    }
    packets_deliver(world);
}

static bool is_sound(const struct world *world)
{
    return world->violation[0] == '\0';
}

/* Returns how long it took until a client was answered again, with the leader gone for good. */
static uint64_t recover_and_fail_over(struct world *world)
{
    memset(world->cut, 0, sizeof world->cut);
    world->calm = true;
    world->loss_percent = 0;
    world->delay_ms_max = world->sync_ms_max = 3;
    const uint64_t calm_ms = world->now_ms;
    while (is_sound(world) && !(world->now_ms > calm_ms + 4000 && is_whole(world) &&
                                world->last_answer_ms == world->now_ms)) {
        step(world);
        if (world->now_ms > calm_ms + RECOVERY_MS) {
            violate(world, "the cluster did not become whole again");
        }
    }
    const uint64_t killed_ms = world->now_ms;
    machine_crash(leader_or_any(world), true, DAY_MS);
    while (is_sound(world) && world->last_answer_ms <= killed_ms) {
        step(world);
        if (world->now_ms > killed_ms + FAILOVER_MS) {
            violate(world, "no client was answered with one node down");
        }
    }
    return world->now_ms - killed_ms;
}

static uint64_t run(struct world *world)
{
    world->random = world->seed;
    world->machine_count = roll(world, 3) == 0 ? 5 : 3;
    world->loss_percent = roll(world, 2) * roll(world, 10);
    world->delay_ms_max = 1 + roll(world, 40);
    world->sync_ms_max = 1 + roll(world, 30);
    for (size_t i = 0; i < world->machine_count; i++) {
        world->machines[i] = (struct machine){
            .world = world, .number = i, .address = {'n', (char)('0' + i), ':', '1'}};
        machine_wipe(&world->machines[i]);
    }
    machine_found(&world->machines[0]);
    const uint64_t trouble_every_ms = 100 + roll(world, 900);
    size_t votes_seen = 0;
    while (is_sound(world) && world->now_ms < STORM_MS) {
        if (roll(world, trouble_every_ms) == 0) {
            make_trouble(world);
        }
        step(world);
        crash_a_voter(world, &votes_seen);
    }
    return recover_and_fail_over(world);
}

static const char *option(char **words, const char *name, const char *fallback)
{
    for (; *words != NULL; words++) {
        if (strcmp(*words, name) == 0) {
            return words[1] != NULL ? words[1] : "";
        }
    }
    return fallback;
}

int main(int count, char **words)
{
    (void)count;
    if (!engine_is_built()) {
        (void)fputs("this build has no Raft engine: run tools/test cluster\n", stderr);
        return EXIT_FAILURE;
    }
    const uint64_t first_seed = strtoull(option(words, "--seed", "1"), NULL, 10);
    const uint64_t runs = strtoull(option(words, "--runs", "100"), NULL, 10);
    enum planted planted = PLANTED_NOTHING;
    while (strcmp(option(words, "--plant", faults[PLANTED_NOTHING]), faults[planted]) != 0) {
        if (++planted == COUNT_OF(faults)) {
            (void)fputs("there is no such fault to plant\n", stderr);
            return EXIT_FAILURE;
        }
    }
    struct world_totals totals = {0};
    uint64_t failover_ms = 0;
    uint64_t failover_ms_max = 0;
    for (uint64_t seed = first_seed; seed < first_seed + runs; seed++) {
        static struct world world;
        world = (struct world){.seed = seed,
                               .planted = planted,
                               .totals = &totals,
                               .verbose = option(words, "--verbose", NULL) != NULL};
        const uint64_t took_ms = run(&world);
        failover_ms += took_ms;
        failover_ms_max = max_u64(failover_ms_max, took_ms);
        world_free(&world);
        if (!is_sound(&world)) {
            printf("--seed %" PRIu64 " --runs 1, at %" PRIu64 " ms: %s\n", seed, world.now_ms,
                   world.violation);
            return planted != PLANTED_NOTHING ? EXIT_SUCCESS : EXIT_FAILURE;
        }
    }
    printf("%" PRIu64 " runs from seed %" PRIu64 ": %" PRIu64 " writes, %" PRIu64 " reads, %" PRIu64
           " elections, %" PRIu64 " crashes, %" PRIu64 " freezes, %" PRIu64 " partitions, %" PRIu64
           " lost disks, %" PRIu64 " snapshots, %" PRIu64 " handovers; a failover took %" PRIu64
           " ms on average and %" PRIu64 " at worst\n",
           runs, first_seed, totals.writes, totals.reads, totals.elections, totals.crashes,
           totals.freezes, totals.partitions, totals.wipes, totals.snapshots, totals.handovers,
           failover_ms / max_u64(runs, 1), failover_ms_max);
    return planted == PLANTED_NOTHING ? EXIT_SUCCESS : EXIT_FAILURE;
}
