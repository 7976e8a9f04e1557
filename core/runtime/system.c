#include "core/runtime/system.h"

#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"

static uint64_t clock_us(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

/* Unlike CLOCK_MONOTONIC this runs while the machine is suspended, as the clients' clocks do. */
uint64_t system_monotonic_us(void)
{
    return clock_us(CLOCK_BOOTTIME);
}

struct nixie_time system_time(void)
{
    return (struct nixie_time){.unix_ms = clock_us(CLOCK_REALTIME) / 1000,
                               .monotonic_ms = system_monotonic_us() / 1000};
}

uint64_t system_thread_cpu_us(pthread_t thread)
{
    clockid_t clock;
    return pthread_getcpuclockid(thread, &clock) == 0 ? clock_us(clock) : 0;
}

/* Reads the number in a column of a one-line file. Gives 0 for "max", -1 and a missing file. */
static uint64_t read_column(const char *folder, const char *name, unsigned column)
{
    char path[PATH_MAX + 32];
    char line[64] = "";
    (void)snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        return 0;
    }
    const char *at = fgets(line, sizeof line, file);
    (void)fclose(file);
    if (at != NULL && column > 0) {
        at = strchr(at, ' ');
    }
    const long long value = at != NULL ? strtoll(at, NULL, 10) : 0;
    return value > 0 ? (uint64_t)value : 0;
}

/* A group is held to the tightest quota among itself and its ancestors. */
static uint64_t group_cores(const char *mount_path, const char *group, bool unified)
{
    char folder[PATH_MAX];
    (void)snprintf(folder, sizeof folder, "%s%s%s", mount_path, unified ? "" : "/cpu", group);
    uint64_t cores = UINT32_MAX;
    for (;;) {
        const uint64_t quota = read_column(folder, unified ? "cpu.max" : "cpu.cfs_quota_us", 0);
        const uint64_t period =
            read_column(folder, unified ? "cpu.max" : "cpu.cfs_period_us", unified ? 1 : 0);
        if (quota > 0 && period > 0) {
            cores = min_u64(cores, (quota + period - 1) / period);
        }
        char *slash = strrchr(folder, '/');
        if (slash == NULL || (size_t)(slash - folder) < strlen(mount_path)) {
            return cores;
        }
        *slash = '\0';
    }
}

static bool lists_cpu(char *controllers)
{
    for (const char *name; (name = strsep(&controllers, ",")) != NULL;) {
        if (strcmp(name, "cpu") == 0) {
            return true;
        }
    }
    return false;
}

uint32_t system_cgroup_cores(const char *membership_path, const char *mount_path)
{
    uint64_t cores = UINT32_MAX;
    FILE *file = fopen(membership_path, "re");
    if (file == NULL) {
        return UINT32_MAX;
    }
    char line[PATH_MAX];
    while (fgets(line, sizeof line, file) != NULL) {
        char *rest = line; /* "id:controllers:group" */
        strsep(&rest, ":");
        char *controllers = strsep(&rest, ":");
        const char *group = strsep(&rest, "\n");
        if (group == NULL) {
            continue;
        }
        const bool unified = *controllers == '\0';
        if (unified || lists_cpu(controllers)) {
            cores = min_u64(cores, group_cores(mount_path, group, unified));
        }
    }
    (void)fclose(file);
    return (uint32_t)cores;
}

uint32_t system_core_count(void)
{
    cpu_set_t allowed;
    const long count = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                           ? CPU_COUNT(&allowed)
                           : sysconf(_SC_NPROCESSORS_ONLN);
    return (uint32_t)min_u64(count > 0 ? (uint64_t)count : 1,
                             system_cgroup_cores("/proc/self/cgroup", "/sys/fs/cgroup"));
}

bool system_start_thread(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                         struct nixie_error *error)
{
    const int failure = pthread_create(thread, NULL, run, argument);
    if (failure != 0) {
        return FAIL(error, NIXIE_SYSTEM, "cannot start the thread %s: %s", name, strerror(failure));
    }
    pthread_setname_np(*thread, name);
    return true;
}

void system_ask_for_short_slices(void)
{
    /* The kernel's struct sched_attr, which older C libraries do not declare. */
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime_ns, deadline_ns, period_ns;
    } attributes = {0};
    if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) == 0 &&
        attributes.policy == SCHED_OTHER) {
        attributes.runtime_ns = 100000; /* The least that it takes. */
        syscall(SYS_sched_setattr, 0, &attributes, 0);
    }
}
