message_library = static_library('message',
  'amend.c',
  'check.c',
  'edits.c',
  'encode.c',
  'properties.c',
  'reader.c',
  'sent.c',
  'store.c',
  'stored.c',
  'value.c',
  'writer.c',
  dependencies: base)
message = declare_dependency(link_with: message_library, dependencies: base)
