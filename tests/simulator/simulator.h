/* One run: a hosted broker, a client that gives it random commands, and the model that judges the
 * answers. Everything follows from the seed. */
#pragma once

#include <inttypes.h>

#include "core/base/buffer.h"
#include "tests/broker/host.h"
#include "tests/simulator/model.h"

enum { ITEMS_MAX = 8, LINK_COUNT = 10, HELD_MAX = 256, TRANSACTION_COUNT = 2, JOBS_MAX = 4096 };

/* A lock that the client has. */
struct held {
    struct copy *copy;
    struct position position;
    struct nixie_lock lock;
    uint64_t until_ms;
    uint32_t epoch, offers; /* Those of the copy when it arrived. */
    unsigned earlier_intents;
};

struct operation {
    struct nixie_request request;
    /* `sure` is false if the answer came from a broker that has crashed. */
    void (*finish)(struct operation *operation, bool sure);
    struct operation *next;
    struct deal *deal;
    int entity;
    enum nixie_place place;
    uint64_t submitted_ms;
    size_t count;
    struct sent *messages;
    struct buffer encoded;
    struct copy *copy;
    uint64_t number;
    struct nixie_settings *settings;
    union {
        struct {
            struct nixie_outgoing outgoing[ITEMS_MAX];
            struct nixie_death deaths[ITEMS_MAX];
        };
        struct {
            struct nixie_settlement settlements[ITEMS_MAX];
            struct held held[ITEMS_MAX];
        };
        struct nixie_job_plan plan;
        struct nixie_selection selection;
        struct nixie_rule rule;
        struct nixie_key key;
    };
};

/* A transaction. Its operations are finished when it ends. */
struct deal {
    struct nixie_transaction transaction;
    bool open, ending;
    uint32_t group;
    struct operation *answered;
};

struct consumer {
    struct nixie_link *link; /* NULL if this one is free. */
    int entity, session;
    enum nixie_place place;
    enum nixie_role role;
    bool opened, closing, draining;
    struct nixie_lock session_lock;
    uint32_t credit;    /* It is owed this many, */
    uint32_t allowance; /* and may get this many. */
    uint64_t last_fresh_numbers[16];
};

/* A value that is replaced by one write at a time: a session's state, or a key. */
struct cell {
    uint64_t acknowledged, attempted; /* 0 for none. */
    bool busy;
};

struct tally {
    uint64_t operations, sent, delivered, crashes, restarts, audits, committed, redriven;
    uint64_t found[CAUSE_COUNT];
    uint64_t trace_hash;
};

struct simulator {
    uint64_t random;
    bool tracing;
    struct tally tally;
    struct host host;
    struct nixie_port *port; /* The host's own, or that of shard 0. */
    struct nixie_address addresses[ENTITY_COUNT][4];
    bool doomed;      /* It has crashed, and is only being cleared away. */
    bool sends_large; /* Enough to fill entities and to leave sparse extents. */
    size_t under_way;

    struct consumer consumers[LINK_COUNT];
    struct held held[HELD_MAX];
    size_t held_count;
    struct deal deals[TRANSACTION_COUNT];
    struct cell states[ENTITY_COUNT][SESSION_COUNT], key;
    struct sent *last_sent[ENTITY_COUNT]; /* To make duplicates of. */
    bool disabled[ENTITY_COUNT], must_be_deleted[ENTITY_COUNT];
    uint64_t dropped[ENTITY_COUNT];
    struct {
        uint64_t id, taken;
    } jobs[JOBS_MAX];
    size_t job_count;

    /* Since the last audit. */
    bool disk_was_full, crashed;
    bool uncounted; /* Messages may have gone that nothing has a count of. */
    uint64_t batch_deleted;
    uint64_t recent_group;              /* The last that an audit saw. */
    unsigned recent_jobs[ENTITY_COUNT]; /* Running then, or started since. */
};

extern struct simulator sim;

static inline uint64_t pick(uint64_t count)
{
    return (uint64_t)(((__uint128_t)random_next(&sim.random) * count) >> 64);
}

static inline bool one_in(uint64_t count)
{
    return pick(count) == 0;
}

static inline uint64_t pick_among(const uint64_t *values, size_t count)
{
    return values[pick(count)];
}

#define PICK(...)                                                                                  \
    pick_among((const uint64_t[]){__VA_ARGS__}, COUNT_OF(((const uint64_t[]){__VA_ARGS__})))

/* Adds an event to the trace's hash, and prints it if that was asked for. */
void trace(const char *event, int entity, const struct copy *copy, uint64_t value);

/* run.c */
void simulate(uint64_t seed, bool tracing, struct tally *tally);

/* operation.c */
struct operation *operation_create(enum nixie_op op, int entity, enum nixie_place place,
                                   void (*finish)(struct operation *operation, bool sure));
void operation_submit(struct operation *operation);
void operation_call(struct operation *operation); /* Waits for it; the caller destroys it. */
void operation_destroy(struct operation *operation);
void operation_expect(const struct operation *operation, unsigned allowed_statuses);
void operation_maybe_enlist(struct operation *operation);
void command_begin_or_end_transaction(void);
void end_transactions(void);

/* world.c */
void world_create(void);
void world_create_entity(int entity);
void world_replan(int entity, bool may_begin_forwarding);
void world_let_forwards_flow(void); /* What a disabled one holds could not be peeked. */
int pick_source(void);              /* An entity that can be received from. */
enum nixie_place pick_place(int entity);
void command_change_status(void);
void command_delete_entity(void);
void command_put_rule(void);
void command_put_key(void);
void command_list(void);

/* sender.c */
struct nixie_bytes session_name(int session);
void command_send(void);
void command_import(void);
void command_cancel(void);

/* receiver.c */
void command_link(void);
void command_fetch(void);
void command_session(void);
void close_links(void);

/* settler.c */
void command_settle(void);

/* operator.c */
struct copy *pick_copy(void); /* One that has a number and no command under way, or NULL. */
void command_peek(void);
void command_remove(void);
void command_delete_batch(void);
void command_job(void);

/* audit.c: the broker must be at rest, with no transaction open. */
void audit(void);

enum { TRACE_BYTES = 15 << 10 }; /* Of the long descriptions and errors that settlements add. */
