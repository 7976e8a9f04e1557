#include "net/console/console.h"
#include "net/http/api/api.h"
#include "net/http/azure/azure.h"
#include "net/http/exchange.h"

static void report_health(struct http_request *request)
{
    buffer_printf(&request->out, "{\"status\":\"healthy\",\"message\":\"Service is healthy.\"}");
    http_reply(request, MHD_HTTP_OK, "application/json");
}

static void show_console(struct http_request *request)
{
    /* Relative, so that it holds behind a proxy that adds a prefix. */
    http_reply_header(request, MHD_HTTP_HEADER_LOCATION, "." CONSOLE_PATH "/");
    http_reply(request, MHD_HTTP_FOUND, NULL);
}

static bool is_browser_at_root(const struct http_request *request)
{
    const char *accepted = http_header(request, MHD_HTTP_HEADER_ACCEPT);
    return strcmp(request->path, "/") == 0 && strcmp(request->method, "GET") == 0 &&
           accepted != NULL && strstr(accepted, "text/html") != NULL &&
           http_header(request, MHD_HTTP_HEADER_AUTHORIZATION) == NULL;
}

static const struct route {
    const char *path;
    bool and_below;
    http_handler *admit;
} routes[] = {
    {"/health", false, report_health},
    {"/metrics", false, api_admit},
    {"/$api", true, api_admit},
    {CONSOLE_PATH, true, console_admit},
};

static bool matches(const struct route *route, const char *path)
{
    const size_t size = strlen(route->path);
    return strncmp(path, route->path, size) == 0 &&
           (path[size] == '\0' || (route->and_below && path[size] == '/'));
}

void http_route(struct http_request *request)
{
    /* Azure's clients always name a version, so a queue may be called "health". */
    const bool for_azure = http_query(request, "api-version") != NULL;
    for (size_t i = 0; i < COUNT_OF(routes) && !for_azure; i++) {
        if (matches(&routes[i], request->path)) {
            routes[i].admit(request);
            return;
        }
    }
    (!for_azure && is_browser_at_root(request) ? show_console : azure_admit)(request);
}
