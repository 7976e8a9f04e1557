shard_needs = [base, broker, storage, dependency('liburing', version: '>=2.3'),
  dependency('threads')]
shard_library = static_library('shard',
  'committer.c',
  'courier.c',
  'driver_epoll.c',
  'driver_uring.c',
  'host.c',
  'inbox.c',
  'loop.c',
  'output.c',
  'ports.c',
  'shard.c',
  'socket.c',
  'system.c',
  'watch.c',
  'workers.c',
  dependencies: shard_needs)
libnixie = declare_dependency(link_with: shard_library, dependencies: shard_needs)
