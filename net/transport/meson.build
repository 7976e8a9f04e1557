transport_needs = [amqp, http, log, file, libnixie, dependency('openssl', version: '>=3.0'),
  cc.find_library('wslay'), cc.find_library('http_parser')]
transport_library = static_library('transport',
  'bridge.c',
  'certificates.c',
  'listeners.c',
  'peer.c',
  'sniff.c',
  'tls.c',
  'transport.c',
  'upgrade.c',
  'websocket.c',
  dependencies: transport_needs)
transport = declare_dependency(link_with: transport_library, dependencies: transport_needs)
