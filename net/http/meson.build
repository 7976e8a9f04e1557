http = declare_dependency(dependencies: auth)
