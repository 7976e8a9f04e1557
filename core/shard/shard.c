#include "core/shard/shard.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/shard/host.h"
#include "core/shard/system.h"

enum {
    INBOX_CHAINS = 1024,
    PASSES_MAX = 4,
    SLEEP_MS_MAX = 1000, /* The kernel's time-outs stand still while the machine is suspended. */
};

/* With one writer, an addition needs no locked instruction. */
static void count(atomic_uint_fast64_t *counter, uint64_t amount)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

static struct shard *shard_of(const struct nixie_port *port)
{
    return CONTAINER_OF(loop_of(port), struct shard, loop);
}

static void on_synced(struct post *post, struct broker *broker)
{
    struct shard *shard = shard_of(broker_port(broker));
    struct commit *commit = CONTAINER_OF(post, struct commit, post);
    const uint64_t took_us =
        system_monotonic_us() - shard->sealed_us[shard->synced_total++ % COMMITS_UNDER_WAY_MAX];
    unsigned bucket = 0;
    while (bucket < NIXIE_SYNC_BUCKETS - 1 && took_us > (uint64_t)NIXIE_SYNC_FIRST_BOUND_US
                                                            << bucket) {
        bucket++;
    }
    count(&shard->counters.sync_buckets[bucket], 1);
    count(&shard->counters.sync_us, took_us);
    count(&shard->counters.commits, 1);
    count(&shard->counters.commit_bytes, commit->size_bytes);
    broker_durable(broker, commit);
}

static void seal(struct shard *shard)
{
    if (shard->sealed_total - shard->synced_total == COMMITS_UNDER_WAY_MAX) {
        return;
    }
    struct commit *commit = broker_seal(shard->broker);
    if (commit != NULL) {
        shard->sealed_us[shard->sealed_total++ % COMMITS_UNDER_WAY_MAX] = system_monotonic_us();
        commit->post = (struct post){.run = on_synced, .mailbox = shard->courier.home};
        committer_submit(&shard->host->committer, commit);
    }
}

static size_t run_posts(struct shard *shard)
{
    courier_sort(&shard->courier, &shard->port->outbox);
    const size_t ran = courier_run(&shard->courier, shard->broker);
    shard->work_total += ran;
    return ran;
}

static void tell_time(struct shard *shard)
{
    const struct nixie_time now = shard->loop.now;
    broker_begin_turn(shard->broker, (struct instant){now.unix_ms, now.monotonic_ms});
}

/* One turn of the broker. Returns whether anything happened, which may have left more to do. */
static bool pass(struct shard *shard)
{
    size_t work = run_posts(shard);
    work += run_posts(shard); /* The replies that those released, in time for the hooks. */
    loop_run_hooks(&shard->loop);
    work += run_posts(shard);
    const bool more = broker_work(shard->broker);
    shard->work_total += more;
    seal(shard);
    return work > 0 || more || shard->port->outbox.first != NULL;
}

/* Returns how long the thread may then sleep. */
static uint64_t turn(struct shard *shard)
{
    loop_set_time(&shard->loop, system_time());
    tell_time(shard);
    loop_dispatch(&shard->loop);
    inbox_take(&shard->inbox, &shard->courier.arrived);

    /* What the broker and the front ends of this thread say to each other is said here and now, so
     * that all that comes of it shares one chain for each mailbox and one send for each socket. */
    bool busy = pass(shard);
    for (unsigned passes = 1; busy && passes < PASSES_MAX; passes++) {
        tell_time(shard);
        busy = pass(shard);
    }
    courier_sort(&shard->courier, &shard->port->outbox);
    const bool parked = !courier_carry(&shard->courier);
    const uint64_t loop_ms = loop_flush(&shard->loop);

    count(&shard->counters.turns, 1);
    atomic_store_explicit(&shard->counters.sockets, shard->loop.socket_count, memory_order_relaxed);
    return busy ? 0
                : min_u64(min_u64(loop_ms, broker_sleep_ms(shard->broker)),
                          parked ? COURIER_RETRY_MS : SLEEP_MS_MAX);
}

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0) {
        ASSERT(errno == EINTR);
    }
}

static void *run(void *argument)
{
    struct shard *shard = argument;
    /* An io_uring belongs to the thread that makes it. */
    const bool opened =
        loop_open(&shard->loop, shard->io, shard->inbox.wake_descriptor, &shard->loop_error);
    sem_post(&shard->loop_opened);
    if (!opened) {
        return NULL;
    }
    wait_for(&shard->may_start);
    while (!inbox_is_interrupted(&shard->inbox)) {
        const uint64_t sleep_ms = turn(shard);
        const bool sleeps = sleep_ms > 0 && inbox_begin_sleep(&shard->inbox);
        if (!loop_wait(&shard->loop, sleeps ? sleep_ms : 0)) {
            host_log(shard->host, NIXIE_LOG_FATAL, "stopping, because the event loop failed: %s",
                     strerror(errno));
        }
        if (sleeps) {
            inbox_end_sleep(&shard->inbox);
        }
    }
    loop_close(&shard->loop);
    return NULL;
}

