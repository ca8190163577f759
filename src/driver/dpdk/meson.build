# DPDK's headers warn under C++20, so they are system headers. Its flags stay in this folder.
libdpdk = dependency('libdpdk', version: '>=22.11', include_type: 'system')
dpdk_libraries = [libdpdk.partial_dependency(link_args: true, links: true),
  cpp.find_library('rte_net_vhost')]

subdir('model')

dpdk_path_lib = static_library('dpdk_path',
  'port/long_frames.cpp',
  'port/mbuf_builder.cpp',
  'port/packet_sender.cpp',
  'port/port_queue.cpp',
  'port/ring_queue.cpp',
  'port/steering.cpp',
  'port/tx_limit.cpp',
  'worker/impairment.cpp',
  'worker/receiver.cpp',
  'worker/transmitter.cpp',
  'worker/worker.cpp',
  'worker/worker_pool.cpp',
  cpp_args: cpp.get_supported_arguments('-mprfchw'),
  dependencies: [path_dep, libdpdk])

dpdk_lib = static_library('dpdk',
  'device_node.cpp',
  'device_runtime.cpp',
  'loop_runtime.cpp',
  'settings.cpp',
  'spec.cpp',
  'telemetry.cpp',
  'checks/binding.cpp',
  'checks/checks.cpp',
  'checks/finding.cpp',
  'checks/hugepages.cpp',
  'checks/login.cpp',
  'checks/machine.cpp',
  'checks/nic.cpp',
  'checks/nic_checks.cpp',
  'checks/port_probe.cpp',
  'eal/cpus.cpp',
  'eal/eal.cpp',
  'eal/eal_arguments.cpp',
  'eal/memory.cpp',
  'eal/runtime_directory.cpp',
  'kernel/device_claim.cpp',
  'kernel/interface_guard.cpp',
  'kernel/nic_interfaces.cpp',
  'port/driver_arguments.cpp',
  'port/eth_device.cpp',
  'port/kernel.cpp',
  'port/link_monitor.cpp',
  'port/plan.cpp',
  'port/port.cpp',
  'port/quirks.cpp',
  dependencies: [path_dep, libdpdk], override_options: cold)

dpdk_dep = declare_dependency(link_with: [dpdk_lib, dpdk_path_lib],
  dependencies: [model_dep, path_dep, dpdk_libraries])
