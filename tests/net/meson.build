subdir('amqp')
subdir('http')
subdir('transport')
