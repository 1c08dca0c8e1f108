# The six hosts that rehearse.sh makes for the default scene of `ncofdm air`, with their roles given by groups.
all:
  vars:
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
