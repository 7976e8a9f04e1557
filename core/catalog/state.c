/* What every change to the catalog leaves behind: rows to write, and a list for the shards. */
#include "core/catalog/state.h"

#include "core/base/memory.h"
#include "core/base/number.h"
#include "core/filter/rule.h"

struct slice slice_of(size_t total, size_t skip, size_t count_max)
{
    const size_t left = subtract_saturating(total, skip);
    const size_t count = count_max > 0 ? min_u64(left, count_max) : left;
    return (struct slice){.first = skip, .count = count, .more = count < left};
}

void catalog_stage_value(struct catalog *catalog, uint64_t owner, uint64_t number)
{
    const struct row row = {
        {FAMILY_CATALOG, owner, number}, catalog->value.data, catalog->value.size};
    catalog->stage(catalog->context, &row);
    catalog->value.size = 0;
}

void catalog_stage_deletion(struct catalog *catalog, uint64_t owner, uint64_t number)
{
    catalog->stage(catalog->context, &(struct row){.key = {FAMILY_CATALOG, owner, number}});
}

void catalog_record(struct catalog *catalog, enum catalog_change_type type,
                    const struct catalog_entry *entry, struct rule *rule)
{
    struct catalog_change *change = NEW(struct catalog_change);
    change->type = type;
    change->definition = definition_retain(entry->definition);
    change->rule = rule != NULL ? rule_retain(rule) : NULL;
    *catalog->changes_end = change;
    catalog->changes_end = &change->next;
}

struct catalog_change *catalog_take_changes(struct catalog *catalog)
{
    struct catalog_change *changes = catalog->changes;
    catalog->changes = NULL;
    catalog->changes_end = &catalog->changes;
    return changes;
}
