/* nixie.h: the public interface of libnixie, a durable message broker that runs in your process.
 *
 *   nixie_open --> nixie_port_open --> nixie_submit(request) ... request->done
 *                                  \-> nixie_link_open ... handler->messages
 *
 * Threads: a port belongs to one thread, and so does all that is made through it. Callbacks run on
 *          that thread, from nixie_port_poll or the shard's loop, never inside the call that asked
 *          for them. Each shard has a port of its own for front ends that run on its event loop.
 * Memory:  a request, and everything it points to, is the broker's from nixie_submit until `done`.
 *          Zero every structure before filling it in: zero always means "the default", and
 *          `reserved` is where later versions put new fields.
 * Promise: a request is done only when what it changed is synced to disk.
 * Units:   times are Unix milliseconds. Messages are in the encoding of AMQP 1.0. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

/* ---- Basics ---------------------------------------------------------------------------------- */

#define NIXIE_NEVER UINT64_MAX /* The duration or time that does not end or come. */

enum {
    NIXIE_SHARDS_MAX = 64,
    NIXIE_PATH_BYTES = 328,        /* A topic of 260, "/Subscriptions/", a name of 50 and a NUL. */
    NIXIE_ID_CHARACTERS_MAX = 128, /* Message id, session id and partition key. */
    NIXIE_HEADER_BYTES_MAX = 64 << 10, /* All of a message that is not its body. */
    NIXIE_MESSAGE_BYTES_MAX = 100 << 20,
    NIXIE_STANDARD_MESSAGE_BYTES_MAX = 256 << 10, /* In NIXIE_TIER_STANDARD. */
    NIXIE_REASON_BYTES_MAX = 16 << 10,            /* A dead-letter reason, or its description. */
    NIXIE_SETTING_BYTES = 4100, /* Holds the value of any setting, with its NUL. */
    NIXIE_BATCH_MAX = 4096,     /* Messages in one nixie_batch. */
    NIXIE_TRANSACTION_MESSAGES_MAX = 10000,
};

enum nixie_status {
    NIXIE_OK,
    NIXIE_INVALID,      /* A malformed argument. */
    NIXIE_OUT_OF_RANGE, /* A well-formed one outside its limits. */
    NIXIE_NOT_FOUND,    /* No such entity, rule, key or job. */
    NIXIE_EXISTS,
    NIXIE_NOT_ALLOWED, /* The entity does not do that. */
    NIXIE_DISABLED,
    NIXIE_FULL,      /* The entity, or a count of things, is at its quota. */
    NIXIE_DISK_FULL, /* Sends resume by themselves once there is room. */
    NIXIE_TOO_LARGE,
    NIXIE_LOCK_LOST,
    NIXIE_SESSION_LOCK_LOST,
    NIXIE_SESSION_LOCKED, /* Another receiver holds the session. */
    NIXIE_MESSAGE_NOT_FOUND,
    NIXIE_TIMEOUT,
    NIXIE_FAULTED, /* A poison message stopped the entity; the text names it. */
    NIXIE_TRANSACTION_ABORTED,
    NIXIE_TRANSACTION_TIMEOUT,
    NIXIE_UNAUTHORIZED, /* For front ends: the library itself trusts its caller. */
    NIXIE_BUSY,
    NIXIE_SYSTEM, /* The disk or the operating system refused. */
};

struct nixie_error {
    enum nixie_status status;
    char text[508]; /* One line that names the cause. Unset when the status is NIXIE_OK. */
};

/* Bytes that someone else owns. `data` is NULL for a value that is absent. */
struct nixie_bytes {
    const uint8_t *data;
    size_t size;
};

const char *nixie_version(void);
const char *nixie_status_name(enum nixie_status status); /* "lock_lost" */
struct nixie_bytes nixie_text(const char *text);         /* NULL gives an absent value. */

/* ---- The broker ------------------------------------------------------------------------------ */

struct nixie;
struct nixie_port;

enum nixie_io { NIXIE_IO_AUTO, NIXIE_IO_URING, NIXIE_IO_EPOLL };
enum nixie_log_level { NIXIE_LOG_INFO, NIXIE_LOG_WARNING, NIXIE_LOG_FATAL };

/* Whose size limits hold: nixie's own, which admit all that Azure's Premium tier does, or those of
 * its Standard tier. */
enum nixie_tier { NIXIE_TIER_PREMIUM, NIXIE_TIER_STANDARD };

struct nixie_options {
    const char *data_path;           /* Created if it is missing. */
    uint32_t shard_count;            /* Default: one for each core that the process may use. */
    enum nixie_io io;                /* Default: io_uring, or epoll where that is denied. */
    uint64_t cache_bytes;            /* Message bodies kept in memory. Default: 128 MiB. */
    uint64_t disk_reserve_bytes;     /* Sends are refused below this much room. Default: 256 MiB. */
    uint64_t transaction_timeout_ms; /* Default: 2 minutes. */
    bool failed_forwards_to_dlq;     /* Default: they go to the transfer DLQ. */
    /* Called on any thread, and must not block. The process exits after a fatal line, because
     * memory is then ahead of the disk. Default: standard error. */
    void (*log)(void *context, enum nixie_log_level level, const char *line);
    void *log_context;
    /* A start that finds more time gone than this doubts the clock: see nixie_clock. Default: a
     * day. */
    uint64_t downtime_max_ms;
    uint64_t tier; /* enum nixie_tier. It is not stored, so it may differ between starts. */
    uint64_t reserved[6];
};

/* Recovers the data folder and starts the threads. Returns NULL and sets `error` on failure. */
struct nixie *nixie_open(const struct nixie_options *options, struct nixie_error *error);

/* Syncs and stops. Close every link, port and socket first. */
void nixie_close(struct nixie *nixie);

uint32_t nixie_shard_count(const struct nixie *nixie);
enum nixie_io nixie_io_in_use(const struct nixie *nixie);
enum nixie_tier nixie_tier_in_use(const struct nixie *nixie);

/* Writes a consistent copy that nixie_open accepts into a new folder. Blocks: not for shards. */
bool nixie_backup(struct nixie *nixie, const char *path, struct nixie_error *error);

struct nixie_check_report {
    uint64_t entities, messages, body_bytes;
    uint64_t damaged; /* Messages and session states that are still damaged. */
    uint64_t reserved[4];
};

/* Verifies a data folder that no broker has open, and changes nothing in it. */
bool nixie_check(const char *data_path, struct nixie_check_report *report,
                 struct nixie_error *error);

enum nixie_finding_outcome {
    NIXIE_FOUND_DAMAGED,
    NIXIE_FOUND_RESTORED,      /* From the backup. */
    NIXIE_FOUND_GIVEN_UP,      /* It is deleted. */
    NIXIE_FOUND_TEXT_GIVEN_UP, /* The message stays, without the text of why it failed. */
    NIXIE_FOUND_BAD_FILE,      /* Where the damage of the findings that follow lies. */
    NIXIE_FOUND_LOST,          /* What a salvage could not keep, or could not check. */
};

