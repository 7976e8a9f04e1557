subdir('api')
subdir('azure')

http_needs = [auth, json_messages, log, dependency('libmicrohttpd'), dependency('libxml-2.0'),
  dependency('threads')]
http_library = static_library('http',
  'authorize.c',
  'receiver.c',
  'request.c',
  'routes.c',
  'server.c',
  api_sources,
  azure_sources,
  console_sources,
  dependencies: http_needs)
http = declare_dependency(link_with: http_library, dependencies: http_needs)
