#include "core/runtime/host.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/runtime/system.h"

enum { SETTLE_MS = 10000, SETTLE_PAUSE_US = 500 };

_Static_assert((int)NIXIE_STORAGE_DESCRIPTORS_MAX >= (int)STORAGE_DESCRIPTORS_MAX,
               "front ends leave storage the descriptors that it needs");

const char *nixie_version(void)
{
    return NIXIE_VERSION;
}

bool host_fail_as_storage(struct nixie_error *error, const struct storage_error *cause)
{
    static const enum nixie_status statuses[] = {
        [STORAGE_SYSTEM] = NIXIE_SYSTEM,
        [STORAGE_IN_USE] = NIXIE_BUSY,
        [STORAGE_NEWER_FORMAT] = NIXIE_NOT_ALLOWED,
        [STORAGE_FOREIGN] = NIXIE_INVALID,
        [STORAGE_DAMAGED] = NIXIE_SYSTEM,
        [STORAGE_EXISTS] = NIXIE_EXISTS,
        [STORAGE_FULL] = NIXIE_SYSTEM,
    };
    return FAIL(error, statuses[cause->cause], "%s", cause->text);
}

/* The broker knows only that a row could not be read; storage knows which file is to blame. */
static bool blame_storage(struct storage *storage, struct nixie_error *error)
{
    struct storage_error cause;
    return storage_read_error(storage, &cause) && host_fail_as_storage(error, &cause);
}

static bool take_options(struct nixie *host, const struct nixie_options *given,
                         struct nixie_error *error)
{
    if (given->data_path == NULL || given->data_path[0] == '\0') {
        return FAIL(error, NIXIE_INVALID, "no data folder was given");
    }
    if (given->shard_count > NIXIE_SHARDS_MAX) {
        return FAIL(error, NIXIE_OUT_OF_RANGE, "%u shards are more than the %d allowed",
                    given->shard_count, NIXIE_SHARDS_MAX);
    }
    if ((unsigned)given->io > NIXIE_IO_EPOLL) {
        return FAIL(error, NIXIE_INVALID, "%u is not a kind of event loop", (unsigned)given->io);
    }
    if (given->tier > NIXIE_TIER_STANDARD) {
        return FAIL(error, NIXIE_INVALID, "%llu is not a tier", (unsigned long long)given->tier);
    }
    struct nixie_options *options = &host->options;
    *options = *given;
    options->data_path = NULL;
    if (options->shard_count == 0) {
        options->shard_count = (uint32_t)min_u64(system_core_count(), NIXIE_SHARDS_MAX);
    }
    if (options->cache_bytes == 0) {
        options->cache_bytes = 128 * MIB;
    }
    if (options->disk_reserve_bytes == 0) {
        options->disk_reserve_bytes = DISK_RESERVE_BYTES_DEFAULT;
    }
    if (options->transaction_timeout_ms == 0) {
        options->transaction_timeout_ms = 2 * MINUTE_MS;
    }
    if (options->downtime_max_ms == 0) {
        options->downtime_max_ms = DAY_MS;
    }
    return true;
}

static void log_for_broker(void *host, enum nixie_log_level level, const char *line)
{
    host_log(host, level, "%s", line);
}

static void log_for_storage(void *host, enum storage_level level, const char *line)
{
    host_log(host, level == STORAGE_WARNING ? NIXIE_LOG_WARNING : NIXIE_LOG_INFO, "%s", line);
}

static bool recover(struct nixie *host, const char *path, struct nixie_error *error)
{
    struct broker_options options = {
        .shard_count = host->options.shard_count,
        .cache_bytes = host->options.cache_bytes,
        .transaction_timeout_ms = host->options.transaction_timeout_ms,
        .failed_forwards_to_dlq = host->options.failed_forwards_to_dlq,
        .tier = nixie_tier_in_use(host),
        .downtime_max_ms = host->options.downtime_max_ms,
        .replicated = host->loan.node != NULL,
        .steady_ms = host->loan.steady_ms,
        .log = log_for_broker,
        .log_context = host,
    };
    if (getrandom(&options.seed, sizeof options.seed, 0) != sizeof options.seed) {
        return FAIL(error, NIXIE_SYSTEM, "cannot get random bytes: %s", strerror(errno));
    }
    struct storage_error cause;
    const struct storage_options own = {.path = path,
                                        .reserve_bytes = host->options.disk_reserve_bytes,
                                        .log = {log_for_storage, host}};
    if (host->loan.node != NULL) {
        host->storage = host->loan.storage;
    } else if ((host->storage = storage_open(&own, &cause)) == NULL) {
        return host_fail_as_storage(error, &cause);
    }
    const struct row_source source = storage_source(host->storage);
    const struct nixie_time now = system_time();
    options.backup_id = storage_backup_id(host->storage);
    host->broker =
        broker_restore(&options, &source, (struct instant){now.unix_ms, now.monotonic_ms}, error);
    if (host->broker == NULL) {
        blame_storage(host->storage, error);
    }
    return host->broker != NULL;
}

