/* The messages of one queue, topic or subscription, or of a sixteenth of one that is partitioned.
 *
 * Records enter and leave the stores only through the functions here, which keep everything that
 * is derived from them exact: sizes, counts by reason and the order within each session. A record
 * owns a reference to its extent and to its note, and these go wherever the record goes. */
#pragma once

#include "core/broker/state/gate.h"
#include "core/broker/state/groups.h"
#include "core/broker/state/note.h"
#include "core/broker/state/reasons.h"
#include "core/broker/state/session.h"
#include "core/broker/state/shard.h"
#include "core/catalog/catalog.h"

enum { SUBQUEUE_COUNT = NIXIE_TRANSFER_DLQ + 1, PARTITION_SHIFT = 48, OWNER_SHIFT = 8 };

/* A place that can be received from. */
struct subqueue {
    struct list
        ready_receivers; /* Attachments that may want messages, in the order of their turns. */
    size_t ready_receiver_count, receiver_count;
    uint64_t fault;      /* The poison message that has stopped delivery, or 0. */
    uint64_t read_ahead; /* Bodies up to this number have been asked for. */
};

/* How many parcels one may have under way before it forwards or publishes no more. */
enum { PARCELS_UNDER_WAY_MAX = 16 };

/* How ForwardDeadLetteredMessagesTo stands. */
struct dead_forwarding {
    uint64_t due_ms;     /* NIXIE_NEVER while a parcel, or a question about room, is under way. */
    uint64_t room_bytes; /* What the destination last said it had, less what has been sent since. */
    /* A topic wants room for every copy. This is what it last lacked, and until when that holds. */
    uint64_t wanted_bytes, wanted_until_ms;
    uint64_t parked_count;
    uint64_t look_ms;     /* When to see whether the destination has changed. */
    uint64_t parked_for;  /* The destination that would not have those; 0 to try them again. */
    uint64_t unpark_from; /* The sequence number that trying again has come to. */
};

struct partition {
    struct shard *shard;
    struct definition *definition;
    const struct nixie_settings *settings; /* The definition's. */
    struct partition *topic;               /* Of a subscription; always on the same shard. */
    uint32_t number;
    uint64_t owner; /* Of its rows. */
    uint64_t next_sequence;
    uint64_t size_bytes;     /* A topic's includes its subscriptions'. */
    uint64_t reserved_bytes; /* For what open transactions will add. */
    uint64_t references;     /* Batches and subscriptions, which a deleted partition outlives. */
    bool deleted;

    struct list member;  /* Of the shard's partitions, or of its deleted ones. */
    struct list awake;   /* To be looked at in this turn. */
    struct list busy;    /* Has background work to do. */
    struct list changed; /* Its own row is to be written. */
    struct timer timer;  /* For the next background work. */

    struct backlog stores[STORE_COUNT];
    struct subqueue subqueues[SUBQUEUE_COUNT];
    struct notes notes;
    struct reasons reasons;
    struct groups *groups[SUBQUEUE_COUNT]; /* At NIXIE_MAIN, of forwarded dead letters. */
    struct sessions sessions;
    struct duplicates *duplicates;

    struct list attachments;
    struct list session_waiters; /* Attachments that want the next available session. */
    struct list browsers;        /* Attachments that only look, and may have credit. */
    struct list orphan_locks;
    struct list jobs;

    struct gate *gate;        /* Its entity's, until it is deleted. */
    struct rule_index *rules; /* Of a topic, as are the next three. */
    struct list subscriptions;
    uint64_t copy_bytes;      /* What those hold. */
    uint64_t publish_from_ms; /* Its due messages wait for room until then. */
    struct list sibling;

    uint64_t transferring; /* Its messages that are in parcels. */
    uint64_t parcel_count;
    struct dead_forwarding dead_forwarding;
    uint64_t retention_from_ms; /* When old dead letters are next looked for. */
    uint64_t death_floor_ms;    /* Later deaths are stamped no earlier, so jobs can tell them. */
    bool needs_review;          /* Some of its receivers may no longer be allowed. */
    bool expiring;              /* Expired messages go even with no receiver: room is needed. */
    uint64_t recheck_from;      /* The next damaged message to be read again after a start, or 0. */
    bool rechecking;            /* Such a read is under way. */

    struct timer idle_timer;
    uint64_t saved_idle_ms;

    uint64_t enqueued_total, completed_total, dead_lettered_total;
    uint64_t dropped[NIXIE_DROP_CAUSE_COUNT];
};

struct partition *partition_create(struct shard *shard, struct definition *definition,
                                   uint32_t number, struct partition *topic);

/* Frees it, and writes nothing. */
void partition_destroy(struct partition *partition);

static inline uint64_t partition_base(const struct partition *partition)
{
    return (uint64_t)partition->number << PARTITION_SHIFT;
}

static inline bool partition_was_issued(const struct partition *partition, uint64_t sequence)
{
    return sequence > partition_base(partition) && sequence < partition->next_sequence;
}

static inline const char *partition_path(const struct partition *partition)
{
    return partition->definition->address.path;
}

static inline bool settings_allow_sending(const struct nixie_settings *settings)
{
    return settings->status == STATUS_ACTIVE || settings->status == STATUS_RECEIVE_DISABLED;
}

static inline bool settings_allow_receiving(const struct nixie_settings *settings)
{
    return settings->status == STATUS_ACTIVE || settings->status == STATUS_SEND_DISABLED;
}

