#include "tools/nixie/config/azure/syntax.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/error.h"

enum { ARGUMENTS_MAX = 256 };

struct json_object *arm_text(struct nixie_bytes text)
{
    return json_object_new_string_len(text.size > 0 ? (const char *)text.data : "", (int)text.size);
}

struct span syntax_trim(struct span text)
{
    while (text.at < text.end && isspace((unsigned char)*text.at)) {
        text.at++;
    }
    while (text.at < text.end && isspace((unsigned char)text.end[-1])) {
        text.end--;
    }
    return text;
}

bool syntax_refuse(struct nixie_error *error, struct span text)
{
    return FAIL(error, NIXIE_INVALID, "The expression is malformed at \"%.*s\".",
                BYTES_FORMAT(bytes_prefix(bytes_of(text.at, (size_t)(text.end - text.at)), 80)));
}

const char *syntax_find_end(struct span text)
{
    bool quoted = false;
    size_t depth = 0;
    for (const char *at = text.at; at < text.end; at++) {
        const bool closes = *at == ')' || *at == ']';
        quoted ^= *at == '\'';
        if (quoted) {
            continue;
        }
        if (depth == 0 && (closes || *at == ',')) {
            return at;
        }
        depth = depth + (*at == '(' || *at == '[') - closes;
    }
    return NULL;
}

struct span syntax_take_word(struct span *text)
{
    struct span word = {text->at, text->at};
    while (word.end < text->end && (isalnum((unsigned char)*word.end) || *word.end == '_')) {
        word.end++;
    }
    *text = syntax_trim((struct span){word.end, text->end});
    return word;
}

bool syntax_take_string(struct nixie_error *error, struct span *text, struct json_object **result)
{
    struct buffer string = {0};
    const char *at = text->at + 1;
    for (; at < text->end && (*at != '\'' || (at + 1 < text->end && at[1] == '\'')); at++) {
        buffer_append_byte(&string, (uint8_t)*at);
        at += *at == '\'';
    }
    *result = arm_text(buffer_bytes(&string));
    buffer_free(&string);
    if (at == text->end) {
        return syntax_refuse(error, *text);
    }
    text->at = at + 1;
    return true;
}

bool syntax_take_number(struct nixie_error *error, struct span *text, struct json_object **result)
{
    char *end = NULL;
    errno = 0;
    *result = json_object_new_int64(strtoll(text->at, &end, 10));
    if (errno != 0 || end == text->at) {
        return syntax_refuse(error, *text);
    }
    text->at = end;
    return true;
}

bool syntax_take_call(struct nixie_error *error, struct span *text, struct call_text *call)
{
    const struct span whole = *text;
    struct span name = syntax_take_word(text);
    /* A function of the template's own has a dot in its name. */
    if (text->at < text->end && *text->at == '.') {
        text->at++;
        name.end = syntax_take_word(text).end;
    }
    (void)snprintf(call->name, sizeof call->name, "%.*s", (int)(name.end - name.at), name.at);
    if (name.at == name.end || text->at == text->end || *text->at != '(') {
        return syntax_refuse(error, whole);
    }
    while (*text->at != ')') {
        const char *end = syntax_find_end((struct span){text->at + 1, text->end});
        if (end == NULL || *end == ']' || call->count == ARGUMENTS_MAX) {
            return syntax_refuse(error, whole);
        }
        const struct span argument = syntax_trim((struct span){text->at + 1, end});
        if (argument.at < argument.end || call->count > 0 || *end == ',') {
            ARRAY_RESERVE(call->arguments, call->capacity, call->count + 1);
            call->arguments[call->count++] = argument;
        }
        text->at = end;
    }
    text->at++;
    return true;
}
