- name: Copy the prebuilt binaries
  ansible.builtin.copy:
    src: "{{ binaries }}/{{ item }}"
    dest: "{{ root }}/usr/local/bin/"
    mode: "0755"
  loop: [ncofdm, ncofdm-tx, ncofdm-rx]
  when:
    - binaries | length > 0
    - item != 'ncofdm-tx' or 'transmitters' in group_names
    - item != 'ncofdm-rx' or 'receivers' in group_names

- name: Build on the node
  ansible.builtin.include_tasks: { file: build.yml, apply: { tags: install } }
  when: binaries | length == 0
