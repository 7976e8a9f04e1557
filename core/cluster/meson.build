if get_option('cluster').enabled()
  find_program('protoc')
  engine_archive = custom_target('raft', output: 'libnixie_raft.a',
    command: [find_program('raft/build'), find_program('cargo'), '@PRIVATE_DIR@', '@OUTPUT@'],
    depend_files: ['raft/Cargo.lock', 'raft/Cargo.toml', 'raft/src/lib.rs'])
  engine = declare_dependency(link_with: engine_archive,
    dependencies: [dependency('threads'), dependency('dl'), cc.find_library('m')])
else
  engine = declare_dependency(
    link_with: static_library('engine_absent', 'engine_absent.c', dependencies: base))
endif

cluster_needs = [base, storage, engine]
cluster = declare_dependency(
  link_with: static_library('cluster',
    'entry.c',
    'frame.c',
    'members.c',
    'replica.c',
    'replica_members.c',
    dependencies: cluster_needs),
  dependencies: cluster_needs)
