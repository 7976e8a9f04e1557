/* Prints the last entry that a stopped node has applied, and a digest of all its rows. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/pack.h"
#include "storage/replicated.h"

struct summing {
    struct row_source source;
    uint64_t digest, rows;
};

static bool add_row(void *context, const struct row *row)
{
    struct summing *sum = context;
    const uint64_t key[] = {row->key.family, row->key.owner, row->key.number};
    sum->digest = bytes_hash(bytes_of(key, sizeof key), sum->digest);
    sum->digest = bytes_hash(bytes_of(row->value, row->size), sum->digest);
    sum->rows++;
    if (row->key.family != FAMILY_EXTENTS) {
        return true;
    }
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const size_t first = unpack_number(&in);
    const size_t size = first != 0 ? first : unpack_number(&in);
    uint8_t *bodies = memory_allocate(size);
    const struct row body = {{FAMILY_BODIES, row->key.owner, row->key.number}, bodies, size};
    const bool whole = sum->source.read(sum->source.self, body.key, bodies, size) == ROW_READ &&
                       add_row(sum, &body);
    free(bodies);
    return whole;
}

int main(int count, char **words)
{
    struct storage_error error = {.text = "usage: digest DIR"};
    struct storage *storage = count == 2
                                  ? storage_open(&(struct storage_options){.path = words[1],
                                                                           .read_only = true,
                                                                           .replicated = true},
                                                 &error)
                                  : NULL;
    if (storage == NULL) {
        (void)fprintf(stderr, "%s\n", error.text);
        return EXIT_FAILURE;
    }
    struct summing sum = {.source = storage_source(storage)};
    bool whole = true;
    for (enum row_family family = 0; whole && family < FAMILY_COUNT; family++) {
        whole = family == FAMILY_BODIES || sum.source.scan(sum.source.self, family, add_row, &sum);
    }
    if (whole) {
        printf("%" PRIu64 " %" PRIu64 " %016" PRIx64 "\n", storage_log_bounds(storage).applied,
               sum.rows, sum.digest);
    } else if (storage_read_error(storage, &error)) {
        (void)fprintf(stderr, "%s\n", error.text);
    }
    storage_close(storage);
    return whole ? EXIT_SUCCESS : EXIT_FAILURE;
}
