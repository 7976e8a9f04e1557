/* Builds a realm from its rows, on one thread, before any shard runs. It reads no body. What it
 * finds left over, from a deletion or a transaction that a crash cut short, it stages for deletion.
 * Everything that is counted is counted afresh. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/directory.h"
#include "core/broker/registrar.h"
#include "core/broker/rules/failure.h"
#include "core/broker/rules/idle.h"
#include "core/broker/rules/job.h"
#include "core/broker/rules/settlement.h"
#include "core/broker/rules/transfer.h"
#include "core/broker/state/duplicates.h"
#include "core/broker/state/rows.h"

struct known_share {
    struct table_node node;
    struct share *share;
};

struct restore {
    struct realm *realm;
    const struct row_source *source;
    struct nixie_error *error;
    bool (*take)(struct restore *restore, const struct row *row);

    struct realm_row saved;
    bool was_saved;
    uint64_t latest_ms;      /* The steady clock never goes back behind what is stored. */
    uint64_t downtime_ms;    /* As the wall clock has it, doubted or not. */
    uint64_t last_start;     /* The highest that a key names. New keys name the next. */
    uint64_t highest_number; /* The next sequence number of the partition that is furthest on. */
    struct table shares;
    struct share *recent_share;
    struct posts parcels;
};

static struct journal *leftovers(const struct restore *restore)
{
    return &restore->realm->brokers[realm_registrar(restore->realm)]->journal;
}

static bool visit_row(void *context, const struct row *row)
{
    struct restore *restore = context;
    return restore->take(restore, row) ||
           FAIL(restore->error, NIXIE_SYSTEM,
                "The stored data is damaged: row %" PRIu64 "/%" PRIu64
                " of family %d is not whole, or refers to one that is missing.",
                row->key.owner, row->key.number, (int)row->key.family);
}

static bool scan(struct restore *restore, enum row_family family,
                 bool (*take)(struct restore *restore, const struct row *row))
{
    restore->take = take;
    if (restore->source->scan(restore->source->self, family, visit_row, restore)) {
        return true;
    }
    if (restore->error->status == NIXIE_OK) {
        error_set(restore->error, NIXIE_SYSTEM, "The stored data could not be read.");
    }
    return false;
}

/* ---- The clock ------------------------------------------------------------------------------- */

static bool take_realm(struct restore *restore, const struct row *row)
{
    if (row->key.owner != REALM_OWN) {
        return true;
    }
    restore->was_saved = true;
    const bool whole = registrar_read_row(row, &restore->saved);
    restore->latest_ms = restore->saved.written_ms;
    return whole;
}

static bool take_time(struct restore *restore, const struct row *row)
{
    const struct partition_marks marks = rows_marks(row);
    restore->latest_ms = max_u64(restore->latest_ms, marks.written_ms);
    restore->highest_number = max_u64(restore->highest_number, marks.next_number);
    return true;
}

/* Where the steady clock goes on from. A doubt that stands is held against the last clock that was
 * trusted, so that a start with the right time ends it. */
static uint64_t resume_clock(struct restore *restore, uint64_t wall_ms)
{
    struct clock_gaps *gaps = &restore->saved.gaps;
    const uint64_t max_ms = restore->realm->options.downtime_max_ms;
    if (restore->latest_ms == 0) {
        return max_u64(wall_ms, 1);
    }
    const int64_t unskewed_ms = (int64_t)wall_ms - (int64_t)restore->latest_ms;
    int64_t downtime_ms = unskewed_ms - restore->saved.skew_ms;
    if (gaps->doubt_after_ms != 0 &&
        clock_is_plausible(unskewed_ms - gaps->trusted_skew_ms, max_ms)) {
        downtime_ms = unskewed_ms - gaps->trusted_skew_ms;
        clock_settle(gaps, 0);
    }
    restore->downtime_ms = downtime_ms > 0 ? (uint64_t)downtime_ms : 0;
    if (clock_is_plausible(downtime_ms, max_ms)) {
        return restore->latest_ms + restore->downtime_ms;
    }
    if (gaps->doubt_after_ms == 0) {
        gaps->doubt_after_ms = restore->latest_ms;
        gaps->trusted_skew_ms = restore->saved.skew_ms;
    }
    return restore->latest_ms + 1;
}

static void create_brokers(struct restore *restore, struct instant now)
{
    struct realm *realm = restore->realm;
    const uint64_t steady_ms = resume_clock(restore, now.wall_ms);
    realm->steady_offset_ms = min_u64(steady_ms, STEADY_MS_MAX / 2) - now.monotonic_ms;

    uint64_t random = realm->options.seed;
    realm->secret = restore->was_saved ? restore->saved.secret : random_next(&random);
    realm->run_id = random_next(&random);
    realm->last_job = restore->saved.last_job;
    realm->backup_id = restore->saved.backup_id;
    realm->sequence_floor = restore->saved.sequence_floor;
    for (uint32_t i = 0; i <= realm_registrar(realm); i++) {
        realm->brokers[i] = broker_create(realm, i, now);
        realm->brokers[i]->gaps = restore->saved.gaps;
    }
}

