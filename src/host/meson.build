host_lib = static_library('host',
  'connection.cpp', 'connector.cpp', 'context.cpp', 'core.cpp', 'demux.cpp', 'flow.cpp',
  'flow_map.cpp', 'flow_table.cpp', 'listeners.cpp', 'node.cpp', 'port_allocator.cpp',
  'peers.cpp', 'prober.cpp',
  'secrets.cpp', 'settings.cpp', 'settings_cache.cpp', 'shutdown_sequence.cpp', 'stack.cpp',
  'timer_wheel.cpp', 'transactions.cpp', 'transmit_scheduler.cpp',
  dependencies: [ip_dep, dependency('libsodium')], override_options: hot)
host_dep = declare_dependency(link_with: host_lib, dependencies: ip_dep)
