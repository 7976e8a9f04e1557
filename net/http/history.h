/* The last hour of each queue's and subscription's counts, for the console's plots. It is in memory
 * only, and for one thread at a time. */
#pragma once

#include "core/base/list.h"
#include "core/base/table.h"
#include "core/include/nixie.h"

enum {
    HISTORY_SPAN_MS = 3600000,
    HISTORY_SAMPLES_MAX = 400000, /* Of all entities: very many busy ones keep less than an hour. */
};

struct sample {
    uint64_t time_ms;
    struct sample_counts {
        uint64_t active, retrying, dead_letter, enqueued_total, completed_total,
            dead_lettered_total;
    } counts;
};

/* Of a level stretch it has only the ends, so that an idle entity takes no room. */
struct series {
    struct table_node node;
    struct list member;
    uint64_t created_ms;    /* Tells the entity from an earlier one of its name. */
    struct sample *samples; /* The oldest first. There is at least one. */
    size_t count, capacity;
    char path[];
};

struct history {
    struct table by_path;
    struct list all;
    size_t sample_count;
};

void history_init(struct history *history);
void history_free(struct history *history);

/* Takes all the entities that there are, and forgets any other. */
void history_add(struct history *history, uint64_t time_ms, const struct nixie_entity *entities,
                 size_t count);

/* NULL if it has none. */
struct series *history_find(const struct history *history, const char *path);
