#include "tools/nixie/config/admin_api.h"

#include <curl/curl.h>
#include <strings.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/azure/entity_xml.h"
#include "net/http/azure/rule_xml.h"
#include "net/json/rule.h"
#include "net/typed_value.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/config/azure/resource.h"

enum {
    PAGE_ENTRIES = 100, /* Azure gives no more. */
    PAGE_BYTES_MAX = 64 << 20,
    ENTRIES_MAX = 2000000, /* Of all lists together. */

    TIMEOUT_S = 120,
    TRIES_MAX = 6,
    PAUSE_S_MAX = 60,
    TOKEN_LIFE_MS = 3600000,
    UNKNOWN_NAMED_MAX = 20,
};

struct reader {
    const struct connection_string *string;
    CURL *curl;
    struct buffer origin, reply;
    char cause[CURL_ERROR_SIZE];
    bool answered;
    struct outline *outline;
    struct json_object *unknown; /* Its keys are the elements that were remarked on. */
    uint64_t entry_count, key_count;
    struct progress progress;
    struct nixie_error *error;
};

bool admin_api_is_azure(const char *host)
{
    const char *domain = strchr(host, '.');
    return domain != NULL && document_is_one_of(domain, JSON_NAMES(".servicebus.windows.net",
                                                                   ".servicebus.usgovcloudapi.net",
                                                                   ".servicebus.chinacloudapi.cn"));
}

/* ---- Requests ---- */

static size_t gather(char *data, size_t size, size_t count, void *context)
{
    struct buffer *reply = context;
    buffer_append(reply, data, size * count);
    return reply->size <= PAGE_BYTES_MAX ? size * count : 0;
}

/* A connection string names the port for AMQP. Azure has the admin API at 443 instead, and
 * Microsoft's emulator at 5300; any other port was chosen, and is kept. */
static void append_origin(const struct connection_string *string, struct buffer *origin)
{
    struct connection_string admin = *string;
    if (string->port == (string->tls ? 5671 : 5672)) {
        admin.port = string->tls ? 443 : 5300;
    }
    buffer_printf(origin, "%s://", string->tls ? "https" : "http");
    connection_string_authority(&admin, origin);
    if (admin.tls && admin.port == 443) {
        origin->size -= strlen(":443");
        origin->data[origin->size] = '\0';
    }
}

static void open_reader(struct reader *reader, const struct connection *connection)
{
    CURL *curl = reader->curl = curl_easy_init();
    ASSERT(curl != NULL);
    append_origin(&connection->string, &reader->origin);
    connection_configure(connection, curl);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, gather);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &reader->reply);
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, reader->cause);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT, (long)TIMEOUT_S);
}

static CURLcode perform(struct reader *reader, long *status)
{
    const struct connection_string *string = reader->string;
    struct buffer header = {0};
    buffer_printf(&header, "Authorization: %s", string->token);
    if (string->token[0] == '\0') {
        token_sign(buffer_bytes(&reader->origin), string->key_name, string->key,
                   clock_unix_ms() + TOKEN_LIFE_MS, &header);
    }
    struct curl_slist *headers = curl_slist_append(NULL, (const char *)header.data);
    buffer_free(&header);
    curl_easy_setopt(reader->curl, CURLOPT_HTTPHEADER, headers);
    reader->reply.size = 0;
    reader->cause[0] = '\0';
    const CURLcode code = curl_easy_perform(reader->curl);
    curl_slist_free_all(headers);
    curl_easy_getinfo(reader->curl, CURLINFO_RESPONSE_CODE, status);
    reader->answered |= *status != 0;
    return code;
}

/* Azure throttles its admin API, and a long export meets that. */
static CURLcode perform_patiently(struct reader *reader, long *status)
{
    for (unsigned tries = 1;; tries++) {
        const CURLcode code = perform(reader, status);
        const bool may_pass = code == CURLE_OK
                                  ? *status == 429 || *status >= 500
                                  : reader->entry_count > 0 && code != CURLE_WRITE_ERROR;
        if (!may_pass || tries == TRIES_MAX) {
            return code;
        }
        curl_off_t asked_s = 0;
        curl_easy_getinfo(reader->curl, CURLINFO_RETRY_AFTER, &asked_s);
        sleep((unsigned)min_u64(asked_s > 0 ? (uint64_t)asked_s : 1U << (tries - 1), PAUSE_S_MAX));
    }
}

