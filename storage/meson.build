storage = declare_dependency(dependencies: root)
