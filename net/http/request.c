#include <poll.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "net/http/exchange.h"
#include "net/http/server.h"

/* Closing a socket that has unread input resets it, which can lose the reply. So a refused body of
 * up to this size is read and thrown away. */
enum { DISCARD_BYTES_MAX = 4 << 20 };

struct exchange *exchange_create(struct nixie *nixie, struct http_shared *shared,
                                 struct MHD_Connection *connection, const char *target)
{
    struct exchange *exchange = NEW(struct exchange);
    exchange->request.nixie = nixie;
    exchange->shared = shared;
    exchange->connection = connection;
    exchange->target = memory_copy(target, strlen(target));
    return exchange;
}

static void drop_body(struct exchange *exchange)
{
    exchange->shared->body_bytes -= exchange->claimed_bytes;
    exchange->claimed_bytes = 0;
    buffer_free(&exchange->body);
}

void exchange_destroy(struct exchange *exchange)
{
    exchange->shared->requests -= exchange->accepted;
    drop_body(exchange);
    buffer_free(&exchange->headers);
    buffer_free(&exchange->request.out);
    free(exchange->request.state);
    free(exchange->target);
    free(exchange);
}

/* ---- Reading ---- */

const char *http_header(const struct http_request *request, const char *name)
{
    return MHD_lookup_connection_value(exchange_of(request)->connection, MHD_HEADER_KIND, name);
}

const char *http_query(const struct http_request *request, const char *name)
{
    const char *value = NULL;
    if (MHD_lookup_connection_value_n(exchange_of(request)->connection, MHD_GET_ARGUMENT_KIND, name,
                                      strlen(name), &value, NULL) != MHD_YES) {
        return NULL;
    }
    return value != NULL ? value : "";
}

struct visit {
    http_visitor *visitor;
    void *context;
    bool going;
};

static enum MHD_Result visit_value(void *context, enum MHD_ValueKind kind, const char *name,
                                   const char *value)
{
    (void)kind;
    struct visit *visit = context;
    visit->going = *name == '\0' || visit->visitor(visit->context, name, value ? value : "");
    return visit->going ? MHD_YES : MHD_NO;
}

static bool each_value(const struct http_request *request, enum MHD_ValueKind kind,
                       struct visit visit)
{
    MHD_get_connection_values(exchange_of(request)->connection, kind, visit_value, &visit);
    return visit.going;
}

bool http_each_header(const struct http_request *request, http_visitor *visit, void *context)
{
    return each_value(request, MHD_HEADER_KIND, (struct visit){visit, context, true});
}

bool http_each_query(const struct http_request *request, http_visitor *visit, void *context)
{
    return each_value(request, MHD_GET_ARGUMENT_KIND, (struct visit){visit, context, true});
}

bool http_check_headers(const struct http_request *request, const char *honoured,
                        struct nixie_error *error)
{
    static const char *const names[] = {
        "If-Match",      "If-None-Match",          "If-Unmodified-Since",
        "Content-Range", "X-HTTP-Method-Override", "X-HTTP-Method"};
    const bool reads = strcmp(request->method, "GET") == 0 || strcmp(request->method, "HEAD") == 0;
    for (size_t i = 0; i < COUNT_OF(names) && !reads; i++) {
        if (http_header(request, names[i]) != NULL &&
            (honoured == NULL || strcmp(names[i], honoured) != 0)) {
            return FAIL(error, NIXIE_INVALID, "The header %s is not supported here.", names[i]);
        }
    }
    return true;
}

bool http_check_path_is_whole(struct nixie_bytes path, struct nixie_error *error)
{
    return path.size == 0 || path.data[path.size - 1] != '/' ||
           FAIL(error, NIXIE_INVALID,
                "'%.*s' ends in '/', as if a shell had taken $DeadLetterQueue for a variable. Put "
                "the "
                "name in single quotes, or leave the '/' out.",
                BYTES_FORMAT(bytes_prefix(path, NIXIE_PATH_BYTES)));
}

static uint64_t declared_body_bytes(const struct http_request *request)
{
    const char *length = http_header(request, MHD_HTTP_HEADER_CONTENT_LENGTH);
    return length != NULL ? strtoull(length, NULL, 10) : 0;
}

static bool refuse_busy(struct nixie_error *error)
{
    return FAIL(error, NIXIE_BUSY, "Too many HTTP requests are under way. Try again shortly.");
}

bool http_claim_memory(struct http_request *request, size_t bytes, struct nixie_error *error)
{
    struct exchange *exchange = exchange_of(request);
    if (exchange->claimed_bytes + bytes > HTTP_BODIES_BYTES_MAX / 2) {
        return FAIL(error, NIXIE_TOO_LARGE, "Reading this request would take too much memory.");
    }
    exchange->claimed_bytes += bytes;
    return atomic_fetch_add(&exchange->shared->body_bytes, bytes) + bytes <=
               HTTP_BODIES_BYTES_MAX ||
           refuse_busy(error);
}

struct nixie_port *http_port(struct http_request *request)
{
    ASSERT(exchange_of(request)->port != NULL);
    return exchange_of(request)->port;
}

bool http_is_abandoned(const struct http_request *request)
{
    const struct exchange *exchange = exchange_of(request);
    struct pollfd socket = {
        .fd = MHD_get_connection_info(exchange->connection, MHD_CONNECTION_INFO_CONNECTION_FD)
                  ->connect_fd,
        .events = POLLRDHUP};
    return exchange->shared->stopping || poll(&socket, 1, 0) > 0;
}

