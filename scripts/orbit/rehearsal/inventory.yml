# The hosts that rehearse.sh makes, each in a network namespace, with the radios of `ncofdm air`.
all:
  vars:
    ansible_ssh_executable: "{{ playbook_dir }}/rehearsal/ssh"
    ansible_ssh_args: ""
    ansible_ssh_transfer_method: piped
    ansible_ssh_use_tty: false
    ansible_remote_tmp: "{{ lookup('env', 'REHEARSAL_HOSTS') }}/tmp"
    node_root: "{{ lookup('env', 'REHEARSAL_HOSTS') }}/{{ inventory_hostname }}"
    token_file: "{{ lookup('env', 'REHEARSAL_HOSTS') }}/token"
    binaries: "{{ lookup('env', 'NCOFDM_BIN') }}"
    sleep_command: ip netns exec node3 {{ playbook_dir | quote }}/rehearsal/air-sleep
    allocator_address: 10.10.0.7
    radio_interface: radio
    radio_interface_address: 127.0.0.10{{ number }}/24
    radio_address: 127.0.0.{{ number }}
    # The limits on socket buffers belong to the whole machine, so they are left alone.
    sysctls: { net.ipv4.conf.radio.route_localnet: 1 }
  children:
    transmitters:
      hosts:
        node2: { number: 2, link: L1 }
        node4: { number: 4, link: L2 }
    receivers:
      hosts:
        node3: { number: 3, link: L1 }
        node5: { number: 5, link: L2 }
    interferer:
      hosts:
        node6: { number: 6 }
    allocator:
      hosts:
        node7:
