/* What the host asks of the operating system, apart from I/O. Any thread may call these. */
#pragma once

#include <pthread.h>

#include "core/include/nixie.h"

uint64_t system_monotonic_us(void);
struct nixie_time system_time(void);
uint64_t system_thread_cpu_us(pthread_t thread);

/* The cores that the process may use, by its affinity and its cgroups' quotas. At least 1. */
uint32_t system_core_count(void);

/* The whole cores that the quotas allow, rounded up, or UINT32_MAX. `membership_path` is a file in
 * the form of /proc/self/cgroup, and `mount_path` is where the hierarchies are. */
uint32_t system_cgroup_cores(const char *membership_path, const char *mount_path);

bool system_start_thread(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                         struct nixie_error *error);

/* Lets the calling thread run soon after it wakes, though every core is busy, with no greater share
 * of them. It takes Linux 6.12, and where it is refused nothing changes. */
void system_ask_for_short_slices(void);
