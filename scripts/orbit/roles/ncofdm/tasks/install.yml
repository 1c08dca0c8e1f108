- name: Copy the prebuilt binaries
  ansible.builtin.copy:
    src: "{{ binaries }}/{{ item }}"
    dest: "{{ root }}/usr/local/bin/"
    mode: "0755"
  loop: [ncofdm, ncofdm-tx, ncofdm-rx]
  when:
    - binaries | length > 0
    - item != 'ncofdm-tx' or own_links.send | length > 0
    - item != 'ncofdm-rx' or own_links.receive | length > 0

- name: Build on the node
  ansible.builtin.include_tasks: { file: build.yml, apply: { tags: install } }
  when: binaries | length == 0