/* ---- Numbers that must not be given twice ---------------------------------------------------- */

static bool take_tombstone(struct restore *restore, const struct row *row)
{
    return row->key.owner == REALM_OWN || tombstone_restore(restore->realm->brokers, row);
}

/* The original went on giving out numbers after its backup was made. So skip more than it can have
 * given since, which also keeps two restorations of one backup apart. */
static void skip_numbers_after_backup(struct restore *restore)
{
    enum { MESSAGES_PER_MS = 1000 };
    struct realm *realm = restore->realm;
    const uint64_t elapsed_ms = restore->downtime_ms + MINUTE_MS;
    realm->backup_id = realm->options.backup_id;
    realm->last_job += elapsed_ms;
    const uint64_t highest = max_u64(restore->highest_number, realm->sequence_floor);
    /* Most of the room that is left stays, whatever the clock says. */
    realm->sequence_floor =
        highest + min_u64(elapsed_ms * MESSAGES_PER_MS, (RECORD_ORIGIN_MAX - highest) / 4);
}

/* A partition that has given out no number may have no row to say where it starts. */
static void resume_numbers(struct partition *partition)
{
    const uint64_t next = partition->next_sequence - partition_base(partition);
    const uint64_t least =
        next > 1 ? partition->broker->realm->sequence_floor : tombstone_first_number(partition);
    partition->next_sequence = partition_base(partition) + max_u64(next, least);
}

/* ---- Bodies and parcels ---------------------------------------------------------------------- */

static bool note_start(struct restore *restore, const struct row *row)
{
    restore->last_start = max_u64(restore->last_start, row->key.owner >> OWNER_SHIFT);
    return restore->last_start < UINT32_MAX;
}

static bool take_extent(struct restore *restore, const struct row *row)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const uint64_t size = unpack_at_most(&in, 2 * (uint64_t)NIXIE_MESSAGE_BYTES_MAX);
    if (!unpack_is_whole(&in) || !note_start(restore, row)) {
        return false;
    }
    struct known_share *known = NEW(struct known_share);
    known->share =
        share_create((struct extent_key){row->key.owner, row->key.number}, (uint32_t)size);
    table_insert(&restore->shares, &known->node, extent_key_hash(known->share->key));
    return true;
}

static struct share *find_share(void *context, struct extent_key key)
{
    struct restore *restore = context;
    if (restore->recent_share != NULL && extent_key_equal(restore->recent_share->key, key)) {
        return restore->recent_share;
    }
    const uint64_t hash = extent_key_hash(key);
    TABLE_EACH_MATCH (node, &restore->shares, hash) {
        struct share *share = CONTAINER_OF(node, struct known_share, node)->share;
        if (extent_key_equal(share->key, key)) {
            return restore->recent_share = share;
        }
    }
    return NULL;
}

static void release_shares(struct restore *restore, struct journal *journal)
{
    for (struct table_node *node = table_next(&restore->shares, NULL), *next; node; node = next) {
        next = table_next(&restore->shares, node);
        struct known_share *known = CONTAINER_OF(node, struct known_share, node);
        share_release(known->share, journal);
        free(known);
    }
    table_free(&restore->shares);
}

static bool take_parcel(struct restore *restore, const struct row *row)
{
    struct parcel *parcel = parcel_restore(row, find_share, restore);
    if (parcel != NULL) {
        posts_push(&restore->parcels, &parcel->chore.post);
    }
    return parcel != NULL && note_start(restore, row);
}

/* ---- Partitions ------------------------------------------------------------------------------ */

static struct partition *find_partition(const struct realm *realm, uint64_t id, uint32_t number)
{
    const struct entity *entity = directory_find_id(realm->brokers[0], id);
    if (entity == NULL) {
        return NULL;
    }
    const uint32_t shard = realm_shard_of(realm, entity->definition->address.root_hash, number);
    return directory_partition(realm->brokers[shard], id, number);
}

static bool take_state(struct partition *partition, const struct row *row)
{
    struct partition_times times;
    if (!rows_restore_partition(partition, row, &times)) {
        return false;
    }
    idle_restore(partition, times.used_ms, times.was_used);
    return true;
}

