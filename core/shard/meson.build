libnixie = declare_dependency(dependencies: [broker, storage])
