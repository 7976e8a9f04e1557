#include "net/http/azure/call.h"

#include <inttypes.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "net/clock.h"

enum { UUID_CHARACTERS = 36 };

/* ---- Paths. Names may hold slashes, so paths are read from their ends. ---- */

/* Returns the last segment, and leaves what is before it; absent if nothing would be left. */
static struct nixie_bytes pop(struct nixie_bytes *path)
{
    const uint8_t *slash = memrchr(path->data, '/', path->size);
    if (slash == NULL) {
        return BYTES_ABSENT;
    }
    const struct nixie_bytes last = bytes_of(slash + 1, path->size - (slash + 1 - path->data));
    path->size -= last.size + 1;
    return last;
}

static bool pop_word(struct nixie_bytes *path, const char *word)
{
    struct nixie_bytes rest = *path;
    if (!bytes_equal_folded(pop(&rest), nixie_text(word))) {
        return false;
    }
    *path = rest;
    return true;
}

/* Each of these leaves the entity's part in `path` if it matches, and spoils it otherwise. */
static bool is_rules(struct nixie_bytes *path)
{
    if (!pop_word(path, "Rules")) {
        return false;
    }
    struct nixie_bytes topic = *path;
    return pop(&topic).data != NULL && pop_word(&topic, "Subscriptions");
}

/* A topic may be named "a/messages", and its subscription like a lock token. */
static bool is_message(struct nixie_bytes *path)
{
    struct nixie_bytes rule = *path;
    return !is_rules(&rule) && !pop_word(path, "Subscriptions") && pop(path).data != NULL &&
           pop_word(path, "messages");
}

static bool matches(const struct http_request *request, enum target target,
                    struct nixie_bytes *path, struct nixie_bytes *item)
{
    const bool posts = call_method_is(request, "POST");
    switch (target) {
    case TARGET_NAMESPACE:
        return bytes_equal_folded(*path, BYTES("$namespaceinfo"));
    case TARGET_QUEUES:
        return bytes_equal_folded(*path, BYTES("$Resources/Queues"));
    case TARGET_TOPICS:
        return bytes_equal_folded(*path, BYTES("$Resources/Topics"));
    case TARGET_RULES:
        return is_rules(path);
    case TARGET_RULE:
        *item = pop(path);
        return is_rules(path);
    case TARGET_MESSAGES:
        return posts && pop_word(path, "messages");
    case TARGET_HEAD:
        return (posts || call_method_is(request, "DELETE")) && pop_word(path, "head") &&
               pop_word(path, "messages");
    case TARGET_LOCK:
        *item = pop(path);
        return !call_method_is(request, "GET") && item->size == UUID_CHARACTERS &&
               item->data[8] == '-' && is_message(path);
    case TARGET_SUBSCRIPTIONS:
        /* Twice over, it is a subscription's own name. */
        return pop_word(path, "Subscriptions") && !pop_word(path, "Subscriptions");
    case TARGET_ENTITY:
        return true;
    }
    UNREACHABLE();
}

bool call_parse_path(const struct http_request *request, struct azure_call *call,
                     struct nixie_error *error)
{
    call->path = nixie_text(request->path + strspn(request->path, "/"));
    while (call->path.size > 0 && call->path.data[call->path.size - 1] == '/') {
        call->path.size--;
    }
    for (call->target = 0;; call->target++) {
        struct nixie_bytes entity = call->path;
        call->item = BYTES_ABSENT;
        if (matches(request, call->target, &entity, &call->item)) {
            call->entity = entity;
            return call->target <= TARGET_TOPICS ||
                   nixie_address_parse(entity, &call->address, error);
        }
    }
}

/* Elsewhere a parameter that is passed over costs nobody a message. */
static bool check_parameter(void *error, const char *name, const char *value)
{
    (void)value;
    return strcasecmp(name, "api-version") == 0 || strcasecmp(name, "timeout") == 0 ||
           strcasecmp(name, "enrich") == 0 ||
           FAIL(error, NIXIE_INVALID, "The query's parameter '%.80s' is unknown here.", name);
}

bool call_check_form(const struct http_request *request, struct nixie_error *error)
{
    const struct azure_call *call = call_of(request);
    if (call->address.place != NIXIE_MAIN && !call_is_for_messages(call)) {
        return FAIL(
            error, NIXIE_NOT_ALLOWED,
            "The subqueues of '%s' are not read, created, changed or deleted apart from it.",
            call->address.path);
    }
    const bool takes = call_method_is(request, "DELETE") || call->target == TARGET_HEAD;
    const struct nixie_bytes entity =
        call->target == TARGET_ENTITY ? nixie_text(request->path) : call->entity;
    return http_check_headers(request, call_is_for_messages(call) ? NULL : "If-Match", error) &&
           (!takes || (http_check_path_is_whole(entity, error) &&
                       http_each_query(request, check_parameter, error)));
}

