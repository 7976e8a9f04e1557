add_languages('cpp', native: false)

executable('codec-bench', 'codec_bench.cc', 'codec_work.c',
  dependencies: [filter, dependency('benchmark')])
