---
- name: Collect from each host by itself
  ignore_errors: true # noqa: ignore-errors
  ignore_unreachable: true # noqa: ignore-errors
  block:
    - name: Stop the endpoint, and ask how it ended
      ackclock.fabric.stop:
        folder: "{{ ackclock_step_connect.folder }}"
      when: ackclock_step_start is ackclock.fabric.done
      register: ackclock_step_test
      timeout: 300

    - name: Fetch the host's results
      ansible.builtin.fetch:
        src: "{{ ackclock_step_connect.folder }}/results.json"
        dest: "{{ ackclock_step_begin.folder }}/{{ ackclock_step_variables.file }}"
        flat: true
      when:
        - ackclock_step_test is ackclock.fabric.done
        - ackclock_step_test.has_results
      register: ackclock_step_fetch

    # Results that could not be fetched stay on the host.
    - name: Remove the folder on the host
      ackclock.fabric.workspace:
        folder: "{{ ackclock_step_connect.folder }}"
        state: absent
      when:
        - ackclock_step_connect is ackclock.fabric.done
        - ackclock_step_test is ackclock.fabric.harmless
        - ackclock_step_fetch is ackclock.fabric.harmless
      register: ackclock_step_remove

- name: Merge the results, and write the report
  ackclock.fabric.merge:
    folder: "{{ ackclock_step_begin.folder }}"
  run_once: true # noqa: run-once[task]
  register: ackclock_step_merge
