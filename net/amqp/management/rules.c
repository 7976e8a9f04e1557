/* The operations of $management on a subscription's rules. They arrive as plain maps, and leave as
 * described lists. */
#include "core/message/value.h"
#include "net/amqp/management/operation.h"

/* The filters' codes do have one digit fewer. */
#define RULE_DESCRIPTION UINT64_C(0x0000013700000004)
#define EMPTY_ACTION UINT64_C(0x0000013700000005)
#define SQL_ACTION UINT64_C(0x0000013700000006)
#define SQL_FILTER UINT64_C(0x0000001370000006)
#define TRUE_FILTER UINT64_C(0x0000001370000007)
#define FALSE_FILTER UINT64_C(0x0000001370000008)
#define CORRELATION_FILTER UINT64_C(0x0000001370000009)

enum { COMPATIBILITY_LEVEL = 20, PROPERTIES_MAX = 4096 };

/* In the order of the described list. */
static const struct {
    const char *key;
    enum nixie_field field;
} correlated[] = {
    {"correlation-id", NIXIE_CORRELATION_ID},
    {"message-id", NIXIE_MESSAGE_ID},
    {"to", NIXIE_TO},
    {"reply-to", NIXIE_REPLY_TO},
    {"label", NIXIE_SUBJECT},
    {"session-id", NIXIE_SESSION_ID},
    {"reply-to-session-id", NIXIE_REPLY_TO_SESSION_ID},
    {"content-type", NIXIE_CONTENT_TYPE},
};

static const char *read_name(struct amqp_call *call)
{
    const struct nixie_bytes name =
        amqp_argument_bytes(call, &call->message.body, "rule-name", AMQP_NEEDED);
    char *copy = amqp_call_allocate(call, name.size + 1, 1);
    if (name.size > 0 && strlen(memcpy(copy, name.data, name.size)) < name.size) {
        amqp_argument_fail(call, NIXIE_INVALID, "The rule's name holds a NUL.");
    }
    return copy;
}

static void read_correlation(struct amqp_call *call, const struct amqp_item *filter,
                             struct nixie_rule *rule)
{
    rule->type = NIXIE_FILTER_CORRELATION;
    for (size_t index = 0; index < COUNT_OF(correlated); index++) {
        rule->fields[correlated[index].field] =
            amqp_argument_bytes(call, filter, correlated[index].key, AMQP_OPTIONAL);
    }
    bool failed = false;
    const struct amqp_item map = amqp_argument_map(call, filter, "properties", AMQP_OPTIONAL);
    struct amqp_reader entries = amqp_enter(&map, &failed);
    if (entries.remaining / 2 > PROPERTIES_MAX) {
        amqp_argument_fail(call, NIXIE_OUT_OF_RANGE, "The filter has too many properties.");
        return;
    }
    struct nixie_property *properties =
        amqp_call_allocate(call, entries.remaining / 2, sizeof *properties);
    rule->properties = properties;
    while (amqp_more(&entries)) {
        const struct amqp_item name = amqp_read(&entries);
        const struct amqp_item value = amqp_read(&entries);
        if (!amqp_is_text(&name)) {
            amqp_argument_fail(call, NIXIE_INVALID, "A property's name in the filter is not text.");
        }
        properties[rule->property_count++] =
            (struct nixie_property){name.bytes, amqp_to_value(&value)};
    }
}

static void read_addition(struct amqp_call *call, struct nixie_request *request)
{
    struct nixie_rule *rule = amqp_call_allocate(call, 1, sizeof *rule);
    request->rule.mode = NIXIE_CREATE;
    request->rule.rule = rule;
    rule->name = read_name(call);
    const struct amqp_item parts =
        amqp_argument_map(call, &call->message.body, "rule-description", AMQP_NEEDED);
    const struct amqp_item sql = amqp_argument_map(call, &parts, "sql-filter", AMQP_OPTIONAL);
    const struct amqp_item correlation =
        amqp_argument_map(call, &parts, "correlation-filter", AMQP_OPTIONAL);
    if ((sql.type == AMQP_MAP) == (correlation.type == AMQP_MAP)) {
        amqp_argument_fail(call, NIXIE_INVALID,
                           "A rule needs either a 'sql-filter' or a 'correlation-filter'.");
    } else if (sql.type == AMQP_MAP) {
        /* The SDKs send their true and false filters as SQL too, and Azure gives them back so. */
        rule->type = NIXIE_FILTER_SQL;
        rule->filter.text = amqp_argument_bytes(call, &sql, "expression", AMQP_NEEDED);
    } else {
        read_correlation(call, &correlation, rule);
    }
    const struct amqp_item action =
        amqp_argument_map(call, &parts, "sql-rule-action", AMQP_OPTIONAL);
    const struct nixie_bytes text = amqp_argument_bytes(call, &action, "expression", AMQP_OPTIONAL);
    rule->action.text = text.size > 0 ? text : BYTES_ABSENT;
}

