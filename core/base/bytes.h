/* Comparing and hashing borrowed bytes. */
#pragma once

#include <string.h>

#include "core/include/nixie.h"

#define BYTES(literal) ((struct nixie_bytes){(const uint8_t *)("" literal), sizeof(literal) - 1})
#define BYTES_ABSENT ((struct nixie_bytes){0})

/* The two arguments of "%.*s". */
#define BYTES_FORMAT(bytes) (int)(bytes).size, ((bytes).data ? (const char *)(bytes).data : "")

static inline struct nixie_bytes bytes_of(const void *data, size_t size)
{
    return (struct nixie_bytes){data, size};
}

/* An absent value equals an empty one. */
static inline bool bytes_equal(struct nixie_bytes a, struct nixie_bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

/* The caller frees its data. An absent value stays absent. */
struct nixie_bytes bytes_copy(struct nixie_bytes bytes);

uint64_t bytes_hash(struct nixie_bytes bytes, uint64_t seed);

/* These three ignore the letter case of ASCII. */
bool bytes_equal_folded(struct nixie_bytes a, struct nixie_bytes b);
uint64_t bytes_hash_folded(struct nixie_bytes bytes);
uint64_t bytes_hash_folded_with(struct nixie_bytes bytes, uint64_t seed);

/* How many characters UTF-8 text has. */
size_t bytes_character_count(struct nixie_bytes text);

/* At most `size_max` bytes of UTF-8 text, cut between two characters: for quoting in errors. */
struct nixie_bytes bytes_prefix(struct nixie_bytes text, size_t size_max);
