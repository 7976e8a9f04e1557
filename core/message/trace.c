/*            the innermost exception is             its frames are
 *   .NET     after the last " ---> " of the head    "   at F(…)", the innermost first
 *   Java     after the last "Caused by: "           "\tat F(…)", the innermost first
 *   Node     after the deepest "[cause]: "          "    at F (…)", the innermost first
 *   Python   at the end of the first traceback      "  File "…", line N, in F", the innermost last
 *   Go       on the first line                      "F(…)\n\tfile.go:N", after the last panic */
#include "core/message/trace.h"

#include "core/base/number.h"

/* With a constant text, each of these is a few instructions. */
#define ALWAYS_INLINE static inline __attribute__((always_inline))

struct line {
    const uint8_t *start;
    struct nixie_bytes text; /* Without the space around it. */
    size_t indent;
};

struct lines {
    const uint8_t *at, *end;
};

/* The bars are the margin of Python's exception groups. */
static inline bool next_line(struct lines *lines, struct line *line)
{
    const uint8_t *at = lines->at;
    if (at == lines->end) {
        return false;
    }
    const uint8_t *end = memchr(at, '\n', (size_t)(lines->end - at));
    lines->at = end != NULL ? end + 1 : lines->end;
    end = end != NULL ? end : lines->end;
    line->start = at;
    while (at < end && (*at == ' ' || *at == '\t' || *at == '|')) {
        at++;
    }
    while (end > at && end[-1] <= ' ') {
        end--;
    }
    line->indent = (size_t)(at - line->start);
    line->text = bytes_of(at, (size_t)(end - at));
    return true;
}

/* The start of the next line after the one at `at` that is not indented, or `end`. Most of a trace
 * is indented frames that do not count, so this looks at 16 bytes at once. */
static const uint8_t *next_unindented(const uint8_t *at, const uint8_t *end)
{
    typedef uint8_t block __attribute__((vector_size(16)));
    for (; (size_t)(end - at) > sizeof(block); at += sizeof(block)) {
        block here;
        block next;
        memcpy(&here, at, sizeof here);
        memcpy(&next, at + 1, sizeof next);
        const block found = (block)((here == '\n') & (next != ' ') & (next != '\t'));
        uint64_t halves[2];
        memcpy(halves, &found, sizeof halves);
        if ((halves[0] | halves[1]) != 0) {
            break;
        }
    }
    for (; end - at > 1; at++) {
        if (at[0] == '\n' && at[1] != ' ' && at[1] != '\t') {
            return at + 1;
        }
    }
    return end;
}

ALWAYS_INLINE bool begins(struct nixie_bytes text, struct nixie_bytes prefix)
{
    return text.size >= prefix.size && memcmp(text.data, prefix.data, prefix.size) == 0;
}

ALWAYS_INLINE const uint8_t *find(struct nixie_bytes text, struct nixie_bytes part)
{
    const uint8_t *end = text.data + text.size;
    for (const uint8_t *at = text.data; (at = memchr(at, part.data[0], (size_t)(end - at))) != NULL;
         at++) {
        if (begins(bytes_of(at, (size_t)(end - at)), part)) {
            return at;
        }
    }
    return NULL;
}

static inline struct nixie_bytes from(struct nixie_bytes text, const uint8_t *at)
{
    return bytes_of(at, text.size - (size_t)(at - text.data));
}

/* All of the text if `at` is NULL. */
static inline struct nixie_bytes until(struct nixie_bytes text, const uint8_t *at)
{
    return at != NULL ? bytes_of(text.data, (size_t)(at - text.data)) : text;
}

ALWAYS_INLINE bool take(struct nixie_bytes *text, struct nixie_bytes prefix)
{
    if (!begins(*text, prefix)) {
        return false;
    }
    *text = from(*text, text->data + prefix.size);
    return true;
}

static struct nixie_bytes file_name(struct nixie_bytes path)
{
    const uint8_t *at = path.data + path.size;
    while (at > path.data && at[-1] != '/' && at[-1] != '\\') {
        at--;
    }
    return from(path, at);
}

