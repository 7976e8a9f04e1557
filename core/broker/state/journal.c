#include "core/broker/state/journal.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/number.h"

/* One commit is being synced while the next is written. More would only make each one smaller. */
enum { UNDER_WAY_MAX = 2 };

#define SPARE_BYTES_MAX (4 * MIB)

struct journal_commit {
    struct commit commit;
    struct journal_commit *next;
    struct posts held;
    struct row *rows;
    size_t row_capacity;
    struct buffer values;
    size_t named_bytes; /* How much of `values` belongs to rows. */
};

/* Stands for "the next bytes of `values`", which may still move, until the commit is sealed. */
static const uint8_t in_values;

static void commit_destroy(struct journal_commit *commit)
{
    free(commit->rows);
    buffer_free(&commit->values);
    free(commit);
}

static void chain_destroy(struct journal_commit *commit)
{
    for (struct journal_commit *next; commit != NULL; commit = next) {
        next = commit->next;
        commit_destroy(commit);
    }
}

static void open_next(struct journal *journal)
{
    struct journal_commit *commit = journal->spare;
    if (commit == NULL) {
        commit = NEW(struct journal_commit);
    }
    journal->spare = commit->next;
    commit->next = NULL;
    commit->commit = (struct commit){0};
    commit->values.size = commit->named_bytes = 0;
    journal->open = commit;
}

void journal_init(struct journal *journal, struct posts *outbox)
{
    *journal = (struct journal){.outbox = outbox};
    open_next(journal);
}

void journal_free(struct journal *journal)
{
    chain_destroy(journal->open);
    chain_destroy(journal->oldest);
    chain_destroy(journal->spare);
}

static void stage(struct journal *journal, struct row_key key, const uint8_t *value, size_t size)
{
    struct journal_commit *open = journal->open;
    ARRAY_RESERVE(open->rows, open->row_capacity, open->commit.row_count + 1);
    open->rows[open->commit.row_count++] = (struct row){.key = key, .value = value, .size = size};
    open->commit.size_bytes += size;
}

struct buffer *journal_value(struct journal *journal)
{
    return &journal->open->values;
}

void journal_put(struct journal *journal, struct row_key key)
{
    struct journal_commit *open = journal->open;
    ASSERT(open->values.size > open->named_bytes);
    stage(journal, key, &in_values, open->values.size - open->named_bytes);
    open->named_bytes = open->values.size;
}

void journal_put_borrowed(struct journal *journal, struct row_key key, struct nixie_bytes value)
{
    stage(journal, key, value.data, value.size);
}

void journal_delete(struct journal *journal, struct row_key key)
{
    stage(journal, key, NULL, 0);
}

size_t journal_staged_bytes(const struct journal *journal)
{
    const struct commit *open = &journal->open->commit;
    return open->size_bytes + open->row_count * sizeof(struct row);
}

bool journal_can_seal(const struct journal *journal)
{
    return journal->under_way < UNDER_WAY_MAX;
}

bool journal_is_synced(const struct journal *journal)
{
    return journal->under_way == 0 && journal->open->commit.row_count == 0 &&
           journal->held.first == NULL;
}

struct commit *journal_seal(struct journal *journal)
{
    struct journal_commit *sealed = journal->open;
    if (sealed->commit.row_count == 0) {
        posts_move(journal->under_way > 0 ? &journal->newest->held : journal->outbox,
                   &journal->held);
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
    posts_move(&sealed->held, &journal->held);

    *(journal->under_way > 0 ? &journal->newest->next : &journal->oldest) = sealed;
    journal->newest = sealed;
    journal->under_way++;
    open_next(journal);
    return &sealed->commit;
}

void journal_durable(struct journal *journal, struct commit *commit)
{
    struct journal_commit *oldest = journal->oldest;
    ASSERT(oldest != NULL && commit == &oldest->commit);
    journal->oldest = oldest->next;
    journal->under_way--;
    posts_move(journal->outbox, &oldest->held);

    if (oldest->values.capacity + oldest->row_capacity * sizeof(struct row) > SPARE_BYTES_MAX) {
        commit_destroy(oldest);
        return;
    }
    oldest->next = journal->spare;
    journal->spare = oldest;
}
