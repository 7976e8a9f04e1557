/* Each workload makes its entities, times one thing, and checks every message. */
#pragma once

#include "tools/nixie/load/bench.h"

enum backlog_phase { PHASE_BOTH, PHASE_FILL, PHASE_DRAIN };

/* queues.c */
bool workload_dead_letter(struct bench *bench);
bool workload_send(struct bench *bench);
bool workload_backlog(struct bench *bench);
bool workload_scheduled(struct bench *bench);
bool workload_sessions(struct bench *bench);
bool workload_duplicates(struct bench *bench);

/* routing.c */
bool workload_fan_out(struct bench *bench);
bool workload_forward(struct bench *bench);
bool workload_transaction(struct bench *bench);

/* failures.c */
bool workload_expire(struct bench *bench);
bool workload_poison(struct bench *bench);
bool workload_retry_cycles(struct bench *bench);
bool workload_lock_expiry(struct bench *bench);
bool workload_redrive(struct bench *bench);
bool workload_purge(struct bench *bench);
bool workload_dlq_search(struct bench *bench);
