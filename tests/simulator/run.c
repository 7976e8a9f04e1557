/* Decides what happens next: a command, a turn of some thread, a write, a jump in time, a crash. */
#include <stdio.h>

#include "tests/simulator/simulator.h"

enum { RUN_OPERATIONS = 20000, UNDER_WAY_MAX = 24 };

struct simulator sim;

static const struct {
    void (*give)(void);
    unsigned weight;
} commands[] = {
    {command_settle, 1200},      {command_link, 800},
    {command_send, 420},         {command_begin_or_end_transaction, 150},
    {command_fetch, 130},        {command_session, 100},
    {command_cancel, 100},       {command_remove, 60},
    {command_peek, 40},          {command_job, 25},
    {command_change_status, 16}, {command_import, 10},
    {command_list, 8},           {command_delete_batch, 6},
    {command_put_rule, 4},       {command_put_key, 2},
    {command_delete_entity, 1},
};

/* How this run differs from others. */
static struct {
    unsigned weights[COUNT_OF(commands)], total_weight;
    uint64_t write_odds, task_odds, jump_odds, pause_odds, live_max;
    uint32_t laggard; /* A station that gets few turns. */
} weather;

void trace(const char *event, int entity, const struct copy *copy, uint64_t value)
{
    const uint64_t index = copy != NULL ? copy->message->index : 0;
    uint64_t state = sim.tally.trace_hash ^ (value + (index << 20) + ((uint64_t)entity << 40) +
                                             ((uint64_t)event[0] << 56));
    sim.tally.trace_hash = random_next(&state);
    if (sim.tracing) {
        (void)printf("%" PRIu64 "%s %s e%d %" PRIx64, model.now_ms, sim.doomed ? " (crashed)" : "",
                     event, entity, value);
        (void)(copy != NULL ? printf(" m%" PRIu64 ".%d\n", index, copy->branch) : printf("\n"));
    }
}

static void draw_weather(void)
{
    weather.total_weight = 0;
    for (size_t index = 0; index < COUNT_OF(commands); index++) {
        weather.weights[index] =
            commands[index].weight * (index < 3 ? 2 : (unsigned)PICK(0, 2, 2, 5));
        weather.total_weight += weather.weights[index];
    }
    weather.write_odds = PICK(1, 2, 6);
    weather.task_odds = PICK(1, 1, 10);
    weather.jump_odds = PICK(100, 500, 5000);
    weather.pause_odds = PICK(300, 1500, 1500, 3000);
    weather.live_max = one_in(10) ? 1500 : 400;
    sim.sends_large = one_in(8);
}

static void give_command(void)
{
    uint64_t left = pick(weather.total_weight);
    size_t index = 0;
    while (left >= weather.weights[index]) {
        left -= weather.weights[index++];
    }
    const bool adds =
        commands[index].give == command_send || commands[index].give == command_import;
    if (adds && model.live_count >= weather.live_max && one_in(8)) {
        model_forget_the_gone();
    }
    if (!adds || model.live_count < weather.live_max) {
        commands[index].give();
    }
}

static void read_wall_clock(void)
{
    model.wall_ms = sim.host.now.wall_ms;
    model.latest_wall_ms = max_u64(model.latest_wall_ms, model.wall_ms);
}

static void pass_time(uint64_t duration_ms)
{
    host_advance(&sim.host, duration_ms);
    model.now_ms += duration_ms;
    read_wall_clock();
    if (sim.host.broker != NULL && sim.port->shard != NULL) {
        /* A front end on a shard runs inside that shard's turn. */
        shard_begin_turn(sim.port->shard, sim.host.now);
        sim.host.stations[0].wake_ms = 0;
    }
}

static void run_some_thread(void)
{
    struct host *host = &sim.host;
    const uint32_t station = (uint32_t)pick(host->client + 1);
    if ((station == weather.laggard && !one_in(8)) ||
        (station == host->worker && !one_in(weather.task_odds))) {
        return;
    }
    const uint32_t first = (uint32_t)pick(host->client + 1);
    host_turn(host, station, first, one_in(3) ? 1 + pick(3) : SIZE_MAX);
    const uint32_t writer = (uint32_t)pick(host->worker);
    if (one_in(weather.write_odds) && host_write(host, writer)) {
        trace("write", NONE, NULL, writer);
    }
}

static void start(void)
{
    struct broker_options *options = &sim.host.options;
    options->shard_count = (uint32_t)PICK(1, 2, 2, 3, 4, 7);
    options->seed = random_next(&sim.random);
    options->cache_bytes = PICK(1, 16 * KIB, 256 * KIB, 128 * MIB);
    options->downtime_max_ms = DAY_MS;
    options->replicated = options->seed % 3 == 0;
    options->transaction_timeout_ms = PICK(SECOND_MS, 2 * MINUTE_MS);
    trace("start", NONE, NULL, options->shard_count);
    host_start(&sim.host);
    sim.port = one_in(2) ? shard_port(broker_shard(sim.host.broker, 0)) : &sim.host.port;
    weather.laggard = (uint32_t)pick(2 * (uint64_t)sim.host.client);
    pass_time(0);
}

static void come_to_rest(void)
{
    end_transactions();
    host_settle(&sim.host);
    REQUIRE(sim.under_way == 0, "A request was never answered.");
}

