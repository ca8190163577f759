---
- name: Wait for the endpoints, and renew their leases
  ackclock.fabric.wait:
    folder: "{{ ackclock_step_begin.folder }}"
  register: ackclock_step_wait
  # For a connection that has no keepalives, and hangs.
  timeout: "{{ ackclock_step_plan.job_limit }}"
  ignore_errors: true

# A loop would be unrolled for every host before the first renewal.
- name: Go round again
  ansible.builtin.include_tasks: wait.yml
  when: not ackclock_step_wait.over | default(true)
