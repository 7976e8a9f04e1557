#include "core/filter/lexer.h"

static bool is_digit(uint8_t byte)
{
    return byte >= '0' && byte <= '9';
}

/* All beyond ASCII counts as letters. */
static bool is_letter(uint8_t byte)
{
    return ((byte | 0x20) >= 'a' && (byte | 0x20) <= 'z') || byte >= 0x80;
}

static const uint8_t *skip_word(const uint8_t *at, const uint8_t *end)
{
    while (at < end && (is_letter(*at) || is_digit(*at) || *at == '_')) {
        at++;
    }
    return at;
}

static const uint8_t *skip_digits(const uint8_t *at, const uint8_t *end)
{
    while (at < end && is_digit(*at)) {
        at++;
    }
    return at;
}

static struct sql_token token_of(enum token_type type, const uint8_t *start, const uint8_t *end)
{
    return (struct sql_token){type, bytes_of(start, (size_t)(end - start))};
}

static struct sql_token read_number(const uint8_t *start, const uint8_t *end)
{
    const uint8_t *whole = skip_digits(start, end);
    const uint8_t *at = whole;
    if (end - at >= 2 && at[0] == '.' && is_digit(at[1])) {
        at = skip_digits(at + 1, end);
    }
    if (end - at >= 2 && (at[0] | 0x20) == 'e') {
        const uint8_t *digits = at + 1 + (at[1] == '+' || at[1] == '-');
        at = digits < end && is_digit(*digits) ? skip_digits(digits, end) : at;
    }
    return token_of(at == whole ? TOKEN_INTEGER : TOKEN_REAL, start, at);
}

static uint8_t closing_mark(uint8_t opening)
{
    return opening == '[' ? ']' : opening;
}

static struct sql_token read_quoted(const uint8_t *start, const uint8_t *end)
{
    const uint8_t mark = closing_mark(*start);
    for (const uint8_t *at = start + 1; at < end; at++) {
        if (*at == mark && (++at == end || *at != mark)) {
            return token_of(mark == '\'' ? TOKEN_STRING : TOKEN_QUOTED_NAME, start, at);
        }
    }
    return token_of(TOKEN_UNTERMINATED, start, start + 1);
}

struct sql_token token_read(const uint8_t *at, const uint8_t *end)
{
    while (at < end && (*at == ' ' || *at == '\t' || *at == '\n' || *at == '\r')) {
        at++;
    }
    if (at == end) {
        return token_of(TOKEN_END, at, at);
    }
    const uint8_t second = end - at >= 2 ? at[1] : 0;
    if (is_letter(*at)) {
        return token_of(TOKEN_WORD, at, skip_word(at, end));
    }
    if (is_digit(*at)) {
        return read_number(at, end);
    }
    if (*at == '\'' || *at == '"' || *at == '[') {
        return read_quoted(at, end);
    }
    if (*at == '@' && skip_word(at + 1, end) > at + 1) {
        return token_of(TOKEN_PARAMETER, at, skip_word(at + 1, end));
    }
    if ((second == '=' && (*at == '<' || *at == '>' || *at == '!')) ||
        (*at == '<' && second == '>')) {
        return token_of(TOKEN_SYMBOL, at, at + 2);
    }
    return token_of(*at != 0 && strchr("=<>+-*/%(),.;", *at) ? TOKEN_SYMBOL : TOKEN_BAD, at,
                    at + 1);
}

static struct sql_token read_java_number(const uint8_t *start, const uint8_t *end)
{
    if (end - start > 2 && start[0] == '0' && (start[1] | 0x20) == 'x') {
        return token_of(TOKEN_INTEGER, start, skip_word(start, end));
    }
    const uint8_t *whole = skip_digits(start, end);
    const uint8_t *at = skip_word(whole < end && *whole == '.' ? whole + 1 : whole, end);
    if (at < end && (at[-1] | 0x20) == 'e' && (*at == '+' || *at == '-')) {
        at = skip_word(at + 1, end);
    }
    const bool is_whole = at == whole || (at == whole + 1 && (*whole | 0x20) == 'l');
    return token_of(is_whole ? TOKEN_INTEGER : TOKEN_REAL, start, at);
}

struct sql_token token_read_jms(const uint8_t *at, const uint8_t *end)
{
    const struct sql_token token = token_read(at, end);
    const uint8_t *start = token.text.data;
    if (token.type == TOKEN_END) {
        return token;
    }
    if (is_digit(*start) || (*start == '.' && end - start >= 2 && is_digit(start[1]))) {
        return read_java_number(start, end);
    }
    at = skip_word(start, end);
    while (at < end && *at == '$') {
        at = skip_word(at + 1, end);
    }
    return at > start ? token_of(TOKEN_WORD, start, at) : token;
}

struct nixie_bytes token_unquote(const struct sql_token *token, uint8_t *out)
{
    const uint8_t mark = closing_mark(token->text.data[0]);
    size_t size = 0;
    for (size_t i = 1; i + 1 < token->text.size; i += 1 + (token->text.data[i] == mark)) {
        out[size++] = token->text.data[i];
    }
    return bytes_of(out, size);
}
