test('config', executable('config_test',
  'apply_test.c',
  'json_forms_test.c',
  'load_test.c',
  'text_reader_test.c',
  dependencies: [config, libnixie, criterion]),
  workdir: meson.project_source_root(),
  timeout: 120)
