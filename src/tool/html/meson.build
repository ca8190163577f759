assets = {
  'kPageStyle': ['web/page.css'],
  'kPlotStyle': ['web/plot.css'],
  'kPageScript': ['web/types.js', 'web/units.js', 'web/events.js', 'web/points.js', 'web/view.js',
    'web/marks.js', 'web/readout.js', 'web/chart.js', 'web/page.js'],
  'kMergedStyle': ['web/merged.css'],
  'kMatrixScript': ['web/matrix.js'],
  'kDygraphs': [get_option('dygraphs')],
  'kDygraphsLicence': [get_option('dygraphs_licence')],
}
asset_files = []
asset_arguments = []
foreach name, paths : assets
  foreach path : paths
    if not import('fs').is_file(path)
      error(path, 'is missing. Install libjs-dygraphs, or set -Ddygraphs and -Ddygraphs_licence')
    endif
    asset_files += files(path)
    asset_arguments += '@0@=@1@'.format(name, meson.current_source_dir() / path)
  endforeach
endforeach
assets_source = custom_target(output: 'assets.cpp', depend_files: asset_files,
  command: [find_program('embed'), '@OUTPUT@', asset_arguments])
assets_lib = static_library('html_assets', assets_source, include_directories: includes,
  override_options: ['unity=off'])

html_needs = [results_dep, tbb, dependency('zlib'), dependency('libsodium')]
html_lib = static_library('html',
  'axis.cpp',
  'comparison.cpp',
  'event_blocks.cpp',
  'flow_clock.cpp',
  'latency_curves.cpp',
  'load.cpp',
  'markup.cpp',
  'matrix.cpp',
  'matrix_table.cpp',
  'merged_tables.cpp',
  'outliers.cpp',
  'overlay.cpp',
  'packing.cpp',
  'page.cpp',
  'plot.cpp',
  'plot_data.cpp',
  'result_run.cpp',
  'series.cpp',
  'tables.cpp',
  'trace_run.cpp',
  dependencies: html_needs, override_options: cold)
html_dep = declare_dependency(link_with: [html_lib, assets_lib], dependencies: html_needs)
