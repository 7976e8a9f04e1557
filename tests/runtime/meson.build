example = executable('embed', '../../docs/examples/embed.c',
  include_directories: '../../core/include', dependencies: libnixie)

test('runtime', executable('runtime_test',
  'example_test.c',
  'library_test.c',
  'rig.c',
  'socket_test.c',
  'system_test.c',
  'turn_test.c',
  c_args: '-DEXAMPLE_PATH="@0@"'.format(example.full_path()),
  dependencies: [libnixie, criterion_for_threads]),
  depends: example, suite: 'threads', timeout: 600)
