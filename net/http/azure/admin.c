/* Azure's management API. */
#include <inttypes.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/azure/entity_xml.h"
#include "net/http/azure/handlers.h"
#include "net/http/azure/rule_xml.h"
#include "net/typed_value.h"

enum { PAGE_DEFAULT = 100, PAGE_MAX = 10000 };

/* An ETag is the time of the last update, in .NET's ticks since the year 1. */
#define YEAR_1970_MS UINT64_C(62135596800000)
#define ETAG_TICKS_PER_MS 10000

/* ---- Answers ---- */

static enum admin_sdk sdk_of(const struct http_request *request)
{
    return admin_sdk_of(http_header(request, "User-Agent"));
}

static struct atom begin_answer(struct http_request *request, unsigned status, const char *type)
{
    http_reply(request, status, type);
    return (struct atom){xml_start(&request->out), call_of(request)->origin,
                         call_of(request)->version, nixie_tier_in_use(request->nixie),
                         sdk_of(request)};
}

static struct atom begin_feed(struct http_request *request, struct atom_feed feed)
{
    const struct atom atom = begin_answer(request, 200, ATOM_FEED_TYPE);
    char *path = memory_copy(call_of(request)->path.data, call_of(request)->path.size);
    feed.path = path;
    feed.updated_ms = clock_unix_ms();
    atom_open_feed(&atom, &feed);
    free(path);
    return atom;
}

static bool root_exists(struct http_request *request)
{
    struct nixie_address root;
    struct nixie_request get = {.op = NIXIE_OP_GET_ENTITY, .address = &root};
    const bool exists =
        nixie_address_parse(address_root(&call_of(request)->address), &root, &get.error) &&
        nixie_call(http_port(request), &get) == NIXIE_OK;
    nixie_request_release(http_port(request), &get);
    return exists;
}

/* Replies if the broker refuses. Azure answers a GET of a queue or topic that is missing, or of
 * anything below one, with an empty feed, and its SDKs know that feed by its title. */
static bool ask(struct http_request *request, struct nixie_request *question)
{
    const struct azure_call *call = call_of(request);
    question->address = call->address.path_size > 0 ? &call->address : NULL;
    const enum nixie_status status = nixie_call(http_port(request), question);
    if (status == NIXIE_NOT_FOUND && call_method_is(request, "GET") && !root_exists(request)) {
        xml_finish(
            begin_feed(request, (struct atom_feed){.title = "Publicly Listed Services"}).writer);
    } else if (status == NIXIE_BUSY &&
               (question->op == NIXIE_OP_PUT_ENTITY || question->op == NIXIE_OP_DELETE_ENTITY)) {
        call_refuse_as(request, 412, question->error.text);
    } else if (status != NIXIE_OK) {
        call_refuse(request, &question->error);
    }
    return status == NIXIE_OK;
}

static void answer_with_entity(struct http_request *request, unsigned status,
                               struct nixie_request *question)
{
    if (ask(request, question)) {
        const struct nixie_entity *entity = question->entity.entities;
        char tag[24];
        (void)snprintf(tag, sizeof tag, "%" PRIu64,
                       (entity->updated_ms + YEAR_1970_MS) * ETAG_TICKS_PER_MS);
        http_reply_header(request, "ETag", tag);
        const struct atom atom = begin_answer(request, status, ATOM_ENTRY_TYPE);
        entity_xml_write(&atom, entity);
        xml_finish(atom.writer);
    }
    nixie_request_release(http_port(request), question);
}

static void answer_with_rule(struct http_request *request, unsigned status,
                             struct nixie_request *question)
{
    if (ask(request, question)) {
        const struct atom atom = begin_answer(request, status, ATOM_ENTRY_TYPE);
        rule_xml_write(&atom, call_of(request)->address.path, question->rule.rules);
        xml_finish(atom.writer);
    }
    nixie_request_release(http_port(request), question);
}