/* Always false. */
bool partition_fail_disabled(const struct partition *partition, struct nixie_error *error);

static inline void partition_wake(struct partition *partition)
{
    list_append_once(&partition->shard->awake, &partition->awake);
}

static inline void partition_changed(struct partition *partition)
{
    list_append_once(&partition->shard->changed_partitions, &partition->changed);
}

static inline uint64_t partition_take_sequence(struct partition *partition)
{
    partition_changed(partition);
    return partition->next_sequence++;
}

static inline void partition_resize(struct partition *partition, int64_t change_bytes)
{
    partition->size_bytes += (uint64_t)change_bytes;
    if (partition->topic != NULL) {
        partition->topic->size_bytes += (uint64_t)change_bytes;
        partition->topic->copy_bytes += (uint64_t)change_bytes;
    }
}

static inline enum store store_of_place(enum nixie_place place)
{
    static const enum store stores[] = {
        [NIXIE_MAIN] = STORE_MAIN,
        [NIXIE_DLQ] = STORE_DLQ,
        [NIXIE_TRANSFER_DLQ] = STORE_TRANSFER_DLQ,
        [NIXIE_RETRY] = STORE_RETRY,
    };
    return stores[place];
}

static inline enum nixie_place place_of_store(enum store store)
{
    if (!store_is_dead(store)) {
        return NIXIE_MAIN;
    }
    return store == STORE_DLQ ? NIXIE_DLQ : NIXIE_TRANSFER_DLQ;
}

/* The shared part alone: a batch has the whole. */
static inline const struct nixie_note *partition_note(const struct partition *partition,
                                                      const struct record *record)
{
    return note_view(&partition->notes, record->note);
}

/* With no parts if the record has none. */
static inline struct detail partition_detail(const struct partition *partition,
                                             const struct record *record)
{
    return record_has_detail(record) ? *detail_at(&partition->notes, record->note)
                                     : (struct detail){0};
}

/* Its body or its detail, which is of size 0 if it has none. */
static inline struct item partition_item(const struct partition *partition,
                                         const struct record *record, enum item_kind kind)
{
    const struct detail detail = partition_detail(partition, record);
    return kind == ITEM_BODY ? record_body(record) : detail_item(&detail);
}

/* Says that one of those has moved. The caller has seen to the extents' references. */
void partition_move_item(struct partition *partition, const struct record_ref *ref,
                         enum item_kind kind, struct item item);

/* NULL unless the record has one. */
static inline struct session *partition_session(const struct partition *partition,
                                                const struct record *record)
{
    const union note_slot *slot = note_slot_at(&partition->notes, record->note);
    if (slot == NULL) {
        return NULL;
    }
    return slot->folded % 2 == 1 ? partition->sessions.slots[slot->folded / 2]
                                 : slot->note->session;
}

/* What a record counts toward the quota. Its note counts too, so that what settlements add is
 * bounded. */
static inline uint64_t partition_size_of(const struct partition *partition,
                                         const struct record *record)
{
    const union note_slot *slot = note_slot_at(&partition->notes, record->note);
    const struct detail *detail = detail_at(&partition->notes, record->note);
    uint32_t note_bytes = 0;
    if (slot != NULL) {
        note_bytes = slot->folded % 2 == 1 ? partition_session(partition, record)->note_size
                                           : slot->note->packed_size;
    }
    return (uint64_t)record->size + note_bytes + (detail != NULL ? (uint64_t)detail->size : 0);
}

/* Takes over the references of the record, which must not be locked. */
void partition_add(struct partition *partition, enum store store, uint64_t sequence,
                   const struct record *record);

/* The same for one that is stored. Returns false if it cannot stand there. */
bool partition_restore(struct partition *partition, enum store store, uint64_t sequence,
                       const struct record *record);

/* Takes a record out, unlocked, with its references. No lock may name it any more. */
struct record partition_take(struct partition *partition, const struct record_ref *ref);

/* Gives up the references of a record that was taken. */
void partition_discard(struct partition *partition, const struct record *record);
void partition_drop(struct partition *partition, const struct record *record,
                    enum nixie_drop_cause cause);

/* Takes a record out and discards it. */
void partition_erase(struct partition *partition, const struct record_ref *ref);

/* Gives a record that was taken another note. The `kept_parts` of its detail stay as they are, and
 * all else is from `content`. */
void partition_renote(struct partition *partition, struct record *record,
                      const struct nixie_note *content, unsigned kept_parts);

/* For lock.c, and for those who end a lock and change nothing else. */
void partition_lock(struct partition *partition, const struct record_ref *ref);
void partition_unlock(struct partition *partition, const struct record_ref *ref);

/* The first record at or after `from` in any of the stores whose bits are set. */
bool partition_next(const struct partition *partition, unsigned stores, uint64_t from,
                    struct record_ref *ref);

/* The bits of the stores that make up a place. NIXIE_MAIN includes the retry subqueue. */
unsigned stores_of_place(enum nixie_place place);

/* The bits of the stores that a peek at a place sees. */
static inline unsigned stores_peeked_at(enum nixie_place place)
{
    return stores_of_place(place) & ~(place == NIXIE_MAIN ? 1U << STORE_RETRY : 0);
}

void partition_add_stats(struct partition *partition, struct nixie_stats *stats);
