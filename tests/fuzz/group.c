/* Masking and the parsing of stack traces. */
#include "core/message/group.h"
#include "core/message/reader.h"
#include "tests/fuzz/fuzz.h"

void fuzz_make_seeds(void)
{
    fuzz_seed(
        BYTES("Card 12 of a@b.c at http://x/y, 'q' “r” b'z' db.x:1 Sun, 20 Dec 200µs {\"a\"}"));
    fuzz_seed(BYTES("A.B: c\n ---> C.DException: 1\n   at System.E(F g) in h.cs:line 2\n"
                    "   --- End of inner exception stack trace ---\n   at I.J()"));
    fuzz_seed(
        BYTES("a.B\n\tat a.B$$1.c(B.java:1)\nCaused by: d.E: f\n\tat java.G.h(G)\n\t... 2 more"));
    fuzz_seed(BYTES("Error: a\n    at async b (/c.js:1:2) {\n  [errors]: [\n    Error: d\n"
                    "        at /node_modules/e.js:1:2 {\n      [cause]: f\n"));
    fuzz_seed(BYTES("  + Exception Group Traceback (most recent call last):\n"
                    "  |   File \"a.py\", line 1, in b\n  | Group: c\n  +-+- 1 -\n"
                    "    | Traceback (most recent call last):\n"
                    "    |   File \"/lib/python/d.py\", line 2, in e\n    | KeyError: 'f'\n"));
    fuzz_seed(BYTES("panic: a\n\ngoroutine 1 [running]:\npanic({0x1})\n\t/go/src/p.go:1\n"
                    "main.(*b).c(...)\n\t/d.go:2 +0x1\ncreated by e\n\t/f.go:3"));
}

void fuzz_one(struct nixie_bytes input)
{
    struct group_text text;
    const uint64_t id = group_id(input, input, &text);
    ASSERT(id != 0 && id == group_id(input, input, NULL));
    ASSERT(group_text_reason(&text).size <= GROUP_REASON_BYTES_MAX);
    ASSERT(group_text_description(&text).size <= GROUP_DESCRIPTION_BYTES_MAX);
    ASSERT(!amqp_is_utf8(input) || amqp_is_utf8(bytes_of(text.bytes, text.size)));
}
