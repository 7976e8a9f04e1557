/* Hosts a broker on one thread, with a virtual clock and a disk in memory. Nothing happens until it
 * is asked for, so the caller decides the order of every turn, write and task.
 *
 * A shard gets a turn only when a real host would wake it, so a lost wake-up shows as work that
 * is left undone.
 *
 * A crash is disk_mark, a clean stop, then disk_rewind: the doomed broker finishes what it has
 * under way and frees it, and nothing that it wrote meanwhile is kept. */
#pragma once

#include "core/broker/broker.h"
#include "tests/broker/disk.h"

#define HOST_EPOCH_MS UINT64_C(1800000000000)

/* A station is a thread of the real program: the shards, the controller, a worker and a client. */
enum { STATIONS_MAX = NIXIE_SHARDS_MAX + 3 };

struct station {
    struct posts inbox[STATIONS_MAX]; /* By sender. */
    size_t waiting;                   /* Posts in all of those. */
    struct posts unwritten, written;  /* Its commits. */
    uint64_t wake_ms;
};

struct host {
    struct broker_options options; /* Read at each start. */
    struct instant now;
    struct disk disk;
    bool commits_held; /* host_settle writes nothing while this is set. */
    bool tasks_held;

    struct broker *broker;
    struct nixie_port port;
    uint32_t worker, client; /* Their stations, which follow those of the shards. */
    struct station *stations;
    uint64_t commit_count;
    bool expects_damage; /* A start then does not verify the disk. */
};

/* Restores a broker from the disk. Stops the process unless it passes broker_verify. */
void host_start(struct host *host);

/* Every link must be closed and every transaction ended. */
void host_stop(struct host *host);

/* One turn of a station, which takes at most `posts_max` from each sender, beginning with the
 * sender `first`. Returns false, having done nothing, if the station is asleep. */
bool host_turn(struct host *host, uint32_t station, uint32_t first, size_t posts_max);

/* Writes the oldest commit of a shard. Returns false if it has none. */
bool host_write(struct host *host, uint32_t station);

/* Runs until every station is asleep. */
void host_settle(struct host *host);

/* These two move the clocks and run nothing. */
void host_advance(struct host *host, uint64_t duration_ms);
void host_step_wall(struct host *host, int64_t step_ms);
