executable('digest', 'digest.c', dependencies: [base, storage])

cluster_simulator = executable('cluster_simulator', 'checks.c', 'machine.c', 'simulator.c',
  dependencies: cluster)

if get_option('cluster').enabled()
  test('cluster simulator', cluster_simulator, args: ['--seed', '1', '--runs', '40'],
    suite: 'cluster', timeout: 300)
  foreach fault : ['early-answer', 'stale-read', 'unsynced-ack', 'forgotten-vote']
    test('cluster simulator catches ' + fault, cluster_simulator,
      args: ['--seed', '1', '--runs', '2000', '--plant', fault], suite: 'cluster', timeout: 300)
  endforeach
endif
