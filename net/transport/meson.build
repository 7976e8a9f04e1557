transport = declare_dependency(dependencies: [amqp, http])
