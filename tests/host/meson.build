test('host', executable('host_test',
  'flow_table_test.cpp', 'limits_test.cpp', 'network_test.cpp', 'opening_test.cpp',
  'rate_test.cpp', 'reuse_test.cpp', 'scheduler_test.cpp', 'shared_test.cpp',
  'shutdown_test.cpp',
  'structures_test.cpp',
  dependencies: transcript_dep, override_options: unoptimized))

test('steady_state', executable('steady_state_test',
  'steady_state_test.cpp', 'verify_test.cpp',
  include_directories: test_includes,
  dependencies: [host_dep, gtest], override_options: unoptimized))
