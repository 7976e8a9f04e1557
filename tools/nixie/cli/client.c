#include "tools/nixie/cli/client.h"

#include <curl/curl.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/base/spelling.h"
#include "net/clock.h"
#include "tools/nixie/cli/connection.h"

enum { TOKEN_LIFE_MS = 3600000, HTTP_OK = 200 };

static struct {
    CURL *curl;
    struct connection connection;
    struct buffer origin; /* "http://host:port" */
    struct buffer reply;
    char cause[CURL_ERROR_SIZE];
} client;

static size_t gather(char *data, size_t size, size_t count, void *reply)
{
    buffer_append(reply, data, size * count);
    return size * count;
}

static void disconnect(void)
{
    curl_easy_cleanup(client.curl);
    buffer_free(&client.origin);
    buffer_free(&client.reply);
}

static bool prepare(const struct invocation *invocation)
{
    const struct connection *connection = &client.connection;
    if (connection_find(invocation, &client.connection) != EXIT_OK) {
        return false;
    }
    CURL *curl = client.curl = curl_easy_init();
    ASSERT(curl != NULL);
    atexit(disconnect);
    buffer_printf(&client.origin, "%s://", connection->string.tls ? "https" : "http");
    connection_string_authority(&connection->string, &client.origin);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, gather);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &client.reply);
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, client.cause);
    connection_configure(connection, curl);
    return true;
}

static void add_parameter(struct buffer *url, const char *name, const char *value)
{
    buffer_printf(url, "%c%s=", memchr(url->data, '?', url->size) != NULL ? '&' : '?', name);
    percent_encode(nixie_text(value), url);
}

static void set_url(struct client_request call)
{
    struct buffer url = {0};
    buffer_printf(&url, "%s/$api/%s", client.origin.data, call.route);
    if (call.entity != NULL) {
        add_parameter(&url, "entity", call.entity);
    }
    if (call.query != NULL) {
        json_object_object_foreach (call.query, name, value) {
            if (!json_object_is_type(value, json_type_array)) {
                add_parameter(&url, name, json_object_get_string(value));
            }
            JSON_EACH (element, value) {
                add_parameter(&url, name, json_object_get_string(element));
            }
        }
    }
    buffer_append_byte(&url, '\0');
    curl_easy_setopt(client.curl, CURLOPT_URL, (const char *)url.data);
    buffer_free(&url);
}

static CURLcode perform(struct client_request call)
{
    struct buffer authorization = {0};
    buffer_printf(&authorization, "Authorization: ");
    connection_string_token(&client.connection.string, clock_unix_ms() + TOKEN_LIFE_MS,
                            &authorization);
    struct curl_slist *headers = curl_slist_append(NULL, (const char *)authorization.data);
    buffer_free(&authorization);
    set_url(call);
    curl_easy_setopt(client.curl, CURLOPT_HTTPGET, 1L);
    if (call.body != NULL) {
        const struct nixie_bytes body = json_compact(call.body);
        headers = curl_slist_append(headers, "Content-Type: application/json");
        curl_easy_setopt(client.curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)body.size);
        curl_easy_setopt(client.curl, CURLOPT_POSTFIELDS, body.data);
    }
    /* libcurl sends a request again if a connection that it reused dies without an answer, and a
     * change must not be made twice. */
    curl_easy_setopt(client.curl, CURLOPT_FRESH_CONNECT, (long)(strcmp(call.method, "POST") == 0));
    curl_easy_setopt(client.curl, CURLOPT_CUSTOMREQUEST, call.method);
    curl_easy_setopt(client.curl, CURLOPT_HTTPHEADER, headers);
    client.reply.size = 0;
    client.cause[0] = '\0';
    const CURLcode code = curl_easy_perform(client.curl);
    curl_slist_free_all(headers);
    return code;
}

