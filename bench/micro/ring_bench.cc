// The cost of one push and one pop, on one thread and from several producers to one consumer.
#include <benchmark/benchmark.h>

#include <atomic>
#include <thread>
#include <vector>

// C++17 has no <stdatomic.h>, but its atomics have the layout of C's.
using std::atomic_size_t;
extern "C" {
#include "core/base/ring.h"
}

namespace
{

constexpr size_t capacity = 1024;

void push_and_pop(benchmark::State &state)
{
    ring ring;
    ring_init(&ring, capacity);
    for ([[maybe_unused]] auto _ : state) {
        ring_push(&ring, &ring);
        benchmark::DoNotOptimize(ring_pop(&ring));
    }
    state.SetItemsProcessed(state.iterations());
    ring_free(&ring);
}

void pop_from_producers(benchmark::State &state)
{
    ring ring;
    ring_init(&ring, capacity);
    std::atomic<bool> running{true};
    std::vector<std::thread> producers(state.range(0));
    for (auto &producer : producers) {
        producer = std::thread([&] {
            while (running.load(std::memory_order_relaxed)) {
                if (!ring_push(&ring, &ring)) {
                    std::this_thread::yield();
                }
            }
        });
    }
    for ([[maybe_unused]] auto _ : state) {
        while (ring_pop(&ring) == nullptr) {
            std::this_thread::yield();
        }
    }
    running = false;
    for (auto &producer : producers) {
        producer.join();
    }
    state.SetItemsProcessed(state.iterations());
    ring_free(&ring);
}

} // namespace

BENCHMARK(push_and_pop);
BENCHMARK(pop_from_producers)->Arg(1)->Arg(4)->UseRealTime();
BENCHMARK_MAIN();
