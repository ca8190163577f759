wire_lib = static_library('wire',
  'address.cpp', 'build.cpp', 'checksum.cpp', 'icmp.cpp', 'mld.cpp', 'neighbour.cpp',
  'parse.cpp', 'pattern.cpp', 'simd.cpp',
  dependencies: base_dep)
wire_dep = declare_dependency(link_with: wire_lib, dependencies: base_dep)