/* The best frames so far. */
struct choice {
    struct trace_frame frames[TRACE_FRAMES_MAX];
    size_t count;
    bool is_own; /* They are the application's. */
};

/* Takes frames from the innermost outward. One that repeats the last is recursion. */
static void offer(struct choice *choice, struct trace_frame frame, bool is_own)
{
    if (is_own && !choice->is_own) {
        *choice = (struct choice){.is_own = true};
    }
    if (is_own != choice->is_own || choice->count == TRACE_FRAMES_MAX) {
        return;
    }
    if (choice->count == 0 ||
        !bytes_equal(choice->frames[choice->count - 1].function, frame.function) ||
        !bytes_equal(choice->frames[choice->count - 1].file, frame.file)) {
        choice->frames[choice->count++] = frame;
    }
}

static bool is_complete(const struct choice *choice)
{
    return choice->is_own && choice->count == TRACE_FRAMES_MAX;
}

/* Of the lines before the first frame: a logger may have put its own in front. */
static struct nixie_bytes exception_in(struct nixie_bytes head)
{
    struct lines lines = {head.data, head.data + head.size};
    struct nixie_bytes first = bytes_of(head.data, 0);
    for (struct line line; next_line(&lines, &line);) {
        if (lines.at == lines.end && first.size == 0) {
            return line.text;
        }
        if (find(line.text, BYTES("Exception")) != NULL ||
            find(line.text, BYTES("Error")) != NULL) {
            return line.text;
        }
        first = first.size > 0 ? first : line.text;
    }
    return first;
}

/* ---- .NET, Java and Node --------------------------------------------------------------------- */

static inline bool is_at_frame(const struct line *line)
{
    return begins(line->text, BYTES("at ")) &&
           (line->indent > 0 || line->text.data[line->text.size - 1] == ')');
}

static inline bool is_of_runtime(struct nixie_bytes name)
{
    return begins(name, BYTES("System.")) || begins(name, BYTES("Microsoft.")) ||
           begins(name, BYTES("Azure.")) || begins(name, BYTES("Newtonsoft.")) ||
           begins(name, BYTES("Npgsql.")) || begins(name, BYTES("java.")) ||
           begins(name, BYTES("javax.")) || begins(name, BYTES("jakarta.")) ||
           begins(name, BYTES("jdk.")) || begins(name, BYTES("sun.")) ||
           begins(name, BYTES("com.sun.")) || begins(name, BYTES("kotlin.")) ||
           begins(name, BYTES("scala.")) || begins(name, BYTES("reactor.")) ||
           begins(name, BYTES("io.netty.")) || begins(name, BYTES("com.azure.")) ||
           begins(name, BYTES("com.fasterxml.")) || begins(name, BYTES("org.apache.")) ||
           begins(name, BYTES("org.hibernate.")) || begins(name, BYTES("org.postgresql.")) ||
           begins(name, BYTES("org.springframework."));
}

/* "F (place)", or for a function with no name, the place alone. */
static void offer_node_frame(struct choice *choice, struct nixie_bytes text, const uint8_t *bracket)
{
    const struct nixie_bytes place = bracket != NULL ? from(text, bracket + 1) : text;
    struct trace_frame frame = {0};
    if (bracket != NULL) {
        frame.function = until(text, bracket - 1);
    } else {
        frame.file = file_name(place);
        frame.file = until(frame.file, find(frame.file, BYTES(":")));
    }
    offer(choice, frame,
          !begins(place, BYTES("node:")) && !begins(place, BYTES("<anonymous>")) &&
              !begins(place, BYTES("index ")) && find(place, BYTES("node_modules")) == NULL);
}

