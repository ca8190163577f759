config_needs = [dpdk_dep, dependency('tomlplusplus')]
config_lib = static_library('config',
  'config_encoding.cpp',
  'config_file.cpp',
  'control_settings.cpp',
  'output_settings.cpp',
  'record_settings.cpp',
  'settings.cpp',
  'site_defaults.cpp',
  'test_settings.cpp',
  'wall_time.cpp',
  dependencies: config_needs, override_options: cold)
config_dep = declare_dependency(link_with: config_lib, dependencies: config_needs)
