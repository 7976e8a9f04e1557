text_reader = declare_dependency(
  link_with: static_library('text_reader', 'cli/text_reader.c', dependencies: base),
  dependencies: base)

subdir('config')
subdir('load')
subdir('serve')

# The program itself is made at the top of the tree, so that it is build/nixie.
program_sources = files(
  'cli/array_splitter.c',
  'cli/client.c',
  'cli/command.c',
  'cli/completion.c',
  'cli/connection.c',
  'cli/grid.c',
  'cli/help.c',
  'cli/manual.c',
  'cli/options.c',
  'cli/output.c',
  'cli/pager.c',
  'cli/setting_options.c',
  'cli/terminal.c',
  'cli/view.c',
  'commands/backup.c',
  'commands/bench.c',
  'commands/check.c',
  'commands/clients.c',
  'commands/clock.c',
  'commands/cluster.c',
  'commands/cluster_options.c',
  'commands/config.c',
  'commands/dlq.c',
  'commands/entity.c',
  'commands/export.c',
  'commands/generate.c',
  'commands/groups.c',
  'commands/import.c',
  'commands/job.c',
  'commands/key.c',
  'commands/peek.c',
  'commands/receive.c',
  'commands/redrive.c',
  'commands/remove.c',
  'commands/rule.c',
  'commands/send.c',
  'commands/serve.c',
  'commands/sessions.c',
  'commands/stats.c',
  'main.c',
) + config_client_sources + load_sources
program_needs = [auth, dependency('libcurl'), file, json_messages, load_needs, serve, text_reader]