static void answer_with_nothing(struct http_request *request, struct nixie_request *question)
{
    if (ask(request, question)) {
        http_reply(request, 200, NULL);
    }
    nixie_request_release(http_port(request), question);
}

/* ---- Lists ---- */

static bool read_page(struct http_request *request, struct atom_feed *feed)
{
    struct nixie_error error;
    uint64_t skip = 0;
    uint64_t top = 0;
    if (!call_query_number(request, "$skip", INT32_MAX, &skip, &error) ||
        !call_query_number(request, "$top", PAGE_MAX, &top, &error)) {
        call_refuse(request, &error);
        return false;
    }
    /* To pass over it would give a list that looks right and is not. */
    if (http_query(request, "$filter") != NULL || http_query(request, "$orderby") != NULL) {
        call_refuse_as(request, 400, "$filter and $orderby are not supported.");
        return false;
    }
    feed->skip = skip;
    feed->top = top > 0 ? top : PAGE_DEFAULT;
    return true;
}

void admin_list_entities(struct http_request *request)
{
    static const struct {
        enum nixie_kind kind;
        const char *title;
    } lists[] = {[TARGET_QUEUES] = {NIXIE_QUEUE, "Queues"},
                 [TARGET_TOPICS] = {NIXIE_TOPIC, "Topics"},
                 [TARGET_SUBSCRIPTIONS] = {NIXIE_SUBSCRIPTION, "Subscriptions"}};
    const enum target target = call_of(request)->target;
    struct atom_feed feed = {.title = lists[target].title};
    if (!read_page(request, &feed)) {
        return;
    }
    struct nixie_request list = {
        .op = NIXIE_OP_LIST_ENTITIES,
        .entity = {.kinds = lists[target].kind, .skip = feed.skip, .count_max = feed.top}};
    if (ask(request, &list)) {
        feed.more = list.entity.more;
        const struct atom atom = begin_feed(request, feed);
        for (size_t i = 0; i < list.entity.count; i++) {
            entity_xml_write(&atom, &list.entity.entities[i]);
        }
        xml_finish(atom.writer);
    }
    nixie_request_release(http_port(request), &list);
}

void admin_list_rules(struct http_request *request)
{
    struct atom_feed feed = {.title = "Rules"};
    if (!read_page(request, &feed)) {
        return;
    }
    struct nixie_request list = {.op = NIXIE_OP_LIST_RULES,
                                 .rule = {.skip = feed.skip, .count_max = feed.top}};
    if (ask(request, &list)) {
        feed.more = list.rule.more;
        const struct atom atom = begin_feed(request, feed);
        for (size_t i = 0; i < list.rule.count; i++) {
            rule_xml_write(&atom, call_of(request)->address.path, &list.rule.rules[i]);
        }
        xml_finish(atom.writer);
    }
    nixie_request_release(http_port(request), &list);
}

/* ---- The namespace, whose times are those of its keys ---- */

void admin_get_namespace(struct http_request *request)
{
    struct nixie_request list = {.op = NIXIE_OP_LIST_KEYS};
    if (ask(request, &list)) {
        struct atom_entry entry = {"$namespaceinfo", ATOM_NAMESPACE_NAME, "NamespaceInfo",
                                   .created_ms = clock_unix_ms(), .has_author = true};
        for (size_t i = 0; i < list.key.count; i++) {
            entry.created_ms = min_u64(entry.created_ms, list.key.keys[i].created_ms);
            entry.updated_ms = max_u64(entry.updated_ms, list.key.keys[i].updated_ms);
        }
        const struct atom atom = begin_answer(request, 200, ATOM_ENTRY_TYPE);
        atom_open_entry(&atom, &entry);
        xml_time(atom.writer, "CreatedTime", entry.created_ms);
        const bool is_premium = atom.tier == NIXIE_TIER_PREMIUM;
        xml_element(atom.writer, "MessagingSKU", is_premium ? "Premium" : "Standard");
        if (is_premium) {
            xml_number(atom.writer, "MessagingUnits", nixie_shard_count(request->nixie));
        }
        xml_time(atom.writer, "ModifiedTime", entry.updated_ms);
        xml_element(atom.writer, "Name", ATOM_NAMESPACE_NAME);
        xml_element(atom.writer, "NamespaceType", "Messaging");
        xml_finish(atom.writer);
    }
    nixie_request_release(http_port(request), &list);
}

