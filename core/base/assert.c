#include "core/base/assert.h"

#include <stdio.h>
#include <stdlib.h>

void assert_fail(const char *condition, const char *file, int line)
{
    (void)fprintf(stderr, "nixie: internal error at %s:%d: %s\n", file, line, condition);
    abort();
}
