/* Text is read as tokens: words of ASCII letters and digits, joined by any of - _ . : @ +
 *
 *   user7@example.com   db.example.com:5432   https://…   an address: all of it goes
 *   Order-1200-Declined   ch_3MqL8e   2026-12-20T00:31:34Z   only the words that vary go
 *
 * Most tokens are plain words, so each is copied as it is read, and looked at again only if it
 * turns out to hold something else. */
#include "core/message/mask.h"

#include "core/base/memory.h"
#include "core/base/number.h"

enum {
    LOWER = 1,
    UPPER = 2,
    DIGIT = 4,
    NOT_HEX = 8,
    VOWEL = 16,
    JOINER = 32,
    AT_SIGN = 64,
    WORD = LOWER | UPPER | DIGIT,
};

#define LETTER(c, more) [c] = LOWER | (more), [(c) - 'a' + 'A'] = UPPER | (more)

/* clang-format off */
static const uint8_t classes[256] = {
    LETTER('a', VOWEL), LETTER('b', 0), LETTER('c', 0), LETTER('d', 0), LETTER('e', VOWEL),
    LETTER('f', 0), LETTER('g', NOT_HEX), LETTER('h', NOT_HEX), LETTER('i', NOT_HEX | VOWEL),
    LETTER('j', NOT_HEX), LETTER('k', NOT_HEX), LETTER('l', NOT_HEX), LETTER('m', NOT_HEX),
    LETTER('n', NOT_HEX), LETTER('o', NOT_HEX | VOWEL), LETTER('p', NOT_HEX), LETTER('q', NOT_HEX),
    LETTER('r', NOT_HEX), LETTER('s', NOT_HEX), LETTER('t', NOT_HEX), LETTER('u', NOT_HEX | VOWEL),
    LETTER('v', NOT_HEX), LETTER('w', NOT_HEX), LETTER('x', NOT_HEX), LETTER('y', NOT_HEX | VOWEL),
    LETTER('z', NOT_HEX),
    ['0'] = DIGIT, DIGIT, DIGIT, DIGIT, DIGIT, DIGIT, DIGIT, DIGIT, DIGIT, DIGIT,
    ['-'] = JOINER, ['_'] = JOINER, ['.'] = JOINER, [':'] = JOINER, ['+'] = JOINER,
    ['@'] = JOINER | AT_SIGN,
};
/* clang-format on */

enum {
    HEX_ID_LETTERS_MIN = 8,
    RANDOM_ID_LETTERS_MIN = 16,
    QUOTED_BYTES_MAX = 1024, /* Bounds the search for a quote that is never closed. */
    GAP_BYTES_MAX = 3,       /* Between two masks that become one. */
};

struct masker {
    const uint8_t *start, *end;
    uint8_t *out;
    size_t size, capacity;
    size_t mask_end; /* `size` after the last mask; 0 if there was none. */
    bool is_json;    /* Its quotes hold the text itself, and not values within it. */
    bool is_full;
};

static inline void put(struct masker *masker, const uint8_t *from, size_t size)
{
    if (size > masker->capacity - masker->size) {
        masker->is_full = true;
        size = masker->capacity - masker->size;
    }
    memcpy(masker->out + masker->size, from, size);
    masker->size += size;
}

static inline void put_byte(struct masker *masker, uint8_t byte)
{
    if (masker->size < masker->capacity) {
        masker->out[masker->size++] = byte;
    } else {
        masker->is_full = true;
    }
}

/* A list, a date or an address is one mask, however many parts it has. */
static void put_mask(struct masker *masker)
{
    const uint8_t *out = masker->out;
    size_t at = masker->size;
    if (masker->mask_end != 0 && at - masker->mask_end <= GAP_BYTES_MAX) {
        while (at > masker->mask_end && ((classes[out[at - 1]] & JOINER) || out[at - 1] == ' ' ||
                                         out[at - 1] == ',' || out[at - 1] == '/')) {
            at--;
        }
        if (at == masker->mask_end) {
            masker->size = at;
            return;
        }
    }
    at = masker->size;
    if (at > 0 && out[at - 1] == '-' && (at == 1 || !(classes[out[at - 2]] & WORD))) {
        masker->size--; /* A sign. */
    }
    put_byte(masker, '<');
    put_byte(masker, '*');
    put_byte(masker, '>');
    masker->mask_end = masker->size;
}

