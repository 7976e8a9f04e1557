# What `meson install` gives beside the program.

shared = shared_library('nixie',
  link_whole: [runtime_library, broker_library, catalog_library, filter_library, message_library,
    base_library, storage_library],
  dependencies: libnixie,
  link_args: ['-Wl,-Bsymbolic-functions',
    '-Wl,--version-script=' + meson.current_source_dir() / 'libnixie.map'],
  link_depends: 'libnixie.map',
  version: meson.project_version(),
  soversion: 0, # Later versions only add to the interface, so this stays.
  install: true)

install_headers('../../core/include/nixie.h')

import('pkgconfig').generate(shared,
  description: 'A durable message broker that runs in your process')

if meson.can_run_host_binaries()
  custom_target('manual', output: 'nixie.1', command: [program, 'generate', 'man'], capture: true,
    install: true, install_dir: get_option('mandir') / 'man1')
  custom_target('completion', output: 'nixie.bash', command: [program, 'generate', 'bash'],
    capture: true,
    install: true, install_dir: get_option('datadir') / 'bash-completion' / 'completions')
endif
