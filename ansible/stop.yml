---
- name: Stop a test of the fabric
  ansible.builtin.import_playbook: ackclock.fabric.stop
