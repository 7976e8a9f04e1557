api_sources = files(
  'broker.c',
  'browse.c',
  'call.c',
  'entities.c',
  'jobs.c',
  'keys.c',
  'metrics.c',
  'receive.c',
  'routes.c',
  'rules.c',
  'selection.c',
  'send.c',
  'stats.c',
)
api_sources += custom_target(input: 'openapi.json', output: 'openapi.c',
  command: [embed, 'openapi_json', '@INPUT@', '@OUTPUT@'])
