#include "core/broker/state/staging.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/number.h"

/* One commit is being synced while the next is written. More would only make each one smaller. */
enum { UNDER_WAY_MAX = 2 };

#define SPARE_BYTES_MAX (4 * MIB)

struct staged_commit {
    struct commit commit;
    struct staged_commit *next;
    struct posts held;
    struct row *rows;
    size_t row_capacity;
    struct buffer values;
    size_t named_bytes; /* How much of `values` belongs to rows. */
};

/* Stands for "the next bytes of `values`", which may still move, until the commit is sealed. */
static const uint8_t in_values;

static void commit_destroy(struct staged_commit *commit)
{
    free(commit->rows);
    buffer_free(&commit->values);
    free(commit);
}

static void chain_destroy(struct staged_commit *commit)
{
    for (struct staged_commit *next; commit != NULL; commit = next) {
        next = commit->next;
        commit_destroy(commit);
    }
}

static void open_next(struct staging *staging)
{
    struct staged_commit *commit = staging->spare;
    if (commit == NULL) {
        commit = NEW(struct staged_commit);
    }
    staging->spare = commit->next;
    commit->next = NULL;
    commit->commit = (struct commit){0};
    commit->values.size = commit->named_bytes = 0;
    staging->open = commit;
}

void staging_init(struct staging *staging, struct posts *outbox)
{
    *staging = (struct staging){.outbox = outbox};
    open_next(staging);
}

void staging_free(struct staging *staging)
{
    chain_destroy(staging->open);
    chain_destroy(staging->oldest);
    chain_destroy(staging->spare);
}

static void stage(struct staging *staging, struct row_key key, const uint8_t *value, size_t size)
{
    struct staged_commit *open = staging->open;
    ARRAY_RESERVE(open->rows, open->row_capacity, open->commit.row_count + 1);
    open->rows[open->commit.row_count++] = (struct row){.key = key, .value = value, .size = size};
    open->commit.size_bytes += size;
}

struct buffer *staging_value(struct staging *staging)
{
    return &staging->open->values;
}

void staging_put(struct staging *staging, struct row_key key)
{
    struct staged_commit *open = staging->open;
    ASSERT(open->values.size > open->named_bytes);
    stage(staging, key, &in_values, open->values.size - open->named_bytes);
    open->named_bytes = open->values.size;
}

void staging_put_borrowed(struct staging *staging, struct row_key key, struct nixie_bytes value)
{
    stage(staging, key, value.data, value.size);
}

void staging_delete(struct staging *staging, struct row_key key)
{
    stage(staging, key, NULL, 0);
}

size_t staging_staged_bytes(const struct staging *staging)
{
    const struct commit *open = &staging->open->commit;
    return open->size_bytes + open->row_count * sizeof(struct row);
}

bool staging_can_seal(const struct staging *staging)
{
    return staging->under_way < UNDER_WAY_MAX;
}

bool staging_is_synced(const struct staging *staging)
{
    return staging->under_way == 0 && staging->open->commit.row_count == 0 &&
           staging->held.first == NULL;
}

struct commit *staging_seal(struct staging *staging)
{
    struct staged_commit *sealed = staging->open;
    if (sealed->commit.row_count == 0 && !(staging->seals_empty && staging->held.first != NULL)) {
        posts_move(staging->under_way > 0 ? &staging->newest->held : staging->outbox,
                   &staging->held);
        return NULL;
    }

    const uint8_t *value = sealed->values.data;
    for (size_t i = 0; i < sealed->commit.row_count; i++) {
        if (sealed->rows[i].value == &in_values) {
            sealed->rows[i].value = value;
            value += sealed->rows[i].size;
        }
    }
    sealed->commit.rows = sealed->rows;
    posts_move(&sealed->held, &staging->held);

    *(staging->under_way > 0 ? &staging->newest->next : &staging->oldest) = sealed;
    staging->newest = sealed;
    staging->under_way++;
    open_next(staging);
    return &sealed->commit;
}

void staging_durable(struct staging *staging, struct commit *commit)
{
    struct staged_commit *oldest = staging->oldest;
    ASSERT(oldest != NULL && commit == &oldest->commit);
    staging->oldest = oldest->next;
    staging->under_way--;
    posts_move(staging->outbox, &oldest->held);

    if (oldest->values.capacity + oldest->row_capacity * sizeof(struct row) > SPARE_BYTES_MAX) {
        commit_destroy(oldest);
        return;
    }
    oldest->next = staging->spare;
    staging->spare = oldest;
}
