cli_lib = static_library('cli',
  'abbreviations.cpp',
  'addressing.cpp',
  'check_command.cpp',
  'command_line.cpp',
  'daemon.cpp',
  'expect.cpp',
  'flag_values.cpp',
  'flags.cpp',
  'help.cpp',
  'interrupts.cpp',
  'layering.cpp',
  'merge_command.cpp',
  'peer_list.cpp',
  'qualify_command.cpp',
  'report_command.cpp',
  'set_command.cpp',
  'stats_command.cpp',
  'sweep.cpp',
  'sweep_table.cpp',
  'test_command.cpp',
  'top_command.cpp',
  'top_screen.cpp',
  dependencies: [html_dep, qualify_dep, json, tbb], override_options: cold)
cli_dep = declare_dependency(link_with: cli_lib, dependencies: [html_dep, qualify_dep, json, tbb])

generate = executable('generate', 'generate.cpp', 'completion/offers.cpp', 'completion/scripts.cpp',
  dependencies: cli_dep, override_options: cold)
custom_target(output: 'ackclock.1', command: [generate, 'manual'], capture: true,
  install: true, install_dir: get_option('mandir') / 'man1')
custom_target('bash', output: 'ackclock', command: [generate, 'bash'], capture: true,
  install: true, install_dir: get_option('datadir') / 'bash-completion/completions')
# Debian's zsh looks in the first folder under /usr, and in the second under /usr/local.
zsh_folder = get_option('prefix') == '/usr' ? 'vendor-completions' : 'site-functions'
custom_target('zsh', output: '_ackclock', command: [generate, 'zsh'], capture: true,
  install: true, install_dir: get_option('datadir') / 'zsh' / zsh_folder)
