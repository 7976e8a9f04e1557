subdir('api')
subdir('azure')

http_needs = [amqp, auth, json_messages, log, node, dependency('libmicrohttpd'),
  dependency('libxml-2.0'), dependency('threads')]
http_library = static_library('http',
  'authorize.c',
  'history.c',
  'readable.c',
  'receiver.c',
  'request.c',
  'routes.c',
  'sampler.c',
  'server.c',
  api_sources,
  azure_sources,
  console_sources,
  dependencies: http_needs)
http = declare_dependency(link_with: http_library, dependencies: http_needs)
