subdir('ceiling')

executable('steady', 'steady.cpp', include_directories: test_includes, dependencies: host_dep)
executable('steady_port', 'steady_port.cpp', dependencies: [dpdk_dep, libdpdk], override_options: cold)
executable('own_memory', 'own_memory.cpp', dependencies: ackclock_dep)
executable('parts', 'parts.cpp', include_directories: test_includes,
  dependencies: [host_dep, dependency('benchmark')])
