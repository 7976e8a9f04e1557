catalog = declare_dependency(dependencies: filter)