/* The library's, and valid during the call. It may grow at its end. */
struct nixie_finding {
    enum nixie_finding_outcome outcome;
    const char *entity;       /* NULL for the last two outcomes. */
    uint64_t sequence_number; /* 0 unless it is about a message. */
    const char *text;         /* One line that says it all. */
};

/* With only the first, nothing is changed. */
struct nixie_repair_options {
    const char *data_path;
    /* A new folder, to copy all that can be read into. The rest is then done there. */
    const char *salvage_path;
    const char *backup_path; /* Damaged messages are taken from here. */
    bool give_up;            /* Those that are left are deleted. */
    void (*found)(void *context, const struct nixie_finding *finding); /* May be NULL. */
    void *context;
    uint64_t reserved[6];
};

/* Finds the damage in a data folder that no broker has open, and repairs it. Blocks. It succeeds
 * even if damage is left: `report` then counts that, and `error` names the first. */
bool nixie_repair(const struct nixie_repair_options *options, struct nixie_check_report *report,
                  struct nixie_error *error);

/* ---- Ports ----------------------------------------------------------------------------------- */

/* Opens a port for a thread of your own. Returns NULL if too many are open. */
struct nixie_port *nixie_port_open(struct nixie *nixie);

/* Its requests must be done, its links closed and its batches released. */
void nixie_port_close(struct nixie_port *port);

/* Hands the broker all that was submitted since the last call, as one batch for each shard, then
 * runs the callbacks that are due, waiting up to `wait_ms` for the first. Says if any ran. */
bool nixie_port_poll(struct nixie_port *port, uint64_t wait_ms);

/* ---- Addresses ------------------------------------------------------------------------------- */

enum nixie_place {
    NIXIE_MAIN,         /* q */
    NIXIE_DLQ,          /* q/$DeadLetterQueue, or q;poison */
    NIXIE_TRANSFER_DLQ, /* q/$Transfer/$DeadLetterQueue */
    NIXIE_RETRY,        /* q;retry, which can be peeked but not received from */
};

const char *nixie_place_suffix(enum nixie_place place); /* "/$DeadLetterQueue" */

/* Made by nixie_address_parse. Copy it freely, and change nothing but `place`. */
struct nixie_address {
    enum nixie_place place;
    uint16_t path_size;
    uint16_t root_size; /* The queue's or topic's part of `path`: less only for a subscription. */
    uint64_t path_hash, root_hash;
    char path[NIXIE_PATH_BYTES]; /* "q" or "t/Subscriptions/s". Letter case does not matter. */
};

/* Checks the form of the names, not that the entity exists. */
bool nixie_address_parse(struct nixie_bytes text, struct nixie_address *address,
                         struct nixie_error *error);

/* A queue, topic or subscription whose name begins with this is temporary, as are the subscriptions
 * of such a topic. Only NIXIE_OP_CLAIM makes one. It goes with its last claim, and at a start. */
#define NIXIE_TEMPORARY_PREFIX "$temp-"

bool nixie_address_is_temporary(const struct nixie_address *address);

/* ---- Messages -------------------------------------------------------------------------------- */

enum nixie_value_type {
    NIXIE_VALUE_NULL,
    NIXIE_VALUE_BOOLEAN,  /* integer */
    NIXIE_VALUE_INT,      /* integer, of 32 bits or fewer */
    NIXIE_VALUE_LONG,     /* integer */
    NIXIE_VALUE_DOUBLE,   /* real */
    NIXIE_VALUE_STRING,   /* bytes, in UTF-8 */
    NIXIE_VALUE_TIME,     /* integer, in Unix milliseconds */
    NIXIE_VALUE_DURATION, /* integer, in ticks of 100 ns */
    NIXIE_VALUE_ENCODED,  /* bytes: any other AMQP value, with its constructor */
};

struct nixie_value {
    enum nixie_value_type type;
    union {
        int64_t integer;
        double real;
        struct nixie_bytes bytes;
    };
};

struct nixie_property {
    struct nixie_bytes name;
    struct nixie_value value;
};

/* The system properties that are text. */
enum nixie_field {
    NIXIE_CORRELATION_ID,
    NIXIE_MESSAGE_ID,
    NIXIE_TO,
    NIXIE_REPLY_TO,
    NIXIE_SUBJECT,
    NIXIE_SESSION_ID,
    NIXIE_REPLY_TO_SESSION_ID,
    NIXIE_CONTENT_TYPE,
    NIXIE_PARTITION_KEY,
    NIXIE_FIELD_COUNT,
};

/* A message to be encoded, for programs that have no AMQP encoder of their own. */
struct nixie_content {
    struct nixie_bytes body;
    struct nixie_bytes fields[NIXIE_FIELD_COUNT];
    const struct nixie_property *properties;
    size_t property_count;
    uint64_t ttl_ms;
    uint64_t scheduled_ms;
    uint64_t reserved[4];
};

/* These encoders return the size needed. What they wrote is whole only if that fits `capacity`. */
size_t nixie_content_encode(const struct nixie_content *content, void *out, size_t capacity);
size_t nixie_properties_encode(const struct nixie_property *properties, size_t count, void *out,
                               size_t capacity);

/* Names one delivery of one message, or one hold on a session. All zero means "not locked". */
struct nixie_lock {
    uint8_t uuid[16];
};

/* What the broker knows of a message beside its stored bytes. Many messages may share one. */
struct nixie_note {
    struct nixie_bytes session_id;   /* Only in entities that require sessions. */
    struct nixie_bytes reason;       /* DeadLetterReason */
    struct nixie_bytes description;  /* DeadLetterErrorDescription */
    struct nixie_bytes source;       /* Where it died, once it has moved on from there. */
    struct nixie_bytes sender_queue; /* Whose DLQ takes it if it is rejected as poison. */
    struct nixie_bytes edits;        /* Later changes to its properties, in a private form. */
    uint32_t redrive_count;
    uint64_t redrive_job;          /* The job that redrove it, until it dies again; else 0. */
    struct nixie_bytes last_error; /* The text that the last abandon with one gave. */
};

enum nixie_message_state { NIXIE_ACTIVE, NIXIE_DEFERRED, NIXIE_SCHEDULED, NIXIE_RETRYING };

