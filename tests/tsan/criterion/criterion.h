/* As much of Criterion as the tests of threads use, for ThreadSanitizer only. Criterion's own
 * runner cannot start there: it maps its arena at addresses that the sanitizer keeps for itself. */
#pragma once

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct test_case {
    const char *name;
    void (*run)(void);
    void (*init)(void), (*fini)(void);
    double timeout; /* In seconds. */
    struct test_case *suite, *next;
};

void test_case_add(struct test_case *test);
__attribute__((noreturn)) void test_case_fail(const char *file, int line, const char *condition);

#define TestSuite(group, ...) static struct test_case group##_suite = {__VA_ARGS__}

/* Its first line names the suite above, or else makes an empty one. */
#define Test(group, test, ...)                                                                     \
    static struct test_case group##_suite;                                                         \
    static void group##_##test(void);                                                              \
    __attribute__((constructor)) static void group##_##test##_add(void)                            \
    {                                                                                              \
        static struct test_case entry = {#group "::" #test, .run = group##_##test,                 \
                                         .suite = &group##_suite, __VA_ARGS__};                    \
        test_case_add(&entry);                                                                     \
    }                                                                                              \
    static void group##_##test(void)

/* The space keeps the format from being empty. */
#define cr_assert(condition, ...)                                                                  \
    ((condition) ? (void)0                                                                         \
                 : ((void)fprintf(stderr, " " __VA_ARGS__),                                        \
                    test_case_fail(__FILE__, __LINE__, #condition)))
#define cr_assert_not(condition, ...) cr_assert(!(condition), __VA_ARGS__)
#define cr_assert_null(pointer, ...) cr_assert((pointer) == NULL, __VA_ARGS__)
#define cr_assert_not_null(pointer, ...) cr_assert((pointer) != NULL, __VA_ARGS__)
#define cr_assert_eq(a, b, ...) cr_assert((a) == (b), __VA_ARGS__)
#define cr_assert_neq(a, b, ...) cr_assert((a) != (b), __VA_ARGS__)
#define cr_assert_lt(a, b, ...) cr_assert((a) < (b), __VA_ARGS__)
#define cr_assert_leq(a, b, ...) cr_assert((a) <= (b), __VA_ARGS__)
#define cr_assert_gt(a, b, ...) cr_assert((a) > (b), __VA_ARGS__)
#define cr_assert_geq(a, b, ...) cr_assert((a) >= (b), __VA_ARGS__)
#define cr_assert_str_eq(a, b, ...) cr_assert(strcmp(a, b) == 0, __VA_ARGS__)
#define cr_assert_str_neq(a, b, ...) cr_assert(strcmp(a, b) != 0, __VA_ARGS__)
#define cr_skip_test(...) ((void)fprintf(stderr, "skipped: " __VA_ARGS__), exit(EXIT_SUCCESS))
