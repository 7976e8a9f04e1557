catalog_library = static_library('catalog',
  'address.c',
  'setting_table.c',
  'setting_value.c',
  'settings.c',
  dependencies: filter)
catalog = declare_dependency(link_with: catalog_library, dependencies: filter)
