test('config', executable('config_test', 'config_test.cpp', 'wall_time_test.cpp',
  dependencies: [config_dep, gtest], override_options: unoptimized))
