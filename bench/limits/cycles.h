/* The rows that the broker writes for the dead-letter workload, with no broker behind them.
 *
 * Each commit sends a run of messages, dead-letters the run before it and completes the run before
 * that, so in the steady state a commit of N messages is N whole cycles. */
#pragma once

#include "storage/storage.h"

struct cycles;

/* The messages of a commit are spread evenly over the queues. */
struct cycles *cycles_create(size_t messages_per_commit, size_t message_bytes, size_t queue_count);
void cycles_destroy(struct cycles *cycles);

/* These stop the process if storage fails. */
struct storage *cycles_open_storage(const char *path);
void cycles_write(struct cycles *cycles, struct storage *storage);
void cycles_sync(struct storage *storage);

/* Closes the storage and removes its folder. */
void cycles_remove_storage(struct storage *storage, const char *path);
