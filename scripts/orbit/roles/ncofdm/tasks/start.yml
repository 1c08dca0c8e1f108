- name: Start the {{ starting | join(', then the ') }}
  ansible.builtin.script: >-
    job.sh start {{ item.name }} {{ run_id }} {{ item.ready | quote }}
    {{ item.command }} --duration {{ backstop_seconds }} --json
  delegate_to: "{{ item.host }}"
  loop: "{{ jobs | selectattr('group', 'in', starting) | reverse | list }}"
  loop_control: { label: "{{ item.name }}" }
  register: started

- name: Go on only if those nodes answered
  ansible.builtin.assert:
    that: started.results | select('unreachable') | list | length == 0
    quiet: true
