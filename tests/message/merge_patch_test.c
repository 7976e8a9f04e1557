#include <criterion/criterion.h>

#include "core/message/merge_patch.h"

Test(merge_patch, changes_what_it_names_and_copies_the_rest_byte_for_byte)
{
    static const char *const cases[][3] = {
        {"{\"a\":1}", "{\"a\":2}", "{\"a\":2}"},
        {"{\"a\":1}", "{\"b\":[null]}", "{\"a\":1,\"b\":[null]}"},
        {"{\"a\":1,\"b\":2}", "{\"a\":null,\"c\":null}", "{\"b\":2}"},
        {"{\"a\":{\"b\":1,\"c\":2}}", "{\"a\":{\"b\":null}}", "{\"a\":{\"c\":2}}"},
        {"{\"a\":[1]}", "{\"a\":{\"b\":{\"c\":null}}}", "{\"a\":{\"b\":{}}}"},
        {"{ }", " {\"a\":1,\"a\":2} ", "{\"a\":2 }"},
        {"{\"a\":1,\"a\":2}", "{\"a\":3}", "{\"a\":3,\"a\":3}"},
        {"{\"\\u00e9\\ud83d\\ude00\\/\":1}", "{\"é😀/\":2}", "{\"\\u00e9\\ud83d\\ude00\\/\":2}"},
        {" {\n  \"n\": 123456789012345678901234567890,\n  \"p\": 1.50e0,\n  \"s\": \"}\\\"\"\n}\n",
         "{\"p\":2.50}",
         " {\n  \"n\": 123456789012345678901234567890,\n  \"p\": 2.50,\n  \"s\": \"}\\\"\"\n}\n"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer out = {0};
        cr_assert(text_is_json_object(nixie_text(cases[i][0])), "%s", cases[i][0]);
        merge_patch_apply(nixie_text(cases[i][0]), nixie_text(cases[i][1]), &out);
        cr_expect(bytes_equal(buffer_bytes(&out), nixie_text(cases[i][2])), "case %zu gave %.*s", i,
                  BYTES_FORMAT(buffer_bytes(&out)));
        buffer_free(&out);
    }
}

Test(merge_patch, malformed_text_is_no_json)
{
    static const char *const cases[] = {"",
                                        "1",
                                        "{",
                                        "{}x",
                                        "{\"a\"}",
                                        "{\"a\":}",
                                        "{\"a\":1,}",
                                        "[1,]",
                                        "[01]",
                                        "[1.]",
                                        "[-]",
                                        "[1e]",
                                        "[nul]",
                                        "[\"\\x\"]",
                                        "[\"\\u12\"]",
                                        "[\"\n\"]",
                                        "{a:1}",
                                        "[1}",
                                        "{\"price\": 12,50}"};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_expect_not(text_is_json(nixie_text(cases[i])), "%s", cases[i]);
    }
}

Test(merge_patch, depth_is_bounded)
{
    char text[2 * (MERGE_PATCH_DEPTH_MAX + 1)];
    memset(text, '[', sizeof text / 2);
    memset(text + sizeof text / 2, ']', sizeof text / 2);
    cr_assert_not(text_is_json(bytes_of(text, sizeof text)));
    cr_assert(text_is_json(bytes_of(text + 1, sizeof text - 2)));
}
