/* One timed phase of a workload: messages sent to some entities, received from others, or both. */
#pragma once

#include "tools/nixie/load/driver.h"

/* The entities PREFIX0SUFFIX, PREFIX1SUFFIX and so on; with a count of 0, just PREFIXSUFFIX. */
struct paths {
    const char *prefix, *suffix;
    uint64_t count;
};

/* A place where every message is to be received. */
struct stage {
    struct paths paths;
    enum reaction reaction;
    uint8_t times;              /* That each message comes. Default: once. */
    bool each;                  /* Every one of the paths gets every message. */
    bool ordered;               /* They must come in the order of their sending. */
    bool sessions;              /* Each is taken by accepting the next free session. */
    uint64_t dead_letter_every; /* One in so many is dead-lettered, whatever the reaction. */
};

enum { STAGES_MAX = 2, DESCRIPTION_TEXT_BYTES = 32 };

struct flow {
    struct shape shape;
    struct paths senders; /* With no prefix, the messages are there already. */
    bool transacted;      /* Each batch goes to both of two senders, in one transaction. */
    /* Gives a message its properties. NULL for a bare body. */
    void (*describe)(const struct flow *flow, uint64_t id, struct nixie_content *content,
                     char text[DESCRIPTION_TEXT_BYTES]);
    uint64_t parameter; /* For `describe`. */
    /* A message is finished when the last has settled it, or with none, when it is acknowledged. */
    struct stage stages[STAGES_MAX];
    const atomic_bool *stop; /* Ends the sending early. May be NULL. */
    atomic_bool *started;    /* Set once the links are open. May be NULL. */
};

/* Runs it to its end or its first failure. The caller frees the result. */
struct traffic *flow_run(struct target *target, const struct flow *flow);

void paths_write(struct paths paths, uint64_t index, char out[NIXIE_PATH_BYTES]);
