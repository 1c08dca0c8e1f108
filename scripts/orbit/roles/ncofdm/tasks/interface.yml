- name: Find the radio's interface, and keep its address there and nowhere else
  ansible.builtin.script: >-
    job.sh restart interface setup '^holding'
    ncofdm-interface {{ radio_ip | quote }} {{ radio_interface_address | quote }} {{ radio_interface | quote }} {{ radio_mtu | quote }}
  when: has_radio and radio_ip | length > 0 and radio_interface != 'none'
