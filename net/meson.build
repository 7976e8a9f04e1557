log_needs = [base, dependency('json-c'), dependency('threads')]
log = declare_dependency(
  link_with: static_library('log', 'log.c', dependencies: log_needs),
  dependencies: log_needs)

subdir('auth')
subdir('amqp')
subdir('http')
subdir('transport')
