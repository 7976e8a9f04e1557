criterion = dependency('criterion')

# For the suite 'threads', which also runs under ThreadSanitizer.
criterion_for_threads = criterion
if get_option('b_sanitize') == 'thread'
  criterion_for_threads = declare_dependency(sources: 'tsan/runner.c', include_directories: 'tsan')
endif

subdir('base')
subdir('storage')
subdir('message')
subdir('filter')
subdir('catalog')
subdir('config')
subdir('broker')
subdir('simulator')
subdir('runtime')
subdir('net')
if get_option('fuzzers')
  subdir('fuzz')
endif
subdir('faults')
subdir('cluster')
