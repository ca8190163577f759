if not get_option('fuzz')
  subdir_done()
endif

fuzzers = []
foreach name, needs : {'frame': wire_dep, 'connection': host_dep, 'iperf3': results_dep,
                       'control': api_dep, 'config': api_dep, 'report': html_dep,
                       'expect': results_dep, 'auth': iperf3_dep, 'arguments': cli_dep,
                       'machine': qualify_dep, 'merge': results_dep}
  wrapped = name == 'machine' ? ['-Wl,--wrap=send,--wrap=recv,--wrap=ioctl'] : []
  fuzzer = executable(name + '_fuzz', 'entry.cpp', name + '_fuzz.cpp',
    dependencies: needs, link_args: ['-fsanitize=fuzzer'] + wrapped)
  fuzzers += fuzzer
  # What a run finds out stays in the first folder, for the next run. In so short a run, the
  # entropic schedule would take half of the time.
  test('fuzz-' + name, fuzzer, suite: 'fuzz', timeout: 60,
    args: ['-seed=1', '-max_total_time=10', '-timeout=60', '-entropic=0', '-print_funcs=0',
           '-print_final_stats=1', '-create_missing_dirs=1',
           meson.current_build_dir() / name, meson.current_source_dir() / 'seeds' / name])
endforeach
alias_target('fuzzers', fuzzers)
