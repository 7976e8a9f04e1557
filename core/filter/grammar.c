/* Recursive descent. A parenthesis may open a predicate or a value, so one grammar reads both, and
 * each operator checks which it got. */
#include <math.h>
#include <stdio.h>

#include "core/filter/convert.h"
#include "core/filter/jms.h"
#include "core/filter/parser.h"

#define MESSAGE_CLASS "Microsoft.ServiceBus.Messaging.BrokeredMessage class."

static struct sql_node *node_at(const struct parser *parser, uint16_t index)
{
    return &parser->program->nodes[index];
}

static bool is_predicate(const struct parser *parser, uint16_t index)
{
    return node_at(parser, index)->type >= NODE_COMPARISON;
}

static uint16_t as_predicate(struct parser *parser, uint16_t index)
{
    return is_predicate(parser, index) ? index : parser_unexpected(parser, "a comparison");
}

/* `blamed` is the operator that wants the value, or the value's first token. */
static uint16_t as_value(struct parser *parser, uint16_t index, struct sql_token blamed)
{
    return !is_predicate(parser, index) ? index
                                        : parser_refuse(parser, FAULT_SYNTAX, blamed,
                                                        "syntax error, a condition is not a value");
}

static uint16_t parse_as_value(struct parser *parser, uint16_t (*inner)(struct parser *parser))
{
    const struct sql_token first = parser->token;
    return as_value(parser, inner(parser), first);
}

static uint16_t parse_or(struct parser *parser);
static uint16_t parse_sum(struct parser *parser);

static uint16_t parse_value(struct parser *parser)
{
    return parse_as_value(parser, parse_sum);
}

/* Values with commas between them. Returns the first. */
static uint16_t parse_list(struct parser *parser)
{
    const uint16_t first = parse_value(parser);
    for (uint16_t last = first; parser_accept(parser, ",");) {
        const uint16_t next = parse_value(parser);
        last = node_at(parser, last)->next = next;
    }
    return first;
}

static bool at_name(const struct parser *parser)
{
    static const char *const keywords[] = {"and",  "or",     "not",    "in",   "is",   "null",
                                           "like", "escape", "exists", "true", "false"};
    const struct sql_token *token = &parser->token;
    for (size_t i = 0; i < COUNT_OF(keywords); i++) {
        if (token_is(token, keywords[i])) {
            return false;
        }
    }
    if (parser->is_action && (token_is(token, "set") || token_is(token, "remove"))) {
        return false;
    }
    return token->type == TOKEN_WORD || token->type == TOKEN_QUOTED_NAME;
}

enum access { ACCESS_GET, ACCESS_SET, ACCESS_REMOVE };

static uint16_t add_system_property(struct parser *parser, struct sql_token token,
                                    struct nixie_bytes name, enum access access)
{
    const struct system_property *system = system_property_find(name);
    if (access == ACCESS_REMOVE) {
        return parser_add(parser, (struct sql_node){.type = NODE_REMOVE_SYSTEM,
                                                    .value = bytes_operand(KIND_STRING, name)});
    }
    const char *guess = system == NULL ? system_property_guess(name) : NULL;
    char hint[64] = "";
    if (guess != NULL) {
        (void)snprintf(hint, sizeof hint, " Did you mean sys.%s?", guess);
    }
    name = shortened(name);
    if (access == ACCESS_SET && (system == NULL || !system->settable)) {
        return parser_refuse(parser, FAULT_MEANING, token,
                             "The specified property (%.*s) does not exist or it is not a settable "
                             "property of the " MESSAGE_CLASS "%s",
                             BYTES_FORMAT(name), hint);
    }
    if (system == NULL) {
        return parser_refuse(parser, FAULT_MEANING, token,
                             "The specified property %.*s does not exist, or it is not a gettable "
                             "property of the " MESSAGE_CLASS "%s",
                             BYTES_FORMAT(name), hint);
    }
    return parser_add(parser, (struct sql_node){.type = NODE_SYSTEM_PROPERTY, .system = system});
}

