console_files = [
  'icon.svg',
  'index.html',
  'scripts/address.js',
  'scripts/api.js',
  'scripts/dom.js',
  'scripts/format.js',
  'scripts/history.js',
  'scripts/keyboard.js',
  'scripts/main.js',
  'scripts/pages/clients.js',
  'scripts/pages/cluster.js',
  'scripts/pages/dead_letters.js',
  'scripts/pages/entity.js',
  'scripts/pages/jobs.js',
  'scripts/pages/overview.js',
  'scripts/pages/sign_in.js',
  'scripts/parts/causes.js',
  'scripts/parts/create_dialog.js',
  'scripts/parts/dialog.js',
  'scripts/parts/entity_table.js',
  'scripts/parts/fault.js',
  'scripts/parts/form.js',
  'scripts/parts/job_dialog.js',
  'scripts/parts/job_list.js',
  'scripts/parts/listing.js',
  'scripts/parts/message_dialog.js',
  'scripts/parts/message_filter.js',
  'scripts/parts/message_list.js',
  'scripts/parts/pause.js',
  'scripts/parts/plot.js',
  'scripts/parts/receivers.js',
  'scripts/parts/rules.js',
  'scripts/parts/search.js',
  'scripts/parts/send_dialog.js',
  'scripts/parts/sessions.js',
  'scripts/parts/settings.js',
  'scripts/parts/summary.js',
  'scripts/parts/widgets.js',
  'scripts/places.js',
  'scripts/poll.js',
  'scripts/theme.js',
  'styles/controls.css',
  'styles/layout.css',
  'styles/messages.css',
  'styles/theme.css',
]
# By the name under which each is served.
console_paths = {
  'library/chart.js': get_option('chart_js'),
  'library/LICENSE': get_option('chart_js_license'),
}
foreach name : console_files
  console_paths += {name: name}
endforeach
console_types = {
  'css': 'text/css; charset=utf-8',
  'html': 'text/html; charset=utf-8',
  'js': 'text/javascript; charset=utf-8',
  'svg': 'image/svg+xml',
}

# Each file becomes an array, and CONSOLE_FILES(EACH) in files.h lists them.
console_sources = files('console.c')
console_rows = []
foreach name, path : console_paths
  symbol = 'console_' + name.underscorify()
  type = console_types.get(name.split('.')[-1], 'text/plain')
  console_rows += 'EACH(@0@, "@1@", "@2@")'.format(symbol, name, type)
  console_sources += custom_target(input: path, output: symbol + '.c',
    command: [embed, symbol, '@INPUT@', '@OUTPUT@'])
endforeach
configure_file(output: 'files.h', configuration: {'CONSOLE_FILES(EACH)': ' '.join(console_rows)})
