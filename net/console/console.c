#include "net/console/console.h"

#include <microhttpd.h>

#include "net/console/files.h"

#define DECLARE(symbol, name, type)                                                                \
    extern const uint8_t symbol[];                                                                 \
    extern const size_t symbol##_size;
CONSOLE_FILES(DECLARE)

#define ROW(symbol, name, type) {name, type, symbol, &symbol##_size},
static const struct console_file {
    const char *name;
    const char *content_type;
    const uint8_t *data;
    const size_t *size;
} files[] = {CONSOLE_FILES(ROW)};

/* Trusted Types with no policy make the browser refuse to parse any string as markup or script. */
static const char *const guards[][2] = {
    {"Content-Security-Policy",
     "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
     "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
     "require-trusted-types-for 'script'; trusted-types 'none'"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Referrer-Policy", "no-referrer"},
    {"Cache-Control", "no-cache"},
};

static const struct console_file *find_file(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (strcmp(files[i].name, *name != '\0' ? name : "index.html") == 0) {
            return &files[i];
        }
    }
    return NULL;
}

static void reply_text(struct http_request *request, unsigned status, const char *text)
{
    buffer_printf(&request->out, "%s\n", text);
    http_reply(request, status, "text/plain");
}

void console_admit(struct http_request *request)
{
    for (size_t i = 0; i < COUNT_OF(guards); i++) {
        http_reply_header(request, guards[i][0], guards[i][1]);
    }
    const char *rest = request->path + strlen(CONSOLE_PATH);
    const struct console_file *file = *rest == '/' ? find_file(rest + 1) : NULL;
    if (strcmp(request->method, "GET") != 0 && strcmp(request->method, "HEAD") != 0) {
        http_reply_header(request, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
        reply_text(request, MHD_HTTP_METHOD_NOT_ALLOWED, "The console's files can only be read.");
    } else if (*rest == '\0') {
        /* Relative, so that it holds behind a proxy that adds a prefix. */
        http_reply_header(request, MHD_HTTP_HEADER_LOCATION, "." CONSOLE_PATH "/");
        http_reply(request, MHD_HTTP_MOVED_PERMANENTLY, NULL);
    } else if (file == NULL) {
        reply_text(request, MHD_HTTP_NOT_FOUND, "The console has no such file.");
    } else {
        buffer_append(&request->out, file->data, *file->size);
        http_reply(request, MHD_HTTP_OK, file->content_type);
    }
}
