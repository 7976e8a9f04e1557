cluster_net_needs = [node, transport]
cluster_net = declare_dependency(
  link_with: static_library('cluster_net',
    'crew.c',
    'door.c',
    'mesh.c',
    'peer_link.c',
    'refusal.c',
    'relay.c',
    'secret.c',
    'snapshot.c',
    'status_server.c',
    dependencies: cluster_net_needs),
  dependencies: cluster_net_needs)
