// One commit of the dead-letter workload, in a folder under $TMPDIR. An item is a whole cycle.
#include <benchmark/benchmark.h>

#include <cstdlib>
#include <filesystem>
#include <string>

extern "C" {
#include "bench/limits/cycles.h"
}

namespace
{

void commit(benchmark::State &state, bool synced)
{
    std::string path = std::filesystem::temp_directory_path() / "nixie-commit-XXXXXX";
    if (mkdtemp(path.data()) == nullptr) {
        state.SkipWithError("cannot make a temporary folder");
        return;
    }
    storage *store = cycles_open_storage(path.c_str());
    cycles *load = cycles_create(state.range(0), state.range(1), state.range(2));
    for ([[maybe_unused]] auto step : state) {
        cycles_write(load, store);
        if (synced) {
            cycles_sync(store);
        }
    }
    state.SetItemsProcessed(state.iterations() * state.range(0));
    state.SetBytesProcessed(state.iterations() * state.range(0) * state.range(1));
    cycles_destroy(load);
    cycles_remove_storage(store, path.c_str());
}

void shapes(benchmark::internal::Benchmark *run)
{
    run->ArgNames({"messages", "bytes", "queues"})
        ->Args({1, 256, 1})
        ->Args({1024, 256, 1})
        ->Args({1000, 256, 1000})
        ->Args({64, 16384, 1})
        ->MeasureProcessCPUTime()
        ->UseRealTime()
        ->Unit(benchmark::kMicrosecond);
}

BENCHMARK_CAPTURE(commit, synced, true)->Apply(shapes);
BENCHMARK_CAPTURE(commit, unsynced, false)->Apply(shapes);

} // namespace

BENCHMARK_MAIN();
