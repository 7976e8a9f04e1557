simulator = executable('simulator',
  'audit.c',
  'main.c',
  'model.c',
  'moves.c',
  'operation.c',
  'operator.c',
  'receiver.c',
  'run.c',
  'sender.c',
  'settler.c',
  'world.c',
  dependencies: hosted_broker)
test('simulator', simulator, args: ['--seed', '1', '--operations', '500000'], timeout: 300)
