test('config', executable('config_test',
  'json_forms_test.c',
  'load_test.c',
  'text_reader_test.c',
  dependencies: [config, criterion]),
  timeout: 120)
