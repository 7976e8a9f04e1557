config_needs = [json_forms, text_reader]
config_library = static_library('config',
  'apply.c',
  'document.c',
  'load.c',
  dependencies: config_needs)
config = declare_dependency(link_with: config_library, dependencies: config_needs)
