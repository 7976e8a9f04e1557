# The simulator and the fuzzer of stored records use these too.
hosted_broker = declare_dependency(
  link_with: static_library('hosted_broker', 'disk.c', 'host.c', dependencies: broker),
  dependencies: broker)

broker_rig = declare_dependency(
  link_with: static_library('broker_rig', 'rig.c', 'rig_entities.c', 'rig_messages.c',
    dependencies: [hosted_broker, criterion]),
  dependencies: [hosted_broker, criterion])

test('broker', executable('broker_test',
  'body_test.c',
  'claim_test.c',
  'clock_test.c',
  'keeping_test.c',
  'numbering_test.c',
  'browsing_test.c',
  'damage_test.c',
  'dead_letter_test.c',
  'deferral_test.c',
  'duplicate_test.c',
  'durability_test.c',
  'expiry_test.c',
  'forwarding_test.c',
  'idleness_test.c',
  'job_test.c',
  'key_test.c',
  'limit_test.c',
  'partition_test.c',
  'poison_test.c',
  'receiving_test.c',
  'retry_test.c',
  'scheduling_test.c',
  'sending_test.c',
  'session_test.c',
  'session_transaction_test.c',
  'large_session_test.c',
  'slicing_test.c',
  'tier_test.c',
  'topic_test.c',
  'transaction_test.c',
  dependencies: broker_rig), timeout: 300)
