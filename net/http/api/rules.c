#include "net/http/api/call.h"
#include "net/json/rule.h"

enum { PAGE_MAX = 10000 };

bool api_read_rule(struct json_object *object, const char *name, struct nixie_rule *rule,
                   struct nixie_error *error)
{
    const bool read = rule_from_json(rule, json_at(object, "properties"), NULL, error);
    rule->name = name;
    return json_expect(object, "A rule", JSON_NAMES("name", "properties", "created_time"), error) &&
           read;
}

static struct json_object *put_rule(struct json_object *object, const struct nixie_rule *rule)
{
    json_put_text(object, "name", rule->name);
    json_put(object, "created_time", json_of_time(rule->created_ms));
    json_put(object, "properties", rule_to_json(rule));
    return object;
}

static struct json_object *make_rule(const struct api_call *call, size_t index)
{
    return put_rule(json_object_new_object(), &call->asked.rule.rules[index]);
}

static bool ask(struct api_call *call, enum nixie_op op, struct nixie_rule_request rule)
{
    return api_ask(call, (struct nixie_request){.op = op, .address = call->address, .rule = rule});
}

static bool reply_with_rule(struct api_call *call)
{
    if (call->asked.rule.count == 0) {
        return FAIL(&call->error, NIXIE_NOT_FOUND, "There is no rule of that name.");
    }
    put_rule(call->reply, call->asked.rule.rules);
    return true;
}

bool api_list_rules(struct api_call *call)
{
    uint64_t skip = 0;
    uint64_t limit = PAGE_MAX;
    if (!json_read_count(call->query, "skip", 0, INT32_MAX, &skip, &call->error) ||
        !json_read_count(call->query, "limit", 1, PAGE_MAX, &limit, &call->error) ||
        !ask(call, NIXIE_OP_LIST_RULES,
             (struct nixie_rule_request){.skip = skip, .count_max = limit})) {
        return false;
    }
    json_put_flag(call->reply, "more", call->asked.rule.more);
    api_reply_list(call, "rules", call->asked.rule.count, make_rule);
    return true;
}

bool api_get_rule(struct api_call *call)
{
    const char *name = NULL;
    return api_require(call, "name", &name) &&
           ask(call, NIXIE_OP_LIST_RULES, (struct nixie_rule_request){.name = name}) &&
           reply_with_rule(call);
}

bool api_put_rule(struct api_call *call)
{
    const char *name = NULL;
    struct nixie_rule rule = {0};
    const bool put = api_require(call, "name", &name) &&
                     api_read_rule(call->body, name, &rule, &call->error) &&
                     ask(call, NIXIE_OP_PUT_RULE,
                         (struct nixie_rule_request){.mode = api_put_mode(call), .rule = &rule}) &&
                     reply_with_rule(call);
    rule_from_json_free(&rule);
    return put;
}

bool api_delete_rule(struct api_call *call)
{
    const char *name = NULL;
    return api_require(call, "name", &name) &&
           ask(call, NIXIE_OP_DELETE_RULE, (struct nixie_rule_request){.name = name});
}
