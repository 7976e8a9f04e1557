/* The whole broker as a deterministic machine, and how a host drives it. The host is core/runtime
 * in the product, and a single thread with a virtual clock in tests.
 *
 * A broker has a shard for each core, and one more, the controller, which keeps the catalog. Each
 * belongs to one thread and makes no system call. One turn of a host is:
 *
 *   shard_begin_turn                 tell it the time
 *   post->run, shard_durable         for each post and each finished commit that has arrived
 *   shard_work                       timers, deliveries and a slice of background work
 *   shard_seal                       pass the commit on, if there is one
 *   shard_port(shard)->outbox        carry each post to its mailbox
 *
 * The host may sleep when shard_work returned false, the outbox was empty and nothing arrived,
 * for shard_sleep_ms at the most. */
#pragma once

#include "core/broker/state/host_types.h"
#include "core/broker/state/port.h"

struct broker;

/* Rebuilds the state from what is stored. Returns NULL and sets `error` if that is not whole. */
struct broker *broker_restore(const struct broker_options *options, const struct row_source *source,
                              struct instant now, struct nixie_error *error);

/* Reads every body and detail of a broker that has not run, and recounts what it counts. Fails at
 * any damage: core/broker/verify.h has the ways to list and repair it. */
bool broker_verify(struct broker *broker, const struct row_source *source,
                   struct nixie_check_report *report, struct nixie_error *error);

/* Frees everything, once no thread uses it. Posts and commits may still be under way, and links
 * open, as in a simulated crash: the host just forgets them. */
void broker_destroy(struct broker *broker);

/* `mailbox` is a shard's number, or the shard count for the controller. */
struct shard *broker_shard(struct broker *broker, uint32_t mailbox);

/* What to add to the monotonic clock to get the steady one. */
uint64_t broker_steady_offset_ms(const struct broker *broker);

/* While it is full, or for what would reach into the reserve, requests that grow the store are
 * refused. Until it is told, a broker has all the room. Any thread may call these. */
void broker_set_disk_full(struct broker *broker, bool full);
void broker_set_disk_room(struct broker *broker, uint64_t free_bytes, uint64_t reserve_bytes);

/* The port for front ends on the shard's thread. Its outbox has the shard's own posts too. */
struct nixie_port *shard_port(struct shard *shard);

void shard_begin_turn(struct shard *shard, struct instant now);

/* Returns whether it has more to do at once. */
bool shard_work(struct shard *shard);

/* Returns NULL if nothing is staged, or if enough commits are under way that more should gather. */
struct commit *shard_seal(struct shard *shard);
void shard_durable(struct shard *shard, struct commit *commit);

uint64_t shard_sleep_ms(const struct shard *shard);

/* Stages what is otherwise saved only now and then, and starts no more background work. */
void shard_stop(struct shard *shard);

/* Whether nothing is staged, and no commit is under way. */
bool shard_is_synced(const struct shard *shard);
