/* An entity's settings as the broker reads them. setting_table.c describes each of them once. */
#pragma once

#include "core/include/nixie.h"

enum entity_status {
    STATUS_ACTIVE,
    STATUS_DISABLED,
    STATUS_SEND_DISABLED,
    STATUS_RECEIVE_DISABLED
};
enum disposal { DISPOSAL_FAULT, DISPOSAL_DROP, DISPOSAL_REJECT, DISPOSAL_MOVE };

struct poison_policy {
    uint64_t enabled;
    uint64_t receive_retry_count; /* At most 1,000, as is the next. */
    uint64_t max_retry_cycles;
    uint64_t cycle_delay_ms;
    uint64_t cycle_max_delay_ms; /* NIXIE_NEVER for no cap. */
    double cycle_backoff;        /* At least 1. */
    double cycle_jitter;         /* From 0 to 1. */
    uint64_t disposal;           /* enum disposal */
};

struct setting_text {
    struct nixie_address target; /* Of a NIXIE_SETTING_ENTITY. */
    char text[];
};

/* Every number and flag is a uint64_t, so that the table stores them all in one way. A duration
 * that never ends is NIXIE_NEVER. */
struct nixie_settings {
    uint64_t was_set; /* A bit for each row of the table. */
    uint64_t status;  /* enum entity_status */
    uint64_t lock_duration_ms;
    uint64_t max_size_mib; /* Of each partition. A subscription draws on its topic's. */
    uint64_t max_message_kib;
    uint64_t max_delivery_count;
    uint64_t default_ttl_ms;
    uint64_t dead_letter_on_expiry;
    uint64_t expire_without_receiver;
    uint64_t requires_session;
    uint64_t case_sensitive_session_ids;
    uint64_t requires_duplicate_detection;
    uint64_t duplicate_window_ms;
    uint64_t auto_delete_on_idle_ms;
    uint64_t dead_letter_on_rule_failure;
    uint64_t filter_before_publishing;
    uint64_t dead_letter_retention_ms;
    uint64_t enable_partitioning;
    struct poison_policy poison, dead_letter_poison; /* The second never has a retry cycle. */
    struct setting_text *forward_to, *forward_dead_letters_to, *user_metadata; /* Or NULL. */
    struct {
        uint64_t batched_operations, anonymous_access, ordering, express;
        uint64_t subscription_partitioning, client_affine;
        uint64_t dead_letter_retry_cycles;
    } inert;
};

/* Gives every setting its default. Whatever holds settings calls settings_free at its end. */
void settings_init(struct nixie_settings *settings);
void settings_free(struct nixie_settings *settings);

/* Takes over the values that were set in `changes`. */
void settings_merge(struct nixie_settings *settings, const struct nixie_settings *changes);

/* From now on, only what differs from its default counts as set. */
void settings_forget_defaults(struct nixie_settings *settings);

/* The first fixed setting in which the two differ, or NULL. */
const struct nixie_setting *settings_fixed_difference(const struct nixie_settings *a,
                                                      const struct nixie_settings *b);