struct nixie_message {
    struct nixie_bytes stored;     /* In a private form: read it with the functions below. */
    const struct nixie_note *note; /* Never NULL. */
    struct nixie_lock lock;
    uint64_t locked_until_ms; /* 0 unless this is a delivery under lock. */
    uint64_t sequence_number;
    uint64_t enqueue_sequence_number; /* Its number in the topic it came through, or its own. */
    uint64_t enqueued_ms;
    uint64_t ttl_ms;           /* After the entity's ceiling; NIXIE_NEVER if there is none. */
    uint64_t due_ms;           /* 0 unless it is scheduled or retrying. */
    uint64_t dead_lettered_ms; /* 0 unless it is a dead letter. */
    uint32_t delivery_count;   /* Earlier deliveries: 0 the first time. */
    uint32_t abort_count;
    uint32_t move_count;
    enum nixie_message_state state;
    uint64_t group; /* Names its cause, if it is dead or was forwarded from a DLQ; else 0. */
    bool through_topic;
    uint8_t reserved[7];
};

/* The whole message as a Service Bus receiver expects it, with everything above spliced in. */
size_t nixie_message_encode(const struct nixie_message *message, void *out, size_t capacity);

/* The first data section, or a value that is a string or binary; otherwise the encoded body. */
struct nixie_bytes nixie_message_body(const struct nixie_message *message);

/* Absent if the field is unset, or is an id of a type other than string. */
struct nixie_bytes nixie_message_field(const struct nixie_message *message, enum nixie_field field);

/* Finds an application property, whatever the letter case of its name. */
bool nixie_message_property(const struct nixie_message *message, struct nixie_bytes name,
                            struct nixie_value *value);

struct nixie_batch {
    const struct nixie_message *messages;
    size_t count;
    size_t credit_used; /* On a link: `count`, or more with its `credit_bytes`. */
};

/* Gives the memory back; locks are not affected. A link pauses while about 4 MiB are unreleased. */
void nixie_batch_release(struct nixie_port *port, struct nixie_batch *batch);

/* ---- Entities and their settings ------------------------------------------------------------- */

enum nixie_kind { NIXIE_QUEUE = 1, NIXIE_TOPIC = 2, NIXIE_SUBSCRIPTION = 4 };

const char *nixie_kind_name(enum nixie_kind kind); /* "queue" */

enum {
    NIXIE_ENTITIES_MAX = 250000,     /* Queues, topics and subscriptions together. */
    NIXIE_SUBSCRIPTIONS_MAX = 10000, /* Of one topic, as are the next two. */
    NIXIE_SQL_RULES_MAX = 20000,     /* True and false filters count as SQL. */
    NIXIE_CORRELATION_RULES_MAX = 200000,
    NIXIE_KEYS_MAX = 12, /* Of the namespace, or of one queue or topic. */
};

enum nixie_setting_type {
    NIXIE_SETTING_BOOLEAN,  /* "true" */
    NIXIE_SETTING_INTEGER,  /* "10" */
    NIXIE_SETTING_REAL,     /* "1.5" */
    NIXIE_SETTING_DURATION, /* "PT30S", or "never" */
    NIXIE_SETTING_CHOICE,   /* one of `choices` */
    NIXIE_SETTING_TEXT,
    NIXIE_SETTING_ENTITY, /* a queue or topic, by name or URL; "" for none */
    NIXIE_SETTING_GROUP,  /* "true", or setting any "Group.Member", turns them all on */
};

struct nixie_setting {
    const char *name; /* "LockDuration", "PoisonHandling.ReceiveRetryCount" */
    const char *help;
    const char *const *choices; /* Ends with NULL. */
    enum nixie_setting_type type;
    unsigned kinds; /* The nixie_kind values that have it, or-ed together. */
    bool fixed;     /* Cannot change once the entity exists. */
    bool extension; /* Azure does not have it. */
    bool inert;     /* Kept for Azure's clients to read back; changes nothing here. */
};

const struct nixie_setting *nixie_setting_at(size_t index);       /* NULL past the last. */
const struct nixie_setting *nixie_setting_find(const char *name); /* In any letter case. */

/* A value for every setting, and a memory of which ones were set. */
struct nixie_settings;

struct nixie_settings *nixie_settings_create(void);
void nixie_settings_destroy(struct nixie_settings *settings);

/* A NULL value asks for the default. A failed call changes nothing. */
bool nixie_settings_set(struct nixie_settings *settings, const char *name, const char *value,
                        struct nixie_error *error);

/* Writes the value as snprintf does, in the form that nixie_settings_set takes. */
size_t nixie_settings_get(const struct nixie_settings *settings,
                          const struct nixie_setting *setting, char *out, size_t capacity);

/* Of an entity's settings, those count as set that differ from their defaults. */
bool nixie_settings_is_set(const struct nixie_settings *settings,
                           const struct nixie_setting *setting);

/* What a NIXIE_SETTING_ENTITY names, or NULL. Valid until it is set again. */
const struct nixie_address *nixie_settings_target(const struct nixie_settings *settings,
                                                  const struct nixie_setting *setting);

/* Says whether a new entity of this kind could have these settings, if their targets exist. */
bool nixie_settings_check(const struct nixie_settings *settings, enum nixie_kind kind,
                          struct nixie_error *error);

/* Says whether a broker of this tier would take the sizes among these settings. */
bool nixie_tier_check(enum nixie_tier tier, const struct nixie_settings *settings,
                      struct nixie_error *error);

/* The largest message that a queue or topic with these settings takes. */
uint64_t nixie_tier_message_bytes_max(enum nixie_tier tier, const struct nixie_settings *settings);

enum nixie_drop_cause {
    NIXIE_DROP_EXPIRED,
    NIXIE_DROP_DUPLICATE,
    NIXIE_DROP_POISON,
    NIXIE_DROP_RULE_FAILED,
    NIXIE_DROP_RETENTION,
    NIXIE_DROP_CAUSE_COUNT,
};

const char *nixie_drop_cause_name(enum nixie_drop_cause cause); /* "rule_failed" */

struct nixie_reason_count {
    struct nixie_bytes reason; /* Empty for dead letters that have none. */
    bool other;                /* Stands for all reasons past the first 1,000. */
    uint64_t dead_letter, transfer_dead_letter;
};

struct nixie_stats {
    uint64_t active; /* Locked ones included. */
    uint64_t locked, scheduled, deferred, retrying, dead_letter, transfer_dead_letter;
    uint64_t transferring; /* On their way to another entity. */
    uint64_t size_bytes;
    uint64_t receivers;
    uint64_t oldest_dead_letter_ms;   /* When it died, in either DLQ; 0 if there is none. */
    uint64_t faulted_sequence_number; /* 0 unless a poison message has stopped delivery. */
    uint64_t enqueued_total, completed_total, dead_lettered_total; /* Since the broker started. */
    uint64_t dropped[8];                /* By nixie_drop_cause, since the entity was created. */
    struct nixie_reason_count *reasons; /* The largest first. */
    size_t reason_count;
    uint64_t damaged; /* Set aside, since they fail their checksum. In no other count. */
    uint64_t damaged_sequence_number; /* The lowest of those, or 0. */
    uint64_t forwarded_dead_letter; /* Others' dead letters, among the counts of its main place. */
    uint64_t reserved[3];
};

