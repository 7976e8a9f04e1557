subdir('footprint')
subdir('grouping')
subdir('limits')
subdir('micro')
subdir('peers')

shared_module('count-calls', 'count_calls.c', name_prefix: '', override_options: 'b_lto=false')
