embed = find_program('embed.py')
subdir('api')

http_needs = [auth, json_messages, log, dependency('libmicrohttpd'), dependency('threads')]
http_library = static_library('http',
  'authorize.c',
  'receiver.c',
  'request.c',
  'routes.c',
  'server.c',
  api_sources,
  dependencies: http_needs)
http = declare_dependency(link_with: http_library, dependencies: http_needs)
