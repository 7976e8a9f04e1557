#include "core/broker/salvage.h"

#include <inttypes.h>

#include "core/broker/state/damage.h"
#include "core/broker/state/directory.h"

/* A source whose scans go on past the rows that their visitor refuses. */
struct forgiving_source {
    const struct row_source *source;
    row_visitor *visit;
    void *context;
    struct row_key *refused;
    size_t count, capacity;
    uint64_t last_id;
};

/* No entity above the catalog's last id is restored, so that row is made anew from all the ids. */
static const struct row_key last_id_key = {FAMILY_CATALOG, 0, 1};
#define ID_END (UINT64_C(1) << 48)

static bool is_last_id(struct row_key key)
{
    return key.family == last_id_key.family && key.owner == last_id_key.owner &&
           key.number == last_id_key.number;
}

static bool visit_or_refuse(void *context, const struct row *row)
{
    struct forgiving_source *forgiving = context;
    if (is_last_id(row->key)) {
        return true;
    }
    /* A job that was meant for the messages as they were must not run on what is left of them. */
    if (row->key.family == FAMILY_JOBS || !forgiving->visit(forgiving->context, row)) {
        ARRAY_RESERVE(forgiving->refused, forgiving->capacity, forgiving->count + 1);
        forgiving->refused[forgiving->count++] = row->key;
    }
    return true;
}

static bool scan_forgivingly(void *self, enum row_family family, row_visitor *visit, void *context)
{
    struct forgiving_source *forgiving = self;
    forgiving->visit = visit;
    forgiving->context = context;
    if (family == FAMILY_CATALOG) {
        struct buffer value = {0};
        pack_number(&value, forgiving->last_id);
        visit(context, &(struct row){.key = last_id_key, .value = value.data, .size = value.size});
        buffer_free(&value);
    }
    return forgiving->source->scan(forgiving->source->self, family, visit_or_refuse, forgiving);
}

static bool is_page(enum row_family family)
{
    return family <= FAMILY_TRANSFER_DLQ || family == FAMILY_DAMAGED;
}

static void describe_entity(const struct broker *broker, uint64_t id, struct buffer *out)
{
    const struct entity *entity = directory_entity(broker->shards[0], id);
    if (entity != NULL) {
        buffer_printf(out, "'%s'", entity->definition->address.path);
    } else {
        buffer_printf(out, "entity %" PRIu64, id);
    }
}

static void describe_message(const struct broker *broker, struct row_key page, unsigned place,
                             struct buffer *out)
{
    buffer_printf(out, "message %" PRIu64 " of ", page.number * PAGE_RECORDS + place);
    describe_entity(broker, page.owner >> OWNER_SHIFT, out);
}

static const char *contents_of(enum row_family family)
{
    switch (family) {
    case FAMILY_EXTENTS:
    case FAMILY_BODY_PLACES:
        return "the places of bodies";
    case FAMILY_CATALOG:
        return "definitions, rules or keys";
    case FAMILY_PARTITIONS:
        return "the next sequence number";
    case FAMILY_NOTES:
        return "session ids, reasons or changed properties";
    case FAMILY_SESSIONS:
        return "session state";
    case FAMILY_DUPLICATES:
        return "duplicate history";
    case FAMILY_TRANSFERS:
        return "messages on their way between entities";
    case FAMILY_JOBS:
        return "redrives or purges";
    default:
        return "the broker's own records";
    }
}

static uint64_t entity_of(struct row_key key)
{
    const bool of_partition = is_page(key.family) || key.family == FAMILY_JOBS ||
                              (key.family >= FAMILY_PARTITIONS && key.family <= FAMILY_DUPLICATES);
    return of_partition ? key.owner >> OWNER_SHIFT : key.family == FAMILY_CATALOG ? key.owner : 0;
}

