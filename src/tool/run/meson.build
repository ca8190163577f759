run_needs = [workload_dep, json]
run_lib = static_library('run',
  'drain.cpp',
  'flows.cpp',
  'in_process.cpp',
  'interval_joiner.cpp',
  'latencies.cpp',
  'latency_test.cpp',
  'meter.cpp',
  'raw.cpp',
  'result.cpp',
  'server_limits.cpp',
  'stream_set.cpp',
  'test_context.cpp',
  'test_run.cpp',
  'timeouts.cpp',
  dependencies: run_needs, override_options: cold)
run_dep = declare_dependency(link_with: run_lib, dependencies: run_needs)
