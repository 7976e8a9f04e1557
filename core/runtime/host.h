/* An open broker: a broker, its storage, and the threads that drive them.
 *
 *   ports <--> shards and controller --sealed commits--> committer --> storage
 *                 ^   \--tasks--> workers (read storage)   |
 *                 \-------------------synced----------------/
 *
 * The fields here are set by nixie_open, and any thread may then read them. */
#pragma once

#include "core/base/assert.h"
#include "core/broker/broker.h"
#include "core/runtime/committer.h"
#include "core/runtime/ports.h"
#include "core/runtime/shard_thread.h"
#include "core/runtime/workers.h"
#include "storage/storage.h"

/* For a broker that runs on the leader of a cluster. */
struct host_loan {
    struct node *node; /* NULL on a single node. */
    struct storage *storage;
    uint64_t steady_ms;
};

struct nixie {
    struct host_loan loan;
    struct nixie_options options; /* With the defaults filled in, and without the path. */
    enum nixie_io io;
    struct storage *storage;
    struct broker *broker;
    struct shard_thread *threads[NIXIE_SHARDS_MAX + 1]; /* The controller is after the last. */
    struct committer committer;
    struct workers workers;
    struct ports ports;
};

#define DISK_RESERVE_BYTES_DEFAULT (UINT64_C(256) << 20)

/* nixie_open, but with a loan it neither opens storage nor starts the commit threads. */
struct nixie *host_open(const struct nixie_options *options, struct host_loan loan,
                        struct nixie_error *error);

/* The two halves of nixie_close. Commits must go on being handed back during the first. */
void host_wind_down(struct nixie *host);
void host_destroy(struct nixie *host);

/* Always false. */
bool host_fail_as_storage(struct nixie_error *error, const struct storage_error *cause);

static inline struct inbox *host_inbox(struct nixie *host, uint32_t mailbox)
{
    if (mailbox >= MAILBOX_FIRST_PORT) {
        return ports_inbox(&host->ports, mailbox);
    }
    return mailbox == MAILBOX_WORKER ? &host->workers.inbox : &host->threads[mailbox]->inbox;
}

/* Does not return if the level is fatal. */
PRINTF_LIKE(3, 4)
void host_log(const struct nixie *host, enum nixie_log_level level, const char *format, ...);
