# The fuzzer of connections uses this too.
amqp_stage = declare_dependency(
  link_with: static_library('amqp_stage', 'say.c', 'stage.c', dependencies: [amqp, hosted_broker]),
  dependencies: [amqp, hosted_broker])

test('amqp', executable('amqp_test',
  'transcript.c',
  'access_test.c',
  'auth_test.c',
  'connection_test.c',
  'field_test.c',
  'jms_test.c',
  'limits_test.c',
  'link_test.c',
  'management_test.c',
  'session_test.c',
  'settlement_test.c',
  dependencies: [amqp_stage, broker_rig]), timeout: 300)
