node_needs = [cluster, libnixie]
node = declare_dependency(
  link_with: static_library('node',
    'disk.c',
    'folder.c',
    'leader.c',
    'node.c',
    'traffic.c',
    dependencies: node_needs),
  dependencies: node_needs)
