#include "core/runtime/workers.h"

#include "core/base/number.h"
#include "core/runtime/host.h"
#include "core/runtime/system.h"

enum { INBOX_CHAINS = 1024 };

/* Returns NULL when it is time to end. */
static struct worker_task *next_task(struct workers *workers)
{
    struct post *post = NULL;
    pthread_mutex_lock(&workers->reader_lock);
    while (!inbox_is_interrupted(&workers->inbox) &&
           (post = posts_pop(&workers->waiting)) == NULL) {
        inbox_wait(&workers->inbox, NIXIE_NEVER);
        /* One more is held meanwhile, so that a task always shows in the ring or in the count. */
        atomic_fetch_add(&workers->held, 1);
        inbox_take(&workers->inbox, &workers->waiting);
        for (post = workers->waiting.first; post != NULL; post = post->next) {
            atomic_fetch_add(&workers->held, 1);
        }
        atomic_fetch_sub(&workers->held, 1);
    }
    pthread_mutex_unlock(&workers->reader_lock);
    return post != NULL ? CONTAINER_OF(post, struct worker_task, post) : NULL;
}

static void *run(void *argument)
{
    struct workers *workers = argument;
    struct nixie *host = workers->host;
    const struct row_source source = storage_source(host->storage);
    for (struct worker_task *task; (task = next_task(workers)) != NULL;) {
        if (!task->work(task, &source)) {
            struct storage_error error = {.text = "a stored row is missing or damaged"};
            storage_read_error(host->storage, &error);
            host_log(host, NIXIE_LOG_FATAL, "stopping, because a read failed: %s", error.text);
        }
        struct posts one = {0};
        task->post.mailbox = task->home;
        posts_push(&one, &task->post);
        router_deliver(host, &one);
        atomic_fetch_add(&workers->finished_total, 1);
        atomic_fetch_sub(&workers->held, 1);
    }
    return NULL;
}

bool workers_start(struct workers *workers, struct nixie *host, struct nixie_error *error)
{
    workers->host = host;
    inbox_init(&workers->inbox, INBOX_CHAINS, -1);
    pthread_mutex_init(&workers->reader_lock, NULL);
    const size_t count = min_u64(max_u64(host->options.shard_count, WORKERS_MIN), WORKERS_MAX);
    for (; workers->thread_count < count; workers->thread_count++) {
        pthread_t *thread = &workers->threads[workers->thread_count];
        if (!system_start_thread(thread, "nixie-worker", run, workers, error)) {
            return false;
        }
    }
    return true;
}

void workers_stop(struct workers *workers)
{
    if (workers->host == NULL) {
        return;
    }
    inbox_interrupt(&workers->inbox);
    for (size_t i = 0; i < workers->thread_count; i++) {
        pthread_join(workers->threads[i], NULL);
    }
    pthread_mutex_destroy(&workers->reader_lock);
    inbox_free(&workers->inbox);
}

bool workers_are_resting(struct workers *workers, uint64_t *work)
{
    const bool resting = ring_depth(&workers->inbox.ring) == 0 && atomic_load(&workers->held) == 0;
    *work += atomic_load(&workers->finished_total);
    return resting;
}
