#include "core/broker/rules/sieve.h"

#include <inttypes.h>

#include "core/base/error.h"
#include "core/message/message.h"

#define MATCHES_BYTES_MAX (8 * MIB)

struct scratch {
    struct buffer edits, stored;
};

static bool revise(struct sieve *sieve, const struct nixie_message *original,
                   struct scratch *scratch, struct buffer *out)
{
    const struct job_plan *plan = sieve->plan;
    struct nixie_note note = *original->note;
    struct nixie_message message = *original;
    message.note = &note;
    if (plan->action != NULL) {
        if (!action_apply(plan->action, original, BYTES_ABSENT, &sieve->random, &scratch->edits,
                          &sieve->error)) {
            return FAIL(&sieve->error, NIXIE_INVALID,
                        "The action failed on message %" PRIu64 ". %s", original->sequence_number,
                        sieve->error.text);
        }
        note.edits = buffer_bytes(&scratch->edits);
    }
    if (plan->body.data != NULL) {
        scratch->stored.size = 0;
        message_replace_body(original->stored, plan->body, &scratch->stored);
        message.stored = buffer_bytes(&scratch->stored);
    }
    struct message_facts facts;
    message_read_facts(&message, &facts);
    pack_number(out, facts.ttl_ms);
    if (!job_plan_revises(plan)) {
        return true;
    }
    pack_bytes(out, note.edits);
    pack_bytes(out, facts.session_id);
    pack_bytes(out, plan->body.data != NULL ? message.stored : BYTES_ABSENT);
    pack_number(out, facts.header_bytes);
    return true;
}

static bool sift(struct chore *chore, const struct row_source *source)
{
    (void)source;
    struct sieve *sieve = CONTAINER_OF(chore, struct sieve, chore);
    const struct nixie_batch *batch = &sieve->batch->public;
    struct buffer *out = &sieve->matches;
    struct scratch scratch = {0};
    for (size_t i = 0; i < batch->count; i++) {
        const struct nixie_message *message = &batch->messages[i];
        const enum verdict verdict =
            selector_test_body(&sieve->plan->selector, message, &sieve->random, &sieve->failures);
        if (verdict == VERDICT_NO) {
            continue;
        }
        const size_t size_before = out->size;
        pack_number(out, 2 * i + (verdict == VERDICT_FAILED));
        if (size_before >= MATCHES_BYTES_MAX ||
            (verdict == VERDICT_YES && !revise(sieve, message, &scratch, out))) {
            out->size = size_before;
            sieve->next_sequence = message->sequence_number;
            sieve->examined -= batch->count - i;
            break;
        }
    }
    buffer_free(&scratch.edits);
    buffer_free(&scratch.stored);
    return true;
}

static void was_sifted(struct post *post, struct broker *broker)
{
    (void)broker;
    struct sieve *sieve = CONTAINER_OF(post, struct sieve, chore.post);
    sieve->is_away = false;
    sieve->done(sieve);
}

static void was_loaded(struct batch *batch)
{
    struct sieve *sieve = batch->owner;
    port_post(&batch->partition->broker->port, &sieve->chore.post, MAILBOX_WORKER, was_sifted);
}

struct sieve *sieve_start(struct job_plan *plan, struct batch *batch, const struct scan *scan,
                          void (*done)(struct sieve *sieve), void *owner)
{
    struct broker *broker = batch->partition->broker;
    struct sieve *sieve = NEW(struct sieve);
    sieve->chore = (struct chore){.work = sift, .home = broker->mailbox};
    sieve->plan = job_plan_retain(plan);
    sieve->batch = batch;
    sieve->random = random_next(&broker->random);
    sieve->done = done;
    sieve->owner = owner;
    sieve->is_away = true;
    sieve->next_sequence = scan->from;
    sieve->examined = scan->examined;
    batch_load(batch, was_loaded, sieve);
    return sieve;
}

bool sieve_peek(const struct sieve *sieve, struct sieve_match *match)
{
    const struct buffer *matches = &sieve->matches;
    if (sieve->read_bytes == matches->size) {
        return false;
    }
    struct unpacker in =
        unpacker_of(bytes_of(matches->data + sieve->read_bytes, matches->size - sieve->read_bytes));
    const uint64_t head = unpack_number(&in);
    *match = (struct sieve_match){.message = &sieve->batch->messages[head / 2], .failed = head % 2};
    match->ttl_ms = match->failed ? 0 : unpack_number(&in);
    if (!match->failed && job_plan_revises(sieve->plan)) {
        match->edits = unpack_bytes(&in);
        match->session_id = unpack_bytes(&in);
        match->stored = unpack_bytes(&in);
        match->header_bytes = unpack_number(&in);
    }
    match->end_bytes = (size_t)(in.at - matches->data);
    return true;
}

void sieve_destroy(struct sieve *sieve)
{
    batch_destroy(sieve->batch);
    job_plan_release(sieve->plan);
    buffer_free(&sieve->matches);
    free(sieve->failures.first);
    free(sieve);
}
