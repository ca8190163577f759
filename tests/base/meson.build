test('base', executable('base_test',
  'base_test.cpp',
  'histogram_test.cpp',
  dependencies: [base_dep, gtest], override_options: unoptimized))
