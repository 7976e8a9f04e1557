#include "net/http/history.h"

#include <stdlib.h>

#include "core/base/bytes.h"
#include "core/base/memory.h"
#include "core/base/number.h"

void history_init(struct history *history)
{
    *history = (struct history){0};
    list_init(&history->all);
}

static void forget(struct history *history, struct series *series)
{
    history->sample_count -= series->count;
    table_remove(&history->by_path, &series->node);
    list_remove(&series->member);
    free(series->samples);
    free(series);
}

void history_free(struct history *history)
{
    LIST_EACH (node, &history->all) {
        forget(history, CONTAINER_OF(node, struct series, member));
    }
    table_free(&history->by_path);
}

struct series *history_find(const struct history *history, const char *path)
{
    const uint64_t hash = bytes_hash_folded(nixie_text(path));
    TABLE_EACH_MATCH (node, &history->by_path, hash) {
        struct series *series = CONTAINER_OF(node, struct series, node);
        if (bytes_equal_folded(nixie_text(series->path), nixie_text(path))) {
            return series;
        }
    }
    return NULL;
}

static struct series *series_of(struct history *history, const struct nixie_entity *entity)
{
    struct series *series = history_find(history, entity->path);
    if (series != NULL && series->created_ms == entity->created_ms) {
        return series;
    }
    if (series != NULL) {
        forget(history, series);
    }
    const size_t size = strlen(entity->path) + 1;
    series = memory_zeroed(1, sizeof *series + size);
    memcpy(series->path, entity->path, size);
    series->created_ms = entity->created_ms;
    table_insert(&history->by_path, &series->node, bytes_hash_folded(nixie_text(entity->path)));
    list_append(&history->all, &series->member);
    return series;
}

static bool is_level(const struct sample *a, const struct sample *b)
{
    return memcmp(&a->counts, &b->counts, sizeof a->counts) == 0;
}

static void append(struct history *history, struct series *series, const struct sample *sample,
                   size_t fair_count)
{
    const size_t before = series->count;
    /* The wall clock may have stepped back. */
    while (series->count > 0 && series->samples[series->count - 1].time_ms >= sample->time_ms) {
        series->count--;
    }
    if (series->count >= 2 && is_level(sample, &series->samples[series->count - 1]) &&
        is_level(sample, &series->samples[series->count - 2])) {
        series->count--;
    }
    ARRAY_RESERVE(series->samples, series->capacity, series->count + 1);
    series->samples[series->count++] = *sample;

    const uint64_t start_ms = subtract_saturating(sample->time_ms, HISTORY_SPAN_MS);
    size_t old = history->sample_count >= HISTORY_SAMPLES_MAX
                     ? subtract_saturating(series->count, fair_count)
                     : 0;
    while (old + 1 < series->count && series->samples[old + 1].time_ms <= start_ms) {
        old++;
    }
    series->count -= old;
    memmove(series->samples, series->samples + old, series->count * sizeof *sample);
    series->samples[0].time_ms = max_u64(series->samples[0].time_ms, start_ms);
    history->sample_count += series->count - before;
}

void history_add(struct history *history, uint64_t time_ms, const struct nixie_entity *entities,
                 size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct nixie_stats *stats = &entities[i].stats;
        const struct sample sample = {
            time_ms,
            {stats->active, stats->retrying, stats->dead_letter + stats->transfer_dead_letter,
             stats->enqueued_total, stats->completed_total, stats->dead_lettered_total}};
        append(history, series_of(history, &entities[i]), &sample,
               max_u64(HISTORY_SAMPLES_MAX / count, 2));
    }
    LIST_EACH (node, &history->all) {
        struct series *series = CONTAINER_OF(node, struct series, member);
        if (series->samples[series->count - 1].time_ms != time_ms) {
            forget(history, series);
        }
    }
}
