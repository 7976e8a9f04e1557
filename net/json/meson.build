json_forms_needs = [catalog, typed_value, dependency('json-c')]
json_forms_library = static_library('json_forms',
  'members.c',
  'rule.c',
  'settings.c',
  dependencies: json_forms_needs)
json_forms = declare_dependency(link_with: json_forms_library, dependencies: json_forms_needs)

json_messages_needs = [json_forms, message, dependency('libcrypto'), dependency('uuid')]
json_messages_library = static_library('json_messages',
  'fields.c',
  'message_in.c',
  'message_out.c',
  'value_in.c',
  'value_out.c',
  dependencies: json_messages_needs)
json_messages = declare_dependency(link_with: json_messages_library,
  dependencies: json_messages_needs)
