test('results', executable('results_test',
  'figures_test.cpp',
  'results_test.cpp',
  'stored_test.cpp',
  'verdict_test.cpp',
  include_directories: test_includes,
  dependencies: [results_dep, gtest], override_options: unoptimized))
