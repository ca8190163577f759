---
# Ansible finds the collection beside this file, so a checkout needs no installation.
- name: Test the fabric
  ansible.builtin.import_playbook: ackclock.fabric.run
