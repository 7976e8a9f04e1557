/* The course of a call: find its route, authorise it, parse it, run it and answer. */
#include "net/http/api/api.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <strings.h>

#include "net/http/api/call.h"

static unsigned http_status_of(enum nixie_status status)
{
    switch (status) {
    case NIXIE_INVALID:
    case NIXIE_OUT_OF_RANGE:
    case NIXIE_NOT_ALLOWED:
        return MHD_HTTP_BAD_REQUEST;
    case NIXIE_UNAUTHORIZED:
        return MHD_HTTP_FORBIDDEN;
    case NIXIE_NOT_FOUND:
    case NIXIE_MESSAGE_NOT_FOUND:
        return MHD_HTTP_NOT_FOUND;
    case NIXIE_LOCK_LOST:
    case NIXIE_SESSION_LOCK_LOST:
        return MHD_HTTP_GONE;
    case NIXIE_TOO_LARGE:
        return MHD_HTTP_CONTENT_TOO_LARGE;
    case NIXIE_BUSY:
        return MHD_HTTP_SERVICE_UNAVAILABLE;
    case NIXIE_DISK_FULL:
        return MHD_HTTP_INSUFFICIENT_STORAGE;
    case NIXIE_SYSTEM:
        return MHD_HTTP_INTERNAL_SERVER_ERROR;
    default:
        return MHD_HTTP_CONFLICT;
    }
}

static void reply_error(struct http_request *request, unsigned status,
                        const struct nixie_error *error)
{
    struct json_object *object = json_object_new_object();
    json_put_text(object, "error", nixie_status_name(error->status));
    json_put_text(object, "message", error->text);
    api_reply_json(request, status, object);
    json_object_put(object);
}

static void refuse(struct http_request *request, const struct nixie_error *error)
{
    reply_error(request, http_status_of(error->status), error);
}

/* ---- Running ---- */

static bool takes_parameter(const struct api_route *route, const char *name)
{
    for (const char *const *known = route->parameters; known != NULL && *known != NULL; known++) {
        if (strcmp(*known, name) == 0) {
            return true;
        }
    }
    return route->scope != API_NAMESPACE && strcmp(name, "entity") == 0;
}

/* A misspelt condition must not pass for none. */
static bool add_parameter(void *context, const char *name, const char *value)
{
    struct api_call *call = context;
    struct json_object *earlier = json_at(call->query, name);
    if (earlier != NULL && strcmp(name, "reason") == 0) {
        if (!json_object_is_type(earlier, json_type_array)) {
            struct json_object *array = json_object_new_array();
            json_object_array_add(array, json_object_get(earlier));
            json_object_object_add(call->query, name, array);
        }
        json_object_array_add(json_at(call->query, name), json_object_new_string(value));
        return true;
    }
    if (!takes_parameter(call->route, name) || earlier != NULL) {
        return FAIL(&call->error, NIXIE_INVALID, "The query's parameter '%.*s' is %s.",
                    BYTES_FORMAT(bytes_prefix(nixie_text(name), 80)),
                    earlier != NULL ? "given twice" : "unknown here");
    }
    json_object_object_add(call->query, name, json_object_new_string(value));
    return true;
}

static bool read_body(struct api_call *call)
{
    return call->request->body.size == 0 ||
           (http_claim_memory(call->request, json_parse_cost_bytes(call->request->body),
                              &call->error) &&
            json_parse(call->request->body, &call->body, &call->error) &&
            (json_object_is_type(call->body, json_type_object) ||
             FAIL(&call->error, NIXIE_INVALID, "The body must be an object, in { }.")));
}

static void run(struct http_request *request)
{
    struct api_call *call = request->state;
    call->query = json_object_new_object();
    call->reply = json_object_new_object();
    if (!http_each_query(request, add_parameter, call) || !read_body(call) ||
        !call->route->handler(call)) {
        refuse(request, &call->error);
    } else if (request->status == 0) {
        api_reply_json(request, MHD_HTTP_OK, call->reply);
    }
    nixie_request_release(http_port(request), &call->asked);
    json_object_put(call->query);
    json_object_put(call->body);
    json_object_put(call->reply);
}

