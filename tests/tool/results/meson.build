test('results', executable('results_test',
  'expectations_test.cpp',
  'figures_test.cpp',
  'results_test.cpp',
  'rfc6349_test.cpp',
  'stored_test.cpp',
  'verdict_test.cpp',
  include_directories: test_includes,
  dependencies: [results_dep, gtest], override_options: unoptimized))
