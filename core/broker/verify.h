/* Finds the damage in a broker that has been restored and has not run, and repairs it. All of this
 * blocks, on the one thread that has the broker. */
#pragma once

#include "core/broker/broker.h"

enum damage_outcome {
    DAMAGE_LEFT,
    DAMAGE_RESTORED,       /* From the backup. */
    DAMAGE_GIVEN_UP,       /* The message is deleted. */
    DAMAGE_CAUSE_GIVEN_UP, /* It had lost only the text of why it failed, and stays without. */
};

struct damaged_message {
    const char *path;  /* Of its entity. */
    const char *place; /* "active", "in its DLQ", "on its way to another entity" */
    const char *part;  /* "body", or "description or properties" */
    uint64_t sequence_number;
    struct nixie_bytes session_id; /* Present if it is no message, but this session's "state". */
    bool set_aside;                /* A running broker has come across it. */
    enum damage_outcome outcome;
};

struct damage_survey {
    void (*visit)(void *context, const struct damaged_message *message); /* May be NULL. */
    void *context;

    /* With any of these, repairs are staged: the host then commits what shard_seal gives it for
     * each shard. A message that is on its way between entities is left until it has arrived. */
    struct broker *backup; /* Restored from `backup_source`, and not changed. */
    const struct row_source *backup_source;
    bool give_up; /* Whatever the backup does not have. */

    uint64_t found_count, left_count; /* Results. */
};

/* Visits every damaged message, whether it has been set aside or not. Fails only if the system
 * refuses a read, if the backup is another broker's, or if counts do not equal a recount. */
bool broker_survey(struct broker *broker, const struct row_source *source,
                   struct damage_survey *survey, struct nixie_check_report *report,
                   struct nixie_error *error);
