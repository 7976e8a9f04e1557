#include "tools/nixie/config/document.h"

#include <errno.h>
#include <stdarg.h>
#include <strings.h>
#include <sys/stat.h>

#include "core/base/error.h"
#include "tools/nixie/cli/text_reader.h"

#define BYTE_ORDER_MARK "\xEF\xBB\xBF"
#define WHITE_SPACE " \t\n"

enum { FILE_BYTES_MAX = 64 << 20, DEPTH_MAX = 64 };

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

/* Files that were joined with cat keep their byte-order marks. */
static size_t next_value(const char *text, size_t at)
{
    for (;; at += strlen(BYTE_ORDER_MARK)) {
        at += strspn(text + at, WHITE_SPACE);
        if (strncmp(text + at, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) != 0) {
            return at;
        }
    }
}

static bool parse(struct buffer *text, struct json_object *values, struct nixie_error *error)
{
    char *characters = (char *)text->data;
    blank_comments(characters);
    struct json_tokener *tokener = json_tokener_new_ex(DEPTH_MAX);
    enum json_tokener_error outcome = json_tokener_success;
    size_t at = 0;
    while (outcome == json_tokener_success && (at = next_value(characters, at)) < text->size) {
        if (json_length(values) > 0 && characters[at] != '{' && characters[at] != '[') {
            break;
        }
        json_tokener_reset(tokener);
        json_object_array_add(
            values, json_tokener_parse_ex(tokener, characters + at, (int)(text->size - at) + 1));
        outcome = json_tokener_get_error(tokener);
        at += json_tokener_get_parse_end(tokener);
    }
    json_tokener_free(tokener);

    if (outcome != json_tokener_success || at < text->size) {
        refuse_at(buffer_bytes(text), at,
                  outcome != json_tokener_success ? json_tokener_error_desc(outcome)
                                                  : "there is more after its end",
                  error);
        return false;
    }
    return json_length(values) > 0 || FAIL(error, NIXIE_INVALID, "It is empty.");
}

static FILE *open_source(const struct config_source *source, struct nixie_error *error)
{
    struct stat status;
    FILE *file = stdin;
    if (source->text.data != NULL) {
        file = fmemopen((void *)source->text.data, source->text.size, "rb");
    } else if (stat(source->path, &status) == 0 && S_ISDIR(status.st_mode)) {
        error_set(
            error, NIXIE_INVALID,
            "It is a folder, which is also what Docker mounts in place of a file that is missing.");
        return NULL;
    } else if (strcmp(source->path, "-") != 0) {
        file = fopen(source->path, "rbe");
    }
    if (file == NULL) {
        error_set(error, NIXIE_SYSTEM, "It cannot be opened: %s.", strerror(errno));
    }
    return file;
}

struct json_object *document_read(const struct config_source *source, struct nixie_error *error)
{
    FILE *file = open_source(source, error);
    if (file == NULL) {
        return NULL;
    }
    struct buffer text = {0};
    struct json_object *values = json_object_new_array();
    if (!read_text(file, &text, error) || !parse(&text, values, error)) {
        json_object_put(values);
        values = NULL;
    }
    buffer_free(&text);
    if (file != stdin) {
        (void)fclose(file);
    }
    return values;
}

bool document_find(struct json_object *object, const char *name, struct json_object **value)
{
    *value = NULL;
    if (!json_object_is_type(object, json_type_object)) {
        return false;
    }
    if (json_object_object_get_ex(object, name, value)) {
        return true;
    }
    json_object_object_foreach (object, key, member) {
        if (strcasecmp(key, name) == 0) {
            *value = member;
            return true;
        }
    }
    return false;
}

struct json_object *document_member(struct json_object *object, const char *name)
{
    struct json_object *value = NULL;
    document_find(object, name, &value);
    return value;
}

const char *document_text(struct json_object *object, const char *name)
{
    struct json_object *value = document_member(object, name);
    return json_object_is_type(value, json_type_string) ? json_object_get_string(value) : "";
}

bool document_is_one_of(const char *name, const char *const *names)
{
    while (*names != NULL && strcasecmp(*names, name) != 0) {
        names++;
    }
    return *names != NULL;
}

void document_warn(const struct config_source *source, const char *format, ...)
{
    struct nixie_error warning;
    char text[sizeof warning.text];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    error_set(&warning, NIXIE_OK, "%s: %s", source->path, text);
    if (source->warn != NULL) {
        source->warn(source->context, warning.text);
    }
}
