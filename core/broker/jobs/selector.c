#include "core/broker/jobs/selector.h"

#include "core/base/error.h"
#include "core/broker/state/causes.h"
#include "core/message/body_text.h"
#include "core/message/message.h"
#include <inttypes.h>

enum { NUMBERS_MAX = 100000, TEXT_BYTES_MAX = 4096, REASONS_MAX = 64 };

#define GATHER_BYTES_MAX (8 * MIB)

static int by_value(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left;
    const uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static bool check_conditions(const struct nixie_conditions *conditions, struct nixie_error *error)
{
    bool fits =
        conditions->reason_count <= REASONS_MAX &&
        max_u64(conditions->description.size, conditions->message_id.size) <= TEXT_BYTES_MAX;
    for (size_t i = 0; fits && i < conditions->reason_count; i++) {
        fits = conditions->reasons[i].size <= NIXIE_REASON_BYTES_MAX;
    }
    return fits || FAIL(error, NIXIE_OUT_OF_RANGE,
                        "A selection may have at most %d reasons of %d bytes, and %d bytes of "
                        "description or message id.",
                        REASONS_MAX, NIXIE_REASON_BYTES_MAX, TEXT_BYTES_MAX);
}

static struct nixie_conditions copy_conditions(const struct nixie_conditions *conditions)
{
    struct nixie_bytes *reasons = memory_zeroed(conditions->reason_count, sizeof *reasons);
    for (size_t i = 0; i < conditions->reason_count; i++) {
        reasons[i] = bytes_copy(conditions->reasons[i]);
    }
    return (struct nixie_conditions){.reasons = reasons,
                                     .reason_count = conditions->reason_count,
                                     .description = bytes_copy(conditions->description),
                                     .message_id = bytes_copy(conditions->message_id)};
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
    if (selection->conditions != NULL && !check_conditions(selection->conditions, error)) {
        return false;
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
    selector->selection.conditions = NULL;
    if (selection->conditions != NULL) {
        selector->conditions = copy_conditions(selection->conditions);
    }
    return true;
}

void selector_free(struct selector *selector)
{
    filter_destroy(selector->filter);
    free((void *)selector->selection.sequence_numbers);
    free((void *)selector->selection.reason.data);
    free((void *)selector->selection.where.data);
    free((void *)selector->selection.text.data);
    for (size_t i = 0; i < selector->conditions.reason_count; i++) {
        free((void *)selector->conditions.reasons[i].data);
    }
    free((void *)selector->conditions.reasons);
    free((void *)selector->conditions.description.data);
    free((void *)selector->conditions.message_id.data);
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
    pack_number(out, selection->group);
    pack_number(out, selection->forwarded);
    pack_bytes(out, selector->conditions.description);
    pack_bytes(out, selector->conditions.message_id);
    pack_number(out, selector->conditions.reason_count);
    for (size_t i = 0; i < selector->conditions.reason_count; i++) {
        pack_bytes(out, selector->conditions.reasons[i]);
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
    struct nixie_bytes reasons[REASONS_MAX];
    struct nixie_conditions conditions = {.reasons = reasons};
    if (in->at != in->end) { /* Format 1 ends here. */
        selection.group = unpack_number(in);
        selection.forwarded = unpack_at_most(in, 1);
        conditions.description = unpack_bytes(in);
        conditions.message_id = unpack_bytes(in);
        conditions.reason_count = unpack_at_most(in, REASONS_MAX);
        for (size_t i = 0; i < conditions.reason_count; i++) {
            reasons[i] = unpack_bytes(in);
        }
        selection.conditions = &conditions;
    }
    struct nixie_error error;
    const bool whole = selector_init(selector, &selection, &error) && !in->failed;
    free(numbers);
    return whole;
}

static bool contains(struct nixie_bytes text, struct nixie_bytes part)
{
    return text.size > 0 && memmem(text.data, text.size, part.data, part.size) != NULL;
}

static bool body_contains(const struct nixie_message *message, struct nixie_bytes text)
{
    if (message_body_contains(message, text)) {
        return true;
    }
    struct body_text decoded = {0};
    body_text_decode(&decoded, nixie_message_body(message), SIZE_MAX);
    const bool found = decoded.codings != 0 && contains(decoded.text, text);
    body_text_free(&decoded);
    return found;
}

static bool accepts_contents(const struct selector *selector, const struct nixie_message *message)
{
    const struct nixie_conditions *conditions = &selector->conditions;
    return (conditions->message_id.data == NULL ||
            message_has_id(message, conditions->message_id)) &&
           (conditions->description.size == 0 ||
            contains(message->note->description, conditions->description) ||
            contains(message->note->last_error, conditions->description)) &&
           (selector->selection.text.size == 0 || body_contains(message, selector->selection.text));
}

enum verdict selector_test_body(const struct selector *selector,
                                const struct nixie_message *message, uint64_t *random,
                                struct filter_failures *failures)
{
    if (!accepts_contents(selector, message)) {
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

static bool accepts_reason(const struct selector *selector, const struct partition *partition,
                           uint32_t note)
{
    const struct nixie_conditions *conditions = &selector->conditions;
    bool listed = conditions->reason_count == 0;
    for (size_t i = 0; !listed && i < conditions->reason_count; i++) {
        listed = note_has_reason(partition, note, conditions->reasons[i]);
    }
    return listed && (selector->selection.reason.data == NULL ||
                      note_has_reason(partition, note, selector->selection.reason));
}

bool selector_accepts_record(const struct selector *selector, const struct partition *partition,
                             const struct record_ref *ref)
{
    const struct nixie_selection *selection = &selector->selection;

    const enum store store = ref_store(ref);
    const uint64_t wall_ms = shard_wall_ms(partition->shard, record_time_ms(ref->record, store));
    return (selection->group == 0 ||
            causes_group_of(partition, store, ref->record) == selection->group) &&
           (!selection->forwarded || partition_note(partition, ref->record)->source.data != NULL) &&
           first_wanted(selection, ref->sequence) == ref->sequence &&
           accepts_reason(selector, partition, ref->record->note) &&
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
        } else if (selector_accepts_record(scan->selector, scan->partition, ref)) {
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
