#include "net/console/console.h"
#include "net/http/api/api.h"
#include "net/http/azure/azure.h"
#include "net/http/exchange.h"

static void report_health(struct http_request *request)
{
    buffer_printf(&request->out, "{\"status\":\"healthy\",\"message\":\"Service is healthy.\"}");
    http_reply(request, MHD_HTTP_OK, "application/json");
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
    azure_admit(request);
}
