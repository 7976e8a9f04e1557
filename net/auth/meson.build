auth = declare_dependency(dependencies: libnixie)