static bool ends_with(struct nixie_bytes word, struct nixie_bytes ending)
{
    return word.size >= ending.size &&
           memcmp(word.data + word.size - ending.size, ending.data, ending.size) == 0;
}

static bool ends_like_calendar(uint8_t last)
{
    return last == 'y' || last == 'r' || last == 'h' || last == 'l' || last == 'e' || last == 't';
}

static bool is_of_calendar(struct nixie_bytes word)
{
    static const char names[][10] = {"January",  "February",  "March",  "April",     "May",
                                     "June",     "July",      "August", "September", "October",
                                     "November", "December",  "Monday", "Tuesday",   "Sunday",
                                     "Thursday", "Wednesday", "Friday", "Saturday"};
    if (word.size == 2) {
        return word.data[1] == 'M' && (word.data[0] == 'A' || word.data[0] == 'P');
    }
    if (word.size < 3 || word.size >= sizeof *names ||
        (word.size > 3 && !ends_like_calendar(word.data[word.size - 1]))) {
        return false;
    }
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (memcmp(names[i], word.data, 3) == 0) {
            return word.size == 3 ||
                   (names[i][word.size] == '\0' && memcmp(names[i], word.data, word.size) == 0);
        }
    }
    return false;
}

/* Names have few capitals, or nothing else; random letters have about half. */
static bool is_random(struct nixie_bytes word)
{
    size_t capitals = 0;
    for (size_t i = 0; i < word.size; i++) {
        capitals += (classes[word.data[i]] & UPPER) != 0;
    }
    return 3 * capitals > word.size && 6 * capitals < 5 * word.size;
}

static inline bool varies(struct nixie_bytes word, unsigned has)
{
    if (has & DIGIT) {
        return !ends_with(word, BYTES("Exception")) && !ends_with(word, BYTES("Error"));
    }
    if (!(has & NOT_HEX) && word.size >= HEX_ID_LETTERS_MIN) {
        return true;
    }
    return (has & UPPER) &&
           (word.size >= RANDOM_ID_LETTERS_MIN ? is_random(word) : is_of_calendar(word));
}

static inline const uint8_t *word_end(const uint8_t *at, const uint8_t *end, unsigned *has)
{
    unsigned seen = 0;
    for (; at < end && (classes[*at] & WORD); at++) {
        seen |= classes[*at];
    }
    *has = seen;
    return at;
}

static bool is_host_and_port(const uint8_t *from, const uint8_t *to)
{
    const uint8_t *port = to;
    while (port > from && (classes[port[-1]] & DIGIT)) {
        port--;
    }
    return port < to && port > from && port[-1] == ':' &&
           memchr(from, '.', (size_t)(port - from)) != NULL;
}

/* Beside a number, a word that could be a part of the same id is taken for one. */
static void put_words(struct masker *masker, const uint8_t *from, const uint8_t *to, bool numbered)
{
    for (const uint8_t *at = from; at < to;) {
        unsigned has;
        const uint8_t *end = word_end(at, to, &has);
        const struct nixie_bytes word = bytes_of(at, (size_t)(end - at));
        const bool is_prefix = at == from && word.size < 4;
        if (word.size == 0) {
            put_byte(masker, *end++);
        } else if (varies(word, has) ||
                   (numbered && !is_prefix && (!(has & NOT_HEX) || !(has & (VOWEL | DIGIT))))) {
            put_mask(masker);
        } else {
            put(masker, word.data, word.size);
        }
        at = end;
    }
}

static const uint8_t *url_end(const uint8_t *at, const uint8_t *end)
{
    while (at<end && * at> ' ' && *at != '"' && *at != '\'' && *at != ')' && *at != '>') {
        at++;
    }
    while (at[-1] == '.' || at[-1] == ',' || at[-1] == ':' || at[-1] == ';') {
        at--;
    }
    return at;
}