enum nixie_right { NIXIE_RIGHT_SEND = 1, NIXIE_RIGHT_LISTEN = 2, NIXIE_RIGHT_MANAGE = 4 };

/* The library keeps keys for front ends, and checks none itself. */
struct nixie_key {
    char name[257];
    char primary[257];
    char secondary[257]; /* "" if there is none. */
    unsigned rights;     /* Manage implies the others. */
    uint64_t created_ms, updated_ms;
};

struct nixie_entity {
    enum nixie_kind kind;
    const char *path;
    const struct nixie_settings *settings;
    const struct nixie_key *keys;
    size_t key_count;
    uint64_t created_ms, updated_ms;
    uint64_t accessed_ms; /* 0 if it was never used; making a subscription counts. */
    uint32_t partition_count;
    uint32_t subscription_count, sql_rule_count, correlation_rule_count; /* Of a topic. */
    struct nixie_stats stats;
    uint64_t reserved[4];
};

enum nixie_filter_type {
    NIXIE_FILTER_TRUE,
    NIXIE_FILTER_FALSE,
    NIXIE_FILTER_SQL,
    NIXIE_FILTER_CORRELATION,
};

struct nixie_sql {
    struct nixie_bytes text;
    const struct nixie_property *parameters; /* Their names begin with '@'. */
    size_t parameter_count;
};

struct nixie_rule {
    const char *name;
    enum nixie_filter_type type;
    struct nixie_sql filter; /* NIXIE_FILTER_SQL */
    /* NIXIE_FILTER_CORRELATION has these three. */
    struct nixie_bytes fields[NIXIE_FIELD_COUNT];
    const struct nixie_property *properties;
    size_t property_count;
    struct nixie_sql action; /* Absent text for none. */
    uint64_t created_ms;     /* Set by the broker. */
    uint64_t reserved[4];
};

/* Says whether NIXIE_OP_PUT_RULE would accept the rule's form. */
bool nixie_rule_check(const struct nixie_rule *rule, struct nixie_error *error);

/* ---- Selections and jobs --------------------------------------------------------------------- */

/* The rarer conditions of a selection. */
struct nixie_conditions {
    const struct nixie_bytes *reasons; /* It has one of these. */
    size_t reason_count;
    struct nixie_bytes description; /* Bytes that this, or the last abandon's error, contains. */
    struct nixie_bytes message_id;
    uint64_t reserved[8];
};

/* A message is selected if it meets every condition that is set. */
struct nixie_selection {
    struct nixie_bytes reason; /* Present but empty selects dead letters that have none. */
    const uint64_t *sequence_numbers;
    size_t sequence_number_count;
    uint64_t since_ms, before_ms; /* When it died; outside a DLQ, when it was enqueued. */
    struct nixie_bytes where; /* SQL. A message on which it fails is counted, and not selected. */
    struct nixie_bytes text;  /* Bytes that the body contains, or the text in a coded body. */
    uint64_t group;           /* The id of a nixie_group. */
    const struct nixie_conditions *conditions; /* May be NULL. */
    bool forwarded; /* Dead letters that ForwardDeadLetteredMessagesTo brought from elsewhere. */
    uint64_t reserved[1];
};

enum { NIXIE_GROUPS_MAX = 1000, NIXIE_TREND_MINUTES = 60 };

/* The dead letters of one place that have one cause: the same reason and description once ids,
 * numbers, times, addresses and quoted values are masked, and of a stack trace, the same innermost
 * exception and top frames. The id depends on that alone, and is the same in every entity. */
struct nixie_group {
    uint64_t id, count;
    const char *path;
    enum nixie_place place; /* NIXIE_MAIN for dead letters that were forwarded into it. */
    bool partial; /* Some partition has too many groups to know whether it has more of this one. */
    struct nixie_bytes reason, description; /* Masked. */
    uint64_t first_ms, last_ms;             /* When it was seen. */
    uint64_t example_sequence_number;
    uint32_t trend[NIXIE_TREND_MINUTES]; /* How many of them came in each minute, up to this one. */
    uint64_t reserved[4];
};

/* What else a redrive may do. A repair changes each body by itself; one that it does not fit stays
 * where it is. A body in gzip or UTF-16 is repaired as text, and coded again as it was. */
struct nixie_redrive {
    struct nixie_bytes replace, with; /* A repair: every occurrence of these bytes. */
    struct nixie_bytes merge_patch;   /* Another, after that one: a JSON object, as in RFC 7386. */
    /* The job fails with NIXIE_FAULTED once so many of its messages have died again. With no rate,
     * it begins at 100 a second, and doubles that every second. */
    uint64_t stop_after_failures;
    /* If not NULL, forwarded dead letters return to these entities only; the others stay. */
    const struct nixie_address *sources;
    size_t source_count;
    uint64_t reserved[8];
};

enum nixie_job_type { NIXIE_JOB_PURGE, NIXIE_JOB_REDRIVE };
enum nixie_job_state { NIXIE_JOB_RUNNING, NIXIE_JOB_DONE, NIXIE_JOB_CANCELLED, NIXIE_JOB_FAILED };

/* A job takes only what was there when it began, passes over locked messages, and goes on after a
 * restart. It works on either DLQ, or on NIXIE_MAIN, where it also takes deferred, scheduled and
 * retrying messages; a redrive there must select `forwarded`. Those return each to its source,
 * unless there is a destination. */
struct nixie_job_plan {
    enum nixie_job_type type;
    bool dry_run; /* Counts what it would take. */
    struct nixie_selection selection;
    uint64_t limit;                          /* The most messages to take. */
    uint64_t rate_per_second;                /* The most to take in a second. */
    const struct nixie_address *destination; /* Redrive. Default: the entity itself. */
    struct nixie_bytes action;               /* Redrive: a SQL action to apply. */
    struct nixie_bytes body;                 /* Redrive: a new body. */
    const struct nixie_redrive *redrive;     /* May be NULL. */
    uint64_t reserved[3];
};

enum { NIXIE_PREVIEWS_MAX = 3 };

/* What a dry run would make of one body: up to 1 KiB of text around the first change. */
struct nixie_preview {
    uint64_t sequence_number;
    struct nixie_bytes before, after;
};