struct shard *shard_create(struct nixie *host, uint32_t mailbox, enum nixie_io io,
                           struct nixie_error *error)
{
    const int wake_descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake_descriptor < 0) {
        error_set(error, NIXIE_SYSTEM, "cannot make an eventfd: %s", strerror(errno));
        return NULL;
    }
    struct shard *shard = NEW(struct shard);
    shard->host = host;
    shard->io = io;
    shard->courier = (struct courier){.host = host, .home = mailbox};
    inbox_init(&shard->inbox, INBOX_CHAINS, wake_descriptor);
    sem_init(&shard->loop_opened, 0, 0);
    sem_init(&shard->may_start, 0, 0);

    char name[16] = "nixie-registrar";
    if (mailbox < host->options.shard_count) {
        (void)snprintf(name, sizeof name, "nixie-shard-%u", mailbox % NIXIE_SHARDS_MAX);
    }
    if (system_start_thread(&shard->thread, name, run, shard, error)) {
        wait_for(&shard->loop_opened);
        if (shard->loop_error.status == NIXIE_OK) {
            return shard;
        }
        *error = shard->loop_error;
        pthread_join(shard->thread, NULL);
    }
    shard_destroy(shard);
    return NULL;
}

void shard_start(struct shard *shard)
{
    shard->broker = realm_broker(shard->host->realm, shard->courier.home);
    shard->port = broker_port(shard->broker);
    shard->port->host = &shard->loop;
    sem_post(&shard->may_start);
}

void shard_stop(struct shard *shard)
{
    inbox_interrupt(&shard->inbox);
    sem_post(&shard->may_start);
    pthread_join(shard->thread, NULL);
}

void shard_destroy(struct shard *shard)
{
    close(shard->inbox.wake_descriptor);
    sem_destroy(&shard->loop_opened);
    sem_destroy(&shard->may_start);
    courier_free(&shard->courier);
    inbox_free(&shard->inbox);
    free(shard);
}

/* ---- Calls from other threads ---------------------------------------------------------------- */

static void run_task(struct post *post, struct broker *broker)
{
    struct nixie_task *task = CONTAINER_OF(post, struct nixie_task, internal);
    task->run(broker_port(broker), task->context);
}

void nixie_task_submit(struct nixie_port *port, uint32_t shard, struct nixie_task *task)
{
    _Static_assert(sizeof(struct post) <= sizeof task->internal, "a task holds a post");
    const struct nixie *host = port->broker != NULL ? shard_of(port)->host : port->host;
    ASSERT(shard < host->options.shard_count);
    struct post *post = (struct post *)task->internal;
    *post = (struct post){.run = run_task, .mailbox = shard};
    posts_push(&port->outbox, post);
}

struct call {
    struct post post;
    void (*function)(struct nixie_port *port, void *context);
    void *context;
    sem_t returned;
};

static void run_call(struct post *post, struct broker *broker)
{
    struct call *call = CONTAINER_OF(post, struct call, post);
    call->function(broker_port(broker), call->context);
    sem_post(&call->returned);
}

void shard_call(struct shard *shard, void (*function)(struct nixie_port *port, void *context),
                void *context)
{
    struct call call = {.post = {.run = run_call, .mailbox = shard->courier.home},
                        .function = function,
                        .context = context};
    sem_init(&call.returned, 0, 0);
    struct posts one = {0};
    posts_push(&one, &call.post);
    courier_deliver(shard->host, &one);
    wait_for(&call.returned);
    sem_destroy(&call.returned);
}

void nixie_shard_call(struct nixie *nixie, uint32_t shard,
                      void (*function)(struct nixie_port *port, void *context), void *context)
{
    ASSERT(shard < nixie->options.shard_count);
    shard_call(nixie->shards[shard], function, context);
}

struct probe {
    bool resting;
    uint64_t work_total;
};

static void run_probe(struct nixie_port *port, void *context)
{
    struct shard *shard = shard_of(port);
    struct probe *probe = context;
    probe->resting = broker_is_synced(shard->broker) && port->outbox.first == NULL &&
                     shard->courier.arrived.first == NULL && shard->courier.addressed_count == 0 &&
                     shard->loop.ending_count == 0;
    probe->work_total = shard->work_total--; /* The probe itself is about to be counted. */
}

bool shard_is_resting(struct shard *shard, uint64_t *work)
{
    struct probe probe;
    shard_call(shard, run_probe, &probe);
    *work += probe.work_total;
    return probe.resting;
}

void nixie_shard_metrics(const struct nixie *nixie, uint32_t shard,
                         struct nixie_shard_metrics *metrics)
{
    ASSERT(shard < nixie->options.shard_count);
    const struct shard *source = nixie->shards[shard];
    const struct shard_counters *counters = &source->counters;
    *metrics = (struct nixie_shard_metrics){
        .busy_us_total = system_thread_cpu_us(source->thread),
        .turns_total = atomic_load(&counters->turns),
        .ring_depth = ring_depth(&source->inbox.ring),
        .sockets = atomic_load(&counters->sockets),
        .commits_total = atomic_load(&counters->commits),
        .commit_bytes_total = atomic_load(&counters->commit_bytes),
        .sync_us_total = atomic_load(&counters->sync_us),
    };
    for (size_t i = 0; i < NIXIE_SYNC_BUCKETS; i++) {
        metrics->sync_buckets[i] = atomic_load(&counters->sync_buckets[i]);
    }
}
