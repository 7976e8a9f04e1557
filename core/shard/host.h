/* An open broker: a realm, its storage, and the threads that drive them.
 *
 *   ports <--> shards and registrar --sealed commits--> committer --> storage
 *                 ^   \--chores--> workers (read storage)   |
 *                 \-------------------synced----------------/
 *
 * The fields here are set by nixie_open, and any thread may then read them. */
#pragma once

#include "core/base/assert.h"
#include "core/broker/realm.h"
#include "core/shard/committer.h"
#include "core/shard/ports.h"
#include "core/shard/shard.h"
#include "core/shard/workers.h"
#include "storage/storage.h"

struct nixie {
    struct nixie_options options; /* With the defaults filled in, and without the path. */
    enum nixie_io io;
    struct storage *storage;
    struct realm *realm;
    struct shard *shards[NIXIE_SHARDS_MAX + 1]; /* The registrar is after the last. */
    struct committer committer;
    struct workers workers;
    struct ports ports;
};

static inline struct inbox *host_inbox(struct nixie *host, uint32_t mailbox)
{
    if (mailbox >= MAILBOX_FIRST_PORT) {
        return ports_inbox(&host->ports, mailbox);
    }
    return mailbox == MAILBOX_WORKER ? &host->workers.inbox : &host->shards[mailbox]->inbox;
}

/* Does not return if the level is fatal. */
PRINTF_LIKE(3, 4)
void host_log(const struct nixie *host, enum nixie_log_level level, const char *format, ...);
