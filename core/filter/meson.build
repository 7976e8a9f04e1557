filter = declare_dependency(dependencies: message)
