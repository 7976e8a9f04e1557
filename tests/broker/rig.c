/* The rig's life, its memory, its checks and plain requests. */
#include "tests/broker/rig.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>
#endif

struct rig rig;

struct cleanup {
    struct cleanup *next;
    void (*release)(void *thing);
    void *thing;
};

/* Links and transactions end first, results are released next, and memory goes last. */
static struct cleanup *standing, *results, *blocks;

static void push(struct cleanup **stack, void (*release)(void *thing), void *thing)
{
    struct cleanup *cleanup = NEW(struct cleanup);
    *cleanup = (struct cleanup){*stack, release, thing};
    *stack = cleanup;
}

static void unwind(struct cleanup **stack)
{
    while (*stack != NULL) {
        struct cleanup *cleanup = *stack;
        *stack = cleanup->next;
        cleanup->release(cleanup->thing);
        free(cleanup);
    }
}

void rig_on_stop(void (*release)(void *thing), void *thing)
{
    push(&standing, release, thing);
}

void *rig_allocate(size_t size)
{
    void *block = memory_zeroed(1, size + 1);
    push(&blocks, free, block);
    return block;
}

char *rig_string(struct nixie_bytes bytes)
{
    char *text = rig_allocate(bytes.size + 1);
    return bytes.size > 0 ? memcpy(text, bytes.data, bytes.size) : text;
}

char *rig_format(const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    return rig_string(nixie_text(text));
}

char *rig_repeat(const char *text, size_t count)
{
    const size_t size = strlen(text);
    char *repeated = rig_allocate(size * count + 1);
    for (size_t at = 0; at < size * count; at++) {
        repeated[at] = text[at % size];
    }
    return repeated;
}

static void stop(void)
{
    rig_hold_commits(false);
    unwind(&standing);
    host_settle(&rig.host);
    unwind(&results);
    host_stop(&rig.host);
}

static void start(void)
{
    rig.host.options.seed++;
    host_start(&rig.host);
    host_settle(&rig.host);
}

static void start_again(uint64_t downtime_ms)
{
    rig.host.options.shard_count = rig.host.options.shard_count % 5 + 2;
    rig.host.now.wall_ms += downtime_ms;
    rig.host.now.monotonic_ms = 77; /* The machine was restarted too. */
    start();
}

void rig_restart(uint64_t downtime_ms)
{
    stop();
    start_again(downtime_ms);
}

void rig_restart_on(uint32_t shard_count)
{
    stop();
    rig.host.options.shard_count = shard_count;
    start();
}

void rig_crash(void)
{
    disk_mark(&rig.host.disk);
    stop();
    disk_rewind(&rig.host.disk);
    start_again(0);
}

static void start_afresh(bool cold)
{
    rig = (struct rig){.cold = cold};
    rig.host.now = (struct instant){.wall_ms = HOST_EPOCH_MS, .monotonic_ms = 5000};
    rig.host.options = (struct broker_options){.shard_count = cold ? 4 : 1,
                                               .cache_bytes = cold ? 1 : 128 * MIB,
                                               .transaction_timeout_ms = 2 * MINUTE_MS};
    start();
}

/* The restart verifies whatever the test left on the disk. */
static void finish(void)
{
    rig_restart(0);
    stop();
    disk_free(&rig.host.disk);
    unwind(&blocks);
}

void rig_run(void (*steps)(void))
{
    for (int run = 0; run < 2; run++) {
        start_afresh(run == 1);
        steps();
        finish();
    }
#ifdef __SANITIZE_ADDRESS__
    cr_assert_eq(__lsan_do_recoverable_leak_check(), 0, "memory leaked");
#endif
}

static bool write_one_commit(void)
{
    for (uint32_t station = 0; station < rig.host.worker; station++) {
        if (host_write(&rig.host, station)) {
            host_settle(&rig.host);
            return true;
        }
    }
    return false;
}

void rig_crash_at_each_commit(void (*prepare)(void), void (*begin)(void), void (*check)(void))
{
    for (size_t allowed = 0, written = 0; written + 1 >= allowed; allowed++) {
        finish();
        start_afresh(rig.cold);
        prepare();
        rig.host.commits_held = true;
        begin();
        host_settle(&rig.host);
        written = 0;
        while (written < allowed && write_one_commit()) {
            written++;
        }
        cr_assert(allowed == 0 || written > 0, "there was no commit to crash at");
        rig_crash();
        check();
    }
}

uint64_t rig_now(void)
{
    return rig.host.now.wall_ms;
}

