// What one message costs: in the codec, on its way in and out, and against a topic's rules.
#include <benchmark/benchmark.h>

#include "bench/micro/codec_work.h"

namespace
{

void measure(benchmark::State &state, void (*step)(codec_work *), codec_rules rules)
{
    codec_work *work = codec_work_create(state.range(0), rules, state.range(1));
    for ([[maybe_unused]] auto _ : state) {
        step(work);
    }
    codec_work_destroy(work);
}

void by_properties(benchmark::internal::Benchmark *runs)
{
    runs->ArgNames({"properties", "rules"})->Args({0, 0})->Args({4, 0});
}

void by_rules(benchmark::internal::Benchmark *runs)
{
    runs->ArgNames({"properties", "rules"})->Args({4, 10})->Args({4, 100})->Args({4, 10000});
}

} // namespace

BENCHMARK_CAPTURE(measure, write, codec_work_write, CODEC_TRUE)->Apply(by_properties);
BENCHMARK_CAPTURE(measure, inspect, codec_work_inspect, CODEC_TRUE)->Apply(by_properties);
BENCHMARK_CAPTURE(measure, store, codec_work_store, CODEC_TRUE)->Apply(by_properties);
BENCHMARK_CAPTURE(measure, encode, codec_work_encode, CODEC_TRUE)->Apply(by_properties);
BENCHMARK_CAPTURE(measure, true_filters, codec_work_match, CODEC_TRUE)->Apply(by_rules);
BENCHMARK_CAPTURE(measure, sql_filters, codec_work_match, CODEC_SQL)->Apply(by_rules);
BENCHMARK_CAPTURE(measure, correlation, codec_work_match, CODEC_CORRELATION)->Apply(by_rules);

BENCHMARK_MAIN();
