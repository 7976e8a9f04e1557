/* A rule is compiled by packing its description and unpacking that, so it is copied and checked in
 * one way, whether it comes from a client or from the disk. */
#include <stdlib.h>

#include "core/base/pack.h"
#include "core/filter/rule_private.h"

enum { LIST_FILTER_PARAMETERS, LIST_PROPERTIES, LIST_ACTION_PARAMETERS };

static bool holds_bytes(enum nixie_value_type type)
{
    return type == NIXIE_VALUE_STRING || type == NIXIE_VALUE_ENCODED;
}

static void pack_list(struct buffer *out, const struct nixie_property *list, size_t count)
{
    pack_number(out, count);
    for (const struct nixie_property *property = list; count > 0; count--, property++) {
        pack_bytes(out, property->name);
        pack_number(out, (unsigned)property->value.type);
        if (holds_bytes(property->value.type)) {
            pack_bytes(out, property->value.bytes);
        } else if (property->value.type != NIXIE_VALUE_NULL) {
            pack_number(out, (uint64_t)property->value.integer); /* Or the bits of a double. */
        }
    }
}

static void pack_sql(struct buffer *out, const struct nixie_sql *sql)
{
    pack_bytes(out, sql->text);
    pack_list(out, sql->parameters, sql->parameter_count);
}

static void pack_description(struct buffer *out, const struct nixie_rule *description)
{
    pack_bytes(out, nixie_text(description->name));
    pack_number(out, description->created_ms);
    pack_number(out, description->type);
    if (description->type == NIXIE_FILTER_SQL) {
        pack_sql(out, &description->filter);
    } else if (description->type == NIXIE_FILTER_CORRELATION) {
        for (size_t field = 0; field < NIXIE_FIELD_COUNT; field++) {
            pack_bytes(out, description->fields[field]);
        }
        pack_list(out, description->properties, description->property_count);
    }
    pack_sql(out,
             description->action.text.size > 0 ? &description->action : &(struct nixie_sql){0});
}

static struct nixie_property *unpack_list(struct unpacker *in, size_t *count)
{
    *count = unpack_at_most(in, (uint64_t)(in->end - in->at) / 2);
    struct nixie_property *list = *count > 0 ? memory_zeroed(*count, sizeof *list) : NULL;
    for (size_t i = 0; i < *count; i++) {
        struct nixie_value *value = &list[i].value;
        list[i].name = unpack_bytes(in);
        value->type = (enum nixie_value_type)unpack_at_most(in, NIXIE_VALUE_ENCODED);
        if (holds_bytes(value->type)) {
            value->bytes = unpack_bytes(in);
        } else if (value->type != NIXIE_VALUE_NULL) {
            value->integer = (int64_t)unpack_number(in);
        }
    }
    return list;
}

static void unpack_sql(struct unpacker *in, struct nixie_sql *sql, struct nixie_property **list)
{
    sql->text = unpack_bytes(in);
    sql->parameters = *list = unpack_list(in, &sql->parameter_count);
}

