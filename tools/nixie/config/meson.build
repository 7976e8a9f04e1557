config_needs = [json_messages, text_reader]
config_library = static_library('config',
  'apply.c',
  'azure/expression.c',
  'azure/functions.c',
  'azure/listing.c',
  'azure/parameters.c',
  'azure/resource.c',
  'azure/syntax.c',
  'azure/template.c',
  'document.c',
  'load.c',
  'model.c',
  'outline.c',
  'plan.c',
  dependencies: config_needs)
config = declare_dependency(link_with: config_library, dependencies: config_needs)

# These are clients of a running broker, and so parts of the program.
config_client_sources = files('admin_api.c', 'json_api.c', 'report.c')
