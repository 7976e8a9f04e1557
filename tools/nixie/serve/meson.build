serve_needs = [config, transport]
serve = declare_dependency(
  link_with: static_library('serve', 'emulator.c', 'root_key.c', 'server.c',
    dependencies: serve_needs),
  dependencies: serve_needs)