/* ---- Entities ---- */

void admin_get_entity(struct http_request *request)
{
    answer_with_entity(request, 200, &(struct nixie_request){.op = NIXIE_OP_GET_ENTITY});
}

static enum nixie_put_mode put_mode(const struct http_request *request)
{
    return http_header(request, "If-Match") != NULL ? NIXIE_UPDATE : NIXIE_CREATE;
}

/* 0 for any version. What is none of our tags gives a time that no entity has. */
static uint64_t wanted_version_ms(const struct http_request *request)
{
    const char *tag = http_header(request, "If-Match");
    if (tag == NULL || strchr(tag, '*') != NULL) {
        return 0;
    }
    const uint64_t ms = strtoull(tag + strspn(tag, "W/\""), NULL, 10) / ETAG_TICKS_PER_MS;
    return ms > YEAR_1970_MS ? ms - YEAR_1970_MS : NIXIE_NEVER;
}

void admin_delete_entity(struct http_request *request)
{
    answer_with_nothing(
        request, &(struct nixie_request){.op = NIXIE_OP_DELETE_ENTITY,
                                         .entity.if_updated_ms = wanted_version_ms(request)});
}

/* Whether an update leaves the target as it is. If so, it is tied to the version that was seen. */
static bool keeps_target(struct http_request *request, struct nixie_entity_request *put,
                         const struct nixie_setting *setting)
{
    struct nixie_request get = {.op = NIXIE_OP_GET_ENTITY, .address = &call_of(request)->address};
    bool keeps = false;
    if (put->mode == NIXIE_UPDATE && nixie_call(http_port(request), &get) == NIXIE_OK) {
        const struct nixie_entity *entity = get.entity.entities;
        const struct nixie_address *before = nixie_settings_target(entity->settings, setting);
        const struct nixie_address *after = nixie_settings_target(put->settings, setting);
        keeps = before != NULL &&
                bytes_equal_folded(nixie_text(before->path), nixie_text(after->path)) &&
                (put->if_updated_ms == 0 || put->if_updated_ms == entity->updated_ms);
        put->if_updated_ms = entity->updated_ms;
    }
    nixie_request_release(http_port(request), &get);
    return keeps;
}

static bool check_forward(struct http_request *request, struct nixie_entity_request *put,
                          const char *name, const char *supplement, struct nixie_error *error)
{
    const struct nixie_setting *setting = nixie_setting_find(name);
    const struct nixie_address *target = nixie_settings_target(put->settings, setting);
    return target == NULL || call_may_forward_to(request, target, supplement) ||
           keeps_target(request, put, setting) ||
           FAIL(error, NIXIE_UNAUTHORIZED,
                "%s needs the Send right on '%s', by this token or by one in %s.", name,
                target->path, supplement);
}

static void put_entity(struct http_request *request, xmlNode *element)
{
    struct entity_description description;
    struct nixie_rule rule = {0};
    struct nixie_request put = {.op = NIXIE_OP_PUT_ENTITY};
    const bool read =
        entity_xml_read(element, call_of(request)->version, &description, &put.error) &&
        (description.first_rule == NULL ||
         rule_xml_read(description.first_rule, &rule, &put.error));
    put.entity = (struct nixie_entity_request){
        .kinds = description.kind,
        .mode = put_mode(request),
        .settings = description.settings,
        .first_rule = description.first_rule != NULL ? &rule : NULL,
        .keys = description.keys,
        .key_count = description.key_count,
        .if_updated_ms = wanted_version_ms(request),
    };
    if (read &&
        check_forward(request, &put.entity, "ForwardTo", "ServiceBusSupplementaryAuthorization",
                      &put.error) &&
        check_forward(request, &put.entity, "ForwardDeadLetteredMessagesTo",
                      "ServiceBusDlqSupplementaryAuthorization", &put.error)) {
        answer_with_entity(request, put.entity.mode == NIXIE_CREATE ? 201 : 200, &put);
    } else {
        call_refuse(request, &put.error);
    }
    rule_free_values(&rule);
    nixie_settings_destroy(description.settings);
}

