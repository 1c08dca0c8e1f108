# The two hosts that rehearse.sh makes for the scene `pair`. It names neither their roles nor their interfaces.
all:
  vars:
    radio: usrp:type=usrp2,addr=127.0.0.{{ number }}
    radio_interface_address: 127.0.0.11{{ number }}/24
    allocator_address: 10.10.0.12
    sleep_command: ip netns exec east {{ playbook_dir | quote }}/rehearsal/air-sleep
    # The limits on socket buffers belong to the whole machine, so they are left alone.
    sysctls: { net.ipv4.conf.all.route_localnet: 1 }
  hosts:
    west: { number: 2 }
    east: { number: 3 }
