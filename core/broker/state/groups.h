/* How many dead letters one place of a partition holds in each group, kept as they come and go.
 *
 * A table has room for so many groups, and counts the rest together as "other". An id is wholly in
 * one or the other, so every count is exact: a group gets its entry only while "other" is empty.
 * Ids in "other" compete for a fixed set of counters. When one stands out, or an entry has shrunk,
 * jobs/recount.c builds a second table in the background, with entries for the largest of both. */
#pragma once

#include "core/base/table.h"
#include "core/message/group.h"

enum { GROUPS_MAX = 1024 };

struct group {
    struct table_node node;
    uint64_t id, count;
    uint64_t first_ms, last_ms;
    uint64_t lowest;                        /* None of its messages has a lower sequence number. */
    uint64_t example;                       /* One of its messages; 0 if that one has gone. */
    struct nixie_bytes reason, description; /* Masked. Absent until they are asked for. */
    uint32_t trend[NIXIE_TREND_MINUTES];    /* A ring, which ends at the minute of `last_ms`. */
};

struct group_table {
    struct table by_id;
    struct group *recent;
    uint64_t other_count;
    struct contender *contenders; /* NULL until something is counted as "other". */
    uint64_t seed;
    uint64_t bar;  /* A group in "other" that is larger than this deserves an entry. */
    bool is_stale; /* There may be one. */
};

struct groups {
    uint64_t count;
    struct group_table table;
    struct group_table *recount; /* NULL unless one is under way. */
    uint64_t recount_from;       /* It has seen the messages below this number. */
    uint64_t rest_until_ms;      /* The next begins no sooner. */
};

struct group_member {
    uint64_t id, sequence, time_ms;
};

/* `*groups` is NULL while the place has no dead letters. */
void groups_add(struct groups **groups, struct group_member member, uint64_t seed);
void groups_remove(struct groups **groups, struct group_member member);
void groups_destroy(struct groups *groups);

struct group *groups_find(const struct groups *groups, uint64_t id);

/* The one after `group`, or the first if that is NULL. */
struct group *groups_next(const struct groups *groups, const struct group *group);

/* Adds to a trend whose last minute is that of `now_ms`. */
void group_add_trend(const struct group *group, uint64_t now_ms, uint32_t *trend);

static inline bool groups_need_recount(const struct groups *groups)
{
    return groups != NULL && groups->table.is_stale && groups->table.other_count > 0;
}

/* Between the first and the last, show each message to the second, in sequence order. */
void groups_begin_recount(struct groups *groups);
void groups_recount(struct groups *groups, struct group_member member);
void groups_end_recount(struct groups *groups);
