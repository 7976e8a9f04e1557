#include "core/runtime/shard_thread.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/runtime/host.h"
#include "core/runtime/system.h"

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

static struct shard_thread *shard_of(const struct nixie_port *port)
{
    return CONTAINER_OF(loop_of(port), struct shard_thread, loop);
}

static void on_synced(struct post *post, struct shard *shard)
{
    struct shard_thread *thread = shard_of(shard_port(shard));
    struct commit *commit = CONTAINER_OF(post, struct commit, post);
    const uint64_t took_us =
        system_monotonic_us() - thread->sealed_us[thread->synced_total++ % COMMITS_UNDER_WAY_MAX];
    unsigned bucket = 0;
    while (bucket < NIXIE_SYNC_BUCKETS - 1 && took_us > (uint64_t)NIXIE_SYNC_FIRST_BOUND_US
                                                            << bucket) {
        bucket++;
    }
    count(&thread->counters.sync_buckets[bucket], 1);
    count(&thread->counters.sync_us, took_us);
    count(&thread->counters.commits, 1);
    count(&thread->counters.commit_bytes, commit->size_bytes);
    shard_durable(shard, commit);
}

static void seal(struct shard_thread *thread)
{
    if (thread->sealed_total - thread->synced_total == COMMITS_UNDER_WAY_MAX) {
        return;
    }
    struct commit *commit = shard_seal(thread->shard);
    if (commit != NULL) {
        thread->sealed_us[thread->sealed_total++ % COMMITS_UNDER_WAY_MAX] = system_monotonic_us();
        commit->post = (struct post){.run = on_synced, .mailbox = thread->router.home};
        committer_submit(&thread->host->committer, commit);
    }
}

static size_t run_posts(struct shard_thread *thread)
{
    router_sort(&thread->router, &thread->port->outbox);
    const size_t ran = router_run(&thread->router, thread->shard);
    thread->work_total += ran;
    return ran;
}

static void tell_time(struct shard_thread *thread)
{
    const struct nixie_time now = thread->loop.now;
    shard_begin_turn(thread->shard, (struct instant){now.unix_ms, now.monotonic_ms});
}

/* One turn of the shard. Returns whether anything happened, which may have left more to do. */
static bool pass(struct shard_thread *thread)
{
    size_t work = run_posts(thread);
    work += run_posts(thread); /* The replies that those released, in time for the hooks. */
    loop_run_hooks(&thread->loop);
    work += run_posts(thread);
    const bool more = shard_work(thread->shard);
    thread->work_total += more;
    seal(thread);
    return work > 0 || more || thread->port->outbox.first != NULL;
}

/* Returns how long the thread may then sleep. */
static uint64_t turn(struct shard_thread *thread)
{
    loop_set_time(&thread->loop, system_time());
    tell_time(thread);
    loop_dispatch(&thread->loop);
    inbox_take(&thread->inbox, &thread->router.arrived);

    /* What the shard and the front ends of this thread say to each other is said here and now, so
     * that all that comes of it shares one chain for each mailbox and one send for each socket. */
    bool busy = pass(thread);
    for (unsigned passes = 1; busy && passes < PASSES_MAX; passes++) {
        tell_time(thread);
        busy = pass(thread);
    }
    router_sort(&thread->router, &thread->port->outbox);
    const bool parked = !router_carry(&thread->router);
    const uint64_t loop_ms = loop_flush(&thread->loop);

    count(&thread->counters.turns, 1);
    atomic_store_explicit(&thread->counters.sockets, thread->loop.socket_count,
                          memory_order_relaxed);
    return busy ? 0
                : min_u64(min_u64(loop_ms, shard_sleep_ms(thread->shard)),
                          parked ? ROUTER_RETRY_MS : SLEEP_MS_MAX);
}

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0) {
        ASSERT(errno == EINTR);
    }
}

static void *run(void *argument)
{
    struct shard_thread *thread = argument;
    /* An io_uring belongs to the thread that makes it. */
    const bool opened =
        loop_open(&thread->loop, thread->io, thread->inbox.wake_descriptor, &thread->loop_error);
    sem_post(&thread->loop_opened);
    if (!opened) {
        return NULL;
    }
    wait_for(&thread->may_start);
    while (!inbox_is_interrupted(&thread->inbox)) {
        const uint64_t sleep_ms = turn(thread);
        const bool sleeps = sleep_ms > 0 && inbox_begin_sleep(&thread->inbox);
        if (!loop_wait(&thread->loop, sleeps ? sleep_ms : 0)) {
            host_log(thread->host, NIXIE_LOG_FATAL, "stopping, because the event loop failed: %s",
                     strerror(errno));
        }
        if (sleeps) {
            inbox_end_sleep(&thread->inbox);
        }
    }
    loop_close(&thread->loop);
    return NULL;
}

