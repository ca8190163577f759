transcript_lib = static_library('transcript', 'bench.cpp', 'peer.cpp', 'transcript.cpp',
  include_directories: test_includes, dependencies: [host_dep, gtest],
  override_options: unoptimized)
transcript_dep = declare_dependency(link_with: transcript_lib, include_directories: test_includes,
  dependencies: [host_dep, gtest])

test('tcp', executable('tcp_test',
  'dctcp_test.cpp', 'delivery_test.cpp', 'newreno_test.cpp', 'opening_test.cpp', 'rack_test.cpp',
  'reduction_test.cpp', 'rfc2581_test.cpp',
  'sack_test.cpp', 'states_test.cpp', 'timers_test.cpp', 'transfer_test.cpp', 'window_law_test.cpp',
  dependencies: transcript_dep, override_options: unoptimized))
