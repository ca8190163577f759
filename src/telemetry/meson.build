telemetry_needs = [config_dep, json, tbb, dependency('prometheus-cpp-core')]
telemetry_lib = static_library('telemetry',
  'advice.cpp',
  'control_client.cpp',
  'control_plane.cpp',
  'delivery_curve.cpp',
  'diagnosis.cpp',
  'endpoint_stats.cpp',
  'formatting.cpp',
  'latency_json.cpp',
  'link_use.cpp',
  'metrics.cpp',
  'request_handler.cpp',
  'request_server.cpp',
  'senders.cpp',
  'snapshot.cpp',
  'socket_file.cpp',
  dependencies: telemetry_needs, override_options: cold)
telemetry_dep = declare_dependency(link_with: telemetry_lib, dependencies: telemetry_needs)
