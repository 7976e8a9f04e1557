#include "tools/nixie/cli/terminal.h"

#include <locale.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

#include "net/character.h"

/* Messages are in UTF-8 whatever the user's locale is. */
static locale_t utf8_locale(void)
{
    static _Thread_local locale_t locale;
    if (locale == (locale_t)0) {
        locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    }
    return locale;
}

static size_t columns_of(uint32_t code)
{
    if (code < 0x80) {
        return 1;
    }
    const locale_t previous = uselocale(utf8_locale());
    const int columns = wcwidth((wchar_t)code);
    uselocale(previous);
    return (size_t)abs(columns);
}

static size_t append_character(const uint8_t *at, struct character character,
                               enum terminal_layout layout, struct buffer *out)
{
    const size_t before = out->size;
    const bool spacing = character.code == '\n' || character.code == '\t';
    if (character.safe || (spacing && layout == TERMINAL_KEEP_LINES)) {
        buffer_append(out, at, character.size);
        return columns_of(character.code);
    }
    if (spacing || character.code == '\r') {
        buffer_printf(out, "\\%c", character.code == '\n' ? 'n' : spacing ? 't' : 'r');
    } else {
        buffer_printf(out, character.size == 1 ? "\\x%02x" : "\\u%04x", character.code);
    }
    return out->size - before;
}

static bool is_printable_ascii(struct nixie_bytes text)
{
    size_t i = 0;
    while (i < text.size && text.data[i] >= ' ' && text.data[i] < 0x7f) {
        i++;
    }
    return i == text.size;
}

size_t terminal_escape(struct nixie_bytes text, enum terminal_layout layout, size_t columns_max,
                       struct buffer *out)
{
    if (text.size <= columns_max && is_printable_ascii(text)) {
        buffer_append(out, text.data, text.size);
        return text.size;
    }
    size_t columns = 0;
    size_t cut_columns = 0; /* The last place that leaves room for the ellipsis. */
    size_t cut_size = out->size;
    for (size_t i = 0; i < text.size;) {
        const struct character character = character_read(text.data + i, text.size - i);
        columns += append_character(text.data + i, character, layout, out);
        i += character.size;
        if (columns > columns_max) {
            out->size = cut_size;
            buffer_printf(out, "…");
            return cut_columns + 1;
        }
        if (columns < columns_max) {
            cut_columns = columns;
            cut_size = out->size;
        }
    }
    return columns;
}

void terminal_print_line(FILE *out, struct nixie_bytes text)
{
    struct buffer line = {0};
    terminal_escape(text, TERMINAL_ONE_LINE, SIZE_MAX, &line);
    buffer_append_byte(&line, '\n');
    fwrite(line.data, 1, line.size, out);
    buffer_free(&line);
}

void terminal_print_json(FILE *out, struct nixie_bytes json)
{
    size_t printed = 0;
    for (size_t i = 0; i < json.size;) {
        if (json.data[i] < 0x7f) {
            i++;
            continue;
        }
        const struct character character = character_read(json.data + i, json.size - i);
        if (!character.safe) {
            fwrite(json.data + printed, 1, i - printed, out);
            fprintf(out, "\\u%04x", character.code);
            printed = i + character.size;
        }
        i += character.size;
    }
    fwrite(json.data + printed, 1, json.size - printed, out);
    fputc('\n', out);
}

size_t terminal_columns(FILE *stream)
{
    struct winsize size;
    if (ioctl(fileno(stream), TIOCGWINSZ, &size) != 0) {
        return 0;
    }
    return size.ws_col > 0 ? size.ws_col : 80;
}

const char *terminal_style(enum terminal_style style)
{
    static const char *const codes[] = {"\033[0m", "\033[1m", "\033[2m", "\033[33m", "\033[1;31m"};
    const char *no_color = getenv("NO_COLOR");
    const char *name = getenv("TERM");
    const bool wanted =
        (no_color == NULL || *no_color == '\0') && name && strcmp(name, "dumb") != 0;
    return wanted && isatty(STDOUT_FILENO) ? codes[style] : "";
}
