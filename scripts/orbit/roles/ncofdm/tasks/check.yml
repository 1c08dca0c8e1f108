- name: Run ncofdm doctor, which only listens
  ansible.builtin.command: ncofdm doctor
  register: doctor
  changed_when: false
  when: has_radio

- name: Show its warnings
  ansible.builtin.debug:
    msg: "{{ warnings }}"
  vars:
    # Calibration comes next.
    warnings: "{{ doctor.stdout_lines | select('search', '  warning  ') | reject('match', 'calibration') | list }}"
  when: has_radio and warnings | length > 0
