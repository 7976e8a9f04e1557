text_reader = declare_dependency(
  link_with: static_library('text_reader', 'text_reader.c', dependencies: base),
  dependencies: base)

subdir('bench')
subdir('client')
subdir('config')
subdir('serve')

# The program itself is made at the top of the tree, so that it is build/nixie.
program_sources = files(
  'bench.c',
  'command.c',
  'connection.c',
  'help.c',
  'main.c',
  'packaging/completion.c',
  'packaging/generate.c',
  'packaging/manual.c',
  'terminal.c',
) + bench_sources + client_sources
program_needs = [
  auth,
  bench_needs,
  client_needs,
  file,
  serve,
]
