/* tests/groups has the traces of real runtimes. These are the cases that they do not show. */
#include <criterion/criterion.h>

#include "core/base/buffer.h"
#include "core/message/group.h"
#include "core/message/reader.h"

static void expect_masked(const char *description, const char *expected)
{
    struct group_text text;
    group_id(BYTES("reason"), nixie_text(description), &text);
    const struct nixie_bytes masked = group_text_description(&text);
    cr_expect(bytes_equal(masked, nixie_text(expected)), "%s\ngave\n%.*s", description,
              BYTES_FORMAT(masked));
}

Test(group, what_varies_is_masked_and_the_words_stay)
{
    static const char *const cases[][2] = {
        {"Card 1200 has expired", "Card <*> has expired"},
        {"Balance -12.50, limit 1,000.00", "Balance <*>, limit <*>"},
        {"order abcdefab-cdef-4bcd-abcd-efabcdefabcd", "order <*>"},
        {"Order-1200-Declined", "Order-<*>-Declined"},
        {"charge ch_3MqL8e and ch_XkQpRtZmWnBvYcLd", "charge ch_<*> and ch_<*>"},
        {"pod web-7d9f5-xkqzp", "pod web-<*>"},
        {"at 2026-12-20T00:31:34.120+01:00.", "at <*>."},
        {"since Sun, 20 Dec 2026 12:31:34 PM", "since <*>"},
        {"after 1m30s or 200µs", "after <*> or <*>"},
        {"from 10.0.0.7, db.example.com:5432 and [fe80::1]", "from <*> and [<*>]"},
        {"mail ann@example.com.", "mail <*>."},
        {"GET https://shop.example/a?b=c, again", "GET <*>, again"},
        {"items 1, 2, 3 are gone", "items <*> are gone"},
        {"can't find 'ann's' or \"a \\\" b\" or “c” or b'x'",
         "can't find <*> or <*> or <*> or b<*>"},
        {"a 'quote that never ends", "a 'quote that never ends"},
        {"{\"error\": \"timeout\", \"id\": \"a7\"}", "{\"error\": \"timeout\", \"id\": \"<*>\"}"},
        {"AmazonS3Exception in  two\r\nlines\n", "AmazonS3Exception in two lines"},
        {"注文1200は無効です", "注文<*>は無効です"},
        {"at the gate, nothing is a trace", "at the gate, nothing is a trace"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        expect_masked(cases[i][0], cases[i][1]);
    }
}

Test(group, a_trace_is_its_innermost_exception_and_top_frames)
{
    static const char *const cases[][2] = {
        {"A.Outer: 1 ---> B.Inner: no 2\r\n   at S.Save() in C:\\s.cs:line 3\r\n"
         "   --- End of inner exception stack trace ---\r\n   at S.Run()",
         "B.Inner: no <*>\n  at S.Save"},
        {"   at S.Save(Order o)\n   at S.Run()\n   at S.Main()", "  at S.Save\n  at S.Run"},
        {"Order 7 failed\nx.BadException: no\n\tat x.A$$Proxy$$9f.run(Unknown)\n\tat "
         "x.B.go(B.java:1)",
         "x.BadException: no\n  at x.A\n  at x.B.go"},
        {"x.Outer\n\tat x.A.a(A.java:1)\nCaused by: x.Inner: cut\n\tat x.B.b(B.ja",
         "x.Inner: cut\n  at x.B.b"},
        {"x.Outer\n    at x.A.a(A.java:1)\nCaused by: x.Inner\n    at x.B.b(B.java:2)",
         "x.Inner\n  at x.B.b"},
        {"java.io.IOException: no\n\tat java.io.A.a(A.java:1)",
         "java.io.IOException: no\n  at java.io.A.a"},
        {"no rows\nshop.load\n\t/src/shop.go:12\nshop.run\n\t/src/shop.go:30\nsave order",
         "no rows\n  at shop.load\n  at shop.run"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        expect_masked(cases[i][0], cases[i][1]);
    }
}

Test(group, reason_and_description_are_told_apart_and_absent_is_empty)
{
    cr_assert_neq(group_id(BYTES("a"), BYTES_ABSENT, NULL),
                  group_id(BYTES_ABSENT, BYTES("a"), NULL));
    cr_assert_eq(group_id(BYTES(""), BYTES(""), NULL), group_id(BYTES_ABSENT, BYTES_ABSENT, NULL));
}

/* Ids are stored, and people put them in scripts. */
Test(group, an_id_is_the_same_in_every_release)
{
    const struct nixie_bytes trace =
        BYTES("System.TimeoutException: No answer from db-3:1433 after 25557 ms.\n"
              "   at Shop.Traces.Save() in /src/Shop/Traces.cs:line 15\n"
              "   at Shop.Traces.Wrap(Func`1 step) in /src/Shop/Traces.cs:line 20");
    cr_assert_eq(group_id(BYTES("ProcessingError"), trace, NULL), UINT64_C(0x58acc548b34e2fd3));
}

Test(group, long_text_is_cut_after_masking_and_between_characters)
{
    uint64_t ids[2];
    for (size_t i = 0; i < 2; i++) {
        struct buffer description = {0};
        buffer_printf(&description, "%s ", i == 0 ? "1" : "123456789");
        while (description.size < NIXIE_REASON_BYTES_MAX) {
            buffer_printf(&description, "€");
        }
        struct group_text text;
        ids[i] = group_id(buffer_bytes(&description), buffer_bytes(&description), &text);
        cr_assert(amqp_is_utf8(bytes_of(text.bytes, text.size)));
        buffer_free(&description);
    }
    cr_assert_eq(ids[0], ids[1]);
}
