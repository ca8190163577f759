base_lib = static_library('base',
  'histogram.cpp',
  'log.cpp',
  'setting.cpp',
  'text.cpp',
  'units.cpp',
  implicit_include_directories: false,  # Or time.h here would hide the system's.
  include_directories: includes, dependencies: [fmt, threads], override_options: cold)
base_dep = declare_dependency(include_directories: includes, link_with: base_lib,
  dependencies: [fmt, threads])
