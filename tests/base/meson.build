test('base', executable('base_test',
  'error_test.c',
  'number_set_test.c',
  'pack_test.c',
  'ring_test.c',
  'table_test.c',
  'wheel_test.c',
  dependencies: [base, criterion_for_threads, dependency('threads')]),
  suite: 'threads', timeout: 300)

test('iso8601', executable('iso8601_test', 'iso8601_test.c', dependencies: [base, criterion]))
