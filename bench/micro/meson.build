add_languages('cpp', native: false)

executable('codec-bench', 'codec_bench.cc', 'codec_work.c',
  dependencies: [filter, dependency('benchmark')])

executable('commit-bench', 'commit_bench.cc', dependencies: [cycles, dependency('benchmark')])
executable('ring-bench', 'ring_bench.cc', dependencies: [base, dependency('benchmark')])
executable('wheel-bench', 'wheel_bench.cc', dependencies: [base, dependency('benchmark')])
