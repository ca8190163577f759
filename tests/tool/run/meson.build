test('run', executable('run_test',
  'bulk_test.cpp',
  'figures_test.cpp',
  'latency_test.cpp',
  'parts_test.cpp',
  'timeouts_test.cpp',
  'transactions_test.cpp',
  include_directories: test_includes,
  dependencies: [iperf3_dep, gtest], override_options: unoptimized))
