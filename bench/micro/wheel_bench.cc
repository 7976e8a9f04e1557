// The cost of a timer, by how many others are armed.
#include <benchmark/benchmark.h>

#include <memory>
#include <vector>

extern "C" {
#include "core/base/number.h"
#include "core/base/wheel.h"
}

namespace
{

struct armed_wheel {
    std::unique_ptr<wheel> inner = std::make_unique<wheel>();
    std::vector<timer> timers;
    uint64_t random = 1;

    explicit armed_wheel(size_t count) : timers(count)
    {
        wheel_init(inner.get(), 0);
        for (timer &each : timers) {
            arm(&each);
        }
    }

    void arm(timer *timer)
    {
        wheel_arm(inner.get(), timer, inner->now_ms + 1 + random_next(&random) % HOUR_MS);
    }
};

// A lock that is settled in time.
void arm_and_cancel(benchmark::State &state)
{
    armed_wheel wheel(state.range(0));
    timer timer{};
    for ([[maybe_unused]] auto _ : state) {
        wheel.arm(&timer);
        wheel_cancel(wheel.inner.get(), &timer);
    }
    state.SetItemsProcessed(state.iterations());
}

// A message that expires, with every step down the levels.
void arm_and_fire(benchmark::State &state)
{
    armed_wheel wheel(state.range(0));
    for ([[maybe_unused]] auto _ : state) {
        timer *due;
        while ((due = wheel_take_due(wheel.inner.get())) == nullptr) {
            wheel_advance(wheel.inner.get(), wheel_next_ms(wheel.inner.get()));
        }
        wheel.arm(due);
    }
    state.SetItemsProcessed(state.iterations());
}

} // namespace

BENCHMARK(arm_and_cancel)->Arg(1000)->Arg(1000000);
BENCHMARK(arm_and_fire)->Arg(1000)->Arg(1000000);
BENCHMARK_MAIN();
