# Each NAME.c, with what it needs. tests/fuzz/run builds and runs them all.
fuzz_targets = {
  'body': [message],
  'catalog': [catalog],
  'config': [config],
  'connection': [amqp_stage],
  'group': [message],
  'message': [samples],
  'peer': [cluster],
  'records': [hosted_broker],
  'selector': [samples, filter],
  'sql': [samples, filter],
  'token': [auth],
  'types': [samples],
}

foreach name, needs : fuzz_targets
  executable('fuzz-' + name, 'fuzz.c', name + '.c',
    dependencies: [base, needs], link_args: '-fsanitize=fuzzer')
endforeach
