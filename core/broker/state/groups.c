#include "core/broker/state/groups.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/memory.h"
#include "core/base/number.h"

enum {
    BUCKET_COUNT = 512,
    BUCKET_CONTENDERS = 4,
    CONTENDER_COUNT = BUCKET_COUNT * BUCKET_CONTENDERS,
    CHOSEN_MAX = GROUPS_MAX * 3 / 4, /* A recount leaves the rest to those that it meets first. */
};

/* Its count is never more than the group has. */
struct contender {
    uint64_t id, count;
};

static struct group *group_of(struct table_node *node)
{
    return node != NULL ? CONTAINER_OF(node, struct group, node) : NULL;
}

static struct group *find(struct group_table *table, uint64_t id)
{
    if (table->recent == NULL || table->recent->id != id) {
        table->recent = group_of(table_find_number(&table->by_id, id));
    }
    return table->recent;
}

static struct group *create(struct group_table *table, uint64_t id)
{
    struct group *group = NEW(struct group);
    group->id = id;
    group->first_ms = group->lowest = UINT64_MAX;
    table_insert(&table->by_id, &group->node, table_hash_number(id));
    return group;
}

static void destroy(struct group_table *table, struct group *group)
{
    table_remove(&table->by_id, &group->node);
    table->recent = NULL;
    free((void *)group->reason.data);
    free((void *)group->description.data);
    free(group);
}

static void free_table(struct group_table *table)
{
    for (struct table_node *node = table_next(&table->by_id, NULL), *next; node; node = next) {
        next = table_next(&table->by_id, node);
        destroy(table, group_of(node));
    }
    table_free(&table->by_id);
    free(table->contenders);
}

/* ---- The groups that have no entry ----------------------------------------------------------- */

static struct contender *bucket_of(const struct group_table *table, uint64_t id)
{
    return &table->contenders[table_hash_number(id ^ table->seed) % BUCKET_COUNT *
                              BUCKET_CONTENDERS];
}

/* A stranger wears down only the weakest of its bucket, so that a flood of one-offs takes turns in
 * that one place, and whatever comes twice in a row is safe from it. */
static void add_other(struct group_table *table, uint64_t id)
{
    if (table->contenders == NULL) {
        table->contenders = memory_zeroed(CONTENDER_COUNT, sizeof *table->contenders);
    }
    table->other_count++;
    struct contender *bucket = bucket_of(table, id);
    struct contender *weakest = bucket;
    for (struct contender *each = bucket; each < bucket + BUCKET_CONTENDERS; each++) {
        if (each->id == id) {
            table->is_stale |= ++each->count > table->bar;
            return;
        }
        weakest = each->count < weakest->count ? each : weakest;
    }
    if (weakest->count > 1) {
        weakest->count--;
    } else {
        *weakest = (struct contender){id, 1};
    }
}

static void remove_other(struct group_table *table, uint64_t id)
{
    ASSERT(table->other_count > 0);
    struct contender *bucket = bucket_of(table, id);
    for (struct contender *each = bucket; each < bucket + BUCKET_CONTENDERS; each++) {
        each->count -= each->id == id && each->count > 0;
    }
    if (--table->other_count == 0) {
        table->bar = 1;
        table->is_stale = false;
    }
}

/* ---- Counting -------------------------------------------------------------------------------- */

/* NULL for a minute that the ring does not hold. */
static uint32_t *trend_at(const struct group *group, uint64_t minute)
{
    const uint64_t last = group->last_ms / MINUTE_MS;
    return minute <= last && last - minute < NIXIE_TREND_MINUTES
               ? (uint32_t *)&group->trend[minute % NIXIE_TREND_MINUTES]
               : NULL;
}

static void add(struct group_table *table, struct group_member member)
{
    struct group *group = find(table, member.id);
    if (group == NULL && (table->other_count > 0 || table->by_id.count == GROUPS_MAX)) {
        add_other(table, member.id);
        return;
    }
    group = group != NULL ? group : create(table, member.id);
    const uint64_t minute = member.time_ms / MINUTE_MS;
    const uint64_t passed =
        group->count > 0 ? subtract_saturating(minute, group->last_ms / MINUTE_MS) : 0;
    for (uint64_t i = 0; i < min_u64(passed, NIXIE_TREND_MINUTES); i++) {
        group->trend[(minute - i) % NIXIE_TREND_MINUTES] = 0;
    }
    if (member.time_ms >= group->last_ms || group->example == 0) {
        group->example = member.sequence;
    }
    group->count++;
    group->first_ms = min_u64(group->first_ms, member.time_ms);
    group->last_ms = max_u64(group->last_ms, member.time_ms);
    group->lowest = min_u64(group->lowest, member.sequence);
    uint32_t *tally = trend_at(group, minute);
    if (tally != NULL) {
        ++*tally;
    }
}

