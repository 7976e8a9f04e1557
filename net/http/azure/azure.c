#include "net/http/azure/azure.h"

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "net/clock.h"
#include "net/http/azure/handlers.h"

/* `SMALL` is for bodies that mean nothing, which some clients send all the same. */
enum { SMALL = 4 << 10, XML_BYTES_MAX = 256 << 10 };

static const struct azure_route {
    enum target target;
    enum nixie_right right;
    const char *method;
    http_handler *handler;
    size_t body_bytes_max;
} routes[] = {
    {TARGET_NAMESPACE, NIXIE_RIGHT_MANAGE, "GET", admin_get_namespace, SMALL},
    {TARGET_QUEUES, NIXIE_RIGHT_MANAGE, "GET", admin_list_entities, SMALL},
    {TARGET_TOPICS, NIXIE_RIGHT_MANAGE, "GET", admin_list_entities, SMALL},
    {TARGET_SUBSCRIPTIONS, NIXIE_RIGHT_MANAGE, "GET", admin_list_entities, SMALL},
    {TARGET_ENTITY, NIXIE_RIGHT_MANAGE, "GET", admin_get_entity, SMALL},
    {TARGET_ENTITY, NIXIE_RIGHT_MANAGE, "PUT", admin_put_entity, XML_BYTES_MAX},
    {TARGET_ENTITY, NIXIE_RIGHT_MANAGE, "DELETE", admin_delete_entity, SMALL},
    {TARGET_RULES, NIXIE_RIGHT_MANAGE, "GET", admin_list_rules, SMALL},
    {TARGET_RULES, NIXIE_RIGHT_MANAGE, "PUT", admin_put_rule, XML_BYTES_MAX},
    {TARGET_RULE, NIXIE_RIGHT_MANAGE, "GET", admin_get_rule, SMALL},
    {TARGET_RULE, NIXIE_RIGHT_MANAGE, "PUT", admin_put_rule, XML_BYTES_MAX},
    {TARGET_RULE, NIXIE_RIGHT_MANAGE, "DELETE", admin_delete_rule, SMALL},
    {TARGET_MESSAGES, NIXIE_RIGHT_SEND, "POST", rest_send, NIXIE_MESSAGE_BYTES_MAX},
    {TARGET_HEAD, NIXIE_RIGHT_LISTEN, "POST", rest_receive, SMALL},
    {TARGET_HEAD, NIXIE_RIGHT_LISTEN, "DELETE", rest_receive, SMALL},
    {TARGET_LOCK, NIXIE_RIGHT_LISTEN, "PUT", rest_settle, SMALL},
    {TARGET_LOCK, NIXIE_RIGHT_LISTEN, "POST", rest_settle, SMALL},
    {TARGET_LOCK, NIXIE_RIGHT_LISTEN, "DELETE", rest_settle, SMALL},
};

static const struct azure_route *find_route(const struct http_request *request)
{
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (routes[i].target == call_of(request)->target &&
            call_method_is(request, routes[i].method)) {
            return &routes[i];
        }
    }
    return NULL;
}

static void refuse_method(struct http_request *request)
{
    struct buffer allowed = {0};
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (routes[i].target == call_of(request)->target) {
            buffer_printf(&allowed, "%s%s", allowed.size > 0 ? ", " : "", routes[i].method);
        }
    }
    http_reply_header(request, "Allow", (const char *)allowed.data);
    buffer_free(&allowed);
    call_refuse_as(request, 405, "This path does not take that method.");
}

static void refuse_body(struct http_request *request, const struct nixie_error *error)
{
    call_refuse_as(request, error->status == NIXIE_TOO_LARGE ? 413 : 503, error->text);
}

/* Versions are months. One that we do not know is served as the last before it, so that a newer
 * SDK keeps working. */
static bool read_version(const struct http_request *request, struct azure_call *call,
                         struct nixie_error *error)
{
    const char *text = http_query(request, "api-version");
    call->version = API_VERSION_COUNT - 1;
    if (text == NULL || call_is_for_messages(call)) {
        return true;
    }
    char date[16];
    int64_t unix_ms = 0;
    (void)snprintf(date, sizeof date, "%.8s-01", text);
    if (!time_parse_ms(nixie_text(date), &unix_ms) || strcmp(text, "2012") < 0 ||
        (strcmp(text, api_version_names[call->version]) > 0 &&
         (uint64_t)unix_ms > clock_unix_ms())) {
        return FAIL(error, NIXIE_INVALID, "The api-version '%.40s' is unknown. Use %s.", text,
                    api_version_names[call->version]);
    }
    while (call->version > 0 && strcmp(text, api_version_names[call->version]) < 0) {
        call->version--;
    }
    return true;
}

static void find_origin(const struct http_request *request, struct azure_call *call)
{
    static const char host_characters[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                          "0123456789.-_:[]";
    const char *host = http_header(request, "Host");
    if (host == NULL || host[0] == '\0' || host[strspn(host, host_characters)] != '\0') {
        host = "localhost";
    }
    (void)snprintf(call->origin, sizeof call->origin, "%s://%s", request->secure ? "https" : "http",
                   host);
}

void azure_admit(struct http_request *request)
{
    struct azure_call *call = request->state = NEW(struct azure_call);
    struct nixie_error form;
    struct nixie_error denial;
    const bool well_formed =
        call_parse_path(request, call, &form) && read_version(request, call, &form);
    const struct azure_route *route = find_route(request);
    find_origin(request, call);
    if (well_formed && !call_check_form(request, &denial)) {
        call_refuse(request, &denial);
        return;
    }
    if (!call_authorize(request, route != NULL ? route->right : NIXIE_RIGHT_MANAGE, &denial)) {
        call_refuse(request, &denial);
    } else if (!well_formed) {
        call_refuse(request, &form);
    } else if (route == NULL) {
        refuse_method(request);
    } else {
        http_accept(request, route->body_bytes_max, route->handler, refuse_body);
    }
}
