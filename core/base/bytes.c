#include "core/base/bytes.h"

#include <xxhash.h>

#include "core/base/memory.h"
#include "core/base/number.h"

static uint8_t fold(uint8_t byte)
{
    return byte >= 'A' && byte <= 'Z' ? byte + ('a' - 'A') : byte;
}

struct nixie_bytes nixie_text(const char *text)
{
    return bytes_of(text, text != NULL ? strlen(text) : 0);
}

struct nixie_bytes bytes_copy(struct nixie_bytes bytes)
{
    return bytes.data != NULL ? bytes_of(memory_copy(bytes.data, bytes.size), bytes.size) : bytes;
}

uint64_t bytes_hash(struct nixie_bytes bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.size, seed);
}

bool bytes_equal_folded(struct nixie_bytes a, struct nixie_bytes b)
{
    if (a.size != b.size) {
        return false;
    }
    for (size_t i = 0; i < a.size; i++) {
        if (a.data[i] != b.data[i] && fold(a.data[i]) != fold(b.data[i])) {
            return false;
        }
    }
    return true;
}

uint64_t bytes_hash_folded(struct nixie_bytes bytes)
{
    return bytes_hash_folded_with(bytes, 0);
}

uint64_t bytes_hash_folded_with(struct nixie_bytes bytes, uint64_t seed)
{
    uint8_t folded[NIXIE_PATH_BYTES];
    uint64_t hash = seed;
    for (size_t at = 0; at < bytes.size; at += sizeof folded) {
        const size_t size = min_u64(bytes.size - at, sizeof folded);
        for (size_t i = 0; i < size; i++) {
            folded[i] = fold(bytes.data[at + i]);
        }
        hash = bytes_hash(bytes_of(folded, size), hash);
    }
    return hash;
}

size_t bytes_character_count(struct nixie_bytes text)
{
    size_t count = 0;
    for (size_t i = 0; i < text.size; i++) {
        count += (text.data[i] & 0xc0) != 0x80;
    }
    return count;
}

struct nixie_bytes bytes_prefix(struct nixie_bytes text, size_t size_max)
{
    size_t size = min_u64(text.size, size_max);
    while (size > 0 && size < text.size && (text.data[size] & 0xc0) == 0x80) {
        size--;
    }
    return bytes_of(text.data, size);
}