struct shard_thread *shard_thread_create(struct nixie *host, uint32_t mailbox, enum nixie_io io,
                                         struct nixie_error *error)
{
    const int wake_descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake_descriptor < 0) {
        error_set(error, NIXIE_SYSTEM, "cannot make an eventfd: %s", strerror(errno));
        return NULL;
    }
    struct shard_thread *thread = NEW(struct shard_thread);
    thread->host = host;
    thread->io = io;
    thread->router = (struct router){.host = host, .home = mailbox};
    inbox_init(&thread->inbox, INBOX_CHAINS, wake_descriptor);
    sem_init(&thread->loop_opened, 0, 0);
    sem_init(&thread->may_start, 0, 0);

    char name[16] = "nixie-control";
    if (mailbox < host->options.shard_count) {
        (void)snprintf(name, sizeof name, "nixie-shard-%u", mailbox % NIXIE_SHARDS_MAX);
    }
    if (system_start_thread(&thread->id, name, run, thread, error)) {
        wait_for(&thread->loop_opened);
        if (thread->loop_error.status == NIXIE_OK) {
            return thread;
        }
        *error = thread->loop_error;
        pthread_join(thread->id, NULL);
    }
    shard_thread_destroy(thread);
    return NULL;
}

void shard_thread_start(struct shard_thread *thread)
{
    thread->shard = broker_shard(thread->host->broker, thread->router.home);
    thread->port = shard_port(thread->shard);
    thread->port->host = &thread->loop;
    sem_post(&thread->may_start);
}

void shard_thread_stop(struct shard_thread *thread)
{
    inbox_interrupt(&thread->inbox);
    sem_post(&thread->may_start);
    pthread_join(thread->id, NULL);
}

void shard_thread_destroy(struct shard_thread *thread)
{
    close(thread->inbox.wake_descriptor);
    sem_destroy(&thread->loop_opened);
    sem_destroy(&thread->may_start);
    router_free(&thread->router);
    inbox_free(&thread->inbox);
    free(thread);
}

/* ---- Calls from other threads ---------------------------------------------------------------- */

static void run_task(struct post *post, struct shard *shard)
{
    struct nixie_task *task = CONTAINER_OF(post, struct nixie_task, internal);
    task->run(shard_port(shard), task->context);
}

void nixie_task_submit(struct nixie_port *port, uint32_t shard, struct nixie_task *task)
{
    _Static_assert(sizeof(struct post) <= sizeof task->internal, "a task holds a post");
    const struct nixie *host = port->shard != NULL ? shard_of(port)->host : port->host;
    ASSERT(shard < host->options.shard_count);
    struct post *post = (struct post *)task->internal;
    *post = (struct post){.run = run_task, .mailbox = shard};
    posts_push(&port->outbox, post);
}

struct blocking_call {
    struct post post;
    void (*function)(struct nixie_port *port, void *context);
    void *context;
    sem_t returned;
};

static void run_call(struct post *post, struct shard *shard)
{
    struct blocking_call *call = CONTAINER_OF(post, struct blocking_call, post);
    call->function(shard_port(shard), call->context);
    sem_post(&call->returned);
}

void shard_thread_call(struct shard_thread *thread,
                       void (*function)(struct nixie_port *port, void *context), void *context)
{
    struct blocking_call call = {.post = {.run = run_call, .mailbox = thread->router.home},
                                 .function = function,
                                 .context = context};
    sem_init(&call.returned, 0, 0);
    struct posts one = {0};
    posts_push(&one, &call.post);
    router_deliver(thread->host, &one);
    wait_for(&call.returned);
    sem_destroy(&call.returned);
}

void nixie_shard_call(struct nixie *nixie, uint32_t shard,
                      void (*function)(struct nixie_port *port, void *context), void *context)
{
    ASSERT(shard < nixie->options.shard_count);
    shard_thread_call(nixie->threads[shard], function, context);
}

struct probe {
    bool resting;
    uint64_t work_total;
};

static void run_probe(struct nixie_port *port, void *context)
{
    struct shard_thread *thread = shard_of(port);
    struct probe *probe = context;
    probe->resting = shard_is_synced(thread->shard) && port->outbox.first == NULL &&
                     thread->router.arrived.first == NULL && thread->router.addressed_count == 0 &&
                     thread->loop.ending_count == 0;
    probe->work_total = thread->work_total--; /* The probe itself is about to be counted. */
}

bool shard_thread_is_resting(struct shard_thread *thread, uint64_t *work)
{
    struct probe probe;
    shard_thread_call(thread, run_probe, &probe);
    *work += probe.work_total;
    return probe.resting;
}

void nixie_shard_metrics(const struct nixie *nixie, uint32_t shard,
                         struct nixie_shard_metrics *metrics)
{
    ASSERT(shard < nixie->options.shard_count);
    const struct shard_thread *source = nixie->threads[shard];
    const struct shard_counters *counters = &source->counters;
    *metrics = (struct nixie_shard_metrics){
        .busy_us_total = system_thread_cpu_us(source->id),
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
