---
- name: Stop a test of the fabric
  hosts: all
  gather_facts: false
  tasks:
    - name: Stop the pattern
      ansible.builtin.include_role:
        name: ackclock.fabric.run
        tasks_from: stop
