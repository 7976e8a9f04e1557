samples = declare_dependency(
  link_with: static_library('samples', 'samples.c', dependencies: message),
  dependencies: message)

test('message', executable('message-test', 'codec_test.c', 'fidelity_test.c', 'group_test.c',
  'merge_patch_test.c', 'message_test.c',
  dependencies: [samples, criterion, dependency('libqpid-proton')]))