/* The broker allocates it, and later versions may add to its end. */
struct nixie_job_details {
    bool to_sources; /* Each message returns to the entity in which it died. */
    uint64_t stop_after_failures;
    uint64_t skipped_unfit;   /* Bodies that the repair does not fit, */
    const char *unfit_error;  /* and why not, for the first of them; else NULL. */
    uint64_t skipped_source;  /* Those whose source is gone, disabled or not allowed, */
    const char *source_error; /* likewise. */
    uint64_t broken_json;     /* Of those taken, bodies that were JSON and are so no longer. */
    struct nixie_preview previews[NIXIE_PREVIEWS_MAX];
    size_t preview_count;
};

struct nixie_job {
    uint64_t id;
    enum nixie_job_type type;
    enum nixie_job_state state;
    enum nixie_place place;
    bool dry_run;
    char path[NIXIE_PATH_BYTES];
    char destination[NIXIE_PATH_BYTES]; /* "" for the entity itself. */
    uint64_t total;                     /* Messages in the place when it began. */
    uint64_t examined, taken, skipped_locked;
    uint64_t started_ms, finished_ms;
    struct nixie_error error;          /* Why it failed. */
    uint64_t filter_failures;          /* Messages on which the selection's SQL failed, */
    const char *filter_error;          /* and why on the first of them; else NULL. */
    uint64_t died_again;               /* Redriven messages that have been dead-lettered since. */
    struct nixie_job_details *details; /* Never NULL. */
};

/* ---- Requests -------------------------------------------------------------------------------- */

struct nixie_outgoing {
    struct nixie_bytes encoded; /* One AMQP message. */
    /* Result. 0 for a send via another entity, or one in a transaction that is not scheduled. */
    uint64_t sequence_number;
    uint64_t internal[13];
};

/* The rest of what is known of an imported dead letter. */
struct nixie_history {
    struct nixie_bytes source;
    uint64_t ttl_ceiling_ms; /* Of the entity that it was in; 0 for none. */
    uint32_t abort_count, move_count;
    bool deferred;
    struct nixie_bytes last_error;
    uint64_t reserved[2];
};

/* How an imported dead letter died. */
struct nixie_death {
    struct nixie_bytes reason, description;
    uint64_t enqueued_ms, dead_lettered_ms; /* Default: now. */
    uint32_t delivery_count, redrive_count;
    const struct nixie_history *history; /* May be NULL. */
    uint64_t reserved[1];
};

enum nixie_outcome {
    NIXIE_COMPLETE,
    NIXIE_ABANDON, /* A failed attempt. */
    NIXIE_RELEASE, /* Not an attempt. */
    NIXIE_DEFER,
    NIXIE_DEAD_LETTER,
    NIXIE_RENEW,
    NIXIE_CHECK, /* Changes nothing: says whether the lock still holds, and until when. */
};

/* What an abandon, deferral or dead-lettering adds. */
struct nixie_amendment {
    struct nixie_bytes reason, description;
    /* An AMQP map to merge into the application properties. Its keys DeadLetterReason,
     * DeadLetterErrorDescription and x-nixie-retry-after-ms stand in for the other fields. */
    struct nixie_bytes properties;
    uint64_t retry_after_ms; /* Abandon: wait this long in the retry subqueue. */
    uint64_t reserved[2];
};

struct nixie_settlement {
    struct nixie_lock lock;
    const struct nixie_amendment *amendment; /* May be NULL, and may be shared. */
    enum nixie_outcome outcome;
    enum nixie_status status; /* Result. */
    uint64_t locked_until_ms; /* Result of NIXIE_RENEW and NIXIE_CHECK. */
};

enum nixie_removal { NIXIE_REMOVE_DELETE, NIXIE_REMOVE_TO_DLQ, NIXIE_REMOVE_TO_ACTIVE };
enum nixie_put_mode { NIXIE_CREATE, NIXIE_UPDATE, NIXIE_CREATE_OR_UPDATE };

/* Groups sends, settlements, cancellations of scheduled messages and changes of a session's state,
 * on any entities, so that all of them happen or none. It must stay in place until its
 * NIXIE_OP_COMMIT or NIXIE_OP_ROLLBACK is done. Either may be submitted while other requests of the
 * transaction are under way, and waits for them. */
struct nixie_transaction {
    uint64_t internal[8];
};

void nixie_transaction_begin(struct nixie_port *port, struct nixie_transaction *transaction);

enum { NIXIE_TRANSACTION_ID_BYTES = 16 };

/* An id that no other transaction has, in any run of any broker. Its first half is the same for all
 * of one run. */
void nixie_transaction_id(const struct nixie_port *port,
                          const struct nixie_transaction *transaction,
                          uint8_t id[NIXIE_TRANSACTION_ID_BYTES]);

/* Each names the member of the request that holds its arguments and results. */
enum nixie_op {
    NIXIE_OP_SEND,               /* send: all of the messages, in order, or none */
    NIXIE_OP_SETTLE,             /* settle: each by itself; `error` is the first failure */
    NIXIE_OP_PEEK,               /* peek */
    NIXIE_OP_RECEIVE_DEFERRED,   /* numbered */
    NIXIE_OP_CANCEL_SCHEDULED,   /* numbered */
    NIXIE_OP_DELETE_BATCH,       /* delete_batch */
    NIXIE_OP_REMOVE,             /* remove */
    NIXIE_OP_IMPORT,             /* send, with `deaths`, to a DLQ or transfer DLQ */
    NIXIE_OP_RENEW_SESSION,      /* session */
    NIXIE_OP_GET_SESSION_STATE,  /* session */
    NIXIE_OP_SET_SESSION_STATE,  /* session */
    NIXIE_OP_LIST_SESSIONS,      /* sessions */
    NIXIE_OP_COMMIT,             /* no address and no member: only `transaction` */
    NIXIE_OP_ROLLBACK,           /* the same */
    NIXIE_OP_START_JOB,          /* job */
    NIXIE_OP_LIST_JOBS,          /* job; no address; `id` picks one */
    NIXIE_OP_CANCEL_JOB,         /* job; no address */
    NIXIE_OP_PUT_ENTITY,         /* entity; the result is the entity as it now is */
    NIXIE_OP_DELETE_ENTITY,      /* entity */
    NIXIE_OP_GET_ENTITY,         /* entity */
    NIXIE_OP_LIST_ENTITIES,      /* entity; by path; an address lists that topic's subscriptions */
    NIXIE_OP_PUT_RULE,           /* rule; the result is the rule as it now is */
    NIXIE_OP_DELETE_RULE,        /* rule */
    NIXIE_OP_LIST_RULES,         /* rule; by name; `name` picks one */
    NIXIE_OP_PUT_KEY,            /* key; of the address, or with none, of the namespace */
    NIXIE_OP_DELETE_KEY,         /* key */
    NIXIE_OP_LIST_KEYS,          /* key */
    NIXIE_OP_CLOCK,              /* clock; no address */
    NIXIE_OP_CLAIM,              /* claim */
    NIXIE_OP_RELEASE_CLAIM,      /* claim; no address */
    NIXIE_OP_UNSUBSCRIBE,        /* claim; no address */
    NIXIE_OP_LIST_RECEIVERS,     /* receivers; of an entity or its subscriptions, or else all */
    NIXIE_OP_DESCRIBE_SESSIONS,  /* sessions; a listing with `reports` */
    NIXIE_OP_PEEK_SESSION_STATE, /* session; it needs no lock, and is no use of the entity */
    NIXIE_OP_LIST_GROUPS, /* groups; of an entity, one of its DLQs, or with no address, all */
    NIXIE_OP_COUNT,       /* peek: `match_count` in place of a batch */
    NIXIE_OP_LIST_NEWEST, /* newest */
};

