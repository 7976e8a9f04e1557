/* The broker's doubt about its clock. */
#pragma once

#include <stdint.h>

/* Says what the doubt is and how to settle it, on standard error. */
void clock_remark(int64_t gap_s);