static void stop(void)
{
    close_links();
    come_to_rest();
    for (size_t index = 0; index < LINK_COUNT; index++) {
        REQUIRE(sim.consumers[index].link == NULL, "A link never closed.");
    }
    host_stop(&sim.host);
}

static bool is_clock_doubted(enum nixie_clock_action action)
{
    struct operation *operation = operation_create(NIXIE_OP_CLOCK, NONE, NIXIE_MAIN, NULL);
    operation->request.clock.action = action;
    operation_call(operation);
    operation_expect(operation, 0);
    const bool doubted = operation->request.clock.doubted;
    operation_destroy(operation);
    return doubted;
}

/* The model's time stands still, so whatever the wrong clock drops is found missing. */
static void start_with_a_wrong_clock(void)
{
    const int64_t size_ms = (int64_t)PICK(2 * DAY_MS, 30 * DAY_MS, 3650 * DAY_MS);
    const int64_t error_ms = one_in(2) ? size_ms : -size_ms;
    trace("wrong clock", NONE, NULL, (uint64_t)error_ms);
    model.wall_stepped = true;
    host_step_wall(&sim.host, error_ms);
    start();
    REQUIRE(is_clock_doubted(NIXIE_CLOCK_READ), "A wrong clock was believed.");
    host_settle(&sim.host);
    if (one_in(2)) {
        host_step_wall(&sim.host, -error_ms);
        pass_time(0);
        host_settle(&sim.host);
    } else {
        stop();
        host_step_wall(&sim.host, -error_ms);
        start();
    }
    REQUIRE(!is_clock_doubted(NIXIE_CLOCK_READ), "The right clock was doubted.");
}

static void start_after_a_long_time(void)
{
    pass_time(3 * DAY_MS);
    start();
    REQUIRE(is_clock_doubted(NIXIE_CLOCK_COUNT), "A long downtime was believed.");
}

static void restart(bool crash)
{
    trace(crash ? "crash" : "restart", NONE, NULL, 0);
    *(crash ? &sim.tally.crashes : &sim.tally.restarts) += 1;
    if (crash) {
        disk_mark(&sim.host.disk);
        sim.doomed = sim.crashed = true;
    }
    stop();
    disk_rewind(&sim.host.disk);
    sim.doomed = false;

    sim.held_count = 0;
    for (uint32_t index = 0; index < model.live_count; index++) {
        model.live[index]->surely_locked_until_ms = model.live[index]->maybe_locked_until_ms = 0;
    }
    pass_time(PICK(0, 0, SECOND_MS, 10 * MINUTE_MS));
    sim.host.now.monotonic_ms = pick(HOUR_MS);
    if (one_in(12)) {
        start_with_a_wrong_clock();
    } else if (one_in(100)) {
        start_after_a_long_time();
    } else {
        start();
    }
}

static void step_wall_clock(void)
{
    const int64_t size_ms = (int64_t)PICK(10 * SECOND_MS, HOUR_MS, 30 * DAY_MS);
    const int64_t step_ms = one_in(2) ? size_ms : -size_ms;
    trace("step", NONE, NULL, (uint64_t)step_ms);
    host_step_wall(&sim.host, step_ms);
    model.wall_stepped = true;
    pass_time(0);
    host_settle(&sim.host);
}

static void pause_for_audit(void)
{
    if (!one_in(3)) {
        restart(!one_in(6));
        while (one_in(4)) {
            for (uint64_t turns = pick(60); turns > 0; turns--) {
                run_some_thread();
            }
            restart(true);
        }
    }
    broker_set_disk_full(sim.host.broker, false);
    world_let_forwards_flow();
    come_to_rest();
    if (one_in(20)) {
        step_wall_clock();
    }
    audit();
    sim.disk_was_full = false;
}

static void step(void)
{
    for (uint64_t count = pick(4); count > 0 && sim.under_way < UNDER_WAY_MAX; count--) {
        give_command();
    }
    run_some_thread();
    run_some_thread();
    if (one_in(4)) {
        pass_time(one_in(weather.jump_odds / 4)
                      ? pick(PICK(SECOND_MS, 5 * SECOND_MS, MINUTE_MS, 10 * MINUTE_MS, 2 * HOUR_MS))
                      : 1);
    }
    if (one_in(sim.disk_was_full ? 50 : 5000)) {
        broker_set_disk_full(sim.host.broker, !sim.disk_was_full);
        sim.disk_was_full = true;
    }
    if (one_in(weather.pause_odds)) {
        pause_for_audit();
    }
}

void simulate(uint64_t seed, bool tracing, struct tally *tally)
{
    memset(&model, 0, offsetof(struct model, live));
    memset(&sim, 0, sizeof sim);
    sim.random = seed;
    sim.tracing = tracing;
    sim.tally = *tally;
    sim.host.now = (struct instant){.wall_ms = HOST_EPOCH_MS};
    model.now_ms = model.audited_ms = DAY_MS;
    model.failed_forwards_to_dlq = sim.host.options.failed_forwards_to_dlq = one_in(4);
    draw_weather();
    start();
    world_create();
    while (sim.tally.operations < tally->operations + RUN_OPERATIONS) {
        step();
    }
    pause_for_audit();
    stop();
    disk_free(&sim.host.disk);
    *tally = sim.tally;
}
