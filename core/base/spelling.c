#include "core/base/spelling.h"

#include <ctype.h>
#include <string.h>

#include "core/base/number.h"

enum { LETTERS_MAX = NIXIE_PATH_BYTES, PREFIX_LETTERS_MIN = 3 };

static bool is_same(int a, int b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, changes and swaps of neighbours, with three rows of the usual table. */
static size_t edit_distance(struct nixie_bytes a, const char *b, size_t b_size)
{
    size_t rows[3][LETTERS_MAX + 1] = {0};
    for (size_t i = 0; i <= a.size; i++) {
        size_t *row = rows[i % 3];
        const size_t *above = rows[(i + 2) % 3];
        for (size_t j = 0; j <= b_size; j++) {
            if (i == 0 || j == 0) {
                row[j] = i + j;
                continue;
            }
            row[j] = min_u64(min_u64(above[j], row[j - 1]) + 1,
                             above[j - 1] + !is_same(a.data[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && is_same(a.data[i - 1], b[j - 2]) &&
                is_same(a.data[i - 2], b[j - 1])) {
                row[j] = min_u64(row[j], rows[(i + 1) % 3][j - 2] + 1);
            }
        }
    }
    return rows[a.size % 3][b_size];
}

static bool begins(struct nixie_bytes typed, const char *name)
{
    size_t size = 0;
    while (size < typed.size && name[size] != '\0' && is_same(typed.data[size], name[size])) {
        size++;
    }
    return size == typed.size && size >= PREFIX_LETTERS_MIN;
}

bool spelling_offer(struct spelling *spelling, const char *name)
{
    const size_t size = strlen(name);
    const size_t near = min_u64(spelling->typed.size / 3, 3);
    size_t distance = SIZE_MAX;
    if (size <= LETTERS_MAX && size <= spelling->typed.size + near &&
        spelling->typed.size <= size + near) {
        distance = edit_distance(spelling->typed, name, size);
    }
    if (distance > near) {
        distance = begins(spelling->typed, name) ? near + size : SIZE_MAX; /* After any slip. */
    }
    if (distance == SIZE_MAX || (spelling->best != NULL && distance >= spelling->distance)) {
        return false;
    }
    spelling->best = name;
    spelling->distance = distance;
    return true;
}
