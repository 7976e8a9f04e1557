/* A fuzz target is one file that defines these two functions, and one row in meson.build. */
#pragma once

#include "core/base/assert.h"
#include "core/base/buffer.h"

/* Calls fuzz_seed for each valid input that the fuzzer is to start from. */
void fuzz_make_seeds(void);

/* Tries one input. Say what must hold with ASSERT. */
void fuzz_one(struct nixie_bytes input);

void fuzz_seed(struct nixie_bytes input);
