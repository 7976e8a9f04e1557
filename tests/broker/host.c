#include "tests/broker/host.h"

#include <stdio.h>
#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/number.h"

enum { SETTLE_ROUNDS_MAX = 1000000 };

static void require(bool succeeded, const char *step, const struct nixie_error *error)
{
    if (!succeeded) {
        (void)fprintf(stderr, "%s failed: %s\n", step, error->text);
        abort();
    }
}

void host_start(struct host *host)
{
    const struct row_source source = disk_source(&host->disk);
    struct nixie_error error = {0};
    struct nixie_check_report report = {0};
    host->broker = broker_restore(&host->options, &source, host->now, &error);
    require(host->broker != NULL, "broker_restore", &error);
    require(host->expects_damage || broker_verify(host->broker, &source, &report, &error),
            "broker_verify", &error);
    host->worker = host->options.shard_count + 1;
    host->client = host->worker + 1;
    host->stations = memory_zeroed(host->client + 1, sizeof *host->stations);
    host->port = (struct nixie_port){0};
    port_init(&host->port, host->broker, MAILBOX_FIRST_PORT);
}

void host_stop(struct host *host)
{
    host->commits_held = host->tasks_held = false;
    host_settle(host);
    for (uint32_t station = 0; station < host->worker; station++) {
        struct shard *shard = broker_shard(host->broker, station);
        shard_begin_turn(shard, host->now);
        shard_stop(shard);
        host->stations[station].wake_ms = 0;
    }
    host_settle(host);
    for (uint32_t station = 0; station < host->worker; station++) {
        ASSERT(shard_is_synced(broker_shard(host->broker, station)));
    }
    broker_destroy(host->broker);
    free(host->stations);
    host->broker = NULL;
    host->stations = NULL;
}

static void carry(struct host *host, uint32_t from, struct post *post)
{
    uint32_t to = post->mailbox;
    if (to >= host->worker) {
        ASSERT(to == MAILBOX_WORKER || to == MAILBOX_FIRST_PORT);
        to = to == MAILBOX_WORKER ? host->worker : host->client;
    }
    posts_push(&host->stations[to].inbox[from], post);
    host->stations[to].waiting++;
}

static void carry_all(struct host *host, uint32_t from, struct posts *outbox)
{
    for (struct post *post; (post = posts_pop(outbox)) != NULL;) {
        carry(host, from, post);
    }
}

static void do_task(struct host *host, struct worker_task *task)
{
    const struct row_source source = disk_source(&host->disk);
    const bool read_succeeded = task->work(task, &source);
    ASSERT(read_succeeded);
    task->post.mailbox = task->home;
    carry(host, host->worker, &task->post);
}

static void run_posts(struct host *host, uint32_t at, struct shard *shard, uint32_t first,
                      size_t posts_max)
{
    struct station *station = &host->stations[at];
    uint32_t from = first;
    for (uint32_t turn = 0; turn <= host->client && station->waiting > 0; turn++) {
        for (size_t taken = 0; taken < posts_max && station->inbox[from].first; taken++) {
            struct post *post = posts_pop(&station->inbox[from]);
            station->waiting--;
            if (at == host->worker) {
                do_task(host, CONTAINER_OF(post, struct worker_task, post));
            } else {
                post->run(post, shard);
            }
        }
        from = from == host->client ? 0 : from + 1;
    }
}

static bool turn_shard(struct host *host, uint32_t at, uint32_t first, size_t posts_max)
{
    struct station *station = &host->stations[at];
    struct shard *shard = broker_shard(host->broker, at);
    struct posts *outbox = &shard_port(shard)->outbox;
    if (station->waiting == 0 && station->written.first == NULL && outbox->first == NULL &&
        station->wake_ms > host->now.monotonic_ms) {
        return false;
    }
    shard_begin_turn(shard, host->now);
    run_posts(host, at, shard, first, posts_max);
    for (size_t taken = 0; taken < posts_max && station->written.first != NULL; taken++) {
        shard_durable(shard, CONTAINER_OF(posts_pop(&station->written), struct commit, post));
    }
    const bool busy = shard_work(shard);
    struct commit *commit = shard_seal(shard);
    if (commit != NULL) {
        posts_push(&station->unwritten, &commit->post);
    }
    station->wake_ms = busy || outbox->first != NULL
                           ? 0
                           : add_saturating(host->now.monotonic_ms, shard_sleep_ms(shard));
    carry_all(host, at, outbox);
    return true;
}

bool host_turn(struct host *host, uint32_t station, uint32_t first, size_t posts_max)
{
    if (station < host->worker) {
        return turn_shard(host, station, first, posts_max);
    }
    const bool is_client = station == host->client;
    if (host->stations[station].waiting == 0 && !(is_client && host->port.outbox.first != NULL)) {
        return false;
    }
    run_posts(host, station, NULL, first, posts_max);
    if (is_client) {
        carry_all(host, station, &host->port.outbox);
    }
    return true;
}

bool host_write(struct host *host, uint32_t station)
{
    struct post *post = posts_pop(&host->stations[station].unwritten);
    if (post == NULL) {
        return false;
    }
    const struct commit *commit = CONTAINER_OF(post, struct commit, post);
    for (size_t index = 0; index < commit->row_count; index++) {
        disk_write(&host->disk, &commit->rows[index]);
    }
    host->commit_count++;
    posts_push(&host->stations[station].written, post);
    return true;
}

void host_settle(struct host *host)
{
    bool moved = true;
    for (size_t round = 0; moved; round++) {
        ASSERT(round < SETTLE_ROUNDS_MAX);
        moved = false;
        for (uint32_t station = 0; station <= host->client; station++) {
            if (station != host->worker || !host->tasks_held) {
                moved |= host_turn(host, station, 0, SIZE_MAX);
            }
            moved |= !host->commits_held && host_write(host, station);
        }
    }
}

void host_advance(struct host *host, uint64_t duration_ms)
{
    host->now.wall_ms += duration_ms;
    host->now.monotonic_ms += duration_ms;
}

void host_step_wall(struct host *host, int64_t step_ms)
{
    host->now.wall_ms += (uint64_t)step_ms;
    /* Nothing tells a real host of a step; its shards see it when they next wake. */
    for (uint32_t station = 0; host->broker != NULL && station < host->worker; station++) {
        host->stations[station].wake_ms = 0;
    }
}