static bool create_shards(struct nixie *host, struct nixie_error *error)
{
    host->io = host->options.io == NIXIE_IO_EPOLL ? NIXIE_IO_EPOLL : NIXIE_IO_URING;
    for (uint32_t i = 0; i <= host->options.shard_count; i++) {
        /* The controller has no sockets, and so nothing to gain from a ring and its buffers. */
        const enum nixie_io io = i < host->options.shard_count ? host->io : NIXIE_IO_EPOLL;
        host->threads[i] = shard_thread_create(host, i, io, error);
        if (host->threads[i] == NULL && io == NIXIE_IO_URING && host->options.io == NIXIE_IO_AUTO) {
            host_log(host, NIXIE_LOG_WARNING, "using epoll, because %s", error->text);
            host->io = NIXIE_IO_EPOLL;
            host->threads[i] = shard_thread_create(host, i, host->io, error);
        }
        if (host->threads[i] == NULL) {
            return false;
        }
    }
    return true;
}

/* Takes apart as much as was built. Every thread ends before any inbox is freed. */
void host_destroy(struct nixie *host)
{
    for (size_t i = 0; i < COUNT_OF(host->threads) && host->threads[i] != NULL; i++) {
        shard_thread_stop(host->threads[i]);
    }
    ports_interrupt(&host->ports);
    workers_stop(&host->workers);
    if (host->storage != NULL && host->loan.node == NULL) {
        storage_stop_waiting(host->storage);
    }
    committer_stop(&host->committer);
    for (size_t i = 0; i < COUNT_OF(host->threads) && host->threads[i] != NULL; i++) {
        shard_thread_destroy(host->threads[i]);
    }
    ports_free(&host->ports);
    if (host->broker != NULL) {
        broker_destroy(host->broker);
    }
    if (host->storage != NULL && host->loan.node == NULL) {
        storage_close(host->storage);
    }
    free(host);
}

/* New threads inherit this mask, and so leave the program's signals to the program. */
static void block_signals(sigset_t *previous)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGPROF};
    sigset_t blocked;
    sigfillset(&blocked);
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        sigdelset(&blocked, faults[i]);
    }
    pthread_sigmask(SIG_BLOCK, &blocked, previous);
}

static bool start_commits(struct nixie *host, struct nixie_error *error)
{
    if (host->loan.node == NULL) {
        return committer_start(&host->committer, host, error);
    }
    committer_prepare(&host->committer, host);
    return true;
}

struct nixie *nixie_open(const struct nixie_options *options, struct nixie_error *error)
{
    return host_open(options, (struct host_loan){0}, error);
}

struct nixie *host_open(const struct nixie_options *options, struct host_loan loan,
                        struct nixie_error *error)
{
    struct nixie *host = NEW(struct nixie);
    host->loan = loan;
    ports_init(&host->ports);
    sigset_t signals;
    block_signals(&signals);
    /* The loops come first, so that a refusal of io_uring leaves the folder untouched. */
    const bool opened = take_options(host, options, error) && create_shards(host, error) &&
                        recover(host, options->data_path, error) && start_commits(host, error) &&
                        workers_start(&host->workers, host, error);
    pthread_sigmask(SIG_SETMASK, &signals, NULL);
    if (!opened) {
        host_destroy(host);
        return NULL;
    }
    for (uint32_t i = 0; i <= host->options.shard_count; i++) {
        shard_thread_start(host->threads[i]);
    }
    error->status = NIXIE_OK;
    return host;
}

/* Nothing is under way anywhere once two rounds in a row find every thread at rest, with no work
 * done between them: a post that was in a ring during the first is run before the second. */
static bool settle(struct nixie *host)
{
    const uint64_t deadline_ms = system_time().monotonic_ms + SETTLE_MS;
    uint64_t previous_work = UINT64_MAX;
    while (system_time().monotonic_ms < deadline_ms) {
        uint64_t work = 0;
        bool resting = workers_are_resting(&host->workers, &work);
        for (uint32_t i = 0; i <= host->options.shard_count; i++) {
            resting &= shard_thread_is_resting(host->threads[i], &work);
        }
        if (resting && work == previous_work) {
            return true;
        }
        previous_work = resting ? work : UINT64_MAX;
        usleep(SETTLE_PAUSE_US);
    }
    return false;
}

static void stop_shard(struct nixie_port *port, void *context)
{
    (void)context;
    shard_stop(port->shard);
}

void host_wind_down(struct nixie *host)
{
    for (uint32_t i = 0; i <= host->options.shard_count; i++) {
        shard_thread_call(host->threads[i], stop_shard, NULL);
    }
    if (!settle(host)) {
        host_log(host, NIXIE_LOG_WARNING,
                 "stopping with work under way after %d s; the next start finishes it",
                 SETTLE_MS / 1000);
    }
}

void nixie_close(struct nixie *nixie)
{
    if (nixie != NULL) {
        host_wind_down(nixie);
        host_destroy(nixie);
    }
}

uint32_t nixie_shard_count(const struct nixie *nixie)
{
    return nixie->options.shard_count;
}

enum nixie_tier nixie_tier_in_use(const struct nixie *nixie)
{
    return (enum nixie_tier)nixie->options.tier;
}

enum nixie_io nixie_io_in_use(const struct nixie *nixie)
{
    return nixie->io;
}

bool nixie_backup(struct nixie *nixie, const char *path, struct nixie_error *error)
{
    if (path == NULL || path[0] == '\0') {
        return FAIL(error, NIXIE_INVALID, "no folder was given for the backup");
    }
    struct storage_error cause;
    return storage_backup(nixie->storage, path, &cause) || host_fail_as_storage(error, &cause);
}