static bool take_partition_row(struct restore *restore, const struct row *row)
{
    struct partition *partition = find_partition(restore->realm, row->key.owner >> OWNER_SHIFT,
                                                 row->key.owner % (1U << OWNER_SHIFT));
    if (partition == NULL) {
        /* A crash cut its deletion short, before it had a tombstone. */
        if (row->key.family == FAMILY_PARTITIONS) {
            tombstones_raise_floor(restore->realm->brokers[realm_registrar(restore->realm)],
                                   rows_marks(row).next_number);
        }
        journal_delete(leftovers(restore), row->key);
        return true;
    }
    switch (row->key.family) {
    case FAMILY_PARTITIONS:
        return take_state(partition, row);
    case FAMILY_NOTES:
        return note_restore(partition, row->key.number, bytes_of(row->value, row->size));
    case FAMILY_SESSIONS:
        return session_restore(partition, row);
    case FAMILY_DUPLICATES:
        return duplicates_restore(partition, row);
    case FAMILY_JOBS:
        return job_restore(partition, row);
    default:
        return rows_restore_page(partition, row, find_share, restore);
    }
}

static bool read_rows(struct restore *restore)
{
    struct realm *realm = restore->realm;
    struct catalog_change *changes = NULL;
    realm->catalog = catalog_create(registrar_stage, realm);
    if (!catalog_restore(realm->catalog, restore->source, &changes, restore->error)) {
        return false;
    }
    for (uint32_t i = 0; i < realm->options.shard_count; i++) {
        directory_apply(realm->brokers[i], changes, true);
    }
    catalog_changes_free(changes);

    /* Each family refers only to those before it. */
    static const enum row_family families[] = {
        FAMILY_PARTITIONS, FAMILY_NOTES, FAMILY_SESSIONS,     FAMILY_DUPLICATES,
        FAMILY_JOBS,       FAMILY_MAIN,  FAMILY_DEFERRED,     FAMILY_SCHEDULED,
        FAMILY_RETRY,      FAMILY_DLQ,   FAMILY_TRANSFER_DLQ,
    };
    bool whole =
        scan(restore, FAMILY_REALM, take_tombstone) && scan(restore, FAMILY_EXTENTS, take_extent);
    for (size_t i = 0; whole && i < COUNT_OF(families); i++) {
        whole = scan(restore, families[i], take_partition_row);
    }
    return whole && scan(restore, FAMILY_TRANSFERS, take_parcel);
}

static void resume(struct restore *restore)
{
    struct realm *realm = restore->realm;
    struct broker *registrar = realm->brokers[realm_registrar(realm)];
    if (realm->options.backup_id != 0 && realm->options.backup_id != realm->backup_id) {
        skip_numbers_after_backup(restore);
    }
    registrar_save(registrar);
    for (uint32_t i = 0; i < realm->options.shard_count; i++) {
        struct broker *broker = realm->brokers[i];
        broker->tombstones.floor = registrar->tombstones.floor;
        broker->extents.last_key.owner = (restore->last_start + 1) << OWNER_SHIFT | i;
        LIST_EACH (node, &broker->partitions) {
            struct partition *partition = CONTAINER_OF(node, struct partition, member);
            resume_numbers(partition);
            failure_review_faults(partition);
            idle_resume(partition);
            partition_wake(partition);
        }
    }
    for (struct post *post = restore->parcels.first; post != NULL; post = post->next) {
        const struct parcel *parcel = parcel_of(post);
        struct partition *source =
            find_partition(realm, parcel->source_id, parcel->source_partition);
        if (source != NULL && parcel->kind == PARCEL_SETTLE) {
            settlement_relock_parcel(source, parcel);
        }
    }
    for (struct post *post; (post = posts_pop(&restore->parcels)) != NULL;) {
        struct parcel *parcel = parcel_of(post);
        transfer_resume(realm, parcel,
                        find_partition(realm, parcel->source_id, parcel->source_partition));
    }
}

struct realm *realm_restore(const struct realm_options *options, const struct row_source *source,
                            struct instant now, struct nixie_error *error)
{
    ASSERT(options->shard_count >= 1 && options->shard_count <= NIXIE_SHARDS_MAX);
    struct realm *realm = NEW(struct realm);
    realm->options = *options;
    if (options->downtime_max_ms == 0) {
        realm->options.downtime_max_ms = NIXIE_NEVER;
    }
    struct restore restore = {.realm = realm, .source = source, .error = error};
    error->status = NIXIE_OK;

    bool whole =
        scan(&restore, FAMILY_REALM, take_realm) && scan(&restore, FAMILY_PARTITIONS, take_time);
    const bool was_doubted = restore.saved.gaps.doubt_after_ms != 0;
    if (whole) {
        create_brokers(&restore, now);
        whole = read_rows(&restore) && jobs_resume(realm, error);
    }
    if (whole) {
        resume(&restore);
        if (was_doubted || restore.saved.gaps.doubt_after_ms != 0) {
            registrar_log_clock(realm->brokers[realm_registrar(realm)]);
        }
        release_shares(&restore, leftovers(&restore));
        return realm;
    }
    for (struct post *post; (post = posts_pop(&restore.parcels)) != NULL;) {
        parcel_destroy(parcel_of(post), NULL, NULL);
    }
    release_shares(&restore, NULL);
    realm_destroy(realm);
    return NULL;
}
