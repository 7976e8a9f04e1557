project('nixie', 'c',
  version: '0.2.0',
  license: 'Apache-2.0',
  meson_version: '>=1.0',
  default_options: ['c_std=c17', 'cpp_std=c++17', 'warning_level=2', 'buildtype=debugoptimized'])

cc = meson.get_compiler('c')

# Public structures keep private state in arrays of words, which the library views as its own types.
add_project_arguments('-D_GNU_SOURCE', '-fno-strict-aliasing', '-fvisibility=hidden',
  '-DNIXIE_VERSION="@0@"'.format(meson.project_version()),
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2', '-Wvla',
  language: 'c')

# Every include is written from the top of the tree.
root = declare_dependency(include_directories: '.')

subdir('storage')
subdir('core')
subdir('net')
subdir('tools/nixie')
program = executable('nixie', program_sources, dependencies: program_needs, install: true)
subdir('tools/packaging')

if get_option('tests')
  subdir('tests')
endif
if get_option('benchmarks')
  subdir('bench')
endif
