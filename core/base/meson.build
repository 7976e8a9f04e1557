base_needs = [root, dependency('libxxhash'), cc.find_library('m')]
base_library = static_library('base',
  'assert.c',
  'buffer.c',
  'bytes.c',
  'deque.c',
  'error.c',
  'iso8601.c',
  'memory.c',
  'number_set.c',
  'ring.c',
  'slots.c',
  'spelling.c',
  'table.c',
  'wheel.c',
  dependencies: base_needs)
base = declare_dependency(link_with: base_library, dependencies: base_needs)