static inline void offer_at_frame(struct choice *choice, struct nixie_bytes text)
{
    take(&text, BYTES("at "));
    take(&text, BYTES("async "));
    const bool is_own = !is_of_runtime(text);
    if (!is_own && (choice->is_own || choice->count == TRACE_FRAMES_MAX)) {
        return;
    }
    const uint8_t *bracket = find(text, BYTES("("));
    if (bracket == NULL || (bracket > text.data && bracket[-1] == ' ')) {
        offer_node_frame(choice, text, bracket);
        return;
    }
    /* Java names the classes that it makes at run time with "$$" and a number. */
    struct nixie_bytes name = until(text, bracket);
    name = until(name, find(name, BYTES("$$")));
    offer(choice, (struct trace_frame){.function = name}, is_own);
}

/* Reads back from the end, and not line by line. The causes of suppressed exceptions are indented.
 */
static void find_java_cause(struct lines *lines, struct nixie_bytes *exception)
{
    for (const uint8_t *at = lines->end;
         (at = memrchr(lines->at, 'C', (size_t)(at - lines->at))) != NULL;) {
        struct lines rest = {at, lines->end};
        struct line line;
        if (at[-1] == '\n' && next_line(&rest, &line) && take(&line.text, BYTES("Caused by: "))) {
            *exception = line.text;
            *lines = rest;
            return;
        }
    }
}

/* Moves `lines` past the heading of the innermost cause, if there is one. */
static void find_cause(struct lines *lines, struct nixie_bytes *exception)
{
    struct lines rest = *lines;
    size_t depth = 0;
    for (struct line line; next_line(&rest, &line);) {
        if (line.text.size == 0 || line.text.data[0] == 'a') {
            continue;
        }
        /* Node indents each cause further. Loggers do not, and nor does Java without its tabs. */
        const bool is_cause =
            line.indent == 0
                ? take(&line.text, BYTES("Caused by: ")) || take(&line.text, BYTES("caused by: "))
                : line.indent > depth &&
                      (take(&line.text, BYTES("[cause]: ")) || take(&line.text, BYTES("cause: ")) ||
                       (bytes_equal(line.text, BYTES("[errors]: [")) && next_line(&rest, &line)));
        if (is_cause) {
            depth = line.indent;
            *exception = line.text;
            *lines = rest;
        }
    }
}

static void parse_at(struct nixie_bytes text, const struct line *first, struct trace *trace,
                     struct choice *choice)
{
    enum { DOTNET_INDENT = 3 };
    struct nixie_bytes head = until(text, first->start);
    bool is_inner = false;
    for (const uint8_t *arrow; (arrow = find(head, BYTES("---> "))) != NULL; is_inner = true) {
        head = from(head, arrow + strlen("---> "));
    }
    trace->exception = is_inner ? until(head, find(head, BYTES("\n"))) : exception_in(head);
    struct lines lines = {first->start, text.data + text.size};
    if (first->start[0] == '\t') {
        find_java_cause(&lines, &trace->exception);
    } else if (first->indent != DOTNET_INDENT) {
        find_cause(&lines, &trace->exception);
    }
    for (struct line line; !is_complete(choice) && next_line(&lines, &line);) {
        if (is_at_frame(&line)) {
            offer_at_frame(choice, line.text);
        } else if (begins(line.text, BYTES("--- End of inner"))
                       ? choice->is_own /* If not, the wrapper's frames lead on to the caller. */
                       : choice->count > 0 && !begins(line.text, BYTES("--- ")) &&
                             !begins(line.text, BYTES("... "))) {
            return;
        }
    }
}

/* ---- Python ---------------------------------------------------------------------------------- */

enum { PYTHON_INDENT = 2 };

static bool is_python_frame(const struct line *line)
{
    return begins(line->text, BYTES("File \"")) && find(line->text, BYTES("\", line ")) != NULL;
}

static void offer_python_frame(struct choice *choice, struct nixie_bytes text)
{
    take(&text, BYTES("File \""));
    const struct nixie_bytes path = until(text, find(text, BYTES("\"")));
    const uint8_t *name = find(from(text, path.data + path.size), BYTES(", in "));
    const struct trace_frame frame = {.function = name != NULL ? from(text, name + strlen(", in "))
                                                               : BYTES_ABSENT,
                                      .file = file_name(path)};
    offer(choice, frame,
          find(path, BYTES("lib/python")) == NULL && find(path, BYTES("\\Lib\\")) == NULL &&
              find(path, BYTES("-packages")) == NULL && !begins(path, BYTES("<frozen ")));
}