/* Gives a document that is a feed, or NULL. */
static xmlDoc *fetch_page(struct reader *reader, const char *list, size_t skip)
{
    const char *origin = (const char *)reader->origin.data;
    struct buffer url = {0};
    buffer_printf(&url, "%s/%s?$skip=%zu&$top=%d&api-version=2021-05", origin, list, skip,
                  PAGE_ENTRIES);
    curl_easy_setopt(reader->curl, CURLOPT_URL, (const char *)url.data);
    buffer_free(&url);
    long status = 0;
    const CURLcode code = perform_patiently(reader, &status);
    if (code != CURLE_OK) {
        error_set(reader->error, NIXIE_SYSTEM, "no answer from %s: %s.", origin,
                  code == CURLE_WRITE_ERROR  ? "the page is too large"
                  : reader->cause[0] != '\0' ? reader->cause
                                             : curl_easy_strerror(code));
        return NULL;
    }
    xmlDoc *document = xml_parse(buffer_bytes(&reader->reply), reader->error);
    xmlNode *root = document != NULL ? xmlDocGetRootElement(document) : NULL;
    const char *title = xml_trimmed_text(xml_child(root, "title"));
    const char *detail = xml_trimmed_text(xml_child(root, "Detail"));
    if (status != 200) {
        error_set(reader->error, NIXIE_SYSTEM, "%s/%s answered with HTTP status %ld. %s%.250s",
                  origin, list, status,
                  status == 401 ? "The key must be the namespace's, with the Manage right. " : "",
                  detail != NULL ? detail : "");
    } else if (!xml_is(root, "feed")) {
        error_set(reader->error, NIXIE_SYSTEM, "%s/%s did not answer as Service Bus does.", origin,
                  list);
    } else if (title != NULL && strcmp(title, "Publicly Listed Services") == 0) {
        error_set(reader->error, NIXIE_NOT_FOUND,
                  "%s/%s is gone. If it was just deleted, try again.", origin, list);
    } else {
        return document;
    }
    xmlFreeDoc(document);
    return NULL;
}

/* ---- Lists ---- */

static bool read_list(struct reader *reader, const char *owner, const char *list, unsigned kind);

/* Azure adds elements now and then, and an export that refused them could never be made. */
static void remark_unknown(struct reader *reader, xmlNode *description, const char *path)
{
    XML_EACH_CHILD (child, description) {
        const char *name = (const char *)child->name;
        if (strcmp(name, "AuthorizationRules") == 0) {
            reader->key_count += xmlChildElementCount(child);
        } else if (nixie_setting_find(name) == NULL && !resource_is_fact(name) &&
                   child->children != NULL &&
                   !json_object_object_get_ex(reader->unknown, name, NULL) &&
                   json_object_object_length(reader->unknown) < UNKNOWN_NAMED_MAX) {
            json_object_object_add(reader->unknown, name, NULL);
            remark("%s is not understood, and is left out. '%s' is the first to have it.", name,
                   path);
        }
    }
}

static bool read_entity(struct reader *reader, xmlNode *element, enum nixie_kind kind,
                        const char *path)
{
    struct nixie_error *error = reader->error;
    struct entity_description description = {0};
    bool read = (entity_xml_kind(element) == kind ||
                 FAIL(error, NIXIE_INVALID, "Its entry does not describe one.")) &&
                entity_xml_read(element, API_2021_05, &description, error);
    if (read) {
        remark_unknown(reader, element, path);
        resource_divide_size(description.settings);
        read = outline_add_entity(reader->outline, kind, path,
                                  outline_properties(description.settings, kind), error);
    }
    nixie_settings_destroy(description.settings);
    if (!read) {
        return FAIL(error, error->status, "the namespace's %s '%s': %s", nixie_kind_name(kind),
                    path, error->text);
    }
    if (kind == NIXIE_SUBSCRIPTION) {
        outline_list_rules(reader->outline, path);
        return read_list(reader, path, "Rules", RESOURCE_RULE);
    }
    return kind == NIXIE_QUEUE || read_list(reader, path, "Subscriptions", NIXIE_SUBSCRIPTION);
}

