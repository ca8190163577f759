test('dpdk', executable('dpdk_test',
  'buffers_test.cpp', 'plan_test.cpp', 'port_probe_test.cpp', 'quirks_test.cpp', 'threads_test.cpp',
  'transmitter_test.cpp', 'tso_sizer_test.cpp', 'tx_limit_test.cpp', 'worker_test.cpp',
  dependencies: [dpdk_dep, libdpdk, gtest], override_options: unoptimized))

test('checks', executable('checks_test', 'checks_test.cpp', 'login_test.cpp',
  'nic_interfaces_test.cpp',
  dependencies: [dpdk_dep, gtest], override_options: unoptimized))

# For tests/e2e/test_devices.py.
executable('lender', 'lender.cpp', dependencies: api_dep, override_options: unoptimized)

subdir('model')