static bool take_name(struct rule *rule, struct nixie_bytes name, struct nixie_error *error)
{
    static const char allowed[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789.-_";
    rule->description.name = rule->name;
    if (name.size > 0 && name.size <= RULE_NAME_CHARACTERS_MAX) {
        memcpy(rule->name, name.data, name.size);
        if (strspn(rule->name, allowed) == name.size ||
            bytes_equal_folded(name, BYTES("$Default"))) {
            return true;
        }
    }
    return FAIL(error, NIXIE_INVALID,
                "A rule's name must be $Default, or 1 to %d letters, digits, periods, hyphens and "
                "underscores.",
                RULE_NAME_CHARACTERS_MAX);
}

static bool unpack_description(struct rule *rule, struct nixie_error *error)
{
    struct nixie_rule *description = &rule->description;
    struct unpacker in = unpacker_of(rule->packed);
    const struct nixie_bytes name = unpack_bytes(&in);
    description->created_ms = unpack_number(&in);
    description->type = (enum nixie_filter_type)unpack_at_most(&in, NIXIE_FILTER_CORRELATION);
    if (description->type == NIXIE_FILTER_SQL) {
        unpack_sql(&in, &description->filter, &rule->lists[LIST_FILTER_PARAMETERS]);
    } else if (description->type == NIXIE_FILTER_CORRELATION) {
        for (size_t field = 0; field < NIXIE_FIELD_COUNT; field++) {
            description->fields[field] = unpack_bytes(&in);
        }
        rule->lists[LIST_PROPERTIES] = unpack_list(&in, &description->property_count);
        description->properties = rule->lists[LIST_PROPERTIES];
    }
    unpack_sql(&in, &description->action, &rule->lists[LIST_ACTION_PARAMETERS]);
    if (!unpack_is_whole(&in)) {
        return FAIL(error, NIXIE_INVALID,
                    "The rule is malformed, or has a type that does not exist.");
    }
    return take_name(rule, name, error);
}

static bool check_correlation(const struct rule *rule, struct nixie_error *error)
{
    const struct nixie_rule *description = &rule->description;
    if (description->fields[NIXIE_PARTITION_KEY].data != NULL) {
        return FAIL(error, NIXIE_INVALID, "A correlation filter cannot test the partition key.");
    }
    if (description->property_count > CORRELATION_PROPERTIES_MAX ||
        rule->packed.size > CORRELATION_BYTES_MAX) {
        return FAIL(error, NIXIE_INVALID,
                    "A correlation filter may have at most %d properties, and its rule %d bytes.",
                    CORRELATION_PROPERTIES_MAX, CORRELATION_BYTES_MAX);
    }
    bool valid = true;
    for (size_t field = 0; field < NIXIE_FIELD_COUNT; field++) {
        valid = valid && amqp_is_utf8(description->fields[field]);
    }
    for (size_t i = 0; i < description->property_count; i++) {
        const struct nixie_property *property = &description->properties[i];
        valid = valid && amqp_is_utf8(property->name) && value_is_valid(&property->value);
    }
    return valid ||
           FAIL(error, NIXIE_INVALID,
                "The correlation filter has text that is not UTF-8, or a malformed value.");
}

static int compare_hashes(const void *left, const void *right)
{
    const uint64_t a = ((const struct condition *)left)->hash;
    const uint64_t b = ((const struct condition *)right)->hash;
    return (a > b) - (a < b);
}

static bool compile_correlation(struct rule *rule, struct nixie_error *error)
{
    const struct nixie_rule *description = &rule->description;
    if (!check_correlation(rule, error)) {
        return false;
    }
    struct condition conditions[NIXIE_FIELD_COUNT + CORRELATION_PROPERTIES_MAX];
    size_t count = 0;
    for (enum nixie_field field = 0; field < NIXIE_FIELD_COUNT; field++) {
        if (description->fields[field].data != NULL) {
            conditions[count++] = condition_of(
                field, BYTES_ABSENT, bytes_operand(KIND_STRING, description->fields[field]));
        }
    }
    for (size_t i = 0; i < description->property_count; i++) {
        const struct nixie_property *property = &description->properties[i];
        conditions[count++] =
            condition_of(NIXIE_FIELD_COUNT, property->name, operand_of_value(&property->value));
    }
    if (count == 0) {
        return FAIL(error, NIXIE_INVALID,
                    "At least one system or user property must be set for a correlation filter.");
    }
    qsort(conditions, count, sizeof *conditions, compare_hashes);
    rule->conditions = memory_copy(conditions, count * sizeof *conditions);
    rule->condition_count = count;
    return true;
}

static bool compile_parts(struct rule *rule, struct nixie_error *error)
{
    const struct nixie_rule *description = &rule->description;
    if (description->type == NIXIE_FILTER_CORRELATION && !compile_correlation(rule, error)) {
        return false;
    }
    if (description->type == NIXIE_FILTER_SQL) {
        rule->filter = filter_compile(&description->filter, error);
        if (rule->filter == NULL) {
            return false;
        }
    }
    if (description->action.text.data == NULL) {
        return true;
    }
    rule->action = action_compile(&description->action, error);
    return rule->action != NULL;
}

struct rule *rule_unpack(struct nixie_bytes packed, struct nixie_error *error)
{
    struct rule *rule = memory_zeroed(1, sizeof *rule + packed.size);
    atomic_init(&rule->references, 1);
    if (packed.size > 0) {
        rule->packed = bytes_of(memcpy(rule + 1, packed.data, packed.size), packed.size);
    }
    if (!unpack_description(rule, error) || !compile_parts(rule, error)) {
        rule_release(rule);
        return NULL;
    }
    return rule;
}

struct rule *rule_compile(const struct nixie_rule *description, struct nixie_error *error)
{
    struct buffer packed = {0};
    pack_description(&packed, description);
    struct rule *rule = rule_unpack(buffer_bytes(&packed), error);
    buffer_free(&packed);
    return rule;
}

bool nixie_rule_check(const struct nixie_rule *rule, struct nixie_error *error)
{
    struct rule *compiled = rule_compile(rule, error);
    const bool valid = compiled != NULL;
    rule_release(compiled);
    return valid;
}

struct rule *rule_retain(struct rule *rule)
{
    atomic_fetch_add_explicit(&rule->references, 1, memory_order_relaxed);
    return rule;
}

void rule_release(struct rule *rule)
{
    if (rule == NULL || atomic_fetch_sub_explicit(&rule->references, 1, memory_order_acq_rel) > 1) {
        return;
    }
    filter_destroy(rule->filter);
    action_destroy(rule->action);
    free(rule->conditions);
    for (size_t i = 0; i < COUNT_OF(rule->lists); i++) {
        free(rule->lists[i]);
    }
    free(rule);
}

const struct nixie_rule *rule_describe(const struct rule *rule)
{
    return &rule->description;
}

void rule_pack(const struct rule *rule, struct buffer *out)
{
    buffer_append(out, rule->packed.data, rule->packed.size);
}
