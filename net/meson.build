subdir('auth')
subdir('amqp')
subdir('http')
subdir('transport')
