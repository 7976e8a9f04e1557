# The peers' clients in bench/ keep their accounts with this too.
traffic = declare_dependency(
  link_with: static_library('traffic', 'traffic.c', dependencies: base), dependencies: base)

load_sources = files(
  'amqp_driver.c',
  'amqp_input.c',
  'amqp_output.c',
  'bench.c',
  'embedded_driver.c',
  'embedded_target.c',
  'failures.c',
  'flow.c',
  'queues.c',
  'remote_target.c',
  'routing.c',
  'stream.c',
)
load_needs = [amqp_wire, json_forms, traffic, dependency('openssl')]
