results_needs = [iperf3_dep, json, tbb]
results_lib = static_library('results',
  'event_queue.cpp',
  'interval_log.cpp',
  'json.cpp',
  'json_figures.cpp',
  'json_writer.cpp',
  'output.cpp',
  'printer.cpp',
  'result.cpp',
  'stored/assembler.cpp',
  'stored/document_reader.cpp',
  'stored/figures_reader.cpp',
  'stored/file_reader.cpp',
  'stored/json_splitter.cpp',
  'stored/text_input.cpp',
  'text.cpp',
  dependencies: results_needs, override_options: cold)
results_dep = declare_dependency(link_with: results_lib, dependencies: results_needs)
