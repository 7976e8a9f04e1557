/* simulator [--seed N] [--operations N] [--trace]
 *
 * Runs seed after seed, from N or else from the time, until that many operations are done. An
 * operation is one message sent, one settlement, one command to a link or one other request. */
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "tests/simulator/simulator.h"

enum { REPLAY_EVERY = 64, COVERAGE_OPERATIONS = 500000, PROGRESS_EVERY = 250 };

static char advice[96];

/* The broker's own assertions end here too. */
static void on_fatal_signal(int number)
{
    (void)!write(STDERR_FILENO, advice, strlen(advice));
    (void)signal(number, SIG_DFL);
    (void)raise(number);
}

static void report(const struct tally *tally)
{
    (void)printf("%" PRIu64 " operations, %" PRIu64 " sent, %" PRIu64 " delivered, %" PRIu64
                 " transactions, %" PRIu64 " crashes, %" PRIu64 " clean restarts, %" PRIu64
                 " audits; trace %016" PRIx64 "\n",
                 tally->operations, tally->sent, tally->delivered, tally->committed, tally->crashes,
                 tally->restarts, tally->audits, tally->trace_hash);
    (void)fflush(stdout);
}

/* A simulation in which little happens would pass whatever the broker did. */
static void check_coverage(const struct tally *tally)
{
    REQUIRE(tally->crashes > 0 && tally->committed > 0 && tally->redriven > 0 &&
                tally->delivered > tally->sent / 2,
            "Too little happened.");
    for (int cause = 0; cause < CAUSE_COUNT; cause++) {
        REQUIRE(tally->found[cause] > 0, "No message died of cause %d.", cause);
    }
}

static void run(uint64_t first_seed, uint64_t operations, bool tracing)
{
    struct tally tally = {0};
    for (uint64_t done = 0; tally.operations < operations; done++) {
        const uint64_t seed = first_seed + done;
        (void)snprintf(advice, sizeof advice,
                       "Replay it with --seed %" PRIu64 " --operations 1 --trace\n", seed);
        struct tally replay = tally;
        simulate(seed, tracing, &tally);
        if (done % REPLAY_EVERY == 0 && !tracing) {
            simulate(seed, false, &replay);
            REQUIRE(replay.trace_hash == tally.trace_hash, "One seed gave two traces.");
        }
        if (done % PROGRESS_EVERY == PROGRESS_EVERY - 1) {
            report(&tally);
        }
    }
    report(&tally);
    if (operations >= COVERAGE_OPERATIONS) {
        check_coverage(&tally);
    }
}

int main(int count, char **arguments)
{
    static const struct option options[] = {{"seed", required_argument, NULL, 's'},
                                            {"operations", required_argument, NULL, 'o'},
                                            {"trace", no_argument, NULL, 't'},
                                            {0}};
    uint64_t seed = (uint64_t)time(NULL) * 100000;
    uint64_t operations = COVERAGE_OPERATIONS;
    bool tracing = false;
    for (int option; (option = getopt_long(count, arguments, "", options, NULL)) != -1;) {
        if (option == 's' || option == 'o') {
            *(option == 's' ? &seed : &operations) = strtoull(optarg, NULL, 10);
        } else if (option == 't') {
            tracing = true;
        } else {
            (void)fputs("Usage: simulator [--seed N] [--operations N] [--trace]\n", stderr);
            return 2;
        }
    }
    (void)signal(SIGABRT, on_fatal_signal);
    (void)signal(SIGSEGV, on_fatal_signal);
    (void)printf("First seed: %" PRIu64 "\n", seed);
    (void)fflush(stdout);
    run(seed, operations, tracing);
    return 0;
}