/* ---- Replying ---- */

bool http_reply_header(struct http_request *request, const char *name, const char *value)
{
    static const char name_characters[] = "!#$%&'*+-.^_`|~0123456789abcdefghijklmnopqrstuvwxyz"
                                          "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
    if (*name == '\0' || *value == '\0' || name[strspn(name, name_characters)] != '\0') {
        return false;
    }
    for (const unsigned char *at = (const unsigned char *)value; *at != '\0'; at++) {
        if ((*at < ' ' && *at != '\t') || *at == 0x7f) {
            return false;
        }
    }
    buffer_append(&exchange_of(request)->headers, name, strlen(name) + 1);
    buffer_append(&exchange_of(request)->headers, value, strlen(value) + 1);
    return true;
}

void http_reply(struct http_request *request, unsigned status, const char *content_type)
{
    request->status = status;
    if (content_type != NULL) {
        http_reply_header(request, MHD_HTTP_HEADER_CONTENT_TYPE, content_type);
    }
}

static enum MHD_Result queue_reply(struct exchange *exchange)
{
    struct http_request *request = &exchange->request;
    ASSERT(request->status != 0);
    struct MHD_Response *response = MHD_create_response_from_buffer(
        request->out.size, request->out.data, MHD_RESPMEM_PERSISTENT);
    if (response == NULL) {
        return MHD_NO;
    }
    http_reply_header(request, "X-Content-Type-Options", "nosniff");
    for (size_t at = 0; at < exchange->headers.size;) {
        const char *name = (const char *)exchange->headers.data + at;
        const char *value = name + strlen(name) + 1;
        MHD_add_response_header(response, name, value);
        at += strlen(name) + strlen(value) + 2;
    }
    const enum MHD_Result result =
        MHD_queue_response(exchange->connection, request->status, response);
    MHD_destroy_response(response);
    return result;
}

/* ---- The course of a request ---- */

static void refuse_as(struct exchange *exchange, enum nixie_status status)
{
    struct nixie_error error;
    if (status == NIXIE_TOO_LARGE) {
        error_set(&error, status, "The request's body is larger than the %zu bytes allowed here.",
                  exchange->body_bytes_max);
    } else {
        refuse_busy(&error);
    }
    drop_body(exchange);
    exchange->refuse(&exchange->request, &error);
}

void http_accept(struct http_request *request, size_t body_bytes_max, http_handler *handler,
                 http_refuser *refuse)
{
    struct exchange *exchange = exchange_of(request);
    exchange->handler = handler;
    exchange->refuse = refuse;
    exchange->body_bytes_max = body_bytes_max;
    if (declared_body_bytes(request) > body_bytes_max) {
        refuse_as(exchange, NIXIE_TOO_LARGE);
    } else if (++exchange->shared->requests > HTTP_REQUESTS_MAX) {
        exchange->shared->requests--;
        refuse_as(exchange, NIXIE_BUSY);
    } else {
        exchange->accepted = true;
    }
}

bool exchange_begin(struct exchange *exchange, const char *method, const char *path)
{
    struct http_request *request = &exchange->request;
    /* A NUL would cut a name short, and so name something else. */
    const bool well_formed = path[0] == '/' && strstr(exchange->target, "%00") == NULL;
    exchange->target[strcspn(exchange->target, "?")] = '\0';
    request->raw_path = exchange->target;
    request->method = method;
    request->path = path;
    if (!well_formed) {
        buffer_printf(&request->out, "The URL must be a path, and hold no NUL.\n");
        http_reply(request, MHD_HTTP_BAD_REQUEST, "text/plain");
    }
    return well_formed;
}

enum MHD_Result exchange_answer_head(struct exchange *exchange)
{
    const struct http_request *request = &exchange->request;
    const bool at_once =
        request->status != 0 && (declared_body_bytes(request) > DISCARD_BYTES_MAX ||
                                 http_header(request, MHD_HTTP_HEADER_EXPECT) != NULL);
    return at_once ? queue_reply(exchange) : MHD_YES;
}

void exchange_take(struct exchange *exchange, struct nixie_bytes part)
{
    if (exchange->request.status != 0) {
        return;
    }
    if (exchange->body.size + part.size > exchange->body_bytes_max) {
        refuse_as(exchange, NIXIE_TOO_LARGE);
        return;
    }
    buffer_append(&exchange->body, part.data, part.size);
    struct nixie_error error;
    if (!http_claim_memory(&exchange->request, part.size, &error)) {
        refuse_as(exchange, NIXIE_BUSY);
    }
}

enum MHD_Result exchange_finish(struct exchange *exchange)
{
    struct http_request *request = &exchange->request;
    if (request->status != 0) {
        return queue_reply(exchange);
    }
    exchange->port = nixie_port_open(request->nixie);
    if (exchange->port == NULL) {
        refuse_as(exchange, NIXIE_BUSY);
        return queue_reply(exchange);
    }
    *buffer_reserve(&exchange->body, 1) = '\0';
    request->body = buffer_bytes(&exchange->body);
    exchange->handler(request);
    nixie_port_close(exchange->port);
    drop_body(exchange);
    return queue_reply(exchange);
}
