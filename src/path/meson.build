path_lib = static_library('path',
  'codel.cpp',
  'drop_list.cpp',
  'fq_codel.cpp',
  'headers.cpp',
  'link.cpp',
  'pair.cpp',
  'red.cpp',
  'settings.cpp',
  dependencies: host_dep)
path_dep = declare_dependency(link_with: path_lib, dependencies: host_dep)