/* ---- Admitting ---- */

/* A proxy may end TLS or rewrite Host, so what a modern browser says itself counts first. */
static bool is_same_origin(const struct http_request *request)
{
    const char *site = http_header(request, "Sec-Fetch-Site");
    if (site != NULL) {
        return strcmp(site, "same-origin") == 0 || strcmp(site, "none") == 0;
    }
    const char *origin = http_header(request, "Origin");
    const char *host = http_header(request, "Host");
    const char *authority = origin != NULL ? strstr(origin, "://") : NULL;
    return origin == NULL || (authority && host && strcasecmp(authority + 3, host) == 0);
}

/* Returns 0, or the status to refuse with. */
static unsigned find_route(struct api_call *call)
{
    struct http_request *request = call->request;
    const char *method = strcmp(request->method, "HEAD") == 0 ? "GET" : request->method;
    struct buffer allowed = {0};
    for (const struct api_route *route = api_routes; route->path != NULL; route++) {
        if (strcmp(route->path, request->path) == 0) {
            call->route = strcmp(route->method, method) == 0 ? route : call->route;
            buffer_printf(&allowed, "%s%s", allowed.size > 0 ? ", " : "", route->method);
        }
    }
    unsigned status = 0;
    if (allowed.size == 0) {
        status = MHD_HTTP_NOT_FOUND;
        error_set(&call->error, NIXIE_NOT_FOUND, "No such route: see /$api/openapi.json.");
    } else if (call->route == NULL) {
        status = MHD_HTTP_METHOD_NOT_ALLOWED;
        error_set(&call->error, NIXIE_NOT_ALLOWED, "This route takes %s.", allowed.data);
        http_reply_header(request, MHD_HTTP_HEADER_ALLOW, (const char *)allowed.data);
    }
    buffer_free(&allowed);
    return status;
}

static bool find_address(struct api_call *call)
{
    const char *entity = http_query(call->request, "entity");
    if (entity == NULL || call->route->scope == API_NAMESPACE) {
        return (call->route->scope != API_ENTITY && call->route->scope != API_PLACE) ||
               FAIL(&call->error, NIXIE_INVALID, "The query must give 'entity'.");
    }
    call->address = &call->parsed_address;
    const bool may_remove =
        strcmp(call->route->method, "GET") != 0 && call->route->rights != NIXIE_RIGHT_SEND;
    return nixie_address_parse(nixie_text(entity), &call->parsed_address, &call->error) &&
           (!may_remove || http_check_path_is_whole(nixie_text(entity), &call->error));
}

/* Returns 0, or the status to refuse with. A 401 has no WWW-Authenticate, which would make a
 * browser put its own dialog over the console. */
static unsigned check(struct api_call *call)
{
    if (!is_same_origin(call->request)) {
        error_set(&call->error, NIXIE_UNAUTHORIZED, "Pages of other origins may not use this API.");
        return MHD_HTTP_FORBIDDEN;
    }
    const unsigned status = find_route(call);
    if (status != 0) {
        return status;
    }
    if (!find_address(call) || !http_check_headers(call->request, NULL, &call->error)) {
        return MHD_HTTP_BAD_REQUEST;
    }
    struct nixie_address whole = call->parsed_address;
    whole.place = NIXIE_MAIN;
    const bool on_whole = call->route->scope == API_ENTITY || call->route->scope == API_EITHER;
    const struct nixie_address *target = call->address != NULL && on_whole ? &whole : call->address;
    if (!http_authenticate(call->request, target, &call->error)) {
        return MHD_HTTP_UNAUTHORIZED;
    }
    return http_permits(call->request, target, call->route->rights, &call->error)
               ? 0
               : MHD_HTTP_FORBIDDEN;
}

void api_admit(struct http_request *request)
{
    struct api_call *call = NEW(struct api_call);
    call->request = request;
    request->state = call;
    http_reply_header(request, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store");
    const unsigned status = check(call);
    if (status != 0) {
        reply_error(request, status, &call->error);
    } else {
        http_accept(request, call->route->body_bytes_max, run, refuse);
    }
}
