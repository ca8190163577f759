---
- name: Stop the endpoints
  ackclock.fabric.stop:
    run: "{{ ackclock_run | default('') }}"
