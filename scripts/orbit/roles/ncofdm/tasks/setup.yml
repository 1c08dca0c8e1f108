- name: Set the sysctls and bring up the radio's interface
  ansible.builtin.shell: |
    set -e
    {% for key, value in sysctls.items() %}
    sysctl -w {{ key | quote }}={{ value | quote }}
    {% endfor %}
    ip address replace {{ radio_interface_address | quote }} dev {{ radio_interface | quote }} scope global
    ip link set {{ radio_interface | quote }} up
  when: has_radio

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
  when: group_names | intersect(['transmitters', 'receivers', 'allocator']) | length > 0

- name: Write the node file
  ansible.builtin.template:
    src: node.toml.j2
    dest: "{{ config_folder }}/node.toml"
    mode: "0644"
  when: has_radio
