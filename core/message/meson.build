message_library = static_library('message',
  'check.c',
  'reader.c',
  'value.c',
  'writer.c',
  dependencies: base)
message = declare_dependency(link_with: message_library, dependencies: base)
