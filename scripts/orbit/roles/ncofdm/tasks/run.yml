- name: Name the run
  ansible.builtin.set_fact:
    run_id: "{{ '%Y%m%d-%H%M%S' | strftime }}"
    api: http://{{ allocator_address }}:{{ allocator_port }}/v1

- name: Keep an earlier record from being overwritten
  ansible.builtin.assert:
    that: results is not exists
    fail_msg: "{{ results }} already exists: choose another with -e results=FOLDER"
    quiet: true

- name: Conduct the experiment
  # Otherwise one node that does not answer would end the play without its `always`.
  ignore_unreachable: true
  block:
    - ansible.builtin.import_tasks: start.yml
      vars: { starting: [allocator, receivers, transmitters] }

    - name: Wait until every link delivers packets
      ansible.builtin.uri:
        url: "{{ api }}/state"
        headers: { Authorization: "Bearer {{ token }}" }
        use_proxy: false
      register: state
      vars:
        links: "{{ groups.transmitters | map('extract', hostvars, 'link') | map('extract', state.json.links) | list }}"
      until: state.json.links is defined and links | map(attribute='counters.packets_ok') | min > 20
      retries: 20
      delay: 1

    - ansible.builtin.import_tasks: phase.yml
      vars: { phase: clear, then_reallocate: false }
    - ansible.builtin.import_tasks: start.yml
      vars: { starting: [interferer] }
    - ansible.builtin.import_tasks: phase.yml
      vars: { phase: interfered, then_reallocate: true }
    - ansible.builtin.import_tasks: phase.yml
      vars: { phase: reallocated, then_reallocate: true }

    - name: Note that every phase has run
      ansible.builtin.set_fact: { is_complete: true }

  always:
    # SIGTERM would make the allocator mark its record complete.
    - name: Stop every process
      ansible.builtin.script: >-
        job.sh stop {{ item.name }} {{ 'KILL' if item.group == 'allocator' and is_complete is undefined else 'TERM' }}
      delegate_to: "{{ item.host }}"
      loop: "{{ jobs }}"
      loop_control: { label: "{{ item.name }}" }
      register: stopped
      ignore_errors: true

    - name: Fetch the run record, and each node's summary and log
      ansible.builtin.fetch:
        src: "{{ hostvars[item.0.host].node_root | default('') }}/var/lib/ncofdm/{{ run_id }}/{{ file }}"
        dest: "{{ results }}/{{ 'nodes/' if item.1 is match('[.]') else '' }}"
        flat: true
        fail_on_missing: false
      vars:
        file: "{{ item.0.name if item.1 is match('[.]') else '' }}{{ item.1 }}"
      delegate_to: "{{ item.0.host }}"
      loop: "{{ jobs | product(['.json', '.log']) | list + jobs[-1:] | product(['run.json', 'series.csv', 'report.html']) | list }}"
      loop_control: { label: "{{ file }}" }

- name: Check that every process lasted to the end
  ansible.builtin.assert:
    that: item.stdout_lines[-1] | default('') == 'stopped'
    fail_msg: "{{ item.item.name }} ended early or could not be stopped: see {{ results }}/nodes"
    quiet: true
  loop: "{{ stopped.results }}"
  loop_control: { label: "{{ item.item.name }}" }

- name: Say where the run record is
  ansible.builtin.assert:
    that: (results ~ '/run.json') is exists
    success_msg: The run record is in {{ results }}
    fail_msg: The run record could not be fetched from {{ groups.allocator[0] }}