struct nixie_send {
    struct nixie_outgoing *messages;
    size_t count;
    const struct nixie_address *via;  /* Whose transfer DLQ takes what cannot be delivered. */
    const struct nixie_death *deaths; /* One for each message. */
    /* Asked, inside nixie_submit, about a queue that a message names in x-nixie-sender-queue.
     * NULL allows every queue. */
    bool (*may_send_to)(void *context, const struct nixie_address *queue);
};

struct nixie_settle {
    struct nixie_settlement *settlements;
    size_t count;
};

/* Reads in sequence order and changes nothing. A search looks at a bounded number of messages, so
 * a page may be short or empty before the end: go on from `next_sequence_number` until it is 0. */
struct nixie_peek {
    uint64_t from_sequence_number;
    size_t count_max;
    struct nixie_bytes session_id;
    const struct nixie_selection *selection; /* May be NULL. */
    struct nixie_batch *batch;               /* Result; NULL if empty. */
    uint64_t next_sequence_number;           /* Result. */
    uint64_t filter_failures;                /* Result: as in nixie_job, for this page. */
    const char *filter_error;                /* Result. */
    uint64_t match_count;                    /* Result of NIXIE_OP_COUNT, for this page. */
};

/* Where a message stands in time: when it died, or outside a DLQ, when it was enqueued. */
struct nixie_position {
    uint64_t moment; /* Orders messages, and is no time of day. */
    uint64_t sequence_number;
    uint64_t size_bytes;
};

/* Lists messages, the newest first. It reads none, so the conditions on their contents are left for
 * a peek at these numbers with the same selection. A list that is short is the last. */
struct nixie_newest {
    const struct nixie_selection *selection; /* May be NULL. */
    const struct nixie_position *after;      /* Go on after this one. May be NULL. */
    size_t count_max;                        /* Default, and at most: NIXIE_BATCH_MAX. */
    struct nixie_position *positions;        /* Result. */
    size_t count;                            /* Result. */
};

/* Lists the largest first. A topic stands for its subscriptions. */
struct nixie_groups {
    size_t count_max;           /* Default, and at most: NIXIE_GROUPS_MAX. */
    size_t per_entity_max;      /* Default: no bound. */
    bool forwarded;             /* Only those at NIXIE_MAIN. */
    struct nixie_group *groups; /* Result. */
    size_t count;               /* Result. */
    uint64_t other_count;       /* Result: dead letters that are in none of these. */
};

struct nixie_numbered {
    const uint64_t *sequence_numbers;
    size_t count;
    bool and_delete;                /* Receive without a lock. */
    struct nixie_bytes session_id;  /* Where the entity requires sessions, */
    struct nixie_lock session_lock; /* with the lock that a link holds on it. */
    struct nixie_batch *batch;      /* Result. */
    uint64_t bytes_max; /* If set, messages that may encode to more are refused, and stay. */
};

/* Deletes active messages that are not locked. */
struct nixie_delete_batch {
    size_t count_max;
    uint64_t enqueued_before_ms;
    struct nixie_bytes session_id;
    size_t deleted; /* Result. */
};

/* Takes one message that is not locked out of its place, and ends a fault that it caused. */
struct nixie_remove {
    uint64_t sequence_number;
    enum nixie_removal removal;
    /* NIXIE_REMOVE_TO_DLQ. Default: MaxDeliveryCountExceeded for the cause of a fault. */
    struct nixie_bytes reason, description;
};

struct nixie_session {
    struct nixie_bytes id;
    struct nixie_lock lock;
    struct nixie_bytes state; /* Argument or result; absent for none. An empty one clears it. */
    uint64_t locked_until_ms; /* Result. */
};

/* It may grow. */
struct nixie_session_report {
    uint64_t active, retrying, locked;
    uint64_t locked_until_ms; /* 0 unless a receiver holds it, */
    const char *client;       /* whose link's options gave this. May be NULL. */
    uint64_t state_bytes, state_updated_ms;
};

struct nixie_sessions {
    uint64_t updated_after_ms; /* NIXIE_NEVER asks for all that have messages or state. */
    size_t skip, count_max;
    struct nixie_bytes *ids;               /* Result. */
    size_t count;                          /* Result. */
    struct nixie_session_report **reports; /* Result of NIXIE_OP_DESCRIBE_SESSIONS, for each id. */
};

struct nixie_job_request {
    const struct nixie_job_plan *plan;
    uint64_t id;            /* Argument, or the result of NIXIE_OP_START_JOB. */
    struct nixie_job *jobs; /* Result of listing or cancelling, the oldest first. */
    size_t count;
};

struct nixie_entity_request {
    unsigned kinds; /* One nixie_kind to create; otherwise those to consider, 0 for any. */
    enum nixie_put_mode mode;
    const struct nixie_settings *settings; /* An update changes only those that were set. */
    const struct nixie_rule *first_rule;   /* Takes the place of a new subscription's $Default. */
    const struct nixie_key *keys;          /* If not NULL, these replace the entity's keys. */
    size_t key_count;
    uint64_t if_updated_ms;        /* If set, to change or delete another version is NIXIE_BUSY. */
    size_t skip, count_max;        /* Listing. Default: all. */
    struct nixie_entity *entities; /* Result. */
    size_t count;                  /* Result. */
    bool more;                     /* Result: the list goes on. */
};

struct nixie_rule_request {
    enum nixie_put_mode mode;
    const struct nixie_rule *rule;
    const char *name;
    size_t skip, count_max;
    struct nixie_rule *rules; /* Result. */
    size_t count;             /* Result. */
    bool more;                /* Result. */
};

struct nixie_key_request {
    enum nixie_put_mode mode;
    const struct nixie_key *key;
    const char *name;       /* The key to delete. */
    struct nixie_key *keys; /* Result of listing. */
    size_t count;
};

enum nixie_clock_action { NIXIE_CLOCK_READ, NIXIE_CLOCK_COUNT, NIXIE_CLOCK_IGNORE };

