/* Splits SQL text, which must be UTF-8, into tokens. */
#pragma once

#include "core/base/bytes.h"

enum token_type {
    TOKEN_END,
    TOKEN_BAD,          /* A character that begins no token. */
    TOKEN_UNTERMINATED, /* A string or name whose closing mark is missing. */
    TOKEN_WORD,
    TOKEN_QUOTED_NAME, /* [name] or "name" */
    TOKEN_STRING,
    TOKEN_INTEGER,
    TOKEN_REAL,
    TOKEN_PARAMETER,
    TOKEN_SYMBOL,
};

struct sql_token {
    enum token_type type;
    struct nixie_bytes text; /* As it was written, with any quotes. */
};

/* The first token at or after `at`. */
struct sql_token token_read(const uint8_t *at, const uint8_t *end);

/* The same for a JMS selector, whose names and numbers are Java's. A number may be malformed. */
struct sql_token token_read_jms(const uint8_t *at, const uint8_t *end);

/* Writes the text between a token's quotes, with doubled closing marks made single. */
struct nixie_bytes token_unquote(const struct sql_token *token, uint8_t *out);