void broker_describe_rows(const struct broker *broker, struct row_key first, struct row_key last,
                          struct buffer *out)
{
    if (!is_page(first.family)) {
        buffer_printf(out, "%s", contents_of(first.family));
        if (entity_of(first) != 0 && entity_of(first) == entity_of(last)) {
            buffer_printf(out, " of ");
            describe_entity(broker, entity_of(first), out);
        }
        return;
    }
    buffer_printf(out, "messages (%s) from ", damage_place_text(store_of_family(first.family)));
    if (first.owner == 0) {
        buffer_printf(out, "the first");
    } else {
        describe_message(broker, first, 0, out);
    }
    if (last.owner == UINT64_MAX) {
        buffer_printf(out, " on");
    } else {
        buffer_printf(out, " to ");
        describe_message(broker, last, PAGE_RECORDS - 1, out);
    }
}

/* Counts the messages of entities whose definition is lost, which restoring drops in silence. */
struct orphans {
    struct shard *shard;
    enum row_family family;
    uint64_t id, count;
};

static void tell_orphans(struct orphans *orphans)
{
    if (orphans->count > 0) {
        shard_log(
            orphans->shard, NIXIE_LOG_WARNING,
            "entity %" PRIu64
            " was being deleted or has lost its definition, and its messages go with it: %" PRIu64
            " (%s)",
            orphans->id, orphans->count, damage_place_text(store_of_family(orphans->family)));
    }
    orphans->count = 0;
}

static bool count_orphans(void *context, const struct row *row)
{
    struct orphans *orphans = context;
    if (entity_of(row->key) != orphans->id) {
        tell_orphans(orphans);
        orphans->id = entity_of(row->key);
    }
    if (directory_entity(orphans->shard, orphans->id) == NULL) {
        struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
        orphans->count += (uint64_t)__builtin_popcountll(unpack_number(&in));
    }
    return true;
}

static void drop_refused(struct broker *broker, const struct forgiving_source *forgiving)
{
    struct shard *controller = broker->shards[broker_controller(broker)];
    struct buffer text = {0};
    for (size_t i = 0; i < forgiving->count; i++) {
        const struct row_key key = forgiving->refused[i];
        staging_delete(&controller->staging, key);
        /* A page's messages have been named one by one, and a partition's jobs are told of once. */
        if (is_page(key.family) || (i > 0 && forgiving->refused[i - 1].family == key.family &&
                                    forgiving->refused[i - 1].owner == key.owner)) {
            continue;
        }
        text.size = 0;
        broker_describe_rows(broker, key, key, &text);
        shard_log(controller, NIXIE_LOG_WARNING, "dropped: %s", (const char *)text.data);
    }
    buffer_free(&text);
}

static bool raise_last_id(void *context, const struct row *row)
{
    uint64_t *last_id = context;
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const uint64_t id = is_last_id(row->key) ? unpack_number(&in) : entity_of(row->key);
    *last_id = id < ID_END ? max_u64(*last_id, id) : *last_id;
    return true;
}

struct broker *broker_salvage(struct broker_options options, const struct row_source *source,
                              struct instant now, struct nixie_error *error)
{
    struct forgiving_source forgiving = {.source = source};
    source->scan(source->self, FAMILY_CATALOG, raise_last_id, &forgiving.last_id);
    source->scan(source->self, FAMILY_PARTITIONS, raise_last_id, &forgiving.last_id);
    options.salvaging = true;
    struct broker *broker = broker_restore(
        &options, &(struct row_source){.self = &forgiving, .scan = scan_forgivingly}, now, error);
    if (broker != NULL) {
        struct staging *staging = &broker->shards[broker_controller(broker)]->staging;
        pack_number(staging_value(staging), forgiving.last_id);
        staging_put(staging, last_id_key);
        drop_refused(broker, &forgiving);
    }
    free(forgiving.refused);
    for (enum store store = 0; broker != NULL && store < STORE_COUNT; store++) {
        struct orphans orphans = {.shard = broker->shards[0], .family = store_family(store)};
        source->scan(source->self, orphans.family, count_orphans, &orphans);
        tell_orphans(&orphans);
    }
    return broker;
}
