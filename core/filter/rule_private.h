/* The inside of a rule, for the index. */
#pragma once

#include <stdatomic.h>

#include "core/filter/condition.h"
#include "core/filter/filter.h"
#include "core/filter/rule.h"

enum {
    RULE_NAME_CHARACTERS_MAX = 50,
    CORRELATION_PROPERTIES_MAX = 256,
    CORRELATION_BYTES_MAX = 64 << 10
};

struct rule {
    struct filter *filter;        /* NIXIE_FILTER_SQL */
    struct action *action;        /* NULL for none. */
    struct condition *conditions; /* NIXIE_FILTER_CORRELATION, in the order of their hashes. */
    size_t condition_count;
    atomic_uint references;
    struct nixie_rule description; /* Points into the next three. */
    char name[RULE_NAME_CHARACTERS_MAX + 1];
    struct nixie_bytes packed;
    struct nixie_property *lists[3];
};
