/* The state of one compilation, and its way through the tokens. After a failure the token is the
 * end, so every loop stops, and only the first error is kept. */
#pragma once

#include "core/filter/lexer.h"
#include "core/filter/program.h"

struct parser {
    const struct nixie_sql *sql;
    struct program *program;
    struct sql_token token;
    size_t node_count, node_capacity;
    uint8_t *free_text;
    struct operand *parameters; /* Unknown until the parameter is used. */
    unsigned depth;
    bool is_action, in_selector, failed;
    struct nixie_error *error;
};

enum fault { FAULT_SYNTAX, FAULT_MEANING };

/* Both return 0, the index of no node. */
PRINTF_LIKE(4, 5)
uint16_t parser_refuse(struct parser *parser, enum fault fault, struct sql_token token,
                       const char *format, ...);
uint16_t parser_unexpected(struct parser *parser, const char *expected);

/* Returns the token that it leaves behind. */
struct sql_token parser_advance(struct parser *parser);

/* For keywords and symbols, in any letter case. */
bool token_is(const struct sql_token *token, const char *text);
bool parser_accept(struct parser *parser, const char *text);
void parser_expect(struct parser *parser, const char *text);

/* Takes one of the operators from `first` to `last`, if it is there. */
bool parser_accept_operator(struct parser *parser, enum operation first, enum operation last,
                            enum operation *operation);

/* These two return the new node's index. */
uint16_t parser_add(struct parser *parser, struct sql_node node);
uint16_t parser_add_constant(struct parser *parser, struct operand value);

/* These two copy into the program's text, the second without quotes. */
struct nixie_bytes parser_keep(struct parser *parser, struct nixie_bytes text);
struct nixie_bytes parser_keep_token(struct parser *parser, const struct sql_token *token);

/* For `inner` a level further in. */
uint16_t parser_nested(struct parser *parser, uint16_t (*inner)(struct parser *parser));

/* Reads the whole text into the program's nodes, and returns the root. */
uint16_t parse_program(struct parser *parser);

/* As much of a user's text as an error quotes. */
static inline struct nixie_bytes shortened(struct nixie_bytes text)
{
    enum { QUOTED_BYTES_MAX = 100 };
    return bytes_prefix(text, QUOTED_BYTES_MAX);
}
