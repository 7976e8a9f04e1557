/* JMS selectors. The input is a selector, a NUL and a message. A selector fails on a message only
 * at a limit, does not match together with its negation, and means the same in parentheses. */
#include "core/base/number.h"
#include "core/filter/filter.h"
#include "tests/fuzz/fuzz.h"
#include "tests/message/samples.h"

void fuzz_make_seeds(void)
{
    static const char *const texts[] = {
        "key = 'Oslo' AND NOT (a > 2 OR b <> 1.5E3) OR c IS NOT NULL",
        "a IN ('x', 'it''s') AND key NOT LIKE 'a#_%_' ESCAPE '#' OR \"b\" OR $c = TRUE",
        "-a % 4 + b * c / 0x2L NOT BETWEEN .5f AND 017 OR a - -9223372036854775808 <= 7.d",
        "JMSMessageID LIKE 'ID:%' AND JMSCorrelationID <> JMSType OR JMSXUserID = JMSXGroupID",
        "JMSPriority + JMSXGroupSeq * JMSXDeliveryCount < JMSTimestamp OR JMSDeliveryMode = NULL",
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
    buffer_free(&input);
}

/* VERDICT_FAILED also if it is refused. With a prefix, the selector follows in parentheses. */
static enum verdict verdict_of(const char *prefix, struct nixie_bytes selector,
                               const struct sample *sample)
{
    struct buffer sql = {0};
    buffer_printf(&sql, "jms_selector('%s", prefix);
    for (size_t at = 0; at < selector.size; at++) {
        buffer_printf(&sql, selector.data[at] == '\'' ? "%c'" : "%c", selector.data[at]);
    }
    buffer_printf(&sql, "%s')", prefix[0] != '\0' ? ")" : "");
    struct nixie_error error;
    struct filter *filter = filter_compile(&(struct nixie_sql){.text = buffer_bytes(&sql)}, &error);
    buffer_free(&sql);
    if (filter == NULL) {
        ASSERT(error.status == NIXIE_INVALID && amqp_is_utf8(nixie_text(error.text)));
        return VERDICT_FAILED;
    }
    uint64_t random = 0;
    const enum verdict verdict = filter_test(filter, &sample->message, &random, &error);
    ASSERT(verdict != VERDICT_FAILED || error.status == NIXIE_TOO_LARGE);
    filter_destroy(filter);
    return verdict;
}

void fuzz_one(struct nixie_bytes input)
{
    const struct nixie_bytes text =
        bytes_of(input.data, strnlen((const char *)input.data, input.size));
    const size_t used = text.size + (text.size < input.size);
    struct sample sample;
    struct nixie_error error;
    if (!sample_store(&sample, bytes_of(input.data + used, input.size - used), &error)) {
        ASSERT(sample_store(&sample, BYTES("\x00\x53\x77\x40"), &error));
    }
    const enum verdict verdict = verdict_of("", text, &sample);
    if (verdict != VERDICT_FAILED) {
        const enum verdict enclosed = verdict_of("(", text, &sample);
        ASSERT(enclosed == verdict || enclosed == VERDICT_FAILED); /* Too long, or too deep. */
        ASSERT(verdict == VERDICT_NO || verdict_of("NOT (", text, &sample) != VERDICT_YES);
    }
    sample_free(&sample);
}
