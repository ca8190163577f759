test('html', executable('html_test',
  'html_test.cpp',
  'merged_test.cpp',
  include_directories: test_includes,
  dependencies: [html_dep, gtest], override_options: unoptimized))
