/* Tasks, timers and hooks: how work reaches a shard, and that a shard with none sleeps. */
#include <semaphore.h>
#include <stdatomic.h>

#include "tests/runtime/rig.h"

enum { TASKS = 5000, HOPS = 20000 };

struct numbered_task {
    struct nixie_task task;
    size_t number;
    atomic_size_t *in_order;
};

static void run_numbered_task(struct nixie_port *port, void *context)
{
    (void)port;
    struct numbered_task *numbered_task = context;
    atomic_fetch_add(numbered_task->in_order, numbered_task->number == *numbered_task->in_order);
}

static void hold_shard(struct nixie_port *port, void *gate)
{
    (void)port;
    while (sem_wait(gate) != 0) {
    }
}

EACH_SETUP(turn, tasks_that_meet_a_full_ring_wait_and_keep_their_order)
{
    static struct numbered_task numbered_tasks[TASKS];
    struct rig rig;
    rig_start(&rig, setup);
    sem_t gate;
    sem_init(&gate, 0, 0);
    struct nixie_task hold = {.run = hold_shard, .context = &gate};
    nixie_task_submit(rig.port, 0, &hold);

    atomic_size_t in_order = 0;
    for (size_t i = 0; i < TASKS; i++) {
        numbered_tasks[i] = (struct numbered_task){
            {.run = run_numbered_task, .context = &numbered_tasks[i]}, i, &in_order};
        nixie_task_submit(rig.port, 0, &numbered_tasks[i].task);
        nixie_port_poll(rig.port, 0);
    }
    struct nixie_shard_metrics metrics;
    nixie_shard_metrics(rig.nixie, 0, &metrics);
    cr_assert(metrics.ring_depth > 0 && metrics.ring_depth < TASKS);
    cr_assert_eq(in_order, 0);

    sem_post(&gate);
    while (in_order < TASKS) {
        nixie_port_poll(rig.port, 1);
    }
    rig_destroy(&rig);
}

struct baton {
    struct nixie_task task;
    uint32_t shard_count;
    atomic_uint hops;
};

static void pass_baton(struct nixie_port *port, void *context)
{
    struct baton *baton = context;
    const unsigned hops = ++baton->hops;
    if (hops < HOPS) {
        nixie_task_submit(port, hops % baton->shard_count, &baton->task);
    }
}

/* Each hop finds its shard about to sleep or asleep, and each lost wake-up would cost a second. */
EACH_SETUP(turn, no_wake_up_is_lost)
{
    struct rig rig;
    rig_start(&rig, setup);
    struct baton baton = {{.run = pass_baton, .context = &baton}, setup->shard_count, 0};
    nixie_task_submit(rig.port, 0, &baton.task);
    nixie_port_poll(rig.port, 0);
    AWAIT(baton.hops == HOPS)
    rig_destroy(&rig);
}

struct alarm {
    struct nixie_port *port;
    struct nixie_timer cancelled, moved;
    struct nixie_hook hook;
    uint64_t set_ms, fired_ms;
    bool cancelled_fired;
    atomic_bool hook_ended;
};

static void fire_cancelled(void *context)
{
    ((struct alarm *)context)->cancelled_fired = true;
}

static void fire_moved(void *context)
{
    struct alarm *alarm = context;
    alarm->fired_ms = nixie_port_time(alarm->port).monotonic_ms;
}

static uint64_t run_hook(void *context)
{
    struct alarm *alarm = context;
    if (nixie_port_time(alarm->port).monotonic_ms < alarm->set_ms + 200) {
        return alarm->set_ms + 200;
    }
    nixie_hook_remove(&alarm->hook);
    alarm->hook_ended = true;
    return NIXIE_NEVER;
}

static void set_alarm(struct nixie_port *port, void *context)
{
    struct alarm *alarm = context;
    alarm->port = port;
    alarm->set_ms = nixie_port_time(port).monotonic_ms;
    alarm->cancelled = (struct nixie_timer){.fire = fire_cancelled, .context = alarm};
    alarm->moved = (struct nixie_timer){.fire = fire_moved, .context = alarm};
    alarm->hook = (struct nixie_hook){.run = run_hook, .context = alarm};
    nixie_timer_set(port, &alarm->cancelled, 0);
    nixie_timer_set(port, &alarm->cancelled, NIXIE_NEVER);
    nixie_timer_set(port, &alarm->moved, alarm->set_ms + 1);
    nixie_timer_set(port, &alarm->moved, alarm->set_ms + 100);
    nixie_hook_add(port, &alarm->hook);
}

EACH_SETUP(turn, a_shard_sleeps_until_its_timers_and_hooks_are_due)
{
    struct rig rig;
    rig_start(&rig, setup);
    struct alarm alarm = {0};
    nixie_shard_call(rig.nixie, 0, set_alarm, &alarm);
    AWAIT(alarm.hook_ended)
    cr_assert_not(alarm.cancelled_fired);
    cr_assert_geq(alarm.fired_ms, alarm.set_ms + 100);
    struct nixie_shard_metrics metrics;
    nixie_shard_metrics(rig.nixie, 0, &metrics);
    cr_assert_lt(metrics.turns_total, 50, "it spun");
    rig_destroy(&rig);
}
