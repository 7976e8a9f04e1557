#include <sched.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/runtime/system.h"
#include "tests/runtime/rig.h"

static void put(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    cr_assert_not_null(file);
    (void)fputs(text, file);
    (void)fclose(file);
}

Test(system, the_tightest_quota_above_a_group_bounds_its_cores)
{
    struct rig rig;
    rig_prepare(&rig, &(struct setup){0});
    cr_assert(chdir(rig.folder) == 0 && mkdir("a", 0700) == 0 && mkdir("a/b", 0700) == 0 &&
              mkdir("cpu", 0700) == 0);
    cr_assert_eq(system_cgroup_cores("missing", rig.folder), UINT32_MAX);

    put("cgroup", "0::/a/b\n");
    put("a/b/cpu.max", "max 100000\n");
    cr_assert_eq(system_cgroup_cores("cgroup", rig.folder), UINT32_MAX);
    put("a/cpu.max", "250000 100000\n");
    cr_assert_eq(system_cgroup_cores("cgroup", rig.folder), 3);
    put("a/b/cpu.max", "10000 100000\n");
    cr_assert_eq(system_cgroup_cores("cgroup", rig.folder), 1);

    /* Version 1, in a container, where the group's own folder is mounted as the top. */
    put("cgroup", "5:cpuset:/\n4:cpu,cpuacct:/docker/1234\n");
    put("cpu/cpu.cfs_period_us", "100000\n");
    put("cpu/cpu.cfs_quota_us", "-1\n");
    cr_assert_eq(system_cgroup_cores("cgroup", rig.folder), UINT32_MAX);
    put("cpu/cpu.cfs_quota_us", "200000\n");
    cr_assert_eq(system_cgroup_cores("cgroup", rig.folder), 2);
    rig_destroy(&rig);
}

Test(system, the_default_shard_count_follows_the_affinity, .timeout = 120)
{
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    cr_assert_eq(sched_setaffinity(0, sizeof one, &one), 0);
    struct rig rig;
    rig_start(&rig, &(struct setup){0});
    cr_assert_eq(nixie_shard_count(rig.nixie), 1);
    rig_destroy(&rig);
}
