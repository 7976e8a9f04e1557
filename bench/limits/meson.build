cycles = declare_dependency(
  link_with: static_library('cycles', 'cycles.c', dependencies: storage),
  dependencies: storage)

executable('limits', 'limits.c', dependencies: cycles)