void rig_advance(uint64_t duration_ms)
{
    host_advance(&rig.host, duration_ms);
    host_settle(&rig.host);
}

void rig_step_wall(int64_t step_ms)
{
    host_step_wall(&rig.host, step_ms);
    host_settle(&rig.host);
}

void rig_hold_commits(bool held)
{
    rig.host.commits_held = held;
    host_settle(&rig.host);
}

static const char *circumstances(void)
{
    return rig_format("%" PRIu32 " shards, %s; last error: %s", rig.host.options.shard_count,
                      rig.cold ? "cold" : "warm",
                      rig.error.status != NIXIE_OK ? rig.error.text : "none");
}

void rig_expect(const char *file, int line, const char *what, uint64_t actual, uint64_t expected)
{
    if (actual != expected) {
        cr_assert_fail("%s:%d: %.80s is %" PRIu64 ", not %" PRIu64 " (%s)", file, line, what,
                       actual, expected, circumstances());
    }
}

void rig_expect_text(const char *file, int line, const char *what, const char *actual,
                     const char *expected, bool whole)
{
    if (whole ? strcmp(actual, expected) != 0 : strstr(actual, expected) == NULL) {
        cr_assert_fail("%s:%d: %.80s is \"%.200s\", not \"%.200s\" (%s)", file, line, what, actual,
                       expected, circumstances());
    }
}

static const char *describe_counts(struct nixie_stats stats)
{
    return rig_format("active %" PRIu64 " locked %" PRIu64 " scheduled %" PRIu64
                      " deferred %" PRIu64 " retrying %" PRIu64 " dlq %" PRIu64 " tdlq %" PRIu64
                      " transferring %" PRIu64,
                      stats.active, stats.locked, stats.scheduled, stats.deferred, stats.retrying,
                      stats.dead_letter, stats.transfer_dead_letter, stats.transferring);
}

void rig_expect_counts(const char *file, int line, const char *path, struct nixie_stats expected)
{
    rig_expect_text(file, line, path, describe_counts(rig_stats(path)), describe_counts(expected),
                    true);
}

const struct nixie_address *rig_address(const char *path)
{
    if (path == NULL) {
        return NULL;
    }
    struct nixie_address *address = rig_allocate(sizeof *address);
    cr_assert(nixie_address_parse(nixie_text(path), address, &rig.error), "%s", rig.error.text);
    return address;
}

static void note_done(struct nixie_request *request)
{
    struct submission *call = request->context;
    cr_assert_not(call->done, "a request was done twice");
    call->done = true;
}

static void release_call(void *thing)
{
    struct submission *call = thing;
    cr_assert(call->done, "a request was never done");
    nixie_request_release(&rig.host.port, &call->request);
}

struct submission *rig_submit(const char *path, struct nixie_request request)
{
    struct submission *call = rig_allocate(sizeof *call);
    call->request = request;
    call->request.address = rig_address(path);
    call->request.done = note_done;
    call->request.context = call;
    push(&results, release_call, call);
    nixie_submit(&rig.host.port, &call->request);
    cr_assert_not(call->done, "a callback ran inside nixie_submit");
    return call;
}

struct nixie_request *rig_call(const char *path, struct nixie_request request)
{
    struct submission *call = rig_submit(path, request);
    host_settle(&rig.host);
    cr_assert(call->done, "request %d was left waiting (%s)", request.op, circumstances());
    rig.error = call->request.error;
    return &call->request;
}

static void roll_back_if_open(void *transaction)
{
    for (const struct cleanup *cleanup = results; cleanup != NULL; cleanup = cleanup->next) {
        const struct nixie_request *request = &((struct submission *)cleanup->thing)->request;
        if (request->transaction == transaction &&
            (request->op == NIXIE_OP_COMMIT || request->op == NIXIE_OP_ROLLBACK)) {
            return;
        }
    }
    rig_rollback(transaction);
}

struct nixie_transaction *rig_begin(void)
{
    struct nixie_transaction *transaction = rig_allocate(sizeof *transaction);
    nixie_transaction_begin(&rig.host.port, transaction);
    rig_on_stop(roll_back_if_open, transaction);
    return transaction;
}

enum nixie_status rig_commit(struct nixie_transaction *transaction)
{
    return STATUS(NULL, .op = NIXIE_OP_COMMIT, .transaction = transaction);
}

enum nixie_status rig_rollback(struct nixie_transaction *transaction)
{
    return STATUS(NULL, .op = NIXIE_OP_ROLLBACK, .transaction = transaction);
}
