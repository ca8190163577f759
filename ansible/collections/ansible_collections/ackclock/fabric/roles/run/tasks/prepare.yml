---
- name: Prepare each host by itself
  ignore_errors: true # noqa: ignore-errors
  ignore_unreachable: true # noqa: ignore-errors
  vars:
    ackclock_own: "{{ ackclock_step_variables.host }}"
    ackclock_copied_deb: "{{ ackclock_step_connect.folder }}/ackclock.deb"
  block:
    - name: Make a private folder on the host
      ackclock.fabric.workspace:
        run: "{{ ackclock_step_begin.run }}"
        program: "{{ ackclock_own.program }}"
      register: ackclock_step_connect

    - name: Install the package
      when:
        - ackclock_step_connect is ackclock.fabric.done
        - ackclock_own.install
        - ackclock_own.deb != '' or '=' in ackclock_own.package or not ackclock_step_connect.has_program
      block:
        # The lists at hand may do, so a host that cannot reach its mirror goes on.
        - name: Refresh apt's lists
          ansible.builtin.apt:
            update_cache: true
            cache_valid_time: "{{ 3600 if ackclock_own.deb != '' else 0 }}"
            update_cache_retries: 1
            update_cache_retry_max_delay: 1
          failed_when: false

        - name: Copy the package file
          ansible.builtin.copy:
            src: "{{ ackclock_own.deb }}"
            dest: "{{ ackclock_copied_deb }}"
            mode: "0600"
          when: ackclock_own.deb != ''
          register: ackclock_step_copy

        - name: Install the package file
          ansible.builtin.apt:
            deb: "{{ ackclock_copied_deb }}"
          when: ackclock_step_copy is ackclock.fabric.done
          register: ackclock_step_install_file

        - name: Install the package by name
          ansible.builtin.apt:
            name: "{{ ackclock_own.package }}"
            state: "{{ 'present' if '=' in ackclock_own.package else 'latest' }}"
          when: ackclock_own.deb == ''
          register: ackclock_step_install_name

    - name: Check the host, and try its server
      ackclock.fabric.check:
        program: "{{ ackclock_own.program }}"
        check_arguments: "{{ ackclock_step_variables.check_arguments }}"
        server_arguments: "{{ ackclock_step_variables.server_arguments }}"
        service: "{{ ackclock_own.service }}"
      when:
        - ackclock_step_connect is ackclock.fabric.done
        - ackclock_step_copy is ackclock.fabric.harmless
        - ackclock_step_install_file is ackclock.fabric.harmless
        - ackclock_step_install_name is ackclock.fabric.harmless
      register: ackclock_step_check

    - name: Measure the host's clock
      ackclock.fabric.clock:
      when: ackclock_step_check is ackclock.fabric.done
      register: ackclock_step_clock
