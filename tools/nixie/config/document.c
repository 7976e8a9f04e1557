/* From the bytes of a configuration file to its JSON. */
#include <errno.h>

#include "core/base/buffer.h"
#include "core/base/error.h"
#include "tools/nixie/cli/text_reader.h"
#include "tools/nixie/config/model.h"

enum { FILE_BYTES_MAX = 64 << 20 };

static bool read_text(FILE *file, struct buffer *text, struct nixie_error *error)
{
    struct text_reader *reader = text_reader_create(file, FILE_BYTES_MAX);
    struct nixie_bytes line;
    bool read = true;
    while (read && (read = text_reader_next(reader, &line, error)) && line.data != NULL) {
        buffer_append(text, line.data, line.size);
        buffer_append_byte(text, '\n');
        read = text->size <= FILE_BYTES_MAX ||
               FAIL(error, NIXIE_TOO_LARGE, "It is larger than %d MiB.", FILE_BYTES_MAX >> 20);
    }
    text_reader_destroy(reader);
    *buffer_reserve(text, 1) = '\0';
    return read;
}

static char *after_string(char *at)
{
    const char quote = *at++;
    while (*at != '\0' && *at != quote) {
        at += at[0] == '\\' && at[1] != '\0' ? 2 : 1;
    }
    return at + (*at != '\0');
}

/* NULL unless a whole comment begins there. */
static const char *after_comment(const char *at)
{
    if (strncmp(at, "//", 2) == 0) {
        return at + strcspn(at, "\n");
    }
    const char *close = strncmp(at, "/*", 2) == 0 ? strstr(at + 2, "*/") : NULL;
    return close != NULL ? close + 2 : NULL;
}

/* json-c takes comments, but misses the end of one that closes with two stars. */
static void blank_comments(char *at)
{
    while (*(at += strcspn(at, "\"'/")) != '\0') {
        if (*at != '/') {
            at = after_string(at);
            continue;
        }
        const char *end = after_comment(at);
        if (end == NULL) {
            return; /* The parser will say what is wrong. */
        }
        for (; at < end; at++) {
            *at = *at == '\n' ? '\n' : ' ';
        }
    }
}

static void refuse_at(struct nixie_bytes text, size_t offset, const char *cause,
                      struct nixie_error *error)
{
    size_t line = 1;
    size_t line_start = 0;
    offset = offset < text.size ? offset : text.size - 1;
    for (size_t i = 0; i < offset; i++) {
        if (text.data[i] == '\n') {
            line++;
            line_start = i + 1;
        }
    }
    const size_t column =
        bytes_character_count(bytes_of(text.data + line_start, offset - line_start));
    error_set(error, NIXIE_INVALID, "line %zu, column %zu: This is not valid JSON: %s.", line,
              column + 1, cause);
}

static struct json_object *parse(struct buffer *text, struct nixie_error *error)
{
    char *characters = (char *)text->data;
    blank_comments(characters);
    if (strspn(characters, " \t\n") == text->size) {
        error_set(error, NIXIE_INVALID, "It is empty.");
        return NULL;
    }
    struct json_tokener *tokener = json_tokener_new();
    struct json_object *document = json_tokener_parse_ex(tokener, characters, (int)text->size + 1);
    const enum json_tokener_error outcome = json_tokener_get_error(tokener);
    const size_t end = json_tokener_get_parse_end(tokener);
    json_tokener_free(tokener);

    if (outcome != json_tokener_success) {
        refuse_at(buffer_bytes(text), end, json_tokener_error_desc(outcome), error);
    } else if (end < text->size) {
        refuse_at(buffer_bytes(text), end, "there is more after its end", error);
    } else if (!json_object_is_type(document, json_type_object)) {
        error_set(error, NIXIE_INVALID, "It must hold one JSON object, in { }.");
    } else {
        return document;
    }
    json_object_put(document);
    return NULL;
}

struct json_object *config_read_document(const char *path, struct nixie_error *error)
{
    FILE *file = fopen(path, "rbe");
    if (file == NULL) {
        error_set(error, NIXIE_SYSTEM, "It cannot be opened: %s.", strerror(errno));
        return NULL;
    }
    struct buffer text = {0};
    struct json_object *document = read_text(file, &text, error) ? parse(&text, error) : NULL;
    buffer_free(&text);
    (void)fclose(file);
    return document;
}
