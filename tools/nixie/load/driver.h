/* What a workload needs of a broker, which is either in this process or across a socket.
 *
 * A `target` is the broker, and its administration, which is for the main thread. A `driver` moves
 * messages, and belongs to the thread that made it. Its failures go to `traffic->error`. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/list.h"
#include "net/json/fields.h"
#include "tools/nixie/cli/command.h"
#include "tools/nixie/load/traffic.h"

#define DEAD_LETTER_REASON "BenchmarkRejected"

enum reaction { REACTION_COMPLETE, REACTION_ABANDON, REACTION_DEAD_LETTER, REACTION_HOLD };

/* Stays in place while the driver lives. */
struct driver_link {
    struct nixie_address address;
    const struct driver_link *twin; /* A sender to which each send goes too, in one transaction. */
    unsigned connection;
    uint32_t window; /* A receiver's credit, which the driver renews; 0 for a sender. */
    bool session;    /* Takes the next free session, and only `window` messages of it. */
    bool is_open;    /* Set by the driver. */
    void *state;     /* The driver's own. */
};

/* Messages that are sent together. */
struct consignment {
    struct list node;    /* The driver's, until it is acknowledged. */
    struct buffer batch; /* An AMQP batch: a data section for each message. */
    struct nixie_outgoing *messages;
    size_t count;
    struct ticket first;
    struct nixie_request request;
    const struct driver_link *link;
    struct load_driver *driver;
    void *state; /* The driver's own. */
};

struct driver_events {
    void (*acknowledged)(struct load_driver *driver, struct consignment *consignment);
    enum reaction (*received)(struct load_driver *driver, struct driver_link *link,
                              struct nixie_bytes body, struct ticket *ticket);
    /* Not for REACTION_HOLD, which leaves the lock to expire. */
    void (*settled)(struct load_driver *driver, struct driver_link *link, struct ticket ticket);
    void (*closed)(struct load_driver *driver,
                   struct driver_link *link); /* It may be opened again. */
};

struct load_driver {
    struct traffic *traffic;
    const struct driver_events *events;
    void *context;
    void (*open)(struct load_driver *driver, struct driver_link *link);
    void (*close)(struct load_driver *driver, struct driver_link *link);
    void (*send)(struct load_driver *driver, struct consignment *consignment);
    /* Hands over what was asked for, and reports what has happened, waiting for the first of it. */
    void (*poll)(struct load_driver *driver, int wait_ms);
    /* Closes what is open. Events may still come from inside it. */
    void (*destroy)(struct load_driver *driver);
};

/* These return false, with `error` set, if they fail. */
struct target {
    struct load_driver *(*connect)(struct target *target, struct traffic *traffic);
    /* Creates or updates it. `settings` are as in the configuration file. */
    bool (*put)(struct target *target, const char *path, enum nixie_kind kind,
                struct json_object *settings);
    bool (*put_correlation_rule)(struct target *target, const char *path, const char *name,
                                 const char *correlation_id);
    bool (*remove)(struct target *target, const char *path);
    /* Of the counts, those of the places that hold messages. */
    bool (*count)(struct target *target, const char *path, struct nixie_stats *stats);
    /* Starts a job on the dead letters that have DEAD_LETTER_REASON, or else if `job->id` is set,
     * fills in that job's state and how many it has taken. */
    bool (*job)(struct target *target, const char *dlq, struct nixie_job *job);
    /* Counts the messages that a SQL filter, or else a text in the body, selects. */
    bool (*search)(struct target *target, const char *dlq, const char *where, const char *text,
                   uint64_t *found);
    void (*destroy)(struct target *target);
    struct nixie_error error;
};

/* These print the cause and return NULL if they fail. */
struct target *target_open_embedded(const struct invocation *invocation);
struct target *target_open_remote(const struct invocation *invocation);

struct connection;
struct load_driver *driver_open_embedded(struct nixie *nixie, struct traffic *traffic);
struct load_driver *driver_open_amqp(const struct connection *connection, struct traffic *traffic);