/* A start doubts the wall clock if that has gone back, or has moved on by more than
 * `downtime_max_ms`. Until the doubt is settled, the gap ages no message. Counting the gap says
 * that so much time did pass; ignoring it, that a clock was wrong. A clock that comes right settles
 * it too. */
struct nixie_clock {
    enum nixie_clock_action action;
    bool doubted;   /* Result, as it was before the action. So is the next. */
    int64_t gap_ms; /* Below 0 if the clock has gone back. */
};

/* Finds or creates an entity in one step, and notes in memory that it is in use, as JMS needs. A
 * claim keeps out only other claims: links and requests neither need one nor heed one. */
struct nixie_claim {
    enum nixie_kind root_kind;                  /* Of the queue or topic in the address. */
    const struct nixie_settings *root_settings; /* If not NULL, a missing one is created. */
    const struct nixie_settings *settings;      /* The same for a subscription. */
    /* The SQL of a subscription's rule JmsSelector, or absent for no such rule. One that differs in
     * this is deleted and created again, if it has no claim and there are `settings`. */
    struct nixie_bytes selector;
    bool exclusive; /* NIXIE_NOT_ALLOWED if there is another claim, and for any while this lasts. */
    /* A subscription that stands in for a missing one. It is not changed, and needs no claim. */
    const struct nixie_address *fallback;
    /* NIXIE_OP_UNSUBSCRIBE deletes the one subscription, of any topic, that has this name. It must
     * have no claim. */
    const char *name;
    struct nixie_address *found; /* Where to write the entity's address. */
    uint64_t id;                 /* Result, to be released unless it is 0. */
};

struct nixie_receiver;

/* Those that hold most come first. If there are over NIXIE_BATCH_MAX, some are left out. */
struct nixie_receivers {
    struct nixie_receiver **receivers; /* Result, as are the others. */
    size_t count;
    bool more;
};

struct nixie_request {
    uint64_t internal[12];
    enum nixie_op op;
    const struct nixie_address *address;
    struct nixie_transaction *transaction; /* Sends and settlements; may be NULL. */
    void (*done)(struct nixie_request *request);
    void *context;
    union {
        struct nixie_send send;
        struct nixie_settle settle;
        struct nixie_peek peek;
        struct nixie_numbered numbered;
        struct nixie_delete_batch delete_batch;
        struct nixie_remove remove;
        struct nixie_session session;
        struct nixie_sessions sessions;
        struct nixie_job_request job;
        struct nixie_entity_request entity;
        struct nixie_rule_request rule;
        struct nixie_key_request key;
        struct nixie_clock clock;
        struct nixie_claim claim;
        struct nixie_receivers receivers;
        struct nixie_groups groups;
        struct nixie_newest newest;
        uint64_t reserved[16];
    };
    struct nixie_error error; /* Result. */
};

/* `done` is called exactly once. The sends and settlements that one port submits to one partition
 * are applied in order. A peek, a batch delete or a request that spans partitions may be overtaken.
 * Bound how much you have under way: a slow disk shows only as requests that take longer. */
void nixie_submit(struct nixie_port *port, struct nixie_request *request);

/* Submits, and polls until it is done. Not for a shard's port. Ignores `done`. */
enum nixie_status nixie_call(struct nixie_port *port, struct nixie_request *request);

/* Frees the results of a request that is done, its batch included. Sends and settlements have
 * none. Call it before using the request again. */
void nixie_request_release(struct nixie_port *port, struct nixie_request *request);

/* ---- Links ----------------------------------------------------------------------------------- */

/* A standing relation to an entity. Receivers get messages through one. Senders need none, but
 * learn from one whether they may send, how much, and when the entity is deleted. */
struct nixie_link;

enum nixie_role {
    NIXIE_SENDER,
    NIXIE_PEEK_LOCK,
    NIXIE_RECEIVE_AND_DELETE,
    NIXIE_BROWSE, /* Gets what a peek would, and then what arrives. It changes nothing. */
};

enum { NIXIE_RECEIVER_LOCKS_SHOWN = 10 };

/* A link that receives or browses, as NIXIE_OP_LIST_RECEIVERS reports it. It may grow. */
struct nixie_receiver {
    const char *path;
    const char *client; /* From its options; may be NULL. */
    enum nixie_place place;
    enum nixie_role role;
    struct nixie_bytes session_id; /* Of the session that it holds, or absent. */
    uint64_t credit;
    uint64_t locked;
    uint64_t locked_sequence_numbers[NIXIE_RECEIVER_LOCKS_SHOWN]; /* The first `locked` of these. */
};

struct nixie_link_info {
    uint64_t message_bytes_max;
    struct nixie_bytes session_id; /* Valid until the link is closed. */
    struct nixie_lock session_lock;
    uint64_t session_locked_until_ms;
};

/* Any of these may be NULL, except `messages` for a receiver. */
struct nixie_link_handler {
    void (*opened)(void *context, const struct nixie_link_info *info);
    /* The batch is yours until you release it. More may come after nixie_link_close. */
    void (*messages)(void *context, struct nixie_batch *batch);
    void (*drained)(void *context);
    /* The last call, made exactly once, also for a link that is refused; the link is then gone.
     * The status is NIXIE_OK if you closed it. */
    void (*closed)(void *context, const struct nixie_error *error);
};

struct nixie_link_options {
    const struct nixie_address *address; /* Copied, as is the session id. */
    enum nixie_role role;
    bool session;                  /* Lock a session: */
    struct nixie_bytes session_id; /* this one, or if absent the next that has messages, */
    uint64_t session_wait_ms;      /* waiting this long for it before NIXIE_TIMEOUT. */
    const struct nixie_link_handler *handler;
    void *context;
    /* If set, a message that encodes to more closes the link with NIXIE_TOO_LARGE, and stays. */
    uint64_t message_bytes_max;
    /* If set, a message uses one credit for each so many bytes that it may encode to. */
    uint64_t credit_bytes;
    /* SQL that a browser's messages must meet; copied. Each message that it passes over uses credit
     * too, so a batch may be empty. */
    const char *where;
    const char *client; /* Who it is for, in lists of receivers. Copied; may be NULL. */
};

struct nixie_link *nixie_link_open(struct nixie_port *port,
                                   const struct nixie_link_options *options);

/* Allows `count` messages beyond those already handed to `messages`, in place of any earlier
 * credit. Lowering it does not stop those that are already on their way. */
void nixie_link_credit(struct nixie_link *link, uint32_t count);

/* Delivers what is there now, up to the credit, voids the rest of it and calls `drained`. */
void nixie_link_drain(struct nixie_link *link);

/* Locks on messages outlive the link, except in a session, which is freed with all it had locked.
 * `lost` says that the consumer vanished, which a poison policy counts against its session. */
void nixie_link_close(struct nixie_link *link, bool lost);

/* ---- Front ends on the shards ---------------------------------------------------------------- */