/* Replies, and returns NULL, if the body is not XML. */
static xmlDoc *read_body(struct http_request *request)
{
    struct nixie_error error;
    xmlDoc *document = xml_parse(request->body, &error);
    if (document == NULL) {
        call_refuse(request, &error);
    }
    return document;
}

void admin_put_entity(struct http_request *request)
{
    xmlDoc *document = read_body(request);
    if (document == NULL) {
        return;
    }
    if (entity_xml_kind(atom_description(document)) != 0) {
        put_entity(request, atom_description(document));
    } else {
        call_refuse_as(request, 400,
                       "The body must be an Atom entry whose content is a QueueDescription, a "
                       "TopicDescription or a SubscriptionDescription.");
    }
    xmlFreeDoc(document);
}

/* ---- Rules ---- */

static char *copy_rule_name(const struct http_request *request)
{
    const struct nixie_bytes name = call_of(request)->item;
    return name.data != NULL ? memory_copy(name.data, name.size) : NULL;
}

void admin_get_rule(struct http_request *request)
{
    char *name = copy_rule_name(request);
    answer_with_rule(request, 200,
                     &(struct nixie_request){.op = NIXIE_OP_LIST_RULES, .rule.name = name});
    free(name);
}

/* Replies if the request names a version, which no rule has. */
static bool is_for_any_version(struct http_request *request)
{
    if (wanted_version_ms(request) != 0) {
        call_refuse_as(request, 412, "A rule has no ETag, so If-Match must be '*'.");
    }
    return wanted_version_ms(request) == 0;
}

void admin_delete_rule(struct http_request *request)
{
    if (!is_for_any_version(request)) {
        return;
    }
    char *name = copy_rule_name(request);
    answer_with_nothing(request,
                        &(struct nixie_request){.op = NIXIE_OP_DELETE_RULE, .rule.name = name});
    free(name);
}

static void put_rule(struct http_request *request, struct nixie_rule *rule)
{
    struct nixie_request put = {.op = NIXIE_OP_PUT_RULE, .rule = {put_mode(request), rule}};
    struct nixie_request get = {
        .op = NIXIE_OP_LIST_RULES, .address = &call_of(request)->address, .rule.name = rule->name};
    if (put.rule.mode == NIXIE_CREATE || rule->name == NULL) {
        answer_with_rule(request, put.rule.mode == NIXIE_CREATE ? 201 : 200, &put);
        return;
    }
    if (nixie_call(http_port(request), &get) == NIXIE_OK) {
        rule_keep_unchanged(rule, get.rule.rules, sdk_of(request));
    }
    answer_with_rule(request, 200, &put);
    nixie_request_release(http_port(request), &get);
}

/* The URL names the rule, or else the body does. */
void admin_put_rule(struct http_request *request)
{
    xmlDoc *document = is_for_any_version(request) ? read_body(request) : NULL;
    if (document == NULL) {
        return;
    }
    char *name = copy_rule_name(request);
    struct nixie_rule rule = {0};
    struct nixie_error error;
    if (!xml_is(atom_description(document), "RuleDescription")) {
        call_refuse_as(request, 400,
                       "The body must be an Atom entry whose content is a RuleDescription.");
    } else if (rule_xml_read(atom_description(document), &rule, &error)) {
        rule.name = name != NULL ? name : rule.name;
        put_rule(request, &rule);
    } else {
        call_refuse(request, &error);
    }
    rule_free_values(&rule);
    free(name);
    xmlFreeDoc(document);
}
