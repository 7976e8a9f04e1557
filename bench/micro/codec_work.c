#include "bench/micro/codec_work.h"

#include <stdio.h>
#include <stdlib.h>

#include "core/base/assert.h"
#include "core/filter/rule_index.h"
#include "core/message/message.h"

struct codec_work {
    struct nixie_property properties[4];
    struct nixie_content content;
    struct message_facts facts;
    struct nixie_note note;
    struct nixie_message message;
    struct rule_index *index;
    char *subscriptions;
    uint64_t random[2];
    size_t sent_size, copies_due;
    uint8_t body[256], sent[1024], stored[1024], delivered[1024];
};

static struct nixie_property number(const char *name, int64_t value)
{
    return (struct nixie_property){nixie_text(name), {.type = NIXIE_VALUE_LONG, .integer = value}};
}

static void add_rule(struct codec_work *work, enum codec_rules rules, size_t index)
{
    static const enum nixie_filter_type types[] = {NIXIE_FILTER_TRUE, NIXIE_FILTER_SQL,
                                                   NIXIE_FILTER_CORRELATION};
    char text[64];
    (void)snprintf(text, sizeof text, "sys.Label = 'paid' AND tenant = %zu", index);
    const struct nixie_property tenant = number("tenant", (int64_t)index);
    const struct nixie_rule description = {.name = "r",
                                           .type = types[rules],
                                           .filter.text = nixie_text(text),
                                           .fields[NIXIE_SUBJECT] = BYTES("paid"),
                                           .properties = &tenant,
                                           .property_count = 1};
    struct nixie_error error;
    struct rule *rule = rule_compile(&description, &error);
    rule_index_add(work->index, rule, &work->subscriptions[index]);
    rule_release(rule);
}

struct codec_work *codec_work_create(size_t property_count, enum codec_rules rules,
                                     size_t rule_count)
{
    static const char *const names[] = {"region", "tenant", "priority", "attempt"};
    struct codec_work *work = NEW(struct codec_work);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        work->properties[i] = number(names[i], 5);
    }
    work->content = (struct nixie_content){
        .body = bytes_of(work->body, sizeof work->body),
        .fields = {[NIXIE_MESSAGE_ID] = BYTES("order-0000001"), [NIXIE_SUBJECT] = BYTES("paid")},
        .properties = work->properties,
        .property_count = property_count};
    codec_work_write(work);
    codec_work_inspect(work);
    codec_work_store(work);
    work->note.reason = BYTES("Invalid");
    work->message =
        (struct nixie_message){.stored = bytes_of(work->stored, work->facts.stored_bytes),
                               .note = &work->note,
                               .enqueued_ms = 1,
                               .locked_until_ms = 2,
                               .ttl_ms = NIXIE_NEVER};
    work->index = rule_index_create();
    work->subscriptions = memory_allocate(rule_count + 1);
    work->copies_due = rules == CODEC_TRUE ? rule_count : 1;
    for (size_t i = 0; i < rule_count; i++) {
        add_rule(work, rules, i);
    }
    return work;
}

void codec_work_destroy(struct codec_work *work)
{
    rule_index_destroy(work->index);
    free(work->subscriptions);
    free(work);
}

void codec_work_write(struct codec_work *work)
{
    work->sent_size = nixie_content_encode(&work->content, work->sent, sizeof work->sent);
}

void codec_work_inspect(struct codec_work *work)
{
    struct nixie_error error;
    ASSERT(message_inspect(bytes_of(work->sent, work->sent_size), &work->facts, &error));
}

void codec_work_store(struct codec_work *work)
{
    message_store(bytes_of(work->sent, work->sent_size), &work->facts, work->random, work->stored);
}

void codec_work_encode(struct codec_work *work)
{
    const size_t capacity = sizeof work->delivered;
    ASSERT(nixie_message_encode(&work->message, work->delivered, capacity) <= capacity);
}

static void count_copy(void *count, const struct rule_copy *copy)
{
    (void)copy;
    ++*(size_t *)count;
}

void codec_work_match(struct codec_work *work)
{
    size_t copies = 0;
    rule_index_match(work->index, &work->message, work->random, count_copy, &copies);
    ASSERT(copies == work->copies_due);
}