static void take(struct group_table *table, struct group_member member)
{
    struct group *group = find(table, member.id);
    if (group == NULL) {
        remove_other(table, member.id);
        return;
    }
    ASSERT(group->count > 0);
    uint32_t *tally = trend_at(group, member.time_ms / MINUTE_MS);
    if (tally != NULL) {
        --*tally;
    }
    group->example = group->example != member.sequence ? group->example : 0;
    group->count--;
    table->is_stale |=
        table->other_count > 0 && (group->count == 0 || group->count + 1 == table->bar);
    if (group->count == 0) {
        destroy(table, group);
    }
}

void groups_add(struct groups **groups, struct group_member member, uint64_t seed)
{
    if (*groups == NULL) {
        *groups = NEW(struct groups);
        (*groups)->table = (struct group_table){.seed = seed, .bar = 1};
    }
    (*groups)->count++;
    add(&(*groups)->table, member);
    if ((*groups)->recount != NULL && member.sequence < (*groups)->recount_from) {
        add((*groups)->recount, member);
    }
}

void groups_remove(struct groups **groups, struct group_member member)
{
    take(&(*groups)->table, member);
    if ((*groups)->recount != NULL && member.sequence < (*groups)->recount_from) {
        take((*groups)->recount, member);
    }
    if (--(*groups)->count == 0) {
        groups_destroy(*groups);
        *groups = NULL;
    }
}

void groups_destroy(struct groups *groups)
{
    if (groups == NULL) {
        return;
    }
    free_table(&groups->table);
    if (groups->recount != NULL) {
        free_table(groups->recount);
        free(groups->recount);
    }
    free(groups);
}

struct group *groups_find(const struct groups *groups, uint64_t id)
{
    return groups != NULL ? group_of(table_find_number(&groups->table.by_id, id)) : NULL;
}

struct group *groups_next(const struct groups *groups, const struct group *group)
{
    return group_of(table_next(&groups->table.by_id, group != NULL ? &group->node : NULL));
}

void group_add_trend(const struct group *group, uint64_t now_ms, uint32_t *trend)
{
    for (uint64_t ago = 0; ago < NIXIE_TREND_MINUTES; ago++) {
        const uint32_t *tally = trend_at(group, now_ms / MINUTE_MS - ago);
        trend[NIXIE_TREND_MINUTES - 1 - ago] += tally != NULL ? *tally : 0;
    }
}

/* ---- Recounting ------------------------------------------------------------------------------ */

static int by_count(const void *left, const void *right)
{
    const struct contender *a = left;
    const struct contender *b = right;
    return a->count != b->count ? (a->count < b->count ? 1 : -1)
                                : (a->id > b->id) - (a->id < b->id);
}

void groups_begin_recount(struct groups *groups)
{
    const struct group_table *old = &groups->table;
    struct contender *all = memory_zeroed(GROUPS_MAX + CONTENDER_COUNT, sizeof *all);
    size_t count = 0;
    for (const struct group *group = NULL; (group = groups_next(groups, group)) != NULL;) {
        all[count++] = (struct contender){group->id, group->count};
    }
    for (size_t i = 0; i < CONTENDER_COUNT; i++) {
        if (old->contenders[i].count > 0) {
            all[count++] = old->contenders[i];
        }
    }
    qsort(all, count, sizeof *all, by_count);

    struct group_table *table = groups->recount = NEW(struct group_table);
    table->seed = table_hash_number(old->seed + 1); /* Other ids will share a bucket. */
    table->bar = count > CHOSEN_MAX ? all[CHOSEN_MAX - 1].count : 1;
    for (size_t i = 0; i < min_u64(count, CHOSEN_MAX); i++) {
        if (find(table, all[i].id) == NULL) {
            create(table, all[i].id);
        }
    }
    groups->recount_from = 0;
    free(all);
}

void groups_recount(struct groups *groups, struct group_member member)
{
    add(groups->recount, member);
    groups->recount_from = member.sequence + 1;
}

void groups_end_recount(struct groups *groups)
{
    struct group_table *table = groups->recount;
    for (struct table_node *node = table_next(&table->by_id, NULL), *next; node; node = next) {
        next = table_next(&table->by_id, node);
        struct group *group = group_of(node);
        struct group *old = groups_find(groups, group->id);
        if (group->count == 0) {
            table->is_stale |= table->other_count > 0;
            destroy(table, group);
        } else if (old != NULL) {
            group->first_ms = min_u64(group->first_ms, old->first_ms);
            group->reason = old->reason;
            group->description = old->description;
            old->reason = old->description = BYTES_ABSENT;
        }
    }
    free_table(&groups->table);
    groups->table = *table;
    groups->recount = NULL;
    free(table);
}