static void explain(CURLcode code, struct nixie_error *error)
{
    const char *hint = code == CURLE_COULDNT_CONNECT ? " Is the broker running?"
                       : code == CURLE_PEER_FAILED_VERIFICATION
                           ? " Give its authority with --ca-file."
                           : "";
    const bool has_details = code != CURLE_COULDNT_CONNECT && client.cause[0] != '\0';
    error_set(error, NIXIE_SYSTEM, "no answer from %s: %s.%s", client.origin.data,
              has_details ? client.cause : curl_easy_strerror(code), hint);
}

static enum nixie_status status_named(const char *name)
{
    enum nixie_status status = NIXIE_INVALID;
    while (status < NIXIE_SYSTEM && strcmp(nixie_status_name(status), name) != 0) {
        status++;
    }
    return status;
}

static bool explain_refusal(long status, struct nixie_error *error)
{
    OWNED_JSON reply = NULL;
    json_parse(buffer_bytes(&client.reply), &reply, error);
    return json_at(reply, "message") != NULL
               ? FAIL(error, status_named(json_text_at(reply, "error")), "%s",
                      json_text_at(reply, "message"))
               : FAIL(error, NIXIE_SYSTEM,
                      "%s answered with HTTP status %ld, and not as nixie does.",
                      client.origin.data, status);
}

static bool fetch_once(const struct invocation *invocation, struct client_request call,
                       struct nixie_error *error)
{
    error->status = NIXIE_OK;
    if (client.curl == NULL && !prepare(invocation)) {
        return false;
    }
    const CURLcode code = perform(call);
    if (code != CURLE_OK) {
        explain(code, error);
        return false;
    }
    long status = 0;
    curl_easy_getinfo(client.curl, CURLINFO_RESPONSE_CODE, &status);
    return (status == HTTP_OK && client.reply.size > 0 && client.reply.data[0] == '{') ||
           explain_refusal(status, error);
}

/* ---- Names as people type them ---- */

/* The entity that an error says is missing, or absent. */
static struct nixie_bytes missing_entity(const struct nixie_error *error)
{
    static const char before[] = "The messaging entity '";
    const char *name = error->text + strlen(before);
    return error->status == NIXIE_NOT_FOUND && strncmp(error->text, before, strlen(before)) == 0
               ? bytes_of(name, strcspn(name, "'"))
               : BYTES_ABSENT;
}

/* Leaves the answer in `client.reply`. "events/audit" is a queue if there is one, and else a
 * subscription. A call that found no entity did nothing, so it can be made again. */
static bool fetch(const struct invocation *invocation, struct client_request call,
                  struct nixie_error *error)
{
    if (fetch_once(invocation, call, error)) {
        return true;
    }
    struct nixie_address typed;
    struct nixie_error second;
    if (call.entity == NULL || !nixie_address_parse(nixie_text(call.entity), &typed, &second) ||
        typed.root_size < typed.path_size || strchr(typed.path, '/') == NULL ||
        json_at(call.query, "kind") != NULL ||
        !bytes_equal_folded(missing_entity(error), nixie_text(typed.path))) {
        return false;
    }
    const char *slash = strrchr(typed.path, '/');
    char whole[2 * NIXIE_PATH_BYTES];
    snprintf(whole, sizeof whole, "%.*s/Subscriptions%s", (int)(slash - typed.path), typed.path,
             slash);
    const size_t size = strlen(whole);
    snprintf(whole + size, sizeof whole - size, "%s", nixie_place_suffix(typed.place));
    call.entity = whole;
    if (fetch_once(invocation, call, &second)) {
        error->status = NIXIE_OK;
        return true;
    }
    if (!bytes_equal_folded(missing_entity(&second), bytes_of(whole, size)) &&
        nixie_address_parse(nixie_text(whole), &typed, &(struct nixie_error){0})) {
        *error = second;
    }
    return false;
}

static void offer_entities(struct spelling *spelling, struct json_object *entities,
                           char best[NIXIE_PATH_BYTES])
{
    JSON_EACH (entity, entities) {
        const char *path = json_text_at(entity, "entity");
        const char *middle = strstr(path, "/Subscriptions/");
        char brief[NIXIE_PATH_BYTES] = "";
        if (middle != NULL) {
            snprintf(brief, sizeof brief, "%.*s%s", (int)(middle - path), path, strrchr(path, '/'));
        }
        const bool whole = spelling_offer(spelling, path);
        if ((middle != NULL && (spelling_offer(spelling, brief) ||
                                spelling_offer(spelling, strrchr(path, '/') + 1))) ||
            whole) {
            snprintf(best, NIXIE_PATH_BYTES, "%s", path);
        }
    }
}

