http_needs = [auth, message, dependency('libmicrohttpd'), dependency('threads')]
http_library = static_library('http',
  'authorize.c',
  'request.c',
  'routes.c',
  'server.c',
  dependencies: http_needs)
http = declare_dependency(link_with: http_library, dependencies: http_needs)
