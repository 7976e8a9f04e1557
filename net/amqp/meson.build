amqp = declare_dependency(dependencies: auth)
