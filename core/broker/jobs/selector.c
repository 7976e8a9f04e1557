#include "core/broker/jobs/selector.h"

#include "core/base/error.h"
#include "core/message/message.h"
#include <inttypes.h>

enum { NUMBERS_MAX = 100000, TEXT_BYTES_MAX = 4096 };

#define GATHER_BYTES_MAX (8 * MIB)

static int by_value(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left;
    const uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

bool selector_init(struct selector *selector, const struct nixie_selection *selection,
                   struct nixie_error *error)
{
    *selector = (struct selector){0};
    if (selection == NULL) {
        return true;
    }
    const size_t count = selection->sequence_number_count;
    if (count > NUMBERS_MAX || selection->text.size > TEXT_BYTES_MAX ||
        selection->reason.size > NIXIE_REASON_BYTES_MAX) {
        return FAIL(error, NIXIE_OUT_OF_RANGE,
                    "A selection may have at most %d sequence numbers, %d bytes of text and %d of "
                    "reason.",
                    NUMBERS_MAX, TEXT_BYTES_MAX, NIXIE_REASON_BYTES_MAX);
    }
    if (selection->where.data != NULL) {
        selector->filter = filter_compile_selection(selection->where, error);
        if (selector->filter == NULL) {
            return false;
        }
    }
    uint64_t *numbers = memory_copy(selection->sequence_numbers, count * sizeof *numbers);
    qsort(numbers, count, sizeof *numbers, by_value);
    selector->selection = *selection;
    selector->selection.sequence_numbers = numbers;
    selector->selection.reason = bytes_copy(selection->reason);
    selector->selection.where = bytes_copy(selection->where);
    selector->selection.text = bytes_copy(selection->text);
    return true;
}

void selector_free(struct selector *selector)
{
    filter_destroy(selector->filter);
    free((void *)selector->selection.sequence_numbers);
    free((void *)selector->selection.reason.data);
    free((void *)selector->selection.where.data);
    free((void *)selector->selection.text.data);
}

void selector_pack(const struct selector *selector, struct buffer *out)
{
    const struct nixie_selection *selection = &selector->selection;
    pack_bytes(out, selection->reason);
    pack_bytes(out, selection->where);
    pack_bytes(out, selection->text);
    pack_number(out, selection->since_ms);
    pack_number(out, selection->before_ms);
    pack_number(out, selection->sequence_number_count);
    for (size_t i = 0; i < selection->sequence_number_count; i++) {
        pack_number(out, selection->sequence_numbers[i]);
    }
}

bool selector_unpack(struct selector *selector, struct unpacker *in)
{
    struct nixie_selection selection = {.reason = unpack_bytes(in)};
    selection.where = unpack_bytes(in);
    selection.text = unpack_bytes(in);
    selection.since_ms = unpack_number(in);
    selection.before_ms = unpack_number(in);
    selection.sequence_number_count = unpack_at_most(in, NUMBERS_MAX);
    uint64_t *numbers = memory_zeroed(selection.sequence_number_count, sizeof *numbers);
    for (size_t i = 0; i < selection.sequence_number_count; i++) {
        numbers[i] = unpack_number(in);
    }
    selection.sequence_numbers = numbers;
    struct nixie_error error;
    const bool whole = selector_init(selector, &selection, &error) && !in->failed;
    free(numbers);
    return whole;
}

enum verdict selector_test_body(const struct selector *selector,
                                const struct nixie_message *message, uint64_t *random,
                                struct filter_failures *failures)
{
    if (selector->selection.text.size > 0 &&
        !message_body_contains(message, selector->selection.text)) {
        return VERDICT_NO;
    }
    struct nixie_error error;
    const enum verdict verdict = selector->filter != NULL
                                     ? filter_test(selector->filter, message, random, &error)
                                     : VERDICT_YES;
    if (verdict == VERDICT_FAILED && failures->count++ == 0) {
        error_set(&error, error.status, "Message %" PRIu64 ": %s", message->sequence_number,
                  error.text);
        failures->first = memory_copy(error.text, strlen(error.text));
    }
    return verdict;
}

/* The first of the selection's numbers that is not below `from`; `from` if it names none. */
static uint64_t first_wanted(const struct nixie_selection *selection, uint64_t from)
{
    size_t low = 0;
    size_t high = selection->sequence_number_count;
    if (high == 0) {
        return from;
    }
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (selection->sequence_numbers[middle] < from) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low < selection->sequence_number_count ? selection->sequence_numbers[low] : UINT64_MAX;
}

static bool accepts_record(const struct scan *scan, const struct record_ref *ref)
{
    const struct nixie_selection *selection = &scan->selector->selection;

    const uint64_t steady_ms = store_is_dead(ref_store(ref)) ? (uint64_t)ref->record->moment_ms
                                                             : (uint64_t)ref->record->enqueued_ms;
    const uint64_t wall_ms = shard_wall_ms(scan->partition->shard, steady_ms);
    return (selection->reason.data == NULL ||
            note_has_reason(scan->partition, ref->record->note, selection->reason)) &&
           wall_ms >= selection->since_ms &&
           (selection->before_ms == 0 || wall_ms < selection->before_ms);
}

/* Skips to the selection's numbers and the session's, so that a scan costs what those hold. */
static uint64_t first_candidate(const struct scan *scan, uint64_t from)
{
    from = first_wanted(&scan->selector->selection, from);
    return scan->session_id.data != NULL
               ? session_next_number(scan->partition, scan->session_id, from)
               : from;
}

static bool is_candidate(const struct scan *scan, uint64_t sequence)
{
    return first_candidate(scan, sequence) == sequence;
}

bool scan_next(struct scan *scan, struct record_ref *ref)
{
    while (shard_spend(scan->partition->shard)) {
        scan->from = first_candidate(scan, scan->from);
        if (scan->from == UINT64_MAX ||
            !partition_next(scan->partition, scan->stores, scan->from, ref) ||
            ref->sequence >= scan->end) {
            scan->finished = true;
            return false;
        }
        if (!is_candidate(scan, ref->sequence) ||
            (store_is_dead(ref_store(ref)) && ref->record->moment_ms > scan->died_by_ms)) {
            scan->from = ref->sequence + 1;
        } else if (accepts_record(scan, ref)) {
            scan->from = ref->sequence;
            return true;
        } else {
            scan_pass(scan, ref);
        }
    }
    return false;
}

struct batch *scan_gather(struct scan *scan, size_t count_max)
{
    struct batch *batch = NULL;
    struct record_ref ref;
    while (scan_next(scan, &ref)) {
        if (batch == NULL) {
            batch = batch_create(scan->partition);
        } else if (batch->public.count >= count_max || batch->weight_bytes >= GATHER_BYTES_MAX) {
            break;
        }
        batch_add(batch, &ref);
        scan_pass(scan, &ref);
    }
    return batch;
}
