/* Builds a broker from its rows, on one thread, before any shard runs. It reads no body. What it
 * finds left over, from a deletion or a transaction that a crash cut short, it stages for deletion.
 * Everything that is counted is counted afresh. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/jobs/job.h"
#include "core/broker/lifecycle/failure.h"
#include "core/broker/lifecycle/pending_change.h"
#include "core/broker/lifecycle/settlement.h"
#include "core/broker/lifecycle/transfer.h"
#include "core/broker/requests/auto_delete.h"
#include "core/broker/requests/catalog_change.h"
#include "core/broker/requests/controller.h"
#include "core/broker/state/directory.h"
#include "core/broker/state/duplicates.h"
#include "core/broker/state/rows.h"
#include "core/broker/state/session_state.h"
#include "core/broker/turn.h"

enum { LAST_START_NUMBER = 1 }; /* Of its row, whose owner is BROKER_OWN. */

struct known_extent {
    struct table_node node;
    struct disk_extent *on_disk;
};

struct restore {
    struct broker *broker;
    const struct row_source *source;
    struct nixie_error *error;
    bool (*take)(struct restore *restore, const struct row *row);

    struct broker_row saved;
    bool was_saved;
    uint64_t latest_ms;      /* The steady clock never goes back behind what is stored. */
    uint64_t downtime_ms;    /* As the wall clock has it, doubted or not. */
    uint64_t last_start;     /* The highest that a key has named. New keys name the next. */
    uint64_t highest_number; /* The next sequence number of the partition that is furthest on. */
    struct table extents;
    struct disk_extent *recent_extent;
    struct posts parcels;
};

