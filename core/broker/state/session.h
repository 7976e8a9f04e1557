/* The sessions of a partition. One exists while a note, a receiver or its state refers to it. */
#pragma once

#include "core/base/deque.h"
#include "core/base/list.h"
#include "core/base/table.h"
#include "core/include/nixie.h"
#include "storage/row.h"

struct partition;
struct record_ref;

struct session {
    struct table_node node;
    struct list member;
    struct list offered; /* In `available` while a receiver could take it and get messages. */
    struct partition *partition;
    struct attachment *holder;
    struct deque ready;     /* The numbers of its unlocked active messages, in order. */
    uint64_t active_count;  /* Those, and the locked ones. */
    uint64_t waiting_count; /* Its messages in the retry subqueue. It waits with them. */
    uint64_t references;
    struct nixie_bytes state;
    uint64_t state_row; /* 0 while it has no state. */
    uint64_t updated_ms;
    struct nixie_bytes id;
    uint8_t id_bytes[];
};

struct sessions {
    struct table by_id;
    struct list all;       /* The oldest first. */
    struct list available; /* The one that has waited longest first. */
    uint64_t last_state_row;
};

void sessions_init(struct sessions *sessions);
void sessions_free(struct sessions *sessions);

struct session *session_find(const struct partition *partition, struct nixie_bytes id);

/* Takes a reference to the session, which is created if need be; and gives one up. */
struct session *session_open(struct partition *partition, struct nixie_bytes id);
void session_close(struct session *session);

void session_add_ready(struct session *session, uint64_t sequence);
void session_remove_ready(struct session *session, uint64_t sequence);

/* Finds the message that is next in its order. */
bool session_first_ready(const struct session *session, struct record_ref *ref);

static inline bool session_can_deliver(const struct session *session)
{
    return session->ready.count > 0 && session->waiting_count == 0;
}

/* Offers the session, withdraws it or wakes its holder, after any of the above has changed. */
void session_changed(struct session *session);

/* Copies the state and stages it. An absent one clears it, which may end the session. */
void session_set_state(struct session *session, struct nixie_bytes state);
bool session_restore(struct partition *partition, const struct row *row);

/* Checks the form of an id that a caller gave. */
bool session_check_id(struct nixie_bytes id, struct nixie_error *error);
