/* SQL and rules. The input is text, a NUL and a message; the text is tried as a filter and as an
 * action, and the whole input as a stored rule. Whatever they make can be delivered. */
#include "core/filter/rule_index.h"
#include "core/message/message.h"
#include "tests/fuzz/fuzz.h"
#include "tests/message/samples.h"

void fuzz_make_seeds(void)
{
    static const char *const texts[] = {
        "key = 'Oslo' AND NOT (a > 2 OR user.b <> 1.5E3) OR sys.Label IS NOT NULL",
        "a IN (1, b, NULL) AND [key] NOT LIKE 'a#_%_' ESCAPE '#' AND EXISTS(\"b\")",
        "-a % 4 + b * c / 2 <= p('k' + 'ey') OR newid() != c OR a + '' LIKE b",
        "sys.ExpiresAtUtc - sys.EnqueuedTimeUtc >= sys.TimeToLive AND sys.MessageId = TRUE",
        "SET a = b; SET b = c + 1; SET key = a + 'x' REMOVE c; REMOVE sys.To",
        "SET sys.TimeToLive = '1.02:00:00.5'; SET sys.SessionId = a; SET sys.ContentType = b",
        "SET sys.ScheduledEnqueueTimeUtc = '2030-01-02T03:04:05+01:00' SET a = '1' SET b = -a",
    };
    struct buffer input = {0};
    for (uint64_t seed = 0; seed < 20 * COUNT_OF(texts); seed++) {
        uint64_t random = seed;
        const char *text = texts[seed % COUNT_OF(texts)];
        input.size = 0;
        buffer_append(&input, text, strlen(text) + 1);
        sample_message(&input, &random);
        fuzz_seed(buffer_bytes(&input));
    }
    const struct nixie_property one = {BYTES("@a"), {.type = NIXIE_VALUE_LONG, .integer = 1}};
    const struct nixie_rule description = {.name = "r",
                                           .type = NIXIE_FILTER_CORRELATION,
                                           .fields[NIXIE_SUBJECT] = BYTES("a"),
                                           .properties = &one,
                                           .property_count = 1,
                                           .action = {BYTES("SET a = @a"), &one, 1}};
    struct nixie_error error;
    struct rule *rule = rule_compile(&description, &error);
    input.size = 0;
    rule_pack(rule, &input);
    fuzz_seed(buffer_bytes(&input));
    rule_release(rule);
    buffer_free(&input);
}

static void check_copy(void *context, const struct rule_copy *copy)
{
    struct sample *sample = context;
    struct nixie_message message = sample->message;
    const struct nixie_note note = {
        .edits = copy->edits, .reason = copy->failure, .description = copy->failure_description};
    message.note = &note;
    ASSERT(message_is_whole(message.stored, note.edits));
    struct message_facts facts;
    struct nixie_error error;
    ASSERT(message_inspect(sample_deliver(sample, &message), &facts, &error));
}

static void try_rule(struct rule *rule, const struct nixie_error *error, struct sample *sample)
{
    if (rule == NULL) {
        ASSERT(error->status == NIXIE_INVALID && amqp_is_utf8(nixie_text(error->text)));
        return;
    }
    uint64_t random = 0;
    struct rule_index *index = rule_index_create();
    rule_index_add(index, rule, sample);
    rule_index_match(index, &sample->message, &random, check_copy, sample);
    rule_index_destroy(index);
    rule_release(rule);
}

void fuzz_one(struct nixie_bytes input)
{
    const struct nixie_sql sql = {
        .text = bytes_of(input.data, strnlen((const char *)input.data, input.size))};
    const size_t used = sql.text.size + (sql.text.size < input.size);
    struct sample sample;
    struct nixie_error error;
    if (!sample_store(&sample, bytes_of(input.data + used, input.size - used), &error)) {
        ASSERT(sample_store(&sample, BYTES("\x00\x53\x77\x40"), &error));
    }
    const struct nixie_rule filter = {.name = "r", .type = NIXIE_FILTER_SQL, .filter = sql};
    const struct nixie_rule action = {.name = "r", .action = sql};
    try_rule(rule_compile(&filter, &error), &error, &sample);
    try_rule(rule_compile(&action, &error), &error, &sample);
    try_rule(rule_unpack(input, &error), &error, &sample);
    sample_free(&sample);
}
