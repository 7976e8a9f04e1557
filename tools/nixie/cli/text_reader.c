#include "tools/nixie/cli/text_reader.h"

#include <errno.h>
#include <iconv.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/buffer.h"
#include "core/base/error.h"

enum { CHUNK_BYTES = 64 << 10 };

struct text_reader {
    FILE *file;
    bool (*before_wait)(void *context); /* NULL unless the file is followed. */
    void *context;
    size_t line_bytes_max, line_number;
    const char *encoding; /* NULL until the first read. */
    iconv_t converter;
    char raw[CHUNK_BYTES];
    size_t raw_size;
    bool at_end;
    char decoded[2 * CHUNK_BYTES]; /* No character grows by more than half. */
    size_t decoded_at, decoded_size;
    bool after_carriage_return;
    struct buffer line;
    struct nixie_error failure; /* Comes after all that was decoded. */
};

struct text_reader *text_reader_create(FILE *file, size_t line_bytes_max)
{
    struct text_reader *reader = NEW(struct text_reader);
    reader->file = file;
    reader->line_bytes_max = line_bytes_max;
    return reader;
}

void text_reader_destroy(struct text_reader *reader)
{
    if (reader->encoding != NULL) {
        iconv_close(reader->converter);
    }
    buffer_free(&reader->line);
    free(reader);
}

void text_reader_follow(struct text_reader *reader, bool (*before_wait)(void *), void *context)
{
    reader->before_wait = before_wait;
    reader->context = context;
}

size_t text_reader_line_number(const struct text_reader *reader)
{
    return reader->line_number;
}

/* With no mark, the zeros of a first character in ASCII give the encoding away. */
static const char *detect_encoding(const uint8_t *start, size_t size)
{
    const bool first_is_little =
        size >= 2 && ((start[0] == 0xff && start[1] == 0xfe) || (start[0] != 0 && start[1] == 0));
    if (size >= 4 && start[0] == 0 && start[1] == 0) {
        return "UTF-32BE";
    }
    if (first_is_little) {
        return size >= 4 && start[2] == 0 && start[3] == 0 ? "UTF-32LE" : "UTF-16LE";
    }
    if (size >= 2 && (start[0] == 0 || (start[0] == 0xfe && start[1] == 0xff))) {
        return "UTF-16BE";
    }
    return "UTF-8";
}

static bool open_converter(struct text_reader *reader)
{
    const char *encoding = detect_encoding((const uint8_t *)reader->raw, reader->raw_size);
    reader->converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)reader->converter == -1) {
        return FAIL(&reader->failure, NIXIE_SYSTEM, "This system cannot decode %s.", encoding);
    }
    reader->encoding = encoding;
    return true;
}

static bool read_more(struct text_reader *reader)
{
    char *end = reader->raw + reader->raw_size;
    const size_t room = CHUNK_BYTES - reader->raw_size;
    ssize_t size = 0;
    if (reader->before_wait == NULL) {
        size = (ssize_t)fread(end, 1, room, reader->file);
    } else {
        struct pollfd input = {.fd = fileno(reader->file), .events = POLLIN};
        if (poll(&input, 1, 0) == 0 && !reader->before_wait(reader->context)) {
            return FAIL(&reader->failure, NIXIE_SYSTEM, "The reading was stopped.");
        }
        size = read(input.fd, end, room);
    }
    if (size < 0 || ferror(reader->file)) {
        return FAIL(&reader->failure, NIXIE_SYSTEM, "It cannot be read: %s.", strerror(errno));
    }
    reader->at_end = size == 0;
    reader->raw_size += (size_t)size;
    return true;
}

static bool encoding_is_clear(const struct text_reader *reader)
{
    const size_t size = reader->raw_size;
    return reader->encoding != NULL || size >= 4 ||
           (size >= 2 && strcmp(detect_encoding((const uint8_t *)reader->raw, size), "UTF-8") == 0);
}

/* Returns false at the end of the file, and once there is nothing left but a failure. */
static bool decode_more(struct text_reader *reader)
{
    if (reader->failure.status != NIXIE_OK) {
        return false;
    }
    do {
        if (!reader->at_end && !read_more(reader)) {
            return false;
        }
    } while (!reader->at_end && !encoding_is_clear(reader));
    if (reader->raw_size == 0 || (reader->encoding == NULL && !open_converter(reader))) {
        return false;
    }
    char *in = reader->raw;
    char *out = reader->decoded;
    size_t room = sizeof reader->decoded;
    if (iconv(reader->converter, &in, &reader->raw_size, &out, &room) == (size_t)-1 &&
        (errno != EINVAL || reader->at_end)) {
        error_set(&reader->failure, NIXIE_INVALID,
                  "The text is not valid %s, from the byte 0x%02X. Save the file as UTF-8.",
                  reader->encoding, (uint8_t)*in);
    }
    memmove(reader->raw, in, reader->raw_size);
    reader->decoded_at = 0;
    reader->decoded_size = sizeof reader->decoded - room;
    return true;
}

/* Moves decoded text into the line, and returns whether that ended it. */
static bool extend_line(struct text_reader *reader)
{
    const char *start = reader->decoded + reader->decoded_at;
    const char *end = reader->decoded + reader->decoded_size;
    if (start == end) {
        return false;
    }
    start += reader->after_carriage_return && *start == '\n';
    const char *at = start;
    while (at != end && *at != '\n' && *at != '\r') {
        at++;
    }
    buffer_append(&reader->line, start, (size_t)(at - start));
    reader->after_carriage_return = at != end && *at == '\r';
    reader->decoded_at = (size_t)(at - reader->decoded) + (at != end);
    return at != end;
}

bool text_reader_next(struct text_reader *reader, struct nixie_bytes *line,
                      struct nixie_error *error)
{
    const size_t number = reader->line_number + 1;
    bool ended = false;
    *line = BYTES_ABSENT;
    reader->line.size = 0;
    do {
        ended = extend_line(reader);
        if (reader->line.size > reader->line_bytes_max) {
            return FAIL(error, NIXIE_TOO_LARGE, "line %zu: It is longer than %zu bytes.", number,
                        reader->line_bytes_max);
        }
    } while (!ended && decode_more(reader));

    if (!ended && reader->failure.status != NIXIE_OK) {
        return FAIL(error, reader->failure.status, "line %zu: %s", number, reader->failure.text);
    }
    if (ended || reader->line.size > 0) {
        *buffer_reserve(&reader->line, 1) = '\0';
        /* On any line, since files that are joined end to end keep their marks. */
        const size_t mark = strncmp((char *)reader->line.data, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
        *line = bytes_of(reader->line.data + mark, reader->line.size - mark);
        reader->line_number = number;
    }
    return true;
}
