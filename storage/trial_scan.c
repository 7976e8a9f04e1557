#include "storage/trial_scan.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STALL_S_MAX = 30, ROWS_PER_ALARM = 256 };

struct shared_trial {
    struct trial_scan result;
    size_t rows_max;
};

static bool count_row(void *context, const struct row *row)
{
    (void)row;
    struct shared_trial *trial = context;
    if (++trial->result.row_count % ROWS_PER_ALARM == 0) {
        alarm(STALL_S_MAX);
    }
    return trial->result.row_count < trial->rows_max;
}

/* It dies quietly: with no message, no core file, and none of the program's handlers. */
static _Noreturn void run_child(struct database *database, struct row_range range,
                                struct shared_trial *trial)
{
    static const int endings[] = {SIGABRT, SIGALRM, SIGBUS, SIGSEGV};
    for (size_t at = 0; at < sizeof endings / sizeof *endings; at++) {
        (void)signal(endings[at], SIG_DFL);
    }
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, NULL);
    prctl(PR_SET_DUMPABLE, 0);
    close(STDERR_FILENO);
    alarm(STALL_S_MAX);
    struct storage_error ignored;
    trial->result.succeeded = database_scan_range(database, range, count_row, trial, &ignored);
    _exit(0);
}

struct trial_scan trial_scan_run(struct database *database, struct row_range range, size_t rows_max)
{
    struct shared_trial *trial =
        mmap(NULL, sizeof *trial, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (trial == MAP_FAILED) {
        return (struct trial_scan){0};
    }
    trial->rows_max = rows_max;
    const pid_t child = fork();
    if (child == 0) {
        run_child(database, range, trial);
    }
    while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR) {
    }
    const struct trial_scan result = trial->result;
    munmap(trial, sizeof *trial);
    return result;
}
