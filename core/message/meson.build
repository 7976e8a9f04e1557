message = declare_dependency(dependencies: base)
