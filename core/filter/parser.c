#include "core/filter/parser.h"

#include <stdarg.h>
#include <stdio.h>

struct position {
    size_t line, column;
};

/* Lines count from 1 and columns from 0, and the end is on a line of its own, all as in Azure. */
static struct position position_of(const struct parser *parser, const struct sql_token *token)
{
    struct position position = {.line = 1};
    for (const uint8_t *at = parser->sql->text.data; at < token->text.data; at++) {
        position.line += *at == '\n';
        position.column = *at == '\n' ? 0 : position.column + ((*at & 0xc0) != 0x80);
    }
    return token->type == TOKEN_END ? (struct position){.line = position.line + 1} : position;
}

uint16_t parser_refuse(struct parser *parser, enum fault fault, struct sql_token token,
                       const char *format, ...)
{
    if (parser->failed) {
        return 0;
    }
    char why[sizeof parser->error->text];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(why, sizeof why, format, arguments);
    va_end(arguments);
    const struct position at = position_of(parser, &token);
    if (fault == FAULT_SYNTAX) {
        const struct nixie_bytes text =
            token.type == TOKEN_END ? BYTES("<EOF>") : shortened(token.text);
        error_set(parser->error, NIXIE_INVALID,
                  "There was an error parsing the SQL expression. [Token line=%zu, column=%zu, "
                  "Token in error= %.*s, Additional details= %s]",
                  at.line, at.column, BYTES_FORMAT(text), why);
    } else {
        error_set(parser->error, NIXIE_INVALID, "%s [Token line=%zu, column=%zu]", why, at.line,
                  at.column);
    }
    parser->failed = true;
    parser->token.type = TOKEN_END;
    return 0;
}

uint16_t parser_unexpected(struct parser *parser, const char *expected)
{
    const struct sql_token token = parser->token;
    if (token.type == TOKEN_BAD) {
        return parser_refuse(parser, FAULT_SYNTAX, token, "Unrecognized character. '%c'",
                             token.text.data[0] != 0 ? token.text.data[0] : '?');
    }
    if (token.type == TOKEN_UNTERMINATED) {
        return parser_refuse(parser, FAULT_SYNTAX, token, "The string or name is not closed.");
    }
    const struct nixie_bytes text = token.type == TOKEN_END ? BYTES("EOF") : shortened(token.text);
    return parser_refuse(parser, FAULT_SYNTAX, token, "syntax error, unexpected %.*s, expecting %s",
                         BYTES_FORMAT(text), expected);
}

struct sql_token parser_advance(struct parser *parser)
{
    const struct sql_token token = parser->token;
    if (!parser->failed) {
        parser->token = (parser->in_selector ? token_read_jms : token_read)(
            token.text.data + token.text.size, parser->sql->text.data + parser->sql->text.size);
    }
    return token;
}

bool token_is(const struct sql_token *token, const char *text)
{
    return (token->type == TOKEN_WORD || token->type == TOKEN_SYMBOL) &&
           bytes_equal_folded(token->text, nixie_text(text));
}

bool parser_accept(struct parser *parser, const char *text)
{
    const bool found = token_is(&parser->token, text);
    if (found) {
        parser_advance(parser);
    }
    return found;
}

void parser_expect(struct parser *parser, const char *text)
{
    if (!parser_accept(parser, text)) {
        parser_unexpected(parser, text);
    }
}

bool parser_accept_operator(struct parser *parser, enum operation first, enum operation last,
                            enum operation *operation)
{
    static const char *const symbols[] = {"=", "<>", "<", "<=", ">", ">=", "+", "-", "*", "/", "%"};
    for (*operation = first; *operation <= last; (*operation)++) {
        if (parser_accept(parser, symbols[*operation]) ||
            (*operation == OPERATION_NOT_EQUAL && parser_accept(parser, "!="))) {
            return true;
        }
    }
    return false;
}

uint16_t parser_add(struct parser *parser, struct sql_node node)
{
    ARRAY_RESERVE(parser->program->nodes, parser->node_capacity, parser->node_count + 1);
    parser->program->nodes[parser->node_count] = node;
    return (uint16_t)parser->node_count++;
}

uint16_t parser_add_constant(struct parser *parser, struct operand value)
{
    return parser_add(parser, (struct sql_node){.type = NODE_CONSTANT, .value = value});
}

struct nixie_bytes parser_keep(struct parser *parser, struct nixie_bytes text)
{
    parser->free_text = mempcpy(parser->free_text, text.data, text.size);
    return bytes_of(parser->free_text - text.size, text.size);
}

struct nixie_bytes parser_keep_token(struct parser *parser, const struct sql_token *token)
{
    if (token->type == TOKEN_WORD) {
        return parser_keep(parser, token->text);
    }
    const struct nixie_bytes text = token_unquote(token, parser->free_text);
    parser->free_text += text.size;
    return text;
}

uint16_t parser_nested(struct parser *parser, uint16_t (*inner)(struct parser *parser))
{
    if (parser->depth == SQL_DEPTH_MAX) {
        return parser_refuse(parser, FAULT_SYNTAX, parser->token,
                             "The expression is nested more than %d deep.", SQL_DEPTH_MAX);
    }
    parser->depth++;
    const uint16_t index = inner(parser);
    parser->depth--;
    return index;
}