static bool read_rule(struct reader *reader, xmlNode *element, const char *subscription,
                      const char *name)
{
    struct nixie_error *error = reader->error;
    struct nixie_rule rule = {0};
    const bool read =
        (xml_is(element, "RuleDescription") ||
         FAIL(error, NIXIE_INVALID, "Its entry does not describe one.")) &&
        rule_xml_read(element, &rule, error) &&
        outline_add_rule(reader->outline, subscription, name, rule_to_json(&rule), error);
    rule_free_values(&rule);
    return read ||
           FAIL(error, error->status, "the namespace's subscription '%s', rule '%.100s': %s",
                subscription, name, error->text);
}

/* `seen` has the names that the list has had so far. */
static bool read_entry(struct reader *reader, xmlNode *entry, const char *owner, unsigned kind,
                       struct json_object *seen)
{
    const char *name = xml_trimmed_text(xml_child(entry, "title"));
    xmlNode *element = xmlFirstElementChild(xml_child(entry, "content"));
    name = name != NULL ? name : "";
    if (json_object_object_get_ex(seen, name, NULL)) {
        return FAIL(reader->error, NIXIE_BUSY,
                    "'%.300s' was listed twice. If the namespace is changing, try again.", name);
    }
    if (++reader->entry_count > ENTRIES_MAX) {
        return FAIL(reader->error, NIXIE_TOO_LARGE,
                    "the namespace has more than %d entities and rules.", ENTRIES_MAX);
    }
    json_object_object_add(seen, name, NULL);
    progress_show(&reader->progress, reader->entry_count);
    if (kind == RESOURCE_RULE) {
        return read_rule(reader, element, owner, name);
    }
    struct buffer path = {0};
    buffer_printf(&path, "%s%s%s", kind == NIXIE_SUBSCRIPTION ? owner : "",
                  kind == NIXIE_SUBSCRIPTION ? "/Subscriptions/" : "", name);
    const bool read = outline_is_temporary((const char *)path.data) ||
                      read_entity(reader, element, kind, (const char *)path.data);
    buffer_free(&path);
    return read;
}

static bool is_next_link(xmlNode *node)
{
    xmlChar *relation = xml_is(node, "link") ? xmlGetProp(node, (const xmlChar *)"rel") : NULL;
    const bool is_next = xmlStrEqual(relation, (const xmlChar *)"next");
    xmlFree(relation);
    return is_next;
}

/* `kind` is a nixie_kind, or RESOURCE_RULE. A link says that there is more, but is not followed:
 * the token goes to no address that an answer names. */
static bool read_list(struct reader *reader, const char *owner, const char *list, unsigned kind)
{
    char path[NIXIE_PATH_BYTES + 32];
    (void)snprintf(path, sizeof path, "%s/%s", owner, list);
    OWNED_JSON seen = json_object_new_object();
    bool read = true;
    for (bool more = true; read && more;) {
        xmlDoc *page = fetch_page(reader, path, (size_t)json_object_object_length(seen));
        if (page == NULL) {
            return false;
        }
        size_t count = 0;
        bool has_next = false;
        XML_EACH_CHILD (child, xmlDocGetRootElement(page)) {
            has_next |= is_next_link(child);
            count += xml_is(child, "entry");
            read =
                read && (!xml_is(child, "entry") || read_entry(reader, child, owner, kind, seen));
        }
        xmlFreeDoc(page);
        more = count >= PAGE_ENTRIES || (count > 0 && has_next);
    }
    return read;
}

bool admin_api_read(const struct connection *connection, struct outline *outline, bool *answered,
                    struct nixie_error *error)
{
    struct reader reader = {.string = &connection->string,
                            .outline = outline,
                            .unknown = json_object_new_object(),
                            .progress = {.title = "Reading"},
                            .error = error};
    open_reader(&reader, connection);
    const bool read = read_list(&reader, "$Resources", "Queues", NIXIE_QUEUE) &&
                      read_list(&reader, "$Resources", "Topics", NIXIE_TOPIC);
    progress_end(&reader.progress);
    if (read) {
        remark("Read %s through the admin API.", (const char *)reader.origin.data);
    }
    if (read && reader.key_count > 0) {
        remark(
            "Keys are not exported, and the entities have %s. Make them with 'nixie key create'.",
            count_text(reader.key_count).text);
    }
    *answered = reader.answered;
    curl_easy_cleanup(reader.curl);
    json_object_put(reader.unknown);
    buffer_free(&reader.origin);
    buffer_free(&reader.reply);
    return read;
}
