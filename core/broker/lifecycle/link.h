/* A link, as its port's thread and the shards of its entity share it.
 *
 * The port steers it with one command at a time, which visits each of its attachments. Credit does
 * not wait for a command: it is one atomic word, from which every partition draws. */
#pragma once

#include "core/broker/state/batch.h"
#include "core/catalog/catalog.h"

enum link_step { LINK_ATTACH, LINK_WAKE, LINK_DRAIN, LINK_DETACH };

struct nixie_link {
    /* Fixed when it is opened. */
    struct nixie_port *port;
    struct nixie_link_options options;
    struct nixie_address address;
    struct filter *filter; /* A browser's `where`, or NULL. */

    /* Shared. */
    _Atomic uint64_t credit; /* Credit given so far, above credit used: 32 bits each. */
    _Atomic uint32_t notices_sent;
    _Atomic bool session_decided; /* By the first partition that has one, or by the time-out. */

    /* The command's while it is away, and otherwise the port's. */
    struct post command;
    enum link_step step;
    bool lost;
    uint64_t entity_id;
    uint32_t stops, attached; /* A bit for each partition. */
    uint32_t first_stop;      /* It turns, so that no partition always gets the credit first. */
    uint64_t message_bytes_max;
    struct attachment *attachments[PARTITION_COUNT]; /* Each belongs to its partition's shard. */

    /* The port's. */
    bool away, opened, detached, draining, credited_since_drain;
    bool wants_wake, wants_drain, wants_close, wants_lost;
    bool refunded_in_drain;
    uint32_t granted; /* The limit of `credit`, but for the cut that a drain makes. */
    uint32_t early_credit, messages_seen, notices_seen;
    uint32_t handlers_running; /* One may poll the port, and the link must outlast it. */
    struct link_notice *grant, *farewell;

    struct nixie_error refusal; /* The command's. */
};

/* What a partition tells a link unasked: that it has a session, or that it must close. */
struct link_notice {
    struct post post;
    struct nixie_link *link;
    struct nixie_link_info info;
    struct nixie_error error;
    uint8_t session_id[];
};

/* The rest is for shards. */

static inline bool credit_is_left(uint64_t credit)
{
    return (int32_t)((uint32_t)(credit >> 32) - (uint32_t)credit) > 0;
}

static inline bool link_has_credit(const struct nixie_link *link)
{
    return credit_is_left(atomic_load_explicit(&link->credit, memory_order_relaxed));
}

/* Takes credit for one message, which must then be handed over. The last may overdraw it. */
static inline bool link_take_credit(struct nixie_link *link, uint32_t cost)
{
    uint64_t credit = atomic_load_explicit(&link->credit, memory_order_relaxed);
    while (credit_is_left(credit)) {
        const uint64_t after = (credit >> 32 << 32) | (uint32_t)(credit + cost);
        if (atomic_compare_exchange_weak(&link->credit, &credit, after)) {
            return true;
        }
    }
    return false;
}

/* Each of these reaches the port once all that the shard has done so far is durable. */
void link_hand_over(struct shard *shard, struct nixie_link *link, struct batch *batch);
void link_grant_session(struct shard *shard, struct nixie_link *link,
                        const struct nixie_link_info *info);
void link_dismiss(struct shard *shard, struct nixie_link *link, const struct nixie_error *error);
