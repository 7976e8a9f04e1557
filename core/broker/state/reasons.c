#include "core/broker/state/reasons.h"

#include <stdlib.h>

void reasons_init(struct reasons *reasons, uint64_t hash_seed)
{
    reasons->hash_seed = hash_seed;
    list_init(&reasons->listed);
    list_init(&reasons->unlisted);
}

void reasons_free(struct reasons *reasons)
{
    LIST_EACH (node, &reasons->listed) {
        free(CONTAINER_OF(node, struct reason, member));
    }
    LIST_EACH (node, &reasons->unlisted) {
        free(CONTAINER_OF(node, struct reason, member));
    }
    table_free(&reasons->by_text);
}

static void list_if_room(struct reasons *reasons)
{
    if (reasons->listed_count == REASONS_LISTED_MAX || list_is_empty(&reasons->unlisted)) {
        return;
    }
    struct reason *reason = CONTAINER_OF(list_pop(&reasons->unlisted), struct reason, member);
    reasons->unlisted_counts[0] -= reason->counts[0];
    reasons->unlisted_counts[1] -= reason->counts[1];
    reason->listed = true;
    list_append(&reasons->listed, &reason->member);
    reasons->listed_count++;
}

static struct reason *reason_of(struct reasons *reasons, const struct note *note)
{
    if (note != NULL && note->reason != NULL) {
        return note->reason;
    }
    const struct nixie_bytes text =
        note != NULL && note->view.reason.data != NULL ? note->view.reason : BYTES("");
    const uint64_t hash = bytes_hash(text, reasons->hash_seed);
    TABLE_EACH_MATCH (node, &reasons->by_text, hash) {
        struct reason *reason = CONTAINER_OF(node, struct reason, node);
        if (bytes_equal(bytes_of(reason->text, reason->size), text)) {
            return reason;
        }
    }
    struct reason *reason = memory_zeroed(1, sizeof *reason + text.size);
    memcpy(reason->text, text.data, text.size);
    reason->size = text.size;
    table_insert(&reasons->by_text, &reason->node, hash);
    list_append(&reasons->unlisted, &reason->member);
    list_if_room(reasons);
    return reason;
}

void reasons_add(struct reasons *reasons, struct note *note, enum store store)
{
    struct reason *reason = reason_of(reasons, note);
    reason->counts[store - STORE_DLQ]++;
    reasons->unlisted_counts[store - STORE_DLQ] += !reason->listed;
    if (note != NULL) {
        note->reason = reason;
        note->dead_count++;
    }
}

void reasons_remove(struct reasons *reasons, struct note *note, enum store store)
{
    struct reason *reason = reason_of(reasons, note);
    reason->counts[store - STORE_DLQ]--;
    reasons->unlisted_counts[store - STORE_DLQ] -= !reason->listed;
    if (note != NULL && --note->dead_count == 0) {
        note->reason = NULL;
    }
    if (reason->counts[0] + reason->counts[1] == 0) {
        table_remove(&reasons->by_text, &reason->node);
        list_remove(&reason->member);
        reasons->listed_count -= reason->listed;
        free(reason);
        list_if_room(reasons);
    }
}

void reasons_report(const struct reasons *reasons, struct nixie_stats *stats)
{
    const bool has_other = reasons->unlisted_counts[0] + reasons->unlisted_counts[1] > 0;
    if (reasons->listed_count == 0 && !has_other) {
        return;
    }
    stats->reasons = memory_resize(
        stats->reasons, (stats->reason_count + reasons->listed_count + 1) * sizeof *stats->reasons);
    LIST_EACH (node, &reasons->listed) {
        const struct reason *reason = CONTAINER_OF(node, struct reason, member);
        stats->reasons[stats->reason_count++] = (struct nixie_reason_count){
            .reason = bytes_copy(bytes_of(reason->text, reason->size)),
            .dead_letter = reason->counts[0],
            .transfer_dead_letter = reason->counts[1],
        };
    }
    if (has_other) {
        stats->reasons[stats->reason_count++] = (struct nixie_reason_count){
            .other = true,
            .dead_letter = reasons->unlisted_counts[0],
            .transfer_dead_letter = reasons->unlisted_counts[1],
        };
    }
}

static int by_text(const void *left, const void *right)
{
    const struct nixie_reason_count *a = left;
    const struct nixie_reason_count *b = right;
    if (a->other || b->other) {
        return a->other - b->other;
    }
    const int order =
        memcmp(a->reason.data, b->reason.data, min_u64(a->reason.size, b->reason.size));
    return order != 0 ? order
                      : (a->reason.size > b->reason.size) - (a->reason.size < b->reason.size);
}

static int by_size(const void *left, const void *right)
{
    const struct nixie_reason_count *a = left;
    const struct nixie_reason_count *b = right;
    const uint64_t a_total = a->dead_letter + a->transfer_dead_letter;
    const uint64_t b_total = b->dead_letter + b->transfer_dead_letter;
    if (a->other || b->other || a_total == b_total) {
        return by_text(a, b);
    }
    return a_total > b_total ? -1 : 1;
}

static void merge(struct nixie_reason_count *into, const struct nixie_reason_count *from)
{
    into->dead_letter += from->dead_letter;
    into->transfer_dead_letter += from->transfer_dead_letter;
    free((void *)from->reason.data);
}

void reasons_finish_report(struct nixie_stats *stats)
{
    struct nixie_reason_count *all = stats->reasons;
    if (stats->reason_count < 2) {
        return;
    }
    qsort(all, stats->reason_count, sizeof *all, by_text);
    size_t count = 1;
    for (size_t i = 1; i < stats->reason_count; i++) {
        if (by_text(&all[count - 1], &all[i]) == 0) {
            merge(&all[count - 1], &all[i]);
        } else {
            all[count++] = all[i];
        }
    }
    qsort(all, count, sizeof *all, by_size);
    if (count > REASONS_LISTED_MAX) {
        struct nixie_reason_count other = {.other = true};
        for (size_t i = REASONS_LISTED_MAX; i < count; i++) {
            merge(&other, &all[i]);
        }
        all[REASONS_LISTED_MAX] = other;
        count = REASONS_LISTED_MAX + 1;
    }
    stats->reason_count = count;
}

void reasons_free_report(struct nixie_stats *stats)
{
    for (size_t i = 0; i < stats->reason_count; i++) {
        free((void *)stats->reasons[i].reason.data);
    }
    free(stats->reasons);
}