static uint16_t parse_property(struct parser *parser, enum access access)
{
    if (!at_name(parser)) {
        return parser_unexpected(parser, "a property");
    }
    const struct sql_token first = parser_advance(parser);
    struct sql_token name = first;
    const bool scoped = parser_accept(parser, ".");
    if (scoped && !token_is(&first, "sys") && !token_is(&first, "user")) {
        return parser_refuse(parser, FAULT_SYNTAX, first,
                             "The specified scope (%.*s) is not supported.",
                             BYTES_FORMAT(shortened(first.text)));
    }
    if (scoped) {
        if (!at_name(parser)) {
            return parser_unexpected(parser, "a property");
        }
        name = parser_advance(parser);
    }
    const struct nixie_bytes text = parser_keep_token(parser, &name);
    if (scoped && token_is(&first, "sys")) {
        return add_system_property(parser, name, text, access);
    }
    return parser_add(parser, (struct sql_node){.type = NODE_PROPERTY,
                                                .value = bytes_operand(KIND_STRING, text)});
}

static uint16_t parse_call(struct parser *parser)
{
    const struct sql_token name = parser_advance(parser);
    if (token_is(&name, "jms_selector")) {
        return jms_parse_call(parser);
    }
    const bool makes_id = token_is(&name, "newid");
    if (!makes_id && !token_is(&name, "property") && !token_is(&name, "p")) {
        return parser_refuse(
            parser, FAULT_MEANING, name,
            "The specified function name (%.*s) is unknown. Make sure the function name "
            "is correct.",
            BYTES_FORMAT(shortened(name.text)));
    }
    parser_expect(parser, "(");
    const uint16_t first = token_is(&parser->token, ")") ? 0 : parser_nested(parser, parse_list);
    parser_expect(parser, ")");
    int count = 0;
    for (uint16_t at = first; at != 0 && !parser->failed; at = node_at(parser, at)->next) {
        count++;
    }
    if (count != !makes_id) {
        return parser_refuse(
            parser, FAULT_MEANING, name,
            "The '%.*s' function expects %d argument(s), but %d argument(s) was/were "
            "specified.",
            BYTES_FORMAT(name.text), !makes_id, count);
    }
    return parser_add(
        parser,
        (struct sql_node){.type = makes_id ? NODE_NEW_ID : NODE_NAMED_PROPERTY, .left = first});
}

static uint16_t parse_parameter(struct parser *parser)
{
    const struct sql_token token = parser_advance(parser);
    for (size_t i = 0; i < parser->sql->parameter_count; i++) {
        if (!bytes_equal_folded(parser->sql->parameters[i].name, token.text)) {
            continue;
        }
        struct operand *value = &parser->parameters[i];
        if (value->kind == KIND_UNKNOWN) {
            *value = operand_of_value(&parser->sql->parameters[i].value);
            if (value->kind >= KIND_STRING) {
                value->bytes = parser_keep(parser, value->bytes);
            }
        }
        return parser_add_constant(parser, *value);
    }
    return parser_refuse(
        parser, FAULT_MEANING, token,
        "A parameter (%.*s) used in the expression specified in SqlExpression is missing "
        "from the Parameters property.",
        BYTES_FORMAT(shortened(token.text)));
}

static uint16_t parse_number(struct parser *parser)
{
    const struct sql_token token = parser_advance(parser);
    const enum kind kind = token.type == TOKEN_REAL ? KIND_DOUBLE : KIND_LONG;
    struct operand value = bytes_operand(KIND_STRING, token.text);
    struct nixie_error error;
    if (!operand_convert(&value, kind, NULL, &error)) {
        return parser_refuse(parser, FAULT_SYNTAX, token, "%s", error.text);
    }
    if (kind == KIND_DOUBLE && isinf(value.real)) {
        return parser_refuse(parser, FAULT_SYNTAX, token,
                             "Value was either too large or too small for a Double.");
    }
    return parser_add_constant(parser, value);
}

static uint16_t parse_atom(struct parser *parser)
{
    const struct sql_token token = parser->token;
    if (token.type == TOKEN_INTEGER || token.type == TOKEN_REAL) {
        return parse_number(parser);
    }
    if (token.type == TOKEN_PARAMETER) {
        return parse_parameter(parser);
    }
    if (token.type == TOKEN_STRING) {
        parser_advance(parser);
        return parser_add_constant(parser,
                                   bytes_operand(KIND_STRING, parser_keep_token(parser, &token)));
    }
    if (parser_accept(parser, "true") || parser_accept(parser, "false")) {
        return parser_add_constant(parser, integer_operand(KIND_BOOL, token_is(&token, "true")));
    }
    if (parser_accept(parser, "null")) {
        return parser_add_constant(parser, integer_operand(KIND_NULL, 0));
    }
    if (parser_accept(parser, "(")) {
        const uint16_t inner = parser_nested(parser, parse_or);
        parser_expect(parser, ")");
        return inner;
    }
    if (!at_name(parser)) {
        return parser_unexpected(parser, "a value");
    }
    struct parser ahead = *parser;
    parser_advance(&ahead);
    return token.type == TOKEN_WORD && token_is(&ahead.token, "(")
               ? parse_call(parser)
               : parse_property(parser, ACCESS_GET);
}

static uint16_t parse_signed(struct parser *parser)
{
    const struct sql_token sign = parser->token;
    struct sql_node node = {.type = NODE_SIGN};
    if (!parser_accept_operator(parser, OPERATION_ADD, OPERATION_SUBTRACT, &node.operation)) {
        return parse_atom(parser);
    }
    node.left = as_value(parser, parser_nested(parser, parse_signed), sign);
    return parser_add(parser, node);
}

/* One level of arithmetic, whose operators bind from the left. */
static uint16_t parse_chain(struct parser *parser, enum operation first, enum operation last,
                            uint16_t (*inner)(struct parser *parser))
{
    uint16_t left = inner(parser);
    for (;;) {
        const struct sql_token symbol = parser->token;
        struct sql_node node = {.type = NODE_ARITHMETIC};
        if (!parser_accept_operator(parser, first, last, &node.operation)) {
            return left;
        }
        node.left = as_value(parser, left, symbol);
        node.right = parse_as_value(parser, inner);
        left = parser_add(parser, node);
    }
}

static uint16_t parse_term(struct parser *parser)
{
    return parse_chain(parser, OPERATION_MULTIPLY, OPERATION_REMAINDER, parse_signed);
}

static uint16_t parse_sum(struct parser *parser)
{
    return parse_chain(parser, OPERATION_ADD, OPERATION_SUBTRACT, parse_term);
}

static uint16_t parse_like_text(struct parser *parser)
{
    const struct sql_token first = parser->token;
    const uint16_t index = parse_value(parser);
    const struct sql_node *node = node_at(parser, index);
    if (node->type == NODE_CONSTANT && node->value.kind != KIND_STRING &&
        node->value.kind > KIND_NULL) {
        return parser_refuse(parser, FAULT_MEANING, first,
                             "Expression of type '%s' cannot be used for parameter of type "
                             "'System.Object' of LIKE, which takes a string.",
                             kind_class(node->value.kind));
    }
    return index;
}

