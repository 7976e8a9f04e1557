executable('peer-client', 'main.c', 'nats.c', 'proton.c', 'rabbitmq.c', 'redis.c',
  dependencies: [traffic, dependency('hiredis'), dependency('libnats'), dependency('librabbitmq'),
    dependency('libqpid-proton'), dependency('threads')])
