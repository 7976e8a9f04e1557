log_needs = [base, dependency('json-c'), dependency('threads')]
log = declare_dependency(
  link_with: static_library('log', 'log.c', dependencies: log_needs),
  dependencies: log_needs)

typed_value = declare_dependency(
  link_with: static_library('typed_value', 'typed_value.c', dependencies: message),
  dependencies: message)

file = declare_dependency(
  link_with: static_library('file', 'file.c', dependencies: base),
  dependencies: base)

subdir('json')
subdir('auth')
subdir('amqp')
embed = find_program('http/embed.py')
subdir('console')
subdir('http')
subdir('transport')
subdir('cluster')
