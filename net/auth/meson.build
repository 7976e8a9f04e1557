auth_needs = [base, dependency('libcrypto')]
auth_library = static_library('auth',
  'connection_string.c',
  'grant.c',
  'resource.c',
  'token.c',
  dependencies: auth_needs)
auth = declare_dependency(link_with: auth_library, dependencies: [auth_needs, libnixie])
