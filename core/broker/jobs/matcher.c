#include "core/broker/jobs/matcher.h"

#include <inttypes.h>

#include "core/base/error.h"
#include "core/message/message.h"

#define MATCHES_BYTES_MAX (8 * MIB)

struct revision_buffers {
    struct buffer edits;
    struct repaired repaired;
};

static bool revise(struct matcher *matcher, const struct nixie_message *original,
                   struct revision_buffers *scratch, struct buffer *out)
{
    const struct job_plan *plan = matcher->plan;
    struct nixie_note note = *original->note;
    struct nixie_message message = *original;
    message.note = &note;
    const bool repairs = repair_is_set(&plan->repair);
    const bool previews = repairs && matcher->preview_count > 0;
    if (repairs) {
        const char *objection = repair_apply(&plan->repair, original, previews, &scratch->repaired);
        pack_bytes(out, nixie_text(objection));
        if (objection != NULL) {
            return true;
        }
        matcher->preview_count -= previews;
        message.stored = buffer_bytes(&scratch->repaired.stored);
        pack_number(out, scratch->repaired.breaks_json);
        pack_bytes(out, previews ? buffer_bytes(&scratch->repaired.before) : BYTES_ABSENT);
        pack_bytes(out, previews ? buffer_bytes(&scratch->repaired.after) : BYTES_ABSENT);
    }
    if (plan->action != NULL) {
        if (!action_apply(plan->action, original, BYTES_ABSENT, &matcher->random, &scratch->edits,
                          &matcher->error)) {
            return FAIL(&matcher->error, NIXIE_INVALID,
                        "The action failed on message %" PRIu64 ". %s", original->sequence_number,
                        matcher->error.text);
        }
        note.edits = buffer_bytes(&scratch->edits);
    }

    struct message_facts facts;
    message_read_facts(&message, &facts);
    pack_number(out, facts.ttl_ms);
    if (!job_plan_revises(plan)) {
        return true;
    }
    pack_bytes(out, note.edits);
    pack_bytes(out, facts.session_id);
    pack_bytes(out, repairs ? message.stored : BYTES_ABSENT);
    pack_number(out, facts.header_bytes);
    return true;
}

static bool match_batch(struct worker_task *task, const struct row_source *source)
{
    (void)source;
    struct matcher *matcher = CONTAINER_OF(task, struct matcher, task);
    const struct nixie_batch *batch = &matcher->batch->public;
    struct buffer *out = &matcher->matches;
    struct revision_buffers scratch = {0};
    for (size_t i = 0; i < batch->count; i++) {
        const struct nixie_message *message = &batch->messages[i];
        const enum verdict verdict = selector_test_body(&matcher->plan->selector, message,
                                                        &matcher->random, &matcher->failures);
        if (verdict == VERDICT_NO) {
            continue;
        }
        const size_t size_before = out->size;
        pack_number(out, 2 * i + (verdict == VERDICT_FAILED));
        if (size_before >= MATCHES_BYTES_MAX ||
            (verdict == VERDICT_YES && !revise(matcher, message, &scratch, out))) {
            out->size = size_before;
            matcher->next_sequence = message->sequence_number;
            matcher->examined -= batch->count - i;
            break;
        }
    }
    buffer_free(&scratch.edits);
    repaired_free(&scratch.repaired);
    return true;
}

static void was_matched(struct post *post, struct shard *shard)
{
    (void)shard;
    struct matcher *matcher = CONTAINER_OF(post, struct matcher, task.post);
    matcher->is_away = false;
    matcher->done(matcher);
}

static void was_loaded(struct batch *batch)
{
    struct matcher *matcher = batch->owner;
    port_post(&batch->partition->shard->port, &matcher->task.post, MAILBOX_WORKER, was_matched);
}

struct matcher *matcher_start(struct job_plan *plan, struct batch *batch, const struct scan *scan,
                              size_t preview_count, void (*done)(struct matcher *matcher),
                              void *owner)
{
    struct shard *shard = batch->partition->shard;
    struct matcher *matcher = NEW(struct matcher);
    matcher->task = (struct worker_task){.work = match_batch, .home = shard->mailbox};
    matcher->plan = job_plan_retain(plan);
    matcher->batch = batch;
    matcher->random = random_next(&shard->random);
    matcher->preview_count = preview_count;
    matcher->done = done;
    matcher->owner = owner;
    matcher->is_away = true;
    matcher->next_sequence = scan->from;
    matcher->examined = scan->examined;
    batch_load(batch, was_loaded, matcher);
    return matcher;
}

static void unpack_revision(const struct job_plan *plan, struct unpacker *in,
                            struct matcher_match *match)
{
    if (repair_is_set(&plan->repair)) {
        match->objection = unpack_bytes(in);
        if (match->objection.data != NULL) {
            return;
        }
        match->breaks_json = unpack_number(in);
        match->before = unpack_bytes(in);
        match->after = unpack_bytes(in);
    }
    match->ttl_ms = unpack_number(in);
    if (job_plan_revises(plan)) {
        match->edits = unpack_bytes(in);
        match->session_id = unpack_bytes(in);
        match->stored = unpack_bytes(in);
        match->header_bytes = unpack_number(in);
    }
}

bool matcher_peek(const struct matcher *matcher, struct matcher_match *match)
{
    const struct buffer *matches = &matcher->matches;
    if (matcher->read_bytes == matches->size) {
        return false;
    }
    struct unpacker in = unpacker_of(
        bytes_of(matches->data + matcher->read_bytes, matches->size - matcher->read_bytes));
    const uint64_t head = unpack_number(&in);
    *match =
        (struct matcher_match){.message = &matcher->batch->messages[head / 2], .failed = head % 2};
    if (!match->failed) {
        unpack_revision(matcher->plan, &in, match);
    }
    match->end_bytes = (size_t)(in.at - matches->data);
    return true;
}

void matcher_destroy(struct matcher *matcher)
{
    batch_destroy(matcher->batch);
    job_plan_release(matcher->plan);
    buffer_free(&matcher->matches);
    free(matcher->failures.first);
    free(matcher);
}
