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
    - name: Start the allocator, then the nodes that only listen, then those that send
      ansible.builtin.script: >-
        job.sh start {{ item.name | quote }} {{ run_id }} {{ item.ready | quote }}
        {{ item.command }} --duration {{ backstop_seconds }} --json
      delegate_to: "{{ item.host }}"
      loop: "{{ jobs | reverse | list }}"
      loop_control: { label: "{{ item.name }}" }
      register: started

    - name: Go on only if those nodes answered
      ansible.builtin.assert:
        that: started.results | select('unreachable') | list | length == 0
        quiet: true

    - name: Wait until every link delivers packets
      ansible.builtin.uri:
        url: "{{ api }}/state"
        headers: { Authorization: "Bearer {{ token }}" }
        use_proxy: false
      register: state
      vars:
        links: "{{ plan.links | map('extract', state.json.links) | list }}"
      until: state.json.links is defined and links | map(attribute='counters.packets_ok') | min > 20
      retries: 60
      delay: 1

    - ansible.builtin.import_tasks: phase.yml
      vars: { phase: clear, then_reallocate: false }

    - name: Switch the interferer on
      ansible.builtin.script: job.sh signal {{ plan.interferer | quote }} USR1
      delegate_to: "{{ plan.interferer }}"
      register: switched

    - name: Go on only if its node answered
      ansible.builtin.assert:
        that: switched is reachable
        quiet: true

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
        job.sh stop {{ item.name | quote }} {{ 'KILL' if item.is_allocator and is_complete is undefined else 'TERM' }}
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

    - name: Copy out each link's two summaries
      ansible.builtin.copy:
        content: "{{ summary[item.1.0][item.0] | to_json }}\n"
        dest: "{{ results }}/nodes/{{ item.0 }}-{{ item.1.2 }}.json"
        mode: "0644"
      vars:
        host: "{{ (plan.radios | dict2items | selectattr('value.' ~ item.1.1, 'contains', item.0) | first).key }}"
        summary: "{{ (lookup('ansible.builtin.file', results ~ '/nodes/' ~ host ~ '.json', errors='ignore') or '{}') | from_json }}"
      loop: "{{ plan.links | product([['sent', 'send', 'tx'], ['received', 'receive', 'rx']]) | list }}"
      loop_control: { label: "{{ item.0 }}-{{ item.1.2 }}" }
      when: item.1.0 in summary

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
    fail_msg: The run record could not be fetched from {{ plan.allocator }}
