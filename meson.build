project('ackclock', 'cpp',
  version: '1.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.0',
  default_options: ['cpp_std=c++20', 'optimization=2', 'debug=false', 'warning_level=2',
    'unity=on', 'unity_size=100'])

cpp = meson.get_compiler('cpp')
add_project_arguments(
  '-DACKCLOCK_VERSION="@0@"'.format(meson.project_version()),
  '-fvisibility=hidden', '-fvisibility-inlines-hidden', '-fno-semantic-interposition',
  '-Wshadow', '-Wno-missing-field-initializers',
  language: 'cpp')

# g++ can move values through MMX registers and leave them in use. They are also the x87's, so the
# next `long double` on that thread, ours or an application's, would be NaN.
if cpp.get_id() == 'gcc'
  add_project_arguments(cpp.get_supported_arguments('-mno-mmx'), language: 'cpp')
endif

if not meson.is_subproject() and find_program('mold', required: false).found()
  add_project_link_arguments(cpp.get_supported_link_arguments('-fuse-ld=mold'), language: 'cpp')
endif

if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'cpp')
endif

includes = include_directories('include', 'src')
threads = dependency('threads')
fmt = dependency('fmt')
tbb = dependency('tbb')
json = dependency('nlohmann_json')

# Code that no packet passes through builds in half the time this way.
cold = [get_option('optimization') in ['2', '3'] ? 'optimization=1' : 'optimization=0']

# A folder is compiled as one unit, in under half the time. For the packet path that is not optional,
# since it lets calls between files be inlined.
hot = ['unity=on', 'unity_size=100']

# A layer uses only those before it.
foreach layer : ['base', 'wire', 'congestion', 'tcp', 'ip', 'host', 'path', 'driver/sim',
                 'driver/dpdk', 'config', 'telemetry', 'record', 'api']
  subdir('src' / layer)
endforeach

# A subproject gives its parent the library, and nothing else.
if meson.is_subproject()
  subdir_done()
endif

foreach layer : ['workload', 'run', 'iperf3', 'results', 'html', 'qualify', 'cli']
  subdir('src/tool' / layer)
endforeach
executable('ackclock', 'src/tool/cli/main.cpp', dependencies: cli_dep, override_options: cold,
  install: true)
subdir('config')

if get_option('tests')
  subdir('tests')
  subdir('perf')
  subdir('examples')
endif