static void read_removal(struct amqp_call *call, struct nixie_request *request)
{
    request->rule.name = read_name(call);
}

static void read_listing(struct amqp_call *call, struct nixie_request *request)
{
    request->rule.count_max = amqp_argument_number(call, "top", AMQP_NEEDED, 1);
    request->rule.skip = amqp_argument_number(call, "skip", AMQP_OPTIONAL, 0);
}

static void write_sql(struct amqp_writer *writer, uint64_t descriptor, struct nixie_bytes text)
{
    const struct amqp_mark fields = amqp_begin_composite(writer, descriptor);
    amqp_write_string(writer, text);
    amqp_write_int(writer, COMPATIBILITY_LEVEL);
    amqp_end(writer, fields);
}

static void write_empty(struct amqp_writer *writer, uint64_t descriptor)
{
    amqp_end(writer, amqp_begin_composite(writer, descriptor));
}

static void write_filter(struct amqp_writer *writer, const struct nixie_rule *rule)
{
    if (rule->type == NIXIE_FILTER_SQL) {
        write_sql(writer, SQL_FILTER, rule->filter.text);
    } else if (rule->type != NIXIE_FILTER_CORRELATION) {
        write_empty(writer, rule->type == NIXIE_FILTER_TRUE ? TRUE_FILTER : FALSE_FILTER);
    } else {
        const struct amqp_mark fields = amqp_begin_composite(writer, CORRELATION_FILTER);
        for (size_t index = 0; index < COUNT_OF(correlated); index++) {
            amqp_write_string(writer, rule->fields[correlated[index].field]);
        }
        const struct amqp_mark map = amqp_begin_map(writer);
        for (size_t index = 0; index < rule->property_count; index++) {
            const struct nixie_value value =
                value_without_time_text(&rule->properties[index].value);
            amqp_write_string(writer, rule->properties[index].name);
            amqp_write_value(writer, &value);
        }
        amqp_end(writer, map);
        amqp_end(writer, fields);
    }
}

static void write_rule(struct amqp_writer *writer, const struct nixie_rule *rule)
{
    const struct amqp_mark fields = amqp_begin_composite(writer, RULE_DESCRIPTION);
    write_filter(writer, rule);
    if (rule->action.text.data != NULL) {
        write_sql(writer, SQL_ACTION, rule->action.text);
    } else {
        write_empty(writer, EMPTY_ACTION);
    }
    amqp_write_string(writer, nixie_text(rule->name));
    amqp_write_timestamp(writer, (int64_t)rule->created_ms);
    amqp_end(writer, fields);
}

static void write_listing(const struct nixie_request *request, struct amqp_writer *writer)
{
    amqp_write_string(writer, BYTES("rules"));
    const struct amqp_mark list = amqp_begin_list(writer);
    for (size_t index = 0; index < request->rule.count; index++) {
        const struct amqp_mark map = amqp_begin_map(writer);
        amqp_write_string(writer, BYTES("rule-description"));
        write_rule(writer, &request->rule.rules[index]);
        amqp_end(writer, map);
    }
    amqp_end(writer, list);
}

const struct amqp_operation amqp_rule_operations[] = {
    {"add-rule", NIXIE_OP_PUT_RULE, NIXIE_RIGHT_LISTEN, .read = read_addition},
    {"remove-rule", NIXIE_OP_DELETE_RULE, NIXIE_RIGHT_LISTEN, .read = read_removal},
    {"enumerate-rules", NIXIE_OP_LIST_RULES, NIXIE_RIGHT_LISTEN, .only_reads = true,
     .read = read_listing, .write = write_listing},
    {0},
};