/* Finds a key of the queue or topic `root`, or of the namespace if that is empty. Shard ports only;
 * the result is valid until the running callback returns. */
const struct nixie_key *nixie_port_find_key(struct nixie_port *port, struct nixie_bytes root,
                                            struct nixie_bytes name);

/* Whether a queue, topic or subscription has this path. Shard ports only. */
bool nixie_port_has_entity(struct nixie_port *port, struct nixie_bytes path);

/* Sets the function to call after any key has changed or gone. Shard ports only. */
void nixie_port_watch_keys(struct nixie_port *port, void (*changed)(void *context), void *context);

/* A front end must leave this many file descriptors free: a write that finds none is fatal. */
enum { NIXIE_STORAGE_DESCRIPTORS_MAX = 192 };

/* A front end may run on the shards' own event loops, where a message costs it no change of thread.
 * The ports below are shards' ports unless it says otherwise, and no callback may block. One turn
 * of a loop is: input and timers, replies and deliveries, the hooks, and then all the output. */

/* Runs `function` on a shard, and returns when it has. Blocks: not for shards. */
void nixie_shard_call(struct nixie *nixie, uint32_t shard,
                      void (*function)(struct nixie_port *port, void *context), void *context);

struct nixie_task {
    uint64_t internal[4];
    void (*run)(struct nixie_port *port, void *context); /* It may free the task. */
    void *context;
};

/* The same without waiting, from any port. Tasks from one port to one shard run in order. */
void nixie_task_submit(struct nixie_port *port, uint32_t shard, struct nixie_task *task);

struct nixie_time {
    uint64_t unix_ms;      /* May step. */
    uint64_t monotonic_ms; /* The same on every thread; counts time spent suspended. */
};

/* When this turn began. It reads no clock. */
struct nixie_time nixie_port_time(const struct nixie_port *port);

struct nixie_timer {
    uint64_t internal[6];
    void (*fire)(void *context);
    void *context;
};

/* Sets or moves the timer, to fire once. NIXIE_NEVER cancels it, as you must before freeing it. */
void nixie_timer_set(struct nixie_port *port, struct nixie_timer *timer, uint64_t monotonic_ms);

/* Runs in every turn, after all other callbacks: the place to submit what the turn gathered. */
struct nixie_hook {
    uint64_t internal[4];
    /* Returns the monotonic time by which it needs another turn, or NIXIE_NEVER. */
    uint64_t (*run)(void *context);
    void *context;
};

void nixie_hook_add(struct nixie_port *port, struct nixie_hook *hook);
void nixie_hook_remove(struct nixie_hook *hook);

/* Interest in a descriptor that stays yours. Keep it open until the watch has ended. */
struct nixie_watch;

/* Accepts from a non-blocking listening socket until cancelled. `accepted` gets a non-blocking
 * descriptor to own, or a negated errno, after which the watch rests for 100 ms. */
struct nixie_watch *nixie_watch_accept(struct nixie_port *port, int descriptor,
                                       void (*accepted)(void *context, int result), void *context);

/* Ends by calling `ready` when a read would not block. It reads nothing. */
struct nixie_watch *nixie_watch_readable(struct nixie_port *port, int descriptor,
                                         void (*ready)(void *context), void *context);

/* Ends a watch that has not ended. No call follows. */
void nixie_watch_cancel(struct nixie_watch *watch);

/* A connected stream. One that is idle holds no buffer. */
struct nixie_socket;

enum { NIXIE_RESERVE_BYTES_MAX = 32 << 10 };

/* Any of these may be NULL, except `received`. */
struct nixie_socket_handler {
    void (*received)(void *context, struct nixie_bytes bytes); /* Valid during the call. */
    void (*sent)(void *context); /* nixie_socket_unsent_bytes has fallen. */
    /* The peer will send no more, but may still read. Default: close, lingering for 5 seconds. */
    void (*ended)(void *context);
    /* The last call, made exactly once, with 0 or the errno that broke the stream. The socket is
     * then gone. */
    void (*closed)(void *context, int error);
    uint64_t reserved[4];
};

/* Takes a non-blocking descriptor, and starts to read. The handler must outlive the socket. */
struct nixie_socket *nixie_socket_open(struct nixie_port *port, int descriptor,
                                       const struct nixie_socket_handler *handler, void *context);

/* Returns room at the end of the output: `room_bytes` of it, and at least `size`, which is at most
 * NIXIE_RESERVE_BYTES_MAX. Write there, then commit what you used before the callback returns. */
uint8_t *nixie_socket_reserve(struct nixie_socket *socket, size_t size, size_t *room_bytes);
void nixie_socket_commit(struct nixie_socket *socket, size_t size);

/* Reserves, copies and commits any number of bytes. */
void nixie_socket_write(struct nixie_socket *socket, struct nixie_bytes bytes);

/* The output has no bound but yours: stop adding while this is large, until `sent`. */
size_t nixie_socket_unsent_bytes(const struct nixie_socket *socket);

/* Stops or resumes reading. Bytes that were already read still arrive. */
void nixie_socket_pause(struct nixie_socket *socket, bool paused);

/* Sends what is committed and waits for the peer to close, for `linger_ms` at the most. Only
 * `closed` is called after this, and later output is dropped. A second call can wait less. */
void nixie_socket_close(struct nixie_socket *socket, uint64_t linger_ms);

/* ---- Metrics --------------------------------------------------------------------------------- */

enum { NIXIE_SYNC_BUCKETS = 16, NIXIE_SYNC_FIRST_BOUND_US = 64 };

/* Totals are since nixie_open. */
struct nixie_shard_metrics {
    uint64_t busy_us_total; /* Time not spent waiting for work: its rate is the shard's load. */
    uint64_t turns_total;
    uint64_t ring_depth; /* Batches from other threads that wait for the shard. */
    uint64_t sockets;
    uint64_t commits_total, commit_bytes_total;
    uint64_t sync_us_total; /* From the sealing of each commit until the shard saw it synced. */
    /* Commits by that time: bucket i has those of at most NIXIE_SYNC_FIRST_BOUND_US << i that no
     * earlier bucket has, and the last has all the rest. */
    uint64_t sync_buckets[NIXIE_SYNC_BUCKETS];
    uint64_t reserved[8];
};

struct nixie_disk_metrics {
    uint64_t syncs_total; /* One sync serves the commits of many shards. */
    uint64_t free_bytes;
    bool full; /* Sends are being refused. */
    uint64_t reserved[8];
};

/* Any thread may call these, and they do not block. */
void nixie_shard_metrics(const struct nixie *nixie, uint32_t shard,
                         struct nixie_shard_metrics *metrics);
void nixie_disk_metrics(const struct nixie *nixie, struct nixie_disk_metrics *metrics);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif
