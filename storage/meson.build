storage_needs = [root, dependency('rocksdb'), dependency('libxxhash'), dependency('threads')]
storage_library = static_library('storage',
  'backup.c',
  'blob.c',
  'compactor.c',
  'database.c',
  'database_open.c',
  'database_sweep.c',
  'folder.c',
  'journal.c',
  'journal_record.c',
  'row_index.c',
  'scan.c',
  'segment.c',
  'segment_recover.c',
  'storage.c',
  'support.c',
  dependencies: storage_needs)
storage = declare_dependency(link_with: storage_library, dependencies: storage_needs)
