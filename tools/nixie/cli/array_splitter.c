#include "tools/nixie/cli/array_splitter.h"

#include "core/base/error.h"

static void follow(struct array_splitter *splitter, uint8_t c)
{
    if (splitter->in_string) {
        splitter->in_string = splitter->is_escaped || c != '"';
        splitter->is_escaped = !splitter->is_escaped && c == '\\';
    } else {
        splitter->in_string = c == '"';
        splitter->depth += c == '[' || c == '{';
        splitter->depth -= c == ']' || c == '}';
    }
}

static enum split fail(struct nixie_error *error, const char *text)
{
    error_set(error, NIXIE_INVALID, "%s", text);
    return SPLIT_FAILED;
}

enum split array_splitter_next(struct array_splitter *splitter, struct nixie_bytes *line,
                               struct nixie_error *error)
{
    struct buffer *element = &splitter->element;
    element->size = splitter->is_handed_out ? 0 : element->size;
    splitter->is_handed_out = false;
    while (line->size > 0) {
        const uint8_t c = *line->data;
        *line = bytes_of(line->data + 1, line->size - 1);
        if ((c == ' ' || c == '\t') && element->size == 0) {
            continue;
        }
        if (splitter->has_ended) {
            return fail(error, "Something follows the end of the array.");
        }
        const bool ends =
            splitter->depth == 1 && !splitter->in_string && (c == ',' || c == ']' || c == '}');
        if (!ends) {
            buffer_append(element, &c, splitter->depth > 0);
            follow(splitter, c);
            continue;
        }
        splitter->has_ended = c == ']';
        if (c == '}' || (element->size == 0 && (c == ',' || splitter->element_count > 0))) {
            return fail(error, "The array lacks an element here, or has a stray brace.");
        }
        if (element->size > 0) {
            *buffer_reserve(element, 1) = '\0';
            splitter->element_count++;
            splitter->is_handed_out = true;
            return SPLIT_ELEMENT;
        }
    }
    if (splitter->in_string) {
        return fail(error, "A string goes on past the end of its line.");
    }
    buffer_append(element, " ", element->size > 0);
    return SPLIT_NEEDS_LINE;
}
