# None of this reaches a node.

- name: Give the hosts their roles
  ansible.builtin.set_fact:
    plan: "{{ lookup('ansible.builtin.template', 'plan.json.j2', convert_data=false) | from_json }}"
  run_once: true

- name: Show the roles
  ansible.builtin.assert:
    that: plan.problems | length == 0
    fail_msg: "The inventory will not do: {{ plan.problems | join('; ') }}"
    success_msg: >-
      {% for host, role in plan.radios.items() %}{{ host }}
      {%- if role.send %} sends {{ role.send | join(',') }}{% endif %}
      {%- if role.receive %} receives {{ role.receive | join(',') }}{% endif %}
      {%- if host == plan.interferer %} interferes{% endif %}; {% endfor %}{{ plan.allocator }} allocates
  run_once: true

- name: Group the hosts that take part
  ansible.builtin.group_by:
    key: ncofdm_nodes
  when: has_radio or inventory_hostname == plan.allocator
  changed_when: false
