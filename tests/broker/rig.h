/* Drives a hosted broker through the public API. Each call returns once the broker has come to
 * rest. Calls named "try" return the status and leave the text in `rig.error`; the others must
 * succeed. What they return is the rig's, and lasts until the test ends. */
#pragma once

#include <criterion/criterion.h>

#include "core/base/bytes.h"
#include "core/base/number.h"
#include "tests/broker/host.h"

/* A test, run twice: on one shard with every body in memory, then on four with none. */
#define RULE(suite, name)                                                                          \
    static void suite##_##name##_steps(void);                                                      \
    Test(suite, name)                                                                              \
    {                                                                                              \
        rig_run(suite##_##name##_steps);                                                           \
    }                                                                                              \
    static void suite##_##name##_steps(void)

#define DLQ "/$DeadLetterQueue"
#define TDLQ "/$Transfer/$DeadLetterQueue"
#define SUB(name) "t/Subscriptions/" name
#define POISON(setting) " PoisonHandling." setting
#define TRIES(retries, cycles, disposal)                                                           \
    "PoisonHandling.ReceiveRetryCount=" #retries POISON("MaxRetryCycles=" #cycles)                 \
        POISON("ReceiveErrorHandling=" #disposal)

#define EQ(actual, expected) rig_expect(__FILE__, __LINE__, #actual, actual, expected)
#define OK(status) EQ(status, NIXIE_OK)
#define TEXT(actual, expected) rig_expect_text(__FILE__, __LINE__, #actual, actual, expected, true)
#define HAS(actual, part) rig_expect_text(__FILE__, __LINE__, #actual, actual, part, false)

/* Every count that is not named must be 0. */
#define COUNTS(path, ...)                                                                          \
    rig_expect_counts(__FILE__, __LINE__, path, (struct nixie_stats){__VA_ARGS__})
#define EMPTY(path) COUNTS(path, .active = 0)

#define NUMBER(key, number)                                                                        \
    ((struct nixie_property){BYTES(key), {.type = NIXIE_VALUE_LONG, .integer = (number)}})
#define STRING(key, text)                                                                          \
    ((struct nixie_property){BYTES(key), {.type = NIXIE_VALUE_STRING, .bytes = nixie_text(text)}})

struct rig {
    struct host host;
    struct nixie_error error; /* Of the last request or refused link. */
    uint64_t sequence_number; /* Of the last message sent. */
    bool cold;                /* The second run. */
};

extern struct rig rig;

void rig_run(void (*steps)(void));
void rig_expect(const char *file, int line, const char *what, uint64_t actual, uint64_t expected);
void rig_expect_text(const char *file, int line, const char *what, const char *actual,
                     const char *expected, bool whole);
void rig_expect_counts(const char *file, int line, const char *path, struct nixie_stats expected);

/* ---- Time, restarts and memory ---- */

uint64_t rig_now(void);
void rig_advance(uint64_t duration_ms);
void rig_step_wall(int64_t step_ms);
void rig_hold_commits(bool held);

/* Each starts again on another number of shards. A crash keeps only what is already written. */
void rig_restart(uint64_t downtime_ms);
void rig_restart_on(uint32_t shard_count);
void rig_crash(void);

/* Runs `begin`, crashes once 0 commits are written, and runs `check`; then the same on a new disk
 * for 1 commit, 2 and so on, until no commit was lost. `prepare` runs undisturbed before each. */
void rig_crash_at_each_commit(void (*prepare)(void), void (*begin)(void), void (*check)(void));

void *rig_allocate(size_t size); /* Zeroed. */
char *rig_string(struct nixie_bytes bytes);
__attribute__((format(printf, 1, 2))) char *rig_format(const char *format, ...);
char *rig_repeat(const char *text, size_t count);

/* ---- Requests ---- */

struct submission {
    struct nixie_request request;
    bool done;
};

const struct nixie_address *rig_address(const char *path); /* NULL for NULL. */

/* Submits without running anything. */
struct submission *rig_submit(const char *path, struct nixie_request request);

/* The results last until the next restart. */
struct nixie_request *rig_call(const char *path, struct nixie_request request);
#define CALL(path, ...) rig_call(path, (struct nixie_request){__VA_ARGS__})
#define STATUS(path, ...) (CALL(path, __VA_ARGS__)->error.status)

struct nixie_transaction *rig_begin(void);
enum nixie_status rig_commit(struct nixie_transaction *transaction);
enum nixie_status rig_rollback(struct nixie_transaction *transaction);

/* ---- Entities; settings are written "Name=value Name=value" ---- */

enum nixie_status rig_try_put(const char *path, unsigned kind, enum nixie_put_mode mode,
                              const char *settings);
void rig_queue(const char *path, const char *settings);
void rig_topic(const char *path, const char *settings);
void rig_subscription(const char *path, const char *settings);
void rig_update(const char *path, const char *settings);
void rig_delete(const char *path);
bool rig_exists(const char *path);
struct nixie_stats rig_stats(const char *path);
const char *rig_reasons(const char *path); /* "late=2 bad=1", both DLQs together. */

/* Creates or replaces a rule. `action` may be NULL. */
enum nixie_status rig_try_rule(const char *path, const char *name, const char *filter,
                               const char *action);

/* ---- Sending ---- */

struct letter {
    const char *body;
    const char *id, *session, *partition_key, *subject;
    uint64_t ttl_ms, scheduled_ms;
    struct nixie_property property, other_property;
    const char *via;                       /* Of the first letter in a batch, as is the next. */
    struct nixie_transaction *transaction; /* May be NULL. */
};

struct nixie_bytes rig_encode(struct letter letter);
struct nixie_request rig_send_request(const struct letter *letters, size_t count);
enum nixie_status rig_try_send(const char *path, const struct letter *letters, size_t count);
#define TRY_SEND(path, ...) rig_try_send(path, &(struct letter){.body = __VA_ARGS__}, 1)
#define SEND(path, ...) OK(TRY_SEND(path, __VA_ARGS__))
#define SUBMIT_SEND(path, ...)                                                                     \
    rig_submit(path, rig_send_request(&(struct letter){.body = __VA_ARGS__}, 1))

/* Sends `count` copies, in batches. */
void rig_send_many(const char *path, struct letter letter, size_t count);

/* Sends letters of up to 64 KiB until not even the smallest fits. Returns how many it sent. */
size_t rig_fill(const char *path, struct letter letter);

/* ---- Receiving ---- */

/* A copy of a message that was delivered or peeked. */
struct seen {
    struct nixie_message message;
    const char *path, *body, *reason, *description;
    struct seen *next;
};

struct receiver {
    struct nixie_link *link; /* NULL once it is closed. */
    const char *path;
    bool opened, closing, drained;
    struct nixie_link_info info;
    struct nixie_error error;
    struct seen *first, *last; /* Not yet taken. */
    bool hoarding;             /* Set it to leave batches unreleased. */
    struct nixie_batch *hoard[100];
    size_t hoard_count;
};

struct receiver *rig_open(const char *path, struct nixie_link_options options, uint32_t credit);
struct receiver *rig_open_draining(const char *path); /* Before anything has run. */
struct receiver *rig_listen(const char *path, uint32_t credit);
struct receiver *rig_accept(const char *path, const char *session, uint32_t credit);
void rig_credit(struct receiver *receiver, uint32_t credit);
void rig_stop_hoarding(struct receiver *receiver);
void rig_close(struct receiver *receiver, bool lost);
struct seen *rig_next(struct receiver *receiver); /* There must be one. */
const char *rig_taken(struct receiver *receiver); /* Takes all that came: "a b c". */

/* These three use a link of their own, and close it. */
struct seen *rig_try_receive(const char *path); /* Under lock; NULL if there is none. */
struct seen *rig_receive(const char *path);
const char *rig_drain(const char *path); /* Receives and deletes all there is: "a b c". */

struct seen *rig_copy_batch(const char *path, const struct nixie_batch *batch);
const char *rig_bodies(const struct seen *first);
size_t rig_count(const struct seen *first);
struct seen *rig_search(const char *path, const struct nixie_selection *selection);
struct seen *rig_first(const char *path);                            /* Peeks; there must be one. */
const char *rig_peek(const char *path);                              /* "a b c" */
const char *rig_property(const struct seen *seen, const char *name); /* As text, or "(none)". */

/* Receives a deferred message under lock. NULL if that fails. */
struct seen *rig_fetch(const char *path, uint64_t sequence_number);

/* ---- Settling ---- */

struct nixie_request rig_settle_request(const struct seen *seen, enum nixie_outcome outcome,
                                        struct nixie_amendment amendment);
enum nixie_status rig_settle(const struct seen *seen, enum nixie_outcome outcome);
enum nixie_status rig_settle_in(struct nixie_transaction *transaction, const struct seen *seen,
                                enum nixie_outcome outcome);
enum nixie_status rig_amend(const struct seen *seen, enum nixie_outcome outcome,
                            struct nixie_amendment amendment);
#define AMEND(seen, outcome, ...) rig_amend(seen, outcome, (struct nixie_amendment){__VA_ARGS__})
struct nixie_bytes rig_map(struct nixie_property property);

/* Receives and abandons, `count` times. */
void rig_fail(const char *path, size_t count);

/* Receives the next message and dead-letters it. */
void rig_kill(const char *path, const char *reason);

enum nixie_status rig_remove(const char *path, uint64_t sequence_number,
                             enum nixie_removal removal);

/* ---- Jobs ---- */

struct nixie_request rig_job_request(struct nixie_job_plan plan);
struct nixie_job rig_job(uint64_t id);
struct nixie_job rig_start_job(const char *path, struct nixie_job_plan plan);
#define REDRIVE(path, ...)                                                                         \
    rig_start_job(path, (struct nixie_job_plan){.type = NIXIE_JOB_REDRIVE, __VA_ARGS__})
#define PURGE(path, ...)                                                                           \
    rig_start_job(path, (struct nixie_job_plan){.type = NIXIE_JOB_PURGE, __VA_ARGS__})

/* ---- Between the rig's own files ---- */

/* Has `release` called before the broker stops. */
void rig_on_stop(void (*release)(void *thing), void *thing);
