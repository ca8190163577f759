---
# Ansible passes a play that has no hosts, and a script would take that for a good test.
- name: Look at the inventory
  hosts: localhost
  gather_facts: false
  tasks:
    - name: Refuse an empty inventory
      ansible.builtin.fail:
        msg: The inventory has no hosts; name it with -i
      when: groups['all'] | length == 0

- name: Test the fabric
  hosts: all
  gather_facts: false
  strategy: ansible.builtin.linear
  tasks:
    - name: Run the pattern
      ansible.builtin.include_role:
        name: ackclock.fabric.run
