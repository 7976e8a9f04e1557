# disk.py finds it beside the program.
shared_module('disk_shim', 'shim.c', name_prefix: '',
  c_args: '-U_FILE_OFFSET_BITS', # Or else the functions defined there would be open64 and its kin.
  override_options: ['b_sanitize=none', 'b_lto=false'],
  dependencies: [cc.find_library('dl'), dependency('threads')])
