#include <criterion/criterion.h>

#include "core/base/buffer.h"
#include "tools/nixie/cli/text_reader.h"

/* The lines with '|' after each, and then any error. */
static const char *read_all(struct nixie_bytes saved, size_t line_bytes_max)
{
    static struct buffer text;
    FILE *file = tmpfile();
    cr_assert_eq(fwrite(saved.data, 1, saved.size, file), saved.size);
    rewind(file);
    struct text_reader *reader = text_reader_create(file, line_bytes_max);
    struct nixie_error error = {0};
    struct nixie_bytes line;
    text.size = 0;
    while (text_reader_next(reader, &line, &error) && line.data != NULL) {
        buffer_printf(&text, "%s|", line.data);
    }
    buffer_printf(&text, "%s", error.text);
    text_reader_destroy(reader);
    cr_assert_eq(fclose(file), 0);
    return (const char *)text.data;
}

Test(text_reader, every_encoding_gives_the_same_lines)
{
    const struct nixie_bytes files[] = {
        BYTES("a\n\n\xc3\xa9"),
        BYTES("\xef\xbb\xbf"
              "a\r\n\r\n\xc3\xa9\r\n"),
        BYTES("a\r\r\xc3\xa9\r"),
        BYTES("\xff\xfe"
              "a\0\r\0\n\0\n\0\xe9\0"),
        BYTES("a\0\n\0\n\0\xe9\0"),
        BYTES("\xfe\xff\0a\0\n\0\n\0\xe9"),
        BYTES("\0a\0\n\0\n\0\xe9"),
        BYTES("\xff\xfe\0\0a\0\0\0\n\0\0\0\n\0\0\0\xe9\0\0\0"),
        BYTES("\0\0\0a\0\0\0\n\0\0\0\n\0\0\0\xe9"),
    };
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        cr_assert_str_eq(read_all(files[i], 100), "a||\xc3\xa9|", "file %zu", i);
    }
    cr_assert_str_eq(read_all(BYTES(""), 100), "");
}

Test(text_reader, a_character_or_a_line_ending_may_straddle_two_reads)
{
    for (int shift = 0; shift < 6; shift++) {
        struct buffer saved = {0};
        struct buffer expected = {0};
        buffer_printf(&saved, "%*s", shift, "");
        buffer_printf(&expected, "%*s", shift, "");
        for (int i = 0; i < 30000; i++) {
            buffer_printf(&saved, "\U0001F600\r\n");
            buffer_printf(&expected, "\U0001F600|");
        }
        cr_assert(strcmp(read_all(buffer_bytes(&saved), 100), (char *)expected.data) == 0);
        buffer_free(&saved);
        buffer_free(&expected);
    }
}

Test(text_reader, what_cannot_be_read_is_named_by_its_line_after_the_lines_before_it)
{
    cr_assert_str_eq(
        read_all(BYTES("a\nb\xe9 c\nd"), 100),
        "a|line 2: The text is not valid UTF-8, from the byte 0xE9. Save the file as UTF-8.");
    cr_assert_not_null(strstr(read_all(BYTES("a\0\n\0b"), 100), "a|line 2: The text is not valid"));
    cr_assert_str_eq(read_all(BYTES("abc\nabcd\n"), 3), "abc|line 2: It is longer than 3 bytes.");
}
