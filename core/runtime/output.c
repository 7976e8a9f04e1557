#include "core/runtime/output.h"

#include "core/base/assert.h"
#include "core/base/number.h"

struct chunk {
    struct chunk *next;
    size_t start, end;
    uint8_t data[];
};

enum { CHUNK_DATA_BYTES = OUTPUT_CHUNK_BYTES - sizeof(struct chunk) };

uint8_t *output_reserve(struct output *output, struct pool *chunks, size_t size, size_t *room_bytes)
{
    ASSERT(size <= CHUNK_DATA_BYTES);
    if (output->last == NULL || CHUNK_DATA_BYTES - output->last->end < max_u64(size, 1)) {
        struct chunk *chunk = pool_take(chunks);
        *chunk = (struct chunk){0};
        *(output->last != NULL ? &output->last->next : &output->first) = chunk;
        output->last = chunk;
    }
    *room_bytes = CHUNK_DATA_BYTES - output->last->end;
    return output->last->data + output->last->end;
}

void output_commit(struct output *output, size_t size)
{
    if (size > 0) {
        ASSERT(output->last != NULL && size <= CHUNK_DATA_BYTES - output->last->end);
        output->last->end += size;
        output->size_bytes += size;
    }
}

size_t output_gather(const struct output *output, struct iovec *vectors, size_t count_max)
{
    size_t count = 0;
    for (struct chunk *chunk = output->first; chunk && count < count_max; chunk = chunk->next) {
        vectors[count++] = (struct iovec){chunk->data + chunk->start, chunk->end - chunk->start};
    }
    return count;
}

void output_consume(struct output *output, struct pool *chunks, size_t size)
{
    output->size_bytes -= size;
    for (struct chunk *chunk; (chunk = output->first) != NULL;) {
        const size_t taken = min_u64(size, chunk->end - chunk->start);
        chunk->start += taken;
        size -= taken;
        if (chunk->start < chunk->end) {
            return;
        }
        output->first = chunk->next;
        pool_give(chunks, chunk);
    }
    output->last = NULL;
}
