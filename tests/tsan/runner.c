/* Runs each test in a process of its own, as Criterion does. An argument picks tests by name. */
#include <criterion/criterion.h>
#include <sys/wait.h>
#include <unistd.h>

static struct test_case *tests;

void test_case_add(struct test_case *test)
{
    test->next = tests;
    tests = test;
}

void test_case_fail(const char *file, int line, const char *condition)
{
    (void)fprintf(stderr, "\n%s:%d: not true: %s\n", file, line, condition);
    _exit(EXIT_FAILURE);
}

static bool passes(const struct test_case *test)
{
    const pid_t child = fork();
    if (child == 0) {
        alarm((unsigned)test->timeout);
        void (*const steps[])(void) = {test->suite->init, test->init, test->run, test->fini,
                                       test->suite->fini};
        for (size_t i = 0; i < sizeof steps / sizeof steps[0]; i++) {
            if (steps[i] != NULL) {
                steps[i]();
            }
        }
        exit(EXIT_SUCCESS); /* The sanitizer changes the status if it has reported anything. */
    }
    int status = -1;
    return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

int main(int count, char **arguments)
{
    unsigned ran = 0;
    unsigned failed = 0;
    for (const struct test_case *test = tests; test != NULL; test = test->next) {
        if (count < 2 || strstr(test->name, arguments[1]) != NULL) {
            const bool passed = passes(test);
            (void)fprintf(stderr, "[%s] %s\n", passed ? "PASS" : "FAIL", test->name);
            ran++;
            failed += !passed;
        }
    }
    return ran > 0 && failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