/* Passes over the frames, and then reads back through the few that count. */
static void parse_traceback(struct lines *lines, size_t frame_indent, struct trace *trace,
                            struct choice *choice)
{
    const uint8_t *first = lines->at;
    if (frame_indent == PYTHON_INDENT) {
        lines->at = next_unindented(first, lines->end);
    }
    const uint8_t *end = lines->at;
    for (struct line line; next_line(lines, &line); end = lines->at) {
        if (line.indent < frame_indent) {
            trace->exception = line.text;
            break;
        }
    }
    *choice = (struct choice){0};
    while (end > first && !is_complete(choice)) {
        const uint8_t *before = memrchr(first, '\n', (size_t)(end - 1 - first));
        struct lines last = {before != NULL ? before + 1 : first, end};
        struct line line;
        end = last.at;
        if (next_line(&last, &line) && line.indent == frame_indent &&
            begins(line.text, BYTES("File \""))) {
            offer_python_frame(choice, line.text);
        }
    }
}

/* An exception group stands for its first member, which has a deeper margin. */
static void parse_python(struct lines lines, size_t frame_indent, struct trace *trace,
                         struct choice *choice)
{
    for (struct line line;; frame_indent = line.indent + PYTHON_INDENT) {
        parse_traceback(&lines, frame_indent, trace, choice);
        if (!next_line(&lines, &line) || !begins(line.text, BYTES("+-+-")) ||
            !next_line(&lines, &line)) {
            return;
        }
        if (find(line.text, BYTES("Traceback (most")) == NULL) {
            trace->exception = line.text;
            return;
        }
    }
}

/* ---- Go -------------------------------------------------------------------------------------- */

static bool is_go_place(const struct line *line)
{
    return line->start[0] == '\t' && find(line->text, BYTES(".go:")) != NULL;
}

/* A stack that is taken while recovering has the handler on top, and then the panic. */
static void parse_go(struct lines lines, struct choice *choice)
{
    struct nixie_bytes name = BYTES_ABSENT;
    for (struct line line; next_line(&lines, &line) && line.text.size > 0;) {
        if (line.indent == 0) {
            name = line.text;
        } else if (begins(name, BYTES("panic("))) {
            *choice = (struct choice){0};
        } else if (name.size > 0 && !is_complete(choice) && !begins(name, BYTES("created by "))) {
            if (name.data[name.size - 1] == ')') {
                name = until(name, memrchr(name.data, '(', name.size));
            }
            offer(choice, (struct trace_frame){.function = name},
                  !begins(name, BYTES("runtime.")) && !begins(name, BYTES("runtime/")) &&
                      find(line.text, BYTES("/go/src/")) == NULL &&
                      find(line.text, BYTES("/pkg/mod/")) == NULL);
        }
    }
}

bool trace_parse(struct nixie_bytes text, struct trace *trace)
{
    if (text.size == 0) {
        return false;
    }
    const uint8_t *end = text.data + text.size;
    struct lines lines = {text.data, end};
    struct choice choice = {0};
    const uint8_t *previous = NULL;
    trace->exception = BYTES_ABSENT;
    for (struct line line; next_line(&lines, &line); previous = line.start) {
        if (is_at_frame(&line)) {
            parse_at(text, &line, trace, &choice);
        } else if (is_python_frame(&line)) {
            parse_python((struct lines){line.start, end}, line.indent, trace, &choice);
        } else if (previous != NULL && is_go_place(&line)) {
            trace->exception =
                until(until(text, previous), find(until(text, previous), BYTES("\n")));
            parse_go((struct lines){previous, end}, &choice);
        } else {
            continue;
        }
        memcpy(trace->frames, choice.frames, sizeof trace->frames);
        trace->frame_count = choice.count;
        return trace->exception.size > 0 || choice.count > 0;
    }
    return false;
}
