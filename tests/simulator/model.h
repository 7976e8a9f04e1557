/* What a client can know of the broker from its answers alone. It shares no code with core/broker.
 *
 * The model remembers where each copy of each message was last seen. Whenever one is seen again,
 * or is missed by an audit, it walks every move that the settings and the commands under way allow
 * from there, and the run fails unless the walk reaches what was found. */
#pragma once

#include "core/base/assert.h"
#include "core/base/bytes.h"
#include "core/base/number.h"

/* Six queues, a topic with three subscriptions, and a relay: a topic with one, to forward to. */
enum {
    QUEUE_COUNT = 6,
    TOPIC = QUEUE_COUNT,
    FIRST_BRANCH,
    BRANCH_COUNT = 3,
    RELAY = FIRST_BRANCH + BRANCH_COUNT,
    RELAY_BRANCH,
    ENTITY_COUNT,
    NONE = -1,
};

enum { PLACE_COUNT = 3, SESSION_COUNT = 4, COLOR_COUNT = 4 };
enum { MESSAGES_MAX = 1 << 15, BODY_BYTES_MAX = 60 << 10 };

enum cause {
    CAUSE_ALIVE,
    CAUSE_APPLICATION,
    CAUSE_IMPORT,
    CAUSE_DELIVERIES,
    CAUSE_EXPIRY,
    CAUSE_NO_SESSION,
    CAUSE_RULE,
    CAUSE_HOPS,
    CAUSE_DESTINATION,
    CAUSE_REJECTED,
    CAUSE_COUNT,
};

enum ending { ENDING_FAULT, ENDING_DROP, ENDING_REJECT, ENDING_MOVE };
enum selector { SELECT_ALL, SELECT_BY_SQL, SELECT_BY_CORRELATION, SELECT_OR_FAIL };

struct attempts {
    bool enabled;
    uint32_t retries, cycles;
    enum ending ending;
};

struct plan {
    bool sessions, detects_duplicates, partitioned, keeps_expired, keeps_rule_failures;
    bool filters_first, small, refuses_large;
    uint32_t max_delivery_count;
    uint64_t ttl_ms, retention_ms, idle_ms, window_ms;
    int forward_to, forward_dead_to;
    struct attempts poison, dead_poison;
    enum selector selector;
};

/* What may have happened to an entity since the last audit. The masks have a bit for each cause. */
struct exposure {
    bool disabled, deleted;
    unsigned purged[PLACE_COUNT];
    unsigned redriven[PLACE_COUNT][ENTITY_COUNT];
};

struct site {
    struct plan plan;
    struct exposure exposure;
    bool replanned;     /* Its messages may have had other limits. */
    uint64_t expiry_ms; /* No message that it ever held can have expired earlier. */
};

enum fate { FATE_IN_DOUBT, FATE_PRESENT, FATE_GONE };
enum intent { MAY_GO = 1, MAY_DIE = 2, MAY_DEFER = 4, MAY_WAKE = 8, MAY_BE_RECEIVED = 16 };

struct position {
    int entity;
    enum nixie_place place; /* The retry subqueue counts as NIXIE_MAIN. */
    enum cause cause;
    enum nixie_message_state state;
    uint64_t sequence_number; /* 0 until it is known. */
    uint32_t redrive_count, abort_count;
    enum cause first_cause; /* Of a dead letter that has been forwarded. */
};

struct copy {
    struct sent *message;
    int branch;
    enum fate fate;
    struct position known;
    unsigned intents; /* Commands that may have been carried out. */
    uint32_t group;   /* Of the batch or transaction that leaves it in doubt; 0 for none. */
    bool busy;        /* A command is under way. */
    bool revived;     /* It was made active by hand. */
    uint32_t offers;  /* Deliveries of any kind. */
    uint32_t epoch;   /* Rises with each delivery whose lock still held when it arrived. */
    uint32_t audit;   /* The last that found it. */
    uint64_t ttl_ms;  /* The shortest that it may have. */
    uint64_t surely_locked_until_ms, maybe_locked_until_ms;
};

struct sent {
    uint32_t index, id, body_bytes;
    int origin, via, session, color, sender_queue;
    bool ordered; /* It must stay behind the earlier ones that took the same way. */
    uint64_t sent_ms, ttl_ms, scheduled_wall_ms;
    struct copy copies[BRANCH_COUNT];
};

struct model {
    struct site sites[ENTITY_COUNT];
    bool failed_forwards_to_dlq;
    uint64_t now_ms; /* Counts downtime, and no step of the wall clock. */
    uint64_t wall_ms, latest_wall_ms, audited_ms;
    bool wall_stepped;
    uint32_t message_count, group_count, live_count;
    uint8_t votes[MESSAGES_MAX]; /* By group: evidence that it happened, and that it did not. */
    struct copy *live[MESSAGES_MAX * BRANCH_COUNT]; /* All that are not gone, and some that are. */
    struct sent messages[MESSAGES_MAX];
};

extern struct model model;

#define REQUIRE(condition, ...) ((condition) ? (void)0 : model_fail(NULL, __VA_ARGS__))
#define REQUIRE_OF(copy, condition, ...) ((condition) ? (void)0 : model_fail(copy, __VA_ARGS__))
PRINTF_LIKE(2, 3)
__attribute__((noreturn)) void model_fail(const struct copy *copy, const char *format, ...);

static inline int root_of(int entity)
{
    return entity < TOPIC ? entity : entity < RELAY ? TOPIC : RELAY;
}

static inline bool is_topic(int entity)
{
    return entity == TOPIC || entity == RELAY;
}

/* Adds the copies of a message whose other members are set. */
void model_add(struct sent *message, uint32_t group, enum nixie_place place, enum cause cause);

void model_forget_the_gone(void);

/* The body that a message must have. `out` has room for `body_bytes`. */
void model_body(const struct sent *message, uint8_t *out);

/* Finds the copy, and checks what never changes. */
struct copy *model_identify(const struct nixie_message *found);

struct position model_position(int entity, enum nixie_place place,
                               const struct nixie_message *found);

/* Returns NULL if the rules allow it to be there, or else what is wrong. `at_rest` says that no
 * delivery is under way, so that every attempt has been counted. */
const char *model_explain(const struct copy *copy, struct position found, bool at_rest);
bool model_may_vanish(const struct copy *copy);

/* Checks that the copy can be where it is found now, and remembers that. */
void model_sight(struct copy *copy, struct position found, bool at_rest);

/* It has been seen, so its send must be durable. */
void model_confirm(struct copy *copy);

enum cause model_cause(struct nixie_bytes reason);
void model_vote(uint32_t group, bool happened);
bool model_may_be_deleted(int entity);
uint32_t model_attempt_limit(const struct plan *plan);
