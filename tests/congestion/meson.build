test('congestion', executable('congestion_test',
  'controller_test.cpp', 'window_law_test.cpp',
  dependencies: [congestion_dep, gtest], override_options: unoptimized))

test('bbr', executable('bbr_test',
  'bbr/bbr_test.cpp', 'bbr/draft_cases_test.cpp', 'bbr/flow.cpp', 'bbr/pacing_test.cpp',
  'bbr/sampling_test.cpp',
  include_directories: test_includes, dependencies: [tcp_dep, gtest], override_options: unoptimized))
