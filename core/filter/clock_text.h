/* Times and durations as .NET writes them. Both are in ticks of 100 ns. */
#pragma once

#include "core/base/bytes.h"

enum { CLOCK_TEXT_BYTES = 48 };

size_t time_text_format(int64_t ticks, char out[CLOCK_TEXT_BYTES]);     /* "12/31/2030 23:59:00" */
size_t duration_text_format(int64_t ticks, char out[CLOCK_TEXT_BYTES]); /* "1.02:00:00.5000000" */
