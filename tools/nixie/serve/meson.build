serve_needs = [config, transport]
serve = declare_dependency(
  link_with: static_library('serve', 'root_key.c', 'server.c',
    dependencies: serve_needs),
  dependencies: serve_needs)
