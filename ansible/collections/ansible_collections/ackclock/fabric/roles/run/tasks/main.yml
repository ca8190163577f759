---
- name: Read each host's variables
  ackclock.fabric.variables:
  register: ackclock_step_variables

- name: Check the inventory, and make the run's folder
  ackclock.fabric.begin:
  run_once: true # noqa: run-once[task]
  register: ackclock_step_begin

- name: Run the test
  when: not ansible_check_mode
  vars:
    ansible_ssh_extra_args: "{{ ackclock_step_variables.ssh_extra_args }}"
  block:
    # A host's failure is only recorded until the end, so that the summary is written even if all
    # of them fail. Each of its steps runs if the one before was done.
    - name: Prepare the hosts
      ansible.builtin.import_tasks: prepare.yml

    - name: Send the traffic
      ansible.builtin.import_tasks: traffic.yml

    - name: Collect the results
      ansible.builtin.import_tasks: collect.yml

    - name: Show the outcome
      ansible.builtin.debug:
        msg: "{{ ackclock_step_merge.lines }}"
      run_once: true # noqa: run-once[task]

    - name: Fail the hosts that failed, or else a run that did not pass
      ackclock.fabric.verdict:
