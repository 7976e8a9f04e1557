/* The selector syntax of JMS, by recursive descent. */
#include <math.h>
#include <stdlib.h>

#include "core/filter/convert.h"
#include "core/filter/jms.h"

/* What the text alone says of a value. */
enum value_type { TYPE_ANY, TYPE_BOOLEAN, TYPE_NUMBER, TYPE_STRING };

static enum value_type type_of(const struct sql_node *node)
{
    if (node->type == NODE_PROPERTY ||
        (node->type == NODE_CONSTANT && node->value.kind == KIND_UNKNOWN)) {
        return TYPE_ANY;
    }
    if (node->type >= NODE_COMPARISON || node->value.kind == KIND_BOOL) {
        return TYPE_BOOLEAN;
    }
    return node->value.kind == KIND_STRING ? TYPE_STRING : TYPE_NUMBER;
}

static uint16_t require(struct parser *parser, uint16_t index, enum value_type wanted,
                        struct sql_token blamed)
{
    static const char *const names[] = {"", "a condition", "a number", "a string"};
    const enum value_type type = type_of(&parser->program->nodes[index]);
    return type == TYPE_ANY || type == wanted
               ? index
               : parser_refuse(parser, FAULT_SYNTAX, blamed, "syntax error, %s is not %s",
                               names[type], names[wanted]);
}

static uint16_t parse_as(struct parser *parser, enum value_type wanted,
                         uint16_t (*inner)(struct parser *parser))
{
    const struct sql_token first = parser->token;
    return require(parser, inner(parser), wanted, first);
}

static uint16_t parse_or(struct parser *parser);

/* ---- Literals and names ---- */

static struct nixie_bytes without_suffix(struct nixie_bytes text, char letter)
{
    text.size -= (text.data[text.size - 1] | 0x20) == letter;
    return text;
}

static bool read_integer(struct nixie_bytes text, bool negated, struct operand *value)
{
    text = without_suffix(text, 'l');
    const bool is_hexadecimal = text.size > 2 && (text.data[1] | 0x20) == 'x';
    const unsigned base = is_hexadecimal ? 16 : text.data[0] == '0' ? 8 : 10;
    /* Only a decimal is a magnitude. The others are the bits of a long. */
    const uint64_t max = base == 10 ? (uint64_t)INT64_MAX + negated : UINT64_MAX;
    uint64_t number = 0;
    for (size_t at = is_hexadecimal ? 2 : 0; at < text.size; at++) {
        const unsigned byte = text.data[at];
        const unsigned digit = byte <= '9' ? byte - '0' : (byte | 0x20) - 'a' + 10;
        if (digit >= base || number > (max - digit) / base) {
            return false;
        }
        number = number * base + digit;
    }
    *value = integer_operand(KIND_LONG, (int64_t)(negated ? -number : number));
    return true;
}

static bool read_real(struct nixie_bytes text, bool negated, struct operand *value)
{
    const struct nixie_bytes digits = without_suffix(text, 'f');
    const bool is_float = digits.size < text.size;
    *value = bytes_operand(KIND_STRING, is_float ? digits : without_suffix(text, 'd'));
    struct nixie_error error;
    if (!operand_convert(value, KIND_DOUBLE, NULL, &error)) {
        return false;
    }
    const double real = is_float ? (float)value->real : value->real;
    *value = real_operand(is_float ? KIND_FLOAT : KIND_DOUBLE, negated ? -real : real);
    return !isinf(real);
}

static bool at_number(const struct parser *parser)
{
    return parser->token.type == TOKEN_INTEGER || parser->token.type == TOKEN_REAL;
}

static uint16_t parse_number(struct parser *parser, bool negated)
{
    const struct sql_token token = parser_advance(parser);
    struct operand value;
    return (token.type == TOKEN_INTEGER ? read_integer : read_real)(token.text, negated, &value)
               ? parser_add_constant(parser, value)
               : parser_refuse(parser, FAULT_SYNTAX, token,
                               "The number is malformed or too large.");
}

static uint16_t parse_string(struct parser *parser)
{
    if (parser->token.type != TOKEN_STRING) {
        return parser_unexpected(parser, "a string");
    }
    const struct sql_token token = parser_advance(parser);
    return parser_add_constant(parser,
                               bytes_operand(KIND_STRING, parser_keep_token(parser, &token)));
}

static bool at_name(const struct parser *parser)
{
    static const char *const keywords[] = {"and",  "or", "not", "between",
                                           "like", "in", "is",  "escape"};
    for (size_t i = 0; i < COUNT_OF(keywords); i++) {
        if (token_is(&parser->token, keywords[i])) {
            return false;
        }
    }
    return parser->token.type == TOKEN_WORD || parser->token.type == TOKEN_QUOTED_NAME;
}

static uint16_t parse_atom(struct parser *parser)
{
    const struct sql_token token = parser->token;
    if (at_number(parser)) {
        return parse_number(parser, false);
    }
    if (token.type == TOKEN_STRING) {
        return parse_string(parser);
    }
    if (parser_accept(parser, "true") || parser_accept(parser, "false")) {
        return parser_add_constant(parser, integer_operand(KIND_BOOL, token_is(&token, "true")));
    }
    if (parser_accept(parser, "null")) {
        return parser_add_constant(parser, integer_operand(KIND_UNKNOWN, 0));
    }
    if (parser_accept(parser, "(")) {
        const uint16_t inner = parser_nested(parser, parse_or);
        parser_expect(parser, ")");
        return inner;
    }
    if (!at_name(parser)) {
        return parser_unexpected(parser, "a value");
    }
    parser_advance(parser);
    const struct operand name = bytes_operand(KIND_STRING, parser_keep_token(parser, &token));
    return parser_add(parser, (struct sql_node){.type = NODE_PROPERTY, .value = name});
}

/* ---- Arithmetic ---- */

static uint16_t parse_signed(struct parser *parser)
{
    const struct sql_token sign = parser->token;
    struct sql_node node = {.type = NODE_SIGN};
    if (!parser_accept_operator(parser, OPERATION_ADD, OPERATION_SUBTRACT, &node.operation)) {
        return parse_atom(parser);
    }
    if (at_number(parser)) {
        return parse_number(parser, node.operation == OPERATION_SUBTRACT);
    }
    node.left = require(parser, parser_nested(parser, parse_signed), TYPE_NUMBER, sign);
    return parser_add(parser, node);
}

static uint16_t parse_chain(struct parser *parser, enum operation first, enum operation last,
                            uint16_t (*inner)(struct parser *parser))
{
    const struct sql_token start = parser->token;
    uint16_t left = inner(parser);
    struct sql_node node = {.type = NODE_ARITHMETIC};
    while (parser_accept_operator(parser, first, last, &node.operation)) {
        node.left = require(parser, left, TYPE_NUMBER, start);
        node.right = parse_as(parser, TYPE_NUMBER, inner);
        left = parser_add(parser, node);
    }
    return left;
}

static uint16_t parse_term(struct parser *parser)
{
    return parse_chain(parser, OPERATION_MULTIPLY, OPERATION_REMAINDER, parse_signed);
}

static uint16_t parse_sum(struct parser *parser)
{
    return parse_chain(parser, OPERATION_ADD, OPERATION_SUBTRACT, parse_term);
}

/* ---- Conditions ---- */

static uint16_t add_bound(struct parser *parser, uint16_t value, enum operation operation)
{
    const uint16_t bound = parse_as(parser, TYPE_NUMBER, parse_sum);
    return parser_add(parser, (struct sql_node){.type = NODE_COMPARISON,
                                                .operation = operation,
                                                .left = value,
                                                .right = bound});
}

/* JMS defines each form by two comparisons, so that both are false for what is no number. */
static uint16_t parse_between(struct parser *parser, uint16_t value, bool negated)
{
    struct sql_node node = {.type = negated ? NODE_OR : NODE_AND};
    node.left = add_bound(parser, value, negated ? OPERATION_LESS : OPERATION_GREATER_OR_EQUAL);
    parser_expect(parser, "AND");
    node.right = add_bound(parser, value, negated ? OPERATION_GREATER : OPERATION_LESS_OR_EQUAL);
    return parser_add(parser, node);
}

static uint16_t parse_strings(struct parser *parser)
{
    parser_expect(parser, "(");
    const uint16_t first = parse_string(parser);
    for (uint16_t last = first; parser_accept(parser, ",");) {
        const uint16_t next = parse_string(parser);
        last = parser->program->nodes[last].next = next;
    }
    parser_expect(parser, ")");
    return first;
}

static uint16_t parse_pattern(struct parser *parser)
{
    const uint16_t pattern = parse_string(parser);
    if (!parser_accept(parser, "escape")) {
        return pattern;
    }
    const struct sql_token token = parser->token;
    const uint16_t escape = parse_string(parser);
    parser->program->nodes[pattern].next = escape;
    return bytes_character_count(parser->program->nodes[escape].value.bytes) == 1
               ? pattern
               : parser_refuse(parser, FAULT_SYNTAX, token, "ESCAPE takes one character.");
}

static uint16_t parse_test(struct parser *parser)
{
    const struct sql_token first = parser->token;
    struct sql_node node = {.left = parse_sum(parser)};
    bool negated = parser_accept(parser, "not");
    if (parser_accept(parser, "between")) {
        return parse_between(parser, require(parser, node.left, TYPE_NUMBER, first), negated);
    }
    if (token_is(&parser->token, "in") || token_is(&parser->token, "like")) {
        node.type = token_is(&parser->token, "in") ? NODE_IN : NODE_LIKE;
        require(parser, node.left, TYPE_STRING, first);
        parser_advance(parser);
        node.right = node.type == NODE_IN ? parse_strings(parser) : parse_pattern(parser);
    } else if (negated) {
        return parser_unexpected(parser, "BETWEEN, IN or LIKE");
    } else if (parser_accept(parser, "is")) {
        node.type = NODE_IS_NULL;
        negated = parser_accept(parser, "not");
        parser_expect(parser, "NULL");
    } else if (parser_accept_operator(parser, OPERATION_EQUAL, OPERATION_NOT_EQUAL,
                                      &node.operation)) {
        node.type = NODE_COMPARISON;
        node.right = parse_sum(parser);
    } else if (parser_accept_operator(parser, OPERATION_LESS, OPERATION_GREATER_OR_EQUAL,
                                      &node.operation)) {
        node.type = NODE_COMPARISON;
        require(parser, node.left, TYPE_NUMBER, first);
        node.right = parse_as(parser, TYPE_NUMBER, parse_sum);
    } else {
        return node.left;
    }
    const uint16_t test = parser_add(parser, node);
    return negated ? parser_add(parser, (struct sql_node){.type = NODE_NOT, .left = test}) : test;
}

static uint16_t parse_not(struct parser *parser)
{
    if (!parser_accept(parser, "not")) {
        return parse_test(parser);
    }
    const struct sql_token first = parser->token;
    const uint16_t inner = require(parser, parser_nested(parser, parse_not), TYPE_BOOLEAN, first);
    return parser_add(parser, (struct sql_node){.type = NODE_NOT, .left = inner});
}

static uint16_t parse_logic(struct parser *parser, const char *word, enum node_type type,
                            uint16_t (*inner)(struct parser *parser))
{
    const struct sql_token first = parser->token;
    uint16_t left = inner(parser);
    while (parser_accept(parser, word)) {
        struct sql_node node = {.type = type, .left = require(parser, left, TYPE_BOOLEAN, first)};
        node.right = parse_as(parser, TYPE_BOOLEAN, inner);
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

uint16_t jms_parse_call(struct parser *parser)
{
    parser_expect(parser, "(");
    if (parser->token.type != TOKEN_STRING) {
        return parser_unexpected(parser, "a selector in single quotes");
    }
    const struct sql_token quoted = parser->token;
    const struct nixie_sql *outer = parser->sql;
    uint8_t *text = memory_allocate(quoted.text.size);
    const struct nixie_sql selector = {.text = token_unquote(&quoted, text)};

    /* Errors then count lines and columns within the selector, which is all that its author saw. */
    parser->sql = &selector;
    parser->in_selector = true;
    parser->token = token_read_jms(text, text + selector.text.size);
    const uint16_t root = parse_as(parser, TYPE_BOOLEAN, parse_or);
    if (parser->token.type != TOKEN_END) {
        parser_unexpected(parser, "AND, OR or the end");
    }
    parser->sql = outer;
    parser->in_selector = false;
    parser->token = (struct sql_token){parser->failed ? TOKEN_END : TOKEN_STRING, quoted.text};
    free(text);

    parser_advance(parser);
    parser_expect(parser, ")");
    return parser_add(parser, (struct sql_node){.type = NODE_JMS_SELECTOR, .left = root});
}