/* Leaves `best` empty if nothing is near, or the key may not list entities. */
static void guess_entity(const struct invocation *invocation, struct nixie_bytes typed,
                         char best[NIXIE_PATH_BYTES])
{
    struct spelling spelling = {.typed = typed};
    struct nixie_error error;
    OWNED_JSON brief = json_object_new_object();
    OWNED_JSON kind = json_object_new_object();
    json_put_flag(brief, "brief", true);
    json_put_text(kind, "kind", "topic");
    OWNED_JSON stats =
        client_try(invocation, (struct client_request){"GET", "stats", .query = brief}, &error);
    OWNED_JSON topics =
        client_try(invocation, (struct client_request){"GET", "entities", .query = kind}, &error);
    offer_entities(&spelling, json_at(stats, "stats"), best);
    offer_entities(&spelling, json_at(topics, "entities"), best);
}

static void print_cause(const struct invocation *invocation, const struct nixie_error *error)
{
    char best[NIXIE_PATH_BYTES] = "";
    const struct nixie_bytes missing = missing_entity(error);
    if (missing.data != NULL) {
        guess_entity(invocation, missing, best);
    }
    if (best[0] != '\0' && !bytes_equal_folded(missing, nixie_text(best))) {
        command_fail("%s Did you mean '%s'?", error->text, best);
    } else if (error->status == NIXIE_UNAUTHORIZED && strstr(error->text, "a key named") != NULL) {
        /* The broker does not tell a stranger that the key exists elsewhere. */
        command_fail("%s The key is wrong, or it belongs to one entity and opens only that.",
                     error->text);
    } else if (error->status != NIXIE_OK) {
        command_fail("%s", error->text);
    }
}

struct json_object *client_try(const struct invocation *invocation, struct client_request call,
                               struct nixie_error *error)
{
    struct json_object *reply = NULL;
    return fetch(invocation, call, error) && json_parse(buffer_bytes(&client.reply), &reply, error)
               ? reply
               : NULL;
}

struct json_object *client_call(const struct invocation *invocation, struct client_request call)
{
    struct nixie_error error;
    struct json_object *reply = client_try(invocation, call, &error);
    print_cause(invocation, &error);
    return reply;
}

struct nixie_bytes client_array_text(const struct invocation *invocation,
                                     struct client_request call, struct json_object **rest)
{
    struct nixie_error error;
    if (fetch(invocation, call, &error)) {
        const uint8_t *first = memchr(client.reply.data, '[', client.reply.size);
        const uint8_t *last = memrchr(client.reply.data, ']', client.reply.size);
        if (first != NULL && last != NULL && first < last) {
            struct buffer frame = {0};
            buffer_printf(&frame, "%.*s[]}", (int)(first - client.reply.data), client.reply.data);
            json_parse(buffer_bytes(&frame), rest, &error);
            buffer_free(&frame);
            return bytes_of(first, (size_t)(last - first) + 1);
        }
        explain_refusal(HTTP_OK, &error);
    }
    print_cause(invocation, &error);
    return BYTES_ABSENT;
}

struct json_object *client_list(const struct invocation *invocation, struct client_request call,
                                const char *name)
{
    OWNED_JSON all = json_object_new_array();
    for (bool more = true; more;) {
        json_object_object_add(call.query, "skip", json_object_new_uint64(json_length(all)));
        OWNED_JSON reply = client_call(invocation, call);
        if (reply == NULL) {
            return NULL;
        }
        JSON_EACH (element, json_at(reply, name)) {
            json_object_array_add(all, json_object_get(element));
        }
        more = json_object_get_boolean(json_at(reply, "more"));
    }
    return json_object_get(all);
}
