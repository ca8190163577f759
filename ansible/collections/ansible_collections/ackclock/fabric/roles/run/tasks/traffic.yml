---
- name: Choose the pairs and the start
  ackclock.fabric.plan:
    folder: "{{ ackclock_step_begin.folder }}"
  run_once: true # noqa: run-once[task]
  register: ackclock_step_plan

- name: Start the endpoints
  ackclock.fabric.launch:
    folder: "{{ ackclock_step_begin.folder }}"
  vars:
    ansible_async_dir: "{{ ackclock_step_connect.folder }}/async"
  async: "{{ ackclock_step_plan.job_limit }}"
  poll: 0
  when: ackclock_step_clock is ackclock.fabric.done
  register: ackclock_step_start
  ignore_errors: true
  ignore_unreachable: true

- name: Wait for the end of the data
  ansible.builtin.import_tasks: wait.yml
  when: ackclock_step_start is ackclock.fabric.done
