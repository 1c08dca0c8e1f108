- name: Wait until the node answers
  ansible.builtin.wait_for_connection:
    timeout: "{{ boot_seconds }}"
    sleep: 2
