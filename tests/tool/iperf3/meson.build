test('iperf3', executable('iperf3_test',
  'authentication_test.cpp',
  'iperf3_test.cpp',
  'other_flags_test.cpp',
  'several_peers_test.cpp',
  'start_at_test.cpp',
  'untidy_paths_test.cpp',
  include_directories: test_includes,
  dependencies: [iperf3_dep, gtest], override_options: unoptimized))
