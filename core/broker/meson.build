broker = declare_dependency(dependencies: catalog)
