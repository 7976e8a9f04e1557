text_reader = declare_dependency(
  link_with: static_library('text_reader', 'text_reader.c', dependencies: base),
  dependencies: base)

subdir('config')