static struct staging *leftovers(const struct restore *restore)
{
    return &restore->broker->shards[broker_controller(restore->broker)]->staging;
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

static bool take_broker(struct restore *restore, const struct row *row)
{
    if (row->key.owner != BROKER_OWN) {
        return true;
    }
    if (row->key.number == LAST_START_NUMBER) {
        struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
        restore->last_start = unpack_at_most(&in, UINT32_MAX - 1);
        return unpack_is_whole(&in);
    }
    restore->was_saved = true;
    const bool whole = controller_read_row(row, &restore->saved);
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
    const uint64_t max_ms = restore->broker->options.downtime_max_ms;
    if (restore->latest_ms == 0) {
        return max_u64(wall_ms, 1);
    }
    if (restore->broker->options.steady_ms != 0) {
        return max_u64(restore->broker->options.steady_ms, restore->latest_ms);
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

static void create_shards(struct restore *restore, struct instant now)
{
    struct broker *broker = restore->broker;
    const uint64_t steady_ms = resume_clock(restore, now.wall_ms);
    broker->steady_offset_ms = min_u64(steady_ms, STEADY_MS_MAX / 2) - now.monotonic_ms;

    uint64_t random = broker->options.seed;
    broker->secret = restore->was_saved ? restore->saved.secret : random_next(&random);
    broker->run_id = random_next(&random);
    broker->last_job = restore->saved.last_job;
    broker->backup_id = restore->saved.backup_id;
    broker->sequence_floor = restore->saved.sequence_floor;
    for (uint32_t i = 0; i <= broker_controller(broker); i++) {
        broker->shards[i] = shard_create(broker, i, now);
        broker->shards[i]->gaps = restore->saved.gaps;
        broker->shards[i]->staging.seals_empty = broker->options.replicated;
    }
}

/* ---- Numbers that must not be given twice ---------------------------------------------------- */

static bool take_tombstone(struct restore *restore, const struct row *row)
{
    return row->key.owner == BROKER_OWN || tombstone_restore(restore->broker->shards, row);
}

/* The original went on giving out numbers after its backup was made. So skip more than it can have
 * given since, which also keeps two restorations of one backup apart. */
static void skip_numbers_after_backup(struct restore *restore)
{
    enum { MESSAGES_PER_MS = 1000 };
    struct broker *broker = restore->broker;
    const uint64_t elapsed_ms = restore->downtime_ms + MINUTE_MS;
    broker->backup_id = broker->options.backup_id;
    broker->last_job += elapsed_ms;
    const uint64_t highest = max_u64(restore->highest_number, broker->sequence_floor);
    /* Most of the room that is left stays, whatever the clock says. */
    broker->sequence_floor =
        highest + min_u64(elapsed_ms * MESSAGES_PER_MS, (RECORD_ORIGIN_MAX - highest) / 4);
}

/* A partition that has given out no number may have no row to say where it starts. */
static void resume_numbers(struct partition *partition)
{
    const uint64_t next = partition->next_sequence - partition_base(partition);
    const uint64_t least =
        next > 1 ? partition->shard->broker->sequence_floor : tombstone_first_number(partition);
    partition->next_sequence = partition_base(partition) + max_u64(next, least);
}

/* ---- Bodies and parcels ---------------------------------------------------------------------- */

static bool track_start(struct restore *restore, const struct row *row)
{
    restore->last_start = max_u64(restore->last_start, row->key.owner >> OWNER_SHIFT);
    return restore->last_start < UINT32_MAX;
}

static bool take_extent(struct restore *restore, const struct row *row)
{
    struct disk_extent *on_disk = disk_extent_restore(row);
    if (on_disk == NULL) {
        return false;
    }
    struct known_extent *known = NEW(struct known_extent);
    known->on_disk = on_disk;
    table_insert(&restore->extents, &known->node, extent_key_hash(on_disk->key));
    return track_start(restore, row);
}

static struct disk_extent *find_extent(void *context, struct extent_key key)
{
    struct restore *restore = context;
    if (restore->recent_extent != NULL && extent_key_equal(restore->recent_extent->key, key)) {
        return restore->recent_extent;
    }
    const uint64_t hash = extent_key_hash(key);
    TABLE_EACH_MATCH (node, &restore->extents, hash) {
        struct disk_extent *on_disk = CONTAINER_OF(node, struct known_extent, node)->on_disk;
        if (extent_key_equal(on_disk->key, key)) {
            return restore->recent_extent = on_disk;
        }
    }
    return NULL;
}

static void release_extents(struct restore *restore, struct staging *staging)
{
    for (struct table_node *node = table_next(&restore->extents, NULL), *next; node; node = next) {
        next = table_next(&restore->extents, node);
        struct known_extent *known = CONTAINER_OF(node, struct known_extent, node);
        disk_extent_release(known->on_disk, staging);
        free(known);
    }
    table_free(&restore->extents);
}

static bool take_parcel(struct restore *restore, const struct row *row)
{
    struct parcel *parcel = parcel_restore(row, find_extent, restore);
    if (parcel != NULL) {
        posts_push(&restore->parcels, &parcel->task.post);
    }
    return parcel != NULL && track_start(restore, row);
}

/* ---- Partitions ------------------------------------------------------------------------------ */

static struct partition *find_partition(const struct broker *broker, uint64_t id, uint32_t number)
{
    const struct entity *entity = directory_find_id(broker->shards[0], id);
    if (entity == NULL) {
        return NULL;
    }
    const uint32_t mailbox = broker_shard_of(broker, entity->definition->address.root_hash, number);
    return directory_partition(broker->shards[mailbox], id, number);
}

static bool take_state(struct partition *partition, const struct row *row)
{
    struct partition_times times;
    if (!rows_restore_partition(partition, row, &times)) {
        return false;
    }
    auto_delete_restore(partition, times.used_ms, times.was_used);
    return true;
}

static bool take_partition_row(struct restore *restore, const struct row *row)
{
    struct partition *partition = find_partition(restore->broker, row->key.owner >> OWNER_SHIFT,
                                                 row->key.owner % (1U << OWNER_SHIFT));
    if (partition == NULL) {
        /* A crash cut its deletion short, before it had a tombstone. */
        if (row->key.family == FAMILY_PARTITIONS) {
            tombstones_raise_floor(restore->broker->shards[broker_controller(restore->broker)],
                                   rows_marks(row).next_number);
        }
        staging_delete(leftovers(restore), row->key);
        return true;
    }
    switch (row->key.family) {
    case FAMILY_PARTITIONS:
        return take_state(partition, row);
    case FAMILY_NOTES:
        return note_restore(partition, row->key.number, bytes_of(row->value, row->size));
    case FAMILY_SESSIONS:
        return row->key.number & SWEEP_ROW_BIT
                   ? session_sweep_restore(partition, row)
                   : session_state_restore(partition, row, find_extent, restore);
    case FAMILY_DUPLICATES:
        return duplicates_restore(partition, row);
    case FAMILY_JOBS:
        return job_restore(partition, row);
    default:
        return rows_restore_page(partition, row, find_extent, restore);
    }
}

static bool read_rows(struct restore *restore)
{
    struct broker *broker = restore->broker;
    struct catalog_change *changes = NULL;
    broker->catalog = catalog_create(controller_stage, broker);
    catalog_set_tier(broker->catalog, broker->options.tier);
    if (!catalog_restore(broker->catalog, restore->source, &changes, restore->error)) {
        return false;
    }
    for (uint32_t i = 0; i < broker->options.shard_count; i++) {
        catalog_change_apply(broker->shards[i], changes, true);
    }
    catalog_changes_free(changes);

    /* Each family refers only to those before it. */
    static const enum row_family families[] = {
        FAMILY_PARTITIONS, FAMILY_NOTES, FAMILY_SESSIONS,     FAMILY_DUPLICATES,
        FAMILY_JOBS,       FAMILY_MAIN,  FAMILY_DEFERRED,     FAMILY_SCHEDULED,
        FAMILY_RETRY,      FAMILY_DLQ,   FAMILY_TRANSFER_DLQ, FAMILY_DAMAGED,
    };
    bool whole =
        scan(restore, FAMILY_BROKER, take_tombstone) && scan(restore, FAMILY_EXTENTS, take_extent);
    for (size_t i = 0; whole && i < COUNT_OF(families); i++) {
        whole = scan(restore, families[i], take_partition_row);
    }
    return whole && scan(restore, FAMILY_TRANSFERS, take_parcel);
}

/* A follower's storage stays open from one leader to the next, and takes a body's key only once.
 * So a start's number must stay used when its rows are gone. Any shard's commit may come first. */
static void store_start(struct shard *shard, uint64_t start)
{
    pack_number(staging_value(&shard->staging), start);
    staging_put(&shard->staging, (struct row_key){FAMILY_BROKER, BROKER_OWN, LAST_START_NUMBER});
}

static void resume(struct restore *restore)
{
    struct broker *broker = restore->broker;
    struct shard *controller = broker->shards[broker_controller(broker)];
    if (broker->options.backup_id != 0 && broker->options.backup_id != broker->backup_id) {
        skip_numbers_after_backup(restore);
    }
    controller_save(controller);
    for (uint32_t i = 0; i < broker->options.shard_count; i++) {
        struct shard *shard = broker->shards[i];
        shard->tombstones.floor = controller->tombstones.floor;
        shard->extents.last_key.owner = (restore->last_start + 1) << OWNER_SHIFT | i;
        if (broker->options.replicated) {
            store_start(shard, restore->last_start + 1);
        }
        LIST_EACH (node, &shard->partitions) {
            struct partition *partition = CONTAINER_OF(node, struct partition, member);
            resume_numbers(partition);
            notes_resume(partition);
            failure_review_faults(partition);
            partition->recheck_from = partition->stores[STORE_DAMAGED].count > 0;
            auto_delete_resume(partition);
            partition_wake(partition);
        }
    }
    for (struct post *post = restore->parcels.first; post != NULL; post = post->next) {
        const struct parcel *parcel = parcel_of(post);
        struct partition *source =
            find_partition(broker, parcel->source_id, parcel->source_partition);
        if (source != NULL && parcel->kind == PARCEL_SETTLE) {
            settlement_relock_parcel(source, parcel);
        }
    }
    for (struct post *post; (post = posts_pop(&restore->parcels)) != NULL;) {
        struct parcel *parcel = parcel_of(post);
        struct partition *source =
            find_partition(broker, parcel->source_id, parcel->source_partition);
        if (parcel->kind != PARCEL_SETTLE && !parcel_is_change(parcel)) {
            transfer_resume(broker, parcel, source);
            continue;
        }
        if (source != NULL && parcel_is_change(parcel)) {
            pending_change_apply(source, parcel);
        } else if (source != NULL) {
            settlement_apply_parcel(source, parcel);
        }
        staging_delete(source != NULL ? &source->shard->staging : leftovers(restore), parcel->key);
        parcel_destroy(parcel, NULL, NULL);
    }
}

struct broker *broker_restore(const struct broker_options *options, const struct row_source *source,
                              struct instant now, struct nixie_error *error)
{
    ASSERT(options->shard_count >= 1 && options->shard_count <= NIXIE_SHARDS_MAX);
    struct broker *broker = NEW(struct broker);
    broker->options = *options;
    broker->disk_free_bytes = UINT64_MAX;
    if (options->downtime_max_ms == 0) {
        broker->options.downtime_max_ms = NIXIE_NEVER;
    }
    struct restore restore = {.broker = broker, .source = source, .error = error};
    error->status = NIXIE_OK;

    bool whole =
        scan(&restore, FAMILY_BROKER, take_broker) && scan(&restore, FAMILY_PARTITIONS, take_time);
    const bool was_doubted = restore.saved.gaps.doubt_after_ms != 0;
    if (whole) {
        create_shards(&restore, now);
        whole = read_rows(&restore) && jobs_resume(broker, error);
    }
    if (whole) {
        resume(&restore);
        if (!options->salvaging && (was_doubted || restore.saved.gaps.doubt_after_ms != 0)) {
            controller_log_clock(broker->shards[broker_controller(broker)]);
        }
        release_extents(&restore, leftovers(&restore));
        return broker;
    }
    for (struct post *post; (post = posts_pop(&restore.parcels)) != NULL;) {
        parcel_destroy(parcel_of(post), NULL, NULL);
    }
    release_extents(&restore, NULL);
    broker_destroy(broker);
    return NULL;
}
