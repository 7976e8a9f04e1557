samples = declare_dependency(
  link_with: static_library('samples', 'samples.c', dependencies: message),
  dependencies: message)