/* For a token that is more than plain words. */
static const uint8_t *put_token(struct masker *masker, const uint8_t *from)
{
    const uint8_t *end = masker->end;
    const uint8_t *to = from;
    unsigned has = 0;
    for (; to < end && classes[*to] != 0; to++) {
        has |= classes[*to];
    }
    if (end - to > 2 && to[-1] == ':' && to[0] == '/' && to[1] == '/') {
        put_mask(masker);
        return url_end(to + 2, end);
    }
    while (classes[to[-1]] & JOINER) {
        to--;
    }
    if ((has & AT_SIGN) || ((has & DIGIT) && is_host_and_port(from, to))) {
        put_mask(masker);
    } else {
        put_words(masker, from, to, has & DIGIT);
    }
    const struct nixie_bytes micros = BYTES("µs");
    const bool has_unit = (classes[to[-1]] & DIGIT) && (size_t)(end - to) >= micros.size &&
                          memcmp(to, micros.data, micros.size) == 0;
    return has_unit ? to + micros.size : to;
}

static inline const uint8_t *put_word_or_token(struct masker *masker, const uint8_t *from)
{
    const uint8_t *stop =
        from + min_u64((size_t)(masker->end - from), masker->capacity - masker->size);
    uint8_t *out = masker->out + masker->size;
    const uint8_t *at = from;

    for (const uint8_t *word = at;; word = at) {
        unsigned has = 0;
        for (unsigned class; at < stop && ((class = classes[*at]) & WORD); at++) {
            has |= class;
            *out++ = *at;
        }
        if (varies(bytes_of(word, (size_t)(at - word)), has) || (has & DIGIT)) {
            return put_token(masker, from);
        }
        if (at == masker->end || classes[*at] == 0) {
            break;
        }
        if (at == stop || *at == '@' || (*at == ':' && at + 1 < masker->end && at[1] == '/')) {
            return put_token(masker, from);
        }
        *out++ = *at++;
    }
    masker->size += (size_t)(at - from);
    return at;
}

/* Returns the end of the quotation that begins at `at`, or NULL if none does. */
static const uint8_t *quotation_end(const struct masker *masker, const uint8_t *at)
{
    static const char pairs[][2][4] = {{"'", "'"}, {"\"", "\""}, {"`", "`"}, {"“", "”"},
                                       {"‘", "’"}, {"„", "“"},   {"«", "»"}, {"「", "」"}};
    const size_t left = (size_t)(masker->end - at);
    /* An apostrophe follows a letter, but so does the quote of Python's b'…'. */
    const bool follows_word = at > masker->start && (classes[at[-1]] & WORD) &&
                              (at[-1] != 'b' || (at - 1 > masker->start && classes[at[-2]] != 0));
    if (follows_word || (*at == '"' && masker->is_json)) {
        return NULL;
    }
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        const size_t size = strlen(pairs[i][0]);
        if (left < 2 * size || memcmp(at, pairs[i][0], size) != 0) {
            continue;
        }
        const uint8_t *last = at + min_u64(left, QUOTED_BYTES_MAX) - size;
        for (const uint8_t *close = at + size; close <= last && *close != '\n'; close++) {
            if (*close == (uint8_t)pairs[i][1][0] && memcmp(close, pairs[i][1], size) == 0 &&
                close[-1] != '\\' &&
                (close + size == masker->end || !(classes[close[size]] & WORD))) {
                return close + size;
            }
        }
    }
    return NULL;
}

static const uint8_t *put_other(struct masker *masker, const uint8_t *at)
{
    const uint8_t c = *at;
    if (c == '\'' || c == '"' || c == '`' || c == 0xc2 || c == 0xe2 || c == 0xe3) {
        const uint8_t *end = quotation_end(masker, at);
        if (end != NULL) {
            put_mask(masker);
            return end;
        }
    }
    put_byte(masker, c);
    return at + 1;
}

size_t mask_text(struct nixie_bytes text, uint8_t *out, size_t capacity)
{
    if (text.size == 0) {
        return 0;
    }
    struct masker masker = {.start = text.data,
                            .end = text.data + text.size,
                            .out = out,
                            .capacity = capacity,
                            .is_json = text.data[0] == '{'};
    for (const uint8_t *at = text.data; at < masker.end && !masker.is_full;) {
        if (classes[*at] & WORD) {
            at = put_word_or_token(&masker, at);
        } else if (*at > ' ') {
            at = put_other(&masker, at);
        } else {
            if (masker.size > 0 && out[masker.size - 1] != ' ') {
                put_byte(&masker, ' ');
            }
            at++;
        }
    }
    size_t size = masker.size;
    if (masker.is_full && size > 0) {
        size = bytes_prefix(bytes_of(out, size), size - 1).size;
    }
    return size > 0 && out[size - 1] == ' ' ? size - 1 : size;
}