static uint16_t parse_test(struct parser *parser)
{
    struct sql_node node = {.left = parse_sum(parser)};
    const struct sql_token symbol = parser->token;
    const enum node_type left_type = node_at(parser, node.left)->type;
    bool negated = parser_accept(parser, "not");
    if (parser_accept(parser, "in")) {
        node.type = NODE_IN;
        parser_expect(parser, "(");
        node.right = parser_nested(parser, parse_list);
        parser_expect(parser, ")");
    } else if (parser_accept(parser, "like")) {
        node.type = NODE_LIKE;
        node.right = parse_like_text(parser);
        const uint16_t escape = parser_accept(parser, "escape") ? parse_like_text(parser) : 0;
        node_at(parser, node.right)->next = escape;
    } else if (negated) {
        return parser_unexpected(parser, "IN or LIKE");
    } else if ((left_type == NODE_PROPERTY || left_type == NODE_SYSTEM_PROPERTY) &&
               parser_accept(parser, "is")) {
        node.type = NODE_IS_NULL;
        negated = parser_accept(parser, "not");
        parser_expect(parser, "NULL");
    } else if (parser_accept_operator(parser, OPERATION_EQUAL, OPERATION_GREATER_OR_EQUAL,
                                      &node.operation)) {
        node.type = NODE_COMPARISON;
        node.right = parse_value(parser);
    } else {
        return node.left;
    }
    as_value(parser, node.left, symbol);
    const uint16_t test = parser_add(parser, node);
    return negated ? parser_add(parser, (struct sql_node){.type = NODE_NOT, .left = test}) : test;
}

static uint16_t parse_not(struct parser *parser)
{
    struct sql_node node = {.type = NODE_NOT};
    if (parser_accept(parser, "not")) {
        node.left = as_predicate(parser, parser_nested(parser, parse_not));
    } else if (parser_accept(parser, "exists")) {
        node.type = NODE_EXISTS;
        parser_expect(parser, "(");
        node.left = parse_property(parser, ACCESS_GET);
        parser_expect(parser, ")");
    } else {
        return parse_test(parser);
    }
    return parser_add(parser, node);
}

static uint16_t parse_logic(struct parser *parser, const char *word, enum node_type type,
                            uint16_t (*inner)(struct parser *parser))
{
    uint16_t left = inner(parser);
    while (token_is(&parser->token, word)) {
        struct sql_node node = {.type = type, .left = as_predicate(parser, left)};
        parser_advance(parser);
        node.right = as_predicate(parser, inner(parser));
        left = parser_add(parser, node);
    }
    return left;
}

static uint16_t parse_and(struct parser *parser)
{
    return parse_logic(parser, "and", NODE_AND, parse_not);
}

static uint16_t parse_or(struct parser *parser)
{
    return parse_logic(parser, "or", NODE_OR, parse_and);
}

static uint16_t parse_step(struct parser *parser)
{
    struct sql_node node = {.type = NODE_REMOVE};
    if (parser_accept(parser, "remove")) {
        node.left = parse_property(parser, ACCESS_REMOVE);
        return node_at(parser, node.left)->type == NODE_REMOVE_SYSTEM ? node.left
                                                                      : parser_add(parser, node);
    }
    if (!parser_accept(parser, "set")) {
        return parser_unexpected(parser, "SET or REMOVE");
    }
    node.type = NODE_SET;
    node.left = parse_property(parser, ACCESS_SET);
    parser_expect(parser, "=");
    node.right = parse_value(parser);
    return parser_add(parser, node);
}

static uint16_t parse_action(struct parser *parser)
{
    const uint16_t first = parse_step(parser);
    parser_accept(parser, ";");
    for (uint16_t last = first, count = 1; parser->token.type != TOKEN_END; count++) {
        if (count == ACTION_STEPS_MAX) {
            return parser_refuse(parser, FAULT_MEANING, parser->token,
                                 "An action may have at most %d expressions.", ACTION_STEPS_MAX);
        }
        const uint16_t next = parse_step(parser);
        last = node_at(parser, last)->next = next;
        parser_accept(parser, ";");
    }
    return first;
}

uint16_t parse_program(struct parser *parser)
{
    parser_add(parser, (struct sql_node){0});
    const uint16_t root =
        parser->is_action ? parse_action(parser) : as_predicate(parser, parse_or(parser));
    return parser->token.type == TOKEN_END ? root : parser_unexpected(parser, "AND, OR or the end");
}