bool call_query_number(const struct http_request *request, const char *name, uint64_t max,
                       uint64_t *number, struct nixie_error *error)
{
    const char *text = http_query(request, name);
    if (text == NULL) {
        return true;
    }
    *number = strtoull(text, NULL, 10);
    return (text[0] != '\0' && text[strspn(text, "0123456789")] == '\0' && *number <= max) ||
           FAIL(error, NIXIE_INVALID, "%s must be a whole number from 0 to %" PRIu64 ".", name,
                max);
}

/* ---- Authorisation ---- */

static bool token_allows(struct http_request *request, const char *token, struct resource resource,
                         unsigned rights, struct grant *grant, struct nixie_error *error)
{
    const uint64_t now_ms = clock_unix_ms();
    return grant_from_token(nixie_text(token), resource, http_keys(request), now_ms, grant,
                            error) &&
           (grant_allows(grant, resource, rights, now_ms) ||
            FAIL(error, NIXIE_UNAUTHORIZED, "This needs the %s right on '%.*s'.",
                 grant_right_name(rights), BYTES_FORMAT(resource.path)));
}

/* Clients sign the URL that they ask for, so a token's scope is held against that whole path. */
bool call_authorize(struct http_request *request, enum nixie_right right, struct nixie_error *error)
{
    const struct azure_call *call = call_of(request);
    const char *header = http_header(request, "Authorization");
    if (!token_is_signature(nixie_text(header))) {
        return http_authorize(request, call->address.path_size > 0 ? &call->address : NULL, right,
                              error);
    }
    struct resource_path path;
    resource_path_set(&path, call->path); /* What is cut off is too deep for a scope to name. */
    const struct resource resource = {resource_path_bytes(&path), address_root(&call->address)};
    return token_allows(request, header, resource, right, &request->grant, error);
}

/* The JavaScript SDK signs the supplement for a bare "host:port", and means the whole namespace.
 * That could as well be an entity's name, unless it is the host that the main token was signed for.
 */
static bool is_for_own_host(const struct http_request *request, const struct sas_token *supplement)
{
    struct sas_token token;
    struct nixie_error error;
    char url[TOKEN_BYTES_MAX];
    size_t size = 0;
    if (!token_parse(nixie_text(http_header(request, "Authorization")), &token, &error) ||
        !percent_decode(token.signed_resource, url, sizeof url, &size) ||
        strstr(url, "://") == NULL) {
        return false;
    }
    const char *host = strstr(url, "://") + 3;
    char audience[RESOURCE_PATH_BYTES];
    return percent_decode(supplement->signed_resource, audience, sizeof audience, &size) &&
           bytes_equal_folded(bytes_of(audience, size), bytes_of(host, strcspn(host, "/")));
}

bool call_may_forward_to(struct http_request *request, const struct nixie_address *target,
                         const char *supplement)
{
    struct nixie_error error;
    struct sas_token token;
    struct grant grant;
    const char *text = http_header(request, supplement);
    if (http_permits(request, target, NIXIE_RIGHT_SEND, &error)) {
        return true;
    }
    if (!token_parse(nixie_text(text), &token, &error)) {
        return false;
    }
    struct resource_path path;
    struct resource resource = resource_of_address(target, &path);
    if (is_for_own_host(request, &token)) {
        resource.path = resource_path_bytes(&token.scope);
    }
    return token_allows(request, text, resource, NIXIE_RIGHT_SEND, &grant, &error);
}

/* ---- Refusals ---- */

void call_refuse_as(struct http_request *request, unsigned status, const char *text)
{
    char detail[sizeof((struct nixie_error){0}.text) + 32];
    if (status == 400 || status == 404 || status == 409) {
        (void)snprintf(detail, sizeof detail, "SubCode=%u00. %s", status, text);
        text = detail;
    }
    request->out.size = 0;
    xmlTextWriter *writer = xml_start(&request->out);
    xml_open(writer, "Error");
    xml_number(writer, "Code", status);
    xml_element(writer, "Detail", text);
    xml_finish(writer);
    http_reply(request, status, "application/xml; charset=utf-8");
}

static unsigned status_of(const struct http_request *request, enum nixie_status status)
{
    const bool for_messages = call_is_for_messages(call_of(request));
    switch (status) {
    case NIXIE_INVALID:
    case NIXIE_OUT_OF_RANGE:
    case NIXIE_NOT_ALLOWED:
        return 400;
    case NIXIE_UNAUTHORIZED:
        return 401;
    case NIXIE_DISABLED:
    case NIXIE_FULL:
    case NIXIE_DISK_FULL:
        return 403;
    case NIXIE_TOO_LARGE:
        return for_messages ? 403 : 413;
    case NIXIE_NOT_FOUND:
        return for_messages ? 410 : 404;
    case NIXIE_LOCK_LOST:
    case NIXIE_SESSION_LOCK_LOST:
    case NIXIE_MESSAGE_NOT_FOUND:
        return 404;
    case NIXIE_EXISTS:
    case NIXIE_FAULTED:
        return 409;
    case NIXIE_BUSY:
        return 503;
    default:
        return 500;
    }
}

void call_refuse(struct http_request *request, const struct nixie_error *error)
{
    call_refuse_as(request, status_of(request, error->status), error->text);
}
