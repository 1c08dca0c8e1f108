- name: Set the sysctls
  ansible.builtin.command:
    argv: "{{ ['sysctl', '-w'] + sysctls.items() | map('join', '=') | list }}"
  when: has_radio and sysctls | length > 0

- name: Install what keeps the radio's address
  ansible.builtin.copy:
    src: ncofdm-interface
    dest: "{{ root }}/usr/local/bin/"
    mode: "0755"
  when: has_radio and radio_ip | length > 0

- name: Make the node's folders
  ansible.builtin.file:
    path: "{{ config_folder }}/calib"
    state: directory
    mode: "0755"

- name: Write the token
  ansible.builtin.copy:
    content: "{{ token }}\n"
    dest: "{{ config_folder }}/token"
    mode: "0600"
  diff: false

- name: Write the node file
  ansible.builtin.template:
    src: node.toml.j2
    dest: "{{ config_folder }}/node.toml"
    mode: "0644"
  when: has_radio
