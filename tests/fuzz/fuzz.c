#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerInitialize(int *count, char ***arguments);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const char *corpus_path;

void fuzz_seed(struct nixie_bytes input)
{
    static unsigned count;
    struct buffer path = {0};
    buffer_printf(&path, "%s/seed-%u", corpus_path, count++);
    FILE *file = fopen((const char *)path.data, "wb");
    ASSERT(file != NULL);
    ASSERT(input.size == 0 || fwrite(input.data, input.size, 1, file) == 1);
    ASSERT(fclose(file) == 0);
    buffer_free(&path);
}

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    (void)count;
    (void)arguments;
    corpus_path = getenv("NIXIE_FUZZ_CORPUS");
    if (corpus_path != NULL) {
        fuzz_make_seeds();
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_one(bytes_of(data, size));
    return 0;
}
