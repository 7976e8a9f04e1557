/* Messages, or settlements, on their way from one partition to another. A parcel holds all that it
 * needs and belongs to no shard, and its row says the same, so a restart can carry on with it. */
#pragma once

#include "core/broker/state/detail.h"
#include "core/broker/state/item.h"

struct partition;

/* These numbers, and those of the refusals, are part of the disk format. */
enum parcel_kind {
    PARCEL_FORWARD,      /* By ForwardTo or send-via. */
    PARCEL_DEAD_FORWARD, /* By ForwardDeadLetteredMessagesTo. */
    PARCEL_REDRIVE,
    PARCEL_REJECT, /* To the DLQ of the sender's queue. */
    PARCEL_DUE,    /* A topic's scheduled messages, to the topic itself. */
    PARCEL_SEND,   /* A transaction's sends or a long batch, to the partition that took them. */
    PARCEL_SETTLE, /* A transaction's settlements, likewise. */
    PARCEL_CANCEL, /* These two have no items: see lifecycle/pending_change.h. */
    PARCEL_SESSION_STATE,
    PARCEL_KIND_COUNT,
};

enum refusal {
    REFUSAL_NONE,
    REFUSAL_NOT_FOUND,
    REFUSAL_DISABLED,
    REFUSAL_FULL,
    REFUSAL_NO_SESSION,
    REFUSAL_NO_SUBSCRIBER, /* For a dead letter, which a topic must not let vanish. */
    REFUSAL_DAMAGED,       /* Its source sets it aside. */
    REFUSAL_COUNT,
};

/* Whether the destination may still take the messages behind this one. */
static inline bool refusal_concerns_one(enum refusal refusal)
{
    return refusal == REFUSAL_NO_SESSION || refusal == REFUSAL_NO_SUBSCRIBER ||
           refusal == REFUSAL_DAMAGED;
}

/* In its records and details, `extent` is an index into the parcel's bodies. `note` is an offset
 * into its notes, or with NOTE_IS_DETAIL an index into its details. */
struct parcel_item {
    uint64_t sequence;
    struct record record;
    struct record revised; /* What a redrive sends; `record` is what would come back. */
    enum refusal refusal;

    /* A settlement has these, and of its record only the note and `header_bytes`. */
    enum nixie_outcome outcome;
    bool leaves_note; /* The record's note is then empty, and stands for nothing. */
    enum store store;
    uint64_t retry_after_ms;
    struct nixie_lock lock;
};

struct parcel_body {
    struct disk_extent *on_disk;
    struct extent_buffer *buffer; /* NULL while it is cold. */
};

struct parcel {
    struct worker_task task;
    enum parcel_kind kind;
    struct row_key key; /* Its number is 0 until the row is staged. */

    uint64_t source_id, source_root_hash;
    uint32_t source_partition;
    enum store source_store; /* For send-via, where what is refused goes. */
    char source_path[NIXIE_PATH_BYTES];
    uint64_t job_id;
    uint64_t reserved_bytes; /* Of its source's quota, until a transaction's part has arrived. */
    uint64_t wanted_bytes;   /* The room that its destination lacked for the first it refused. */
    size_t departed_count;   /* How many items the source is waiting to hear of. */

    bool
        restores_ttl; /* Some must shed their source's ceiling, and only the body knows the rest. */
    struct nixie_address destination;
    uint64_t destination_id; /* Once it has been found. */
    uint64_t stops;          /* The destination's partitions that it has yet to visit. */

    /* If it is the rest of a send: the messages that are to get their numbers, and the answer. */
    struct nixie_outgoing *outgoing;
    struct post *answer;

    struct parcel_item *items;
    size_t count, capacity;
    struct parcel_body *bodies;
    size_t body_count, body_capacity;
    struct detail *details;
    size_t detail_count, detail_capacity;
    struct buffer notes;
    uint32_t recent_notes[2];
    uint64_t weight_bytes; /* The memory that it pins. */
};

static inline struct parcel *parcel_of(struct post *post)
{
    return CONTAINER_OF(post, struct parcel, task.post);
}

struct parcel *parcel_create(enum parcel_kind kind, const struct partition *source,
                             enum store source_store, const struct nixie_address *destination);

/* Whether it is as large as one should be. */
bool parcel_is_full(const struct parcel *parcel);

/* Turns a record of this shard into one of the parcel, and leaves its references alone. */
struct record parcel_wrap(struct parcel *parcel, const struct extents *extents,
                          const struct record *record, const struct nixie_note *note);

/* Gives a wrapped record a detail of this shard, unless that has no parts. */
void parcel_wrap_detail(struct parcel *parcel, const struct extents *extents, struct detail detail,
                        struct record *wrapped);
uint32_t parcel_wrap_note(struct parcel *parcel, const struct nixie_note *note);

/* Appends an item that is otherwise zeroed. */
struct parcel_item *parcel_add(struct parcel *parcel, uint64_t sequence, struct record wrapped);

/* Adds a record that was taken from a partition, and discards it there. */
struct parcel_item *parcel_take(struct parcel *parcel, struct partition *source, uint64_t sequence,
                                const struct record *record);

/* Turns a record of the parcel into one of this shard, with no note and no references yet. */
struct record parcel_unwrap(const struct parcel *parcel, struct extents *extents,
                            const struct record *wrapped);

/* Likewise; it has no parts if the record has no detail. */
struct detail parcel_unwrap_detail(const struct parcel *parcel, struct extents *extents,
                                   const struct record *wrapped);

/* Without the parts that a detail has. */
struct nixie_note parcel_note(const struct parcel *parcel, const struct record *wrapped);

static inline const struct record *parcel_sent_record(const struct parcel *parcel,
                                                      const struct parcel_item *item)
{
    return parcel->kind == PARCEL_REDRIVE ? &item->revised : &item->record;
}

/* Of its body and its detail. */
uint64_t parcel_item_bytes(const struct parcel *parcel, const struct record *wrapped);

bool parcel_is_cold(const struct parcel *parcel);

/* Blocks, to bring what the parcel sends into memory. Returns false if the system refused. */
bool parcel_read(struct parcel *parcel, const struct row_source *source);

/* The body and the whole note of a record that is in memory. Returns false if it is damaged. */
bool parcel_open(const struct parcel *parcel, const struct record *wrapped,
                 struct nixie_bytes *stored, struct nixie_note *note);

/* Gives the parcel its key, if it has none. */
void parcel_name(struct parcel *parcel, struct shard *shard);
void parcel_pack(const struct parcel *parcel, struct buffer *out);
void parcel_stage(struct parcel *parcel, struct shard *shard);

/* `find` gives the disk extent of a body, or NULL. Returns NULL if the row is not whole. */
struct parcel *parcel_restore(const struct row *row, extent_finder *find, void *context);

/* Frees a parcel once all that has been staged is durable. Its row must be deleted by then. */
void parcel_retire(struct parcel *parcel, struct shard *shard);

/* Frees it at once. With no staging, no body is deleted. */
void parcel_destroy(struct parcel *parcel, struct extents *extents, struct staging *staging);
