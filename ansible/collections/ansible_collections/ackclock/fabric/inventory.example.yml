---
all:
  hosts:
    node1:
      ackclock_device: "0000:3b:00.0"
      ackclock_address: 198.18.0.1/24
      ackclock_cores: 2-5
    node2:
      ackclock_device: "0000:3b:00.0"
      ackclock_address: 198.18.0.2/24
      ackclock_cores: 2-5
    node3:
      ackclock_device: af_packet:eth1
      ackclock_address: 198.18.0.3/24
    node4: # With no device, the address is one that the kernel has.
      ackclock_address: 198.18.0.4
  vars:
    ansible_become: true
