/* Checks for what only our own bug can cause. They stay on in release builds: a broker that has
 * lost track of its state must stop before it writes that state down. */
#pragma once

#define PRINTF_LIKE(format_at, first_at) __attribute__((format(printf, format_at, first_at)))

#define ASSERT(condition)                                                                          \
    (__builtin_expect(!!(condition), 1) ? (void)0 : assert_fail(#condition, __FILE__, __LINE__))
#define UNREACHABLE() assert_fail("unreachable", __FILE__, __LINE__)

__attribute__((noreturn)) void assert_fail(const char *condition, const char *file, int line);
