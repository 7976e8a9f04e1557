/* The whole broker as a deterministic machine, and how a host drives it. The host is core/shard in
 * the product, and a single thread with a virtual clock in tests.
 *
 * A realm has a broker for each shard, and one more, the registrar, which keeps the catalog. Each
 * belongs to one thread and makes no system call. One turn of a host is:
 *
 *   broker_begin_turn                 tell it the time
 *   post->run, broker_durable         for each post and each finished commit that has arrived
 *   broker_work                       timers, deliveries and a slice of background work
 *   broker_seal                       pass the commit on, if there is one
 *   broker_port(broker)->outbox       carry each post to its mailbox
 *
 * The host may sleep when broker_work returned false, the outbox was empty and nothing arrived,
 * for broker_sleep_ms at the most. */
#pragma once

#include "core/broker/port.h"

struct realm;

struct instant {
    uint64_t wall_ms;      /* Unix time, which may step. */
    uint64_t monotonic_ms; /* The same on every thread. */
};

struct realm_options {
    uint32_t shard_count;
    uint64_t seed;
    uint64_t cache_bytes; /* For all shards together. */
    uint64_t transaction_timeout_ms;
    bool failed_forwards_to_dlq;
    uint64_t downtime_max_ms; /* 0 for no limit. */
    uint64_t backup_id;       /* Not 0 if the rows began as a backup. */
    void (*log)(void *context, enum nixie_log_level level, const char *line); /* May be NULL. */
    void *log_context;
};

/* Changes to be written all or none. Of two for one key, the later counts. The host writes the
 * commits of one broker in order, and gives each back once it is synced. */
struct commit {
    struct post post; /* The host's to use. */
    const struct row *rows;
    size_t row_count;
    size_t size_bytes;
};

/* Rebuilds the state from what is stored. Returns NULL and sets `error` if that is not whole. */
struct realm *realm_restore(const struct realm_options *options, const struct row_source *source,
                            struct instant now, struct nixie_error *error);

/* Reads every body of a realm that has not run, and recounts what it counts. */
bool realm_verify(struct realm *realm, const struct row_source *source,
                  struct nixie_check_report *report, struct nixie_error *error);

/* Frees everything, once no thread uses it. Posts and commits may still be under way, and links
 * open, as in a simulated crash: the host just forgets them. */
void realm_destroy(struct realm *realm);

/* `mailbox` is a shard's number, or the shard count for the registrar. */
struct broker *realm_broker(struct realm *realm, uint32_t mailbox);

/* While set, sends are refused. Any thread may call it. */
void realm_set_disk_full(struct realm *realm, bool full);

/* The port for front ends on the broker's thread. Its outbox has the broker's own posts too. */
struct nixie_port *broker_port(struct broker *broker);

void broker_begin_turn(struct broker *broker, struct instant now);

/* Returns whether it has more to do at once. */
bool broker_work(struct broker *broker);

/* Returns NULL if nothing is staged, or if enough commits are under way that more should gather. */
struct commit *broker_seal(struct broker *broker);
void broker_durable(struct broker *broker, struct commit *commit);

uint64_t broker_sleep_ms(const struct broker *broker);

/* Stages what is otherwise saved only now and then, and starts no more background work. */
void broker_stop(struct broker *broker);

/* Whether nothing is staged, and no commit is under way. */
bool broker_is_synced(const struct broker *broker);
