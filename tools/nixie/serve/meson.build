serve_needs = [cluster_net, config, transport]
serve = declare_dependency(
  link_with: static_library('serve', 'emulator.c', 'member.c', 'profile.c', 'restart.c',
    'root_key.c', 'server.c',
    dependencies: serve_needs),
  dependencies: serve_needs)
