test('path', executable('path_test',
  'aqm_test.cpp',
  'path_test.cpp',
  include_directories: test_includes,
  dependencies: [path_dep, gtest], override_options: unoptimized))
