test('storage', executable('storage_test',
  'damage_test.c',
  'folder_test.c',
  'log_test.c',
  'migration_test.c',
  'model_test.c',
  'rig.c',
  'space_test.c',
  dependencies: [storage, criterion_for_threads]), suite: 'threads', timeout: 300)
