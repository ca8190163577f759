workload_needs = [api_dep]
workload_lib = static_library('workload',
  'activity.cpp',
  'bulk.cpp',
  'bulk_stream.cpp',
  'closing.cpp',
  'file.cpp',
  'file_io.cpp',
  'requester.cpp',
  'responder.cpp',
  'sent_data.cpp',
  'transaction_counts.cpp',
  'transaction_meter.cpp',
  'transaction_schedule.cpp',
  'transaction_stream.cpp',
  'transport_stats.cpp',
  'workload.cpp',
  dependencies: workload_needs, override_options: cold)
workload_dep = declare_dependency(link_with: workload_lib, dependencies: workload_needs)
