test('cli', executable('cli_test', 'cli_test.cpp', 'peer_list_test.cpp', 'sweep_test.cpp',
  dependencies: [cli_dep, gtest], override_options: unoptimized))
