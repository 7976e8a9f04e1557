/* The sessions of a partition. One exists while a note, a receiver or its state refers to it. There
 * may be one for every message, so it is kept small. */
#pragma once

#include "core/base/bytes.h"
#include "core/base/list.h"
#include "core/base/number_set.h"
#include "core/base/table.h"
#include "core/broker/state/record.h"

struct partition;
struct record_ref;

struct session {
    struct table_node node;
    struct list offered; /* In `available` while a receiver could take it and get messages. */
    struct partition *partition;
    struct attachment *holder;
    struct number_set ready;     /* The numbers of its unlocked active messages, */
    struct number_set others;    /* and of the rest, in whichever store. */
    struct session_state *state; /* Or NULL, as may be the next. */
    struct session_sweep *sweep;
    uint32_t slot;
    uint32_t references;
    uint32_t active_count;  /* Locked or not. */
    uint32_t waiting_count; /* Its messages in the retry subqueue. It waits with them. */
    uint32_t commit_count;  /* States that a commit has yet to apply. No new holder may come. */
    uint32_t note_index;    /* Of the note that is folded into it, or 0: see state/note.h. */
    uint32_t note_references;
    uint16_t note_size;
    uint16_t id_size;
    uint8_t id[]; /* As it was first spelled. */
};

struct sessions {
    struct table by_id;
    struct session **slots; /* With gaps. A walk in slices keeps its place by these. */
    size_t slot_count, slot_capacity;
    struct number_set free_slots;
    struct list available; /* The one that has waited longest first. */
    struct list sweeps;
    struct session_bookmark *bookmarks; /* Of listings; NULL before the first. */
    uint64_t last_row;
    size_t state_count, inline_state_count;
    size_t state_cursor; /* The slot that background work on the states has come to. */
};

void sessions_init(struct sessions *sessions);
void sessions_free(struct sessions *sessions);

static inline struct nixie_bytes session_id(const struct session *session)
{
    return bytes_of(session->id, session->id_size);
}

struct session *session_find(const struct partition *partition, struct nixie_bytes id);

/* Takes a reference to the session, which is created if need be; and gives one up. */
struct session *session_open(struct partition *partition, struct nixie_bytes id);
void session_close(struct session *session);

/* For partition.c: a record enters a store, leaves it, or is locked or unlocked in the main one. */
void session_count_in(struct session *session, enum store store, uint64_t sequence,
                      const struct record *record);
void session_count_out(struct session *session, enum store store, uint64_t sequence,
                       const struct record *record);
void session_set_locked(struct session *session, uint64_t sequence, bool locked);

/* Finds the message that is next in its order. */
bool session_first_ready(const struct session *session, struct record_ref *ref);

/* The number of the first message at or after `from`, in any store, of the session with this id;
 * UINT64_MAX if there is none. */
uint64_t session_next_number(const struct partition *partition, struct nixie_bytes id,
                             uint64_t from);

static inline bool session_can_deliver(const struct session *session)
{
    return !number_set_is_empty(&session->ready) && session->waiting_count == 0 &&
           session->sweep == NULL;
}

/* Offers the session, withdraws it or wakes its holder, after any of the above has changed. */
void session_changed(struct session *session);

/* Checks the form of an id that a caller gave. */
bool session_check_id(struct nixie_bytes id, struct nixie_error *error);
